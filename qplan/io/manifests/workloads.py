"""A Deployment or a StatefulSet with its autoscaler, as the fields of a station."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

from qplan.core.errors import Fault, InputError, QplanError, quote
from qplan.core.fields.display import joined
from qplan.core.fields.names import as_a_name
from qplan.core.fields.quantities import parse_cores, parse_number
from qplan.core.fields.spec import fold
from qplan.io.files import read_text
from qplan.io.manifests.hpa import read_hpa
from qplan.io.manifests.keda import read_scaled_object
from qplan.io.manifests.objects import Entry, StationFields, read_objects

MAX_MANIFEST_BYTES = 20_000_000

_WORKLOADS = ("Deployment", "StatefulSet")
_READERS = {"ScaledObject": read_scaled_object, "HorizontalPodAutoscaler": read_hpa}


@dataclass(frozen=True, eq=False)
class Workload:
    own: Entry
    objects: list[Entry]  # all that are in its file

    @property
    def station_name(self) -> str:
        return as_a_name(self.own.name)

    @property
    def _pod(self) -> Entry:
        return self.own["spec"]["template"]["spec"]

    @cached_property
    def _containers(self) -> list[Entry]:
        """A sidecar may be written as an init container that goes on running."""
        sidecars = [
            each for each in self._pod["initContainers"].each() if each["restartPolicy"].text == "Always"
        ]
        return [*self._pod["containers"].each(), *sidecars]

    @property
    def probe_delay(self) -> float:
        """In seconds. No pod is ready sooner."""
        probes = [each[name] for each in self._containers for name in ("startupProbe", "readinessProbe")]
        return max(
            (delay.parsed(parse_number) for each in probes if (delay := each["initialDelaySeconds"])),
            default=0.0,
        )

    @cached_property
    def fields(self) -> StationFields:
        fields, spec = StationFields(), self.own["spec"]
        fields.give(("replicas",), spec["replicas"], spec["replicas"].text or None)
        request_shares = self._read_requests(fields)
        self._read_limits(fields)
        if scaler := self._scaler:
            fields.give(("autoscale",), scaler["spec"], {})
            _READERS[scaler.kind](scaler, request_shares, fields)
            if self.own.kind == "StatefulSet" and spec["podManagementPolicy"].text != "Parallel":
                fields.give(("autoscale", "one_at_a_time"), spec["podManagementPolicy"], "true")
        for other in self.objects:
            if other.kind == "VerticalPodAutoscaler" and self._is_meant_by(other, "targetRef"):
                fields.leave_out(other, "the VerticalPodAutoscaler")
            if other.kind in _READERS and not any(
                each._is_meant_by(other) for each in _workloads(self.objects)
            ):
                fields.leave_out(other, f"the {other.owner}, whose workload is not in the file")
        return fields

    def _is_meant_by(self, other: Entry, key: str = "scaleTargetRef") -> bool:
        target = other["spec"][key]
        namespaces = {each["metadata"]["namespace"].text for each in (other, self.own)} - {""}
        is_named = (target["name"].text, target["kind"].text or "Deployment") == (
            self.own.name,
            self.own.kind,
        )
        return is_named and len(namespaces) < 2

    @property
    def _scaler(self) -> Entry | None:
        """The HorizontalPodAutoscaler that a ScaledObject makes in a cluster is passed over."""
        found = [each for each in self.objects if each.kind in _READERS and self._is_meant_by(each)]
        if any(each.kind == "ScaledObject" for each in found):
            found = [each for each in found if not _is_made_by_keda(each)]
        if len(found) > 1:
            raise found[1].error(f"{self.own.owner} has two autoscalers", "keep one of them")
        return next(iter(found), None)

    def _read_requests(self, fields: StationFields) -> dict[str, float]:
        """Returns each container's share. One that has only a limit gets that as its request."""
        if whole := _cpu(self._pod, "requests"):
            fields.give(("cpu_request",), whole, whole.text)
            return {}
        requests = {
            each["name"].text: _cpu(each, "requests") or _cpu(each, "limits") for each in self._containers
        }
        cores = {name: each.parsed(parse_cores) for name, each in requests.items() if each}
        for each in self._containers:
            if cores and each["name"].text not in cores:
                fields.leave_out(
                    each, f"the CPU request, since the container {quote(each['name'].text)} has none"
                )
                return {}
        if total := sum(cores.values()):
            fields.give(
                ("cpu_request",),
                _summed(requests[max(cores, key=cores.__getitem__)], len(cores)),
                f"{total:.10g}",
            )
        return {name: own / total for name, own in cores.items() if total}

    def _read_limits(self, fields: StationFields) -> None:
        """A sidecar's limit alone says nothing of the pod. The main container has the largest request."""
        if whole := _cpu(self._pod, "limits"):
            fields.give(("cpu_limit",), whole, whole.text)
            return
        limited = [each for each in self._containers if _cpu(each, "limits")]
        if not limited:
            return
        main = max(self._containers, key=_requested)
        if main not in limited:
            fields.leave_out(
                limited[0], f"the CPU limits, since the container {quote(main['name'].text)} has none"
            )
            return
        # A container with no limit can still count on its request.
        cores = [
            _cpu(each, "limits").parsed(parse_cores) if each in limited else _requested(each)
            for each in self._containers
        ]
        fields.give(("cpu_limit",), _summed(_cpu(main, "limits"), len(cores)), f"{sum(cores):.10g}")
        if len(limited) < len(cores):
            fields.leave_out(main, "the CPU that containers with no limit use beyond their requests")


