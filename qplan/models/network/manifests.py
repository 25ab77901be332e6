"""The fields that stations take from their manifests. One that the scenario gives itself wins."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

from qplan.core.errors import FieldPath, InputError
from qplan.core.fields.display import joined
from qplan.core.fields.quantities import parse_cores
from qplan.core.fields.spec import fold
from qplan.core.result import Notice
from qplan.io.manifests.objects import Place, StationFields
from qplan.io.manifests.workloads import workload_for
from qplan.models.completion import Completion
from qplan.processes.autoscale import TOTALS


def with_manifests(data: dict[str, Any], folder: Path) -> Completion:
    """Fields that are of the wrong kind are passed over, for the model to report."""
    key = _key(data, "stations")
    if not isinstance(data.get(key), list) or not any(_get(each, "manifest") for each in data[key]):
        return Completion(data)
    stations, notices, added = deepcopy(data[key]), [], list[FieldPath]()
    places: dict[FieldPath, Place] = {}
    for position, station in enumerate(stations):
        if not isinstance(file := _get(station, "manifest"), str | Path):
            continue
        try:
            fields = workload_for(str(_get(station, "name")), folder / file).fields
            own = _add(station, fields)
        except InputError as error:
            faults = (
                each if each.file else each.under("stations", position, "manifest") for each in error.faults
            )
            raise InputError.of(faults) from None
        added += [("stations", position, *map(fold, path)) for path in own]
        places |= {("stations", position, *map(fold, path)): place for path, place in fields.places.items()}
        notices += [Notice("manifest", f"{file}: qplan cannot model {each}") for each in fields.left_out]
    return Completion(data | {key: stations}, notices, places, added)


def _add(station: dict[str, Any], fields: StationFields) -> list[FieldPath]:
    """Returns the paths of the values that it added."""
    added = [path for path, value in fields.values.items() if _set_default(station, path, deepcopy(value))]
    autoscale, request = _get(station, "autoscale"), _get(station, "cpu_request")
    if fields.cores_target:
        with suppress(InputError, ZeroDivisionError):  # the field itself reports it
            share = fields.cores_target / parse_cores(request or 1)
            added += [("autoscale", "cpu")] if _set_default(station, ("autoscale", "cpu"), share) else []
    if fields.left_out and ("autoscale",) in fields.values:
        reason = f"qplan cannot model {joined(fields.left_out)}"
        if not any(_get(autoscale, name) for name in ("cpu", *TOTALS)):
            hint = (
                "say what it stands for, as in `autoscale: {rate: 100/s}`, or with `concurrency`,"
                " `backlog` or `cpu`"
            )
            raise InputError(f"its autoscaler is left with no target: {reason}", hint)
        if _get(autoscale, "cpu") and not request:
            raise InputError(
                f"its `cpu` target has no request to be a share of: {reason}", "add `cpu_request`"
            )
    return [path for path in added if fields.values.get(path) != {}]


def _key(data: Mapping[str, Any], name: str | int) -> str:
    """As it is written there, if it is."""
    return next((key for key in data if fold(key) == fold(name)), str(name))


def _get(data: Any, name: str) -> Any:
    return data.get(_key(data, name)) if isinstance(data, Mapping) else None


def _set_default(data: Any, path: FieldPath, value: Any) -> bool:
    if not isinstance(data, dict):
        return False
    key = _key(data, path[0])
    is_absent = data.get(key) is None
    if is_absent:
        data[key] = {} if path[1:] else value
    return _set_default(data[key], path[1:], value) if path[1:] else is_absent
