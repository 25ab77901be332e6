"""A scenario to start from, for the workloads of a manifest."""

from __future__ import annotations

import json
from collections.abc import Sequence

from qplan.core.errors import InputError
from qplan.core.fields.quantities import parse_cores, parse_number
from qplan.io.manifests.objects import StationFields
from qplan.io.manifests.workloads import Workload
from qplan.processes.autoscale import TOTALS

_USUAL_STARTUP = 30  # seconds, on top of the delay of any probe
_WORK = 0.01  # seconds: the guess at a request's CPU time
_LOAD = 0.5  # of the requested cores, before the rise
_SHAPE = (1,) * 5 + (1.5,) * 5 + (1,) * 10  # of the load, minute by minute


def manifest_scenario(workloads: Sequence[Workload], path: str) -> str:
    """`path` leads from the scenario's folder to the manifest."""
    lines = [
        "# The replicas, the CPU request and limit and the autoscaler are read from the manifest at each"
        " run.",
        "# It says nothing of the traffic or the work, so every line that is marked as a guess is yours to"
        " set.",
        "model: network",
        "start: steady",
        "",
        "stations:",
    ]
    for workload in workloads:
        lines += _station(workload, path)
    lines += ["", "flows:"]
    for workload in workloads:
        lines += _flow(workload)
    return "\n".join([*lines, "", "targets:", "  - sojourn_p99 <= 500ms  # a guess", ""])


def _station(workload: Workload, path: str) -> list[str]:
    values = workload.fields.values
    lines = [
        *(f"  # qplan cannot model {' '.join(each.split())}." for each in workload.fields.left_out),
        f"  - name: {json.dumps(workload.station_name, ensure_ascii=False)}",
        f"    manifest: {json.dumps(path, ensure_ascii=False)}",
    ]
    if ("balancer",) in values:
        lines.append("    servers: 1            # a guess: the messages that one pod works on at a time")
    else:
        lines += [
            "    servers: 2            # a guess: the cores that one pod can use at once",
            "    discipline: sharing",
        ]
    if ("autoscale",) not in values:
        return lines
    startup = f"{_USUAL_STARTUP + workload.probe_delay:g}s"
    lines.append(f"    startup: {startup:<13}# a guess: from when a pod is asked for until it is ready")
    has_cpu_target = ("autoscale", "cpu") in workload.fields.places
    if has_cpu_target and ("cpu_request",) not in values:
        lines.append("    cpu_request: 500m     # a guess, since the manifest has none")
    if not (has_cpu_target or any(("autoscale", name) in values for name in ("cpu", *TOTALS))):
        lines.append("    autoscale: {rate: 50/s}  # a guess at what its target stands for")
    return lines


def _flow(workload: Workload) -> list[str]:
    name, each_minute = workload.station_name, 60 * _LOAD * _least_cores(workload.fields) / _WORK
    counts = ", ".join(str(round(each_minute * factor)) for factor in _SHAPE)
    return [
        f"  - name: {json.dumps(f'to {name}'[:60], ensure_ascii=False)}",
        "    arrivals:             # a guess. `path` and `rate` read an export from Grafana or Prometheus.",
        "      type: forecast",
        "      interval: 1min",
        f"      counts: [{counts}]",
        "    steps:",
        f"      - at: {json.dumps(name, ensure_ascii=False)}",
        f"        service: {{type: lognormal, mean: {1000 * _WORK:g}ms, cv: 1}}  # a guess: the CPU time of"
        " a request",
    ]


def _least_cores(fields: StationFields) -> float:
    try:
        replicas = parse_number(
            fields.values.get(("autoscale", "min")) or fields.values.get(("replicas",), 1)
        )
        return max(replicas, 1) * min(parse_cores(fields.values.get(("cpu_request",), 0.5)), 1.0)
    except InputError:  # which the scenario will report, with its line
        return 1.0