def _cpu(container: Entry, kind: str) -> Entry:
    return container["resources"][kind]["cpu"]


def _requested(container: Entry) -> float:
    request = _cpu(container, "requests") or _cpu(container, "limits")
    return request.parsed(parse_cores) if request else 0.0


def _summed(largest: Entry, containers: int) -> Entry:
    return (
        largest
        if containers == 1
        else replace(largest, owner=f"{largest.owner}, in sum with its other containers")
    )


def _is_made_by_keda(hpa: Entry) -> bool:
    owners = [each["kind"].text for each in hpa["metadata"]["ownerReferences"].each()]
    return hpa.kind != "ScaledObject" and ("ScaledObject" in owners or hpa.name.startswith("keda-hpa-"))


def _workloads(objects: list[Entry]) -> list[Workload]:
    return [Workload(each, objects) for each in objects if each.kind in _WORKLOADS]


def _text_of(path: Path) -> str:
    return read_text(path, MAX_MANIFEST_BYTES, "keep only the workload and its autoscaler")


def is_manifest(path: Path) -> bool:
    """Whether it is for Kubernetes, even as a template. No scenario has such a key."""
    with suppress(QplanError):
        return re.search(r'(?m)^apiVersion *:|[{,]\s*"apiVersion" *:', _text_of(path)) is not None
    return False


def read_workloads(path: Path) -> list[Workload]:
    return _workloads_in(_text_of(path), str(path))


@lru_cache(maxsize=8)
def _workloads_in(text: str, file: str) -> list[Workload]:
    """With a cache, since a search reads its scenario anew at each point."""
    if workloads := _workloads(read_objects(text, file)):
        return workloads
    hint = "save it with its autoscaler, as in `kubectl get deployment,hpa NAME -o yaml`"
    raise InputError.of([Fault("there is no Deployment or StatefulSet", hint, file=file)])


def workload_for(station: str, path: Path) -> Workload:
    """The one with the station's name, or the only one."""
    workloads = read_workloads(path)
    named = [each for each in workloads if fold(each.station_name) == fold(station)]
    if len(found := named or workloads) == 1:
        return found[0]
    if named:
        raise InputError(f"{path} has {len(named)} workloads named {quote(station)}", "keep one of them")
    names = joined([quote(each.station_name) for each in workloads[:10]])
    raise InputError(
        f"{path} has several workloads, and none is named {quote(station)}",
        f"name the station as one of {names}",
    )
