"""What the options and a manifest say of each service."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from qplan.core.errors import InputError, blaming, quote, suggest
from qplan.core.fields.display import joined
from qplan.core.fields.quantities import parse_cores, parse_whole
from qplan.core.fields.spec import fold
from qplan.io.logs.conclusions import SystemOptions
from qplan.io.logs.cores import CoreOptions
from qplan.io.logs.options import BY_SERVICE, LogOptions, as_option
from qplan.io.manifests.workloads import Workload, read_workloads
from qplan.io.traces.stations import Service

_FOR_ALL = ("own", "none", "auto")  # the values that may be given without a name
_NOT_FOR_TRACES = ("logged_discipline", "pacing", "session_timeout", "ties", "gaps")


@dataclass(frozen=True)
class ServiceOptions:
    """Counts are for one replica."""

    workers: int | None
    has_no_limit: bool  # on its workers
    cores: CoreOptions
    manifest: Path | None = None
    replicas: int | None = None  # by its manifest
    cpu_limit: float | None = None
    are_cores_a_limit: bool = False  # the logged cores stand for its `cpu_limit`, and not for a machine's


def options_by_service(
    options: LogOptions, services: Sequence[Service], manifest: Path | None
) -> list[ServiceOptions]:
    if keyword := next((each for each in _NOT_FOR_TRACES if options.get(each)), None):
        raise InputError(f"{as_option(keyword)} does not apply to traces of several services", "leave it out")
    given: list[dict[str, Any]] = [{} for _ in services]
    for keyword in BY_SERVICE:
        with blaming(as_option(keyword)):
            # A value for all comes first, so that one with a name overrules it.
            for name, value in sorted(_pairs(options.get(keyword)), key=lambda pair: pair[0] is not None):
                for position in _meant_by(name, value, services):
                    given[position][keyword] = value
    workloads = _workloads(manifest, services) if manifest else {}
    found = []
    for service, own in zip(services, given, strict=True):
        with blaming(service.name):
            found.append(_of_one(own, manifest, workloads.get(fold(service.name))))
    return found


def _pairs(value: object) -> Iterator[tuple[str | None, object]]:
    if isinstance(value, Mapping):
        yield from ((str(name), each) for name, each in value.items())
    elif isinstance(value, list | tuple):
        yield from (pair for each in value for pair in _pairs(each))
    elif "=" in str(value):
        for name, each in re.findall(r"(?s)(.+?)=([^,=]*)(?:,|$)", str(value)) or [("", value)]:
            yield name.strip(), each
    elif value is not None:
        yield None, value


def _meant_by(name: str | None, value: object, services: Sequence[Service]) -> list[int]:
    names = [each.name for each in services]
    if name is None:
        traced = [position for position, each in enumerate(services) if not each.is_outside]
        if str(value).strip().lower() in _FOR_ALL:
            return list(range(len(services)))
        if len(traced) == 1:
            return traced
        raise InputError(
            f"say which service has {quote(value)}",
            f"write {names[0]}={value}, once for each of {joined(names[:8])}",
        )
    if not str(value).strip():
        raise InputError(f"{quote(name)} has no value", "write NAME=VALUE")
    by_name = [position for position, each in enumerate(names) if fold(each) == fold(name)]
    if found := by_name or [position for position, each in enumerate(services) if each.title == name]:
        return found
    raise InputError(f"the traces have no service {quote(name)}", suggest(name, names))


def _workloads(manifest: Path, services: Sequence[Service]) -> dict[str, Workload]:
    workloads = {fold(each.station_name): each for each in read_workloads(manifest)}
    if not any(fold(each.name) in workloads for each in services):
        names = joined([each.name for each in services[:8]])
        raise InputError(
            f"--manifest: no workload of {manifest} has the name of a service", f"the services are {names}"
        )
    return workloads


def _of_one(given: dict[str, Any], manifest: Path | None, workload: Workload | None) -> ServiceOptions:
    values = workload.fields.values if workload else {}
    limit = parse_cores(values["cpu_limit",]) if ("cpu_limit",) in values else None
    are_cores_a_limit = bool(limit and "logged_cpu" in given and "logged_cores" not in given)
    system = SystemOptions.of(cast(LogOptions, {**given, "logged_cores": 1} if are_cores_a_limit else given))
    cores = system.cores
    if any(count and count % 1 > 0 for count in (cores.logged, cores.planned)):
        raise InputError("a fit needs whole cores", "give the machine's, and add `cpu_limit` to the scenario")
    replicas = values.get(("replicas",)) or values.get(("autoscale", "min"))
    return ServiceOptions(
        system.servers,
        not system.takes_waiting_out,
        CoreOptions(limit, cores.cpu, cores.planned) if are_cores_a_limit else cores,
        manifest if workload else None,
        max(parse_whole(replicas or 1), 1) if workload else None,
        limit,
        are_cores_a_limit,
    )
