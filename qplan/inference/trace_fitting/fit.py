"""Traces in; a `network` out, with how nearly it gives them back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qplan.core.errors import InputError
from qplan.core.fields.display import show
from qplan.core.findings.traces import TooDeep
from qplan.core.result import Status, Unit
from qplan.inference.trace_fitting.comparison import demand_of, simulated
from qplan.inference.trace_fitting.evidence import Evidence
from qplan.inference.trace_fitting.measuring import metrics_at
from qplan.inference.trace_fitting.options import options_by_service
from qplan.inference.trace_fitting.outcome import TraceFit
from qplan.inference.trace_fitting.report import Report, as_logged
from qplan.inference.trace_fitting.scenario import (
    Draft,
    Drafter,
    as_rate,
    require_few_stations,
    station_fields,
)
from qplan.io.logs.options import LogOptions
from qplan.io.traces.reader import Traces
from qplan.scenario.files import scenario_of
from qplan.scenario.scenario import Scenario
from qplan.scenario.targets import check_target_options

FEWEST_TRACES = 20
USUAL_TOLERANCE = 0.1


@dataclass(frozen=True)
class TraceRequest:
    options: LogOptions
    manifest: Path | None
    scale: float
    max_error: float | None
    targets: tuple[str, ...]


def fit_traces(traces: Traces, request: TraceRequest) -> TraceFit:
    if (count := len(traces.weights)) < FEWEST_TRACES:
        raise InputError(
            f"a fit needs at least {FEWEST_TRACES} traces, but has {count}", "export a longer time"
        )
    require_few_stations(traces)
    options = options_by_service(request.options, traces.calls.services, request.manifest)
    evidence = Evidence(traces, options)
    draft, system = _drafted(evidence)
    if traces.is_a_sample and any(each.workers for each in options):
        evidence = Evidence(traces, options, _simulated_waits(evidence, system))
        draft, system = _drafted(evidence)
    check_target_options(request.targets, system.checked.catalog)
    report = Report(evidence, system, draft.flows, request.max_error or USUAL_TOLERANCE)
    return TraceFit(
        name=traces.reading.file,
        status=Status.MISSED if request.max_error and report.misses else Status.OK,
        figures=report.main.figures,
        flows=report.flows,
        services=report.services,
        loads=report.loads,
        worst_error=max(map(abs, report.errors), default=None),
        log=traces.reading,
        warnings=[
            each for each in traces.reading.notices if not (evidence.has_holes and each.code == "hole")
        ],
        scenario=_as_written(system, evidence, report.errors, request),
        findings=[*report.findings(), *([TooDeep(draft.too_deep)] if draft.too_deep else [])],
        result=report.result,
    )


def _drafted(evidence: Evidence) -> tuple[Draft, Scenario]:
    draft = Drafter(evidence.traces, evidence.unloaded, evidence.is_typical, evidence.duration).draft()
    evidence.drop_stray_stations(draft.stations)
    capacities = evidence.capacities.values()
    fields = {"stations": list(map(station_fields, capacities)), "flows": draft.fields}
    system = scenario_of({"name": f"Fitted to {evidence.traces.reading.file}", "model": "network", **fields})
    all_cpu = {each.service.name for each in capacities if each.options.cpu_limit and not each.cpu}
    for load in demand_of(system).overloads:
        if load.resource == "cores" and (name := load.node.name) in all_cpu:
            raise InputError(
                f"the own time of {name} cannot all be CPU time: it is"
                f" {show(load.value, Unit.SHARE, digits=3)} of its CPU limit",
                f"add --logged-cpu {name}=SHARE, with the share of that limit that it used",
            )
    return draft, system


def _simulated_waits(evidence: Evidence, system: Scenario) -> dict[int, list[float]]:
    """By station, at each load. They are NaN where the scenario is overloaded."""
    metrics = [simulated(system, as_logged(evidence, load)).metrics for load in evidence.loads]
    waits = {
        station: [own.get(f"{each.service.name}.wait_mean") for own in metrics]
        for station, each in evidence.capacities.items()
    }
    return {station: [math.nan if each is None else each for each in own] for station, own in waits.items()}


def _as_written(system: Scenario, evidence: Evidence, errors: list[float], request: TraceRequest) -> Scenario:
    settings = _what_is_unknown(system, evidence) | {
        "scale": request.scale,
        "targets": list(request.targets) or None,
        "conditions": _conditions(evidence) or None,
        "fitted": {"error": f"{min(errors):+z.0%}..{max(errors):+z.0%}"} if errors else None,
        "measured": _measurements(system, evidence) if len(evidence.loads) > 1 else None,
    }
    return scenario_of(system.with_settings(settings).to_dict())


def _conditions(evidence: Evidence) -> list[dict[str, Any]]:
    """One that has both changes covers each alone."""
    names, factors = [], {}
    if evidence.peak > 1:
        names.append("busiest")
        factors["scale"] = evidence.peak
    if margins := evidence.unsure_work:
        names.append("slower work")
        factors |= {f"stations.{name}.speed": round(1 / (1 + margin), 3) for name, margin in margins.items()}
    return [{"name": " with ".join(names), "multiply": factors}] if names else []


def _what_is_unknown(system: Scenario, evidence: Evidence) -> dict[str, Any]:
    """Each station is vouched for up to the heaviest load that gave the laws."""
    demand, scale, settings = demand_of(system), evidence.peak_of(evidence.typical), dict[str, Any]()
    for node, capacity in zip(demand.system.nodes, evidence.capacities.values(), strict=True):
        rate = scale * demand.visit_rate(node)
        if capacity.unknown and rate:
            replicas = {"replicas": capacity.replicas} if capacity.replicas > 1 else {}
            settings[f"stations.{node.name}.traced"] = {
                "rate": as_rate(rate),
                **replicas,
                "unknown": capacity.unknown,
            }
    return settings


def _measurements(system: Scenario, evidence: Evidence) -> list[dict[str, Any]]:
    figures = {load: metrics_at(evidence.traces, load, demand_of(system)) for load in evidence.loads}
    return [
        {"set": {"scale": evidence.scale_of(load)}, "metrics": own} for load, own in figures.items() if own
    ]
