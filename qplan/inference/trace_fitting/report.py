"""The scenario against the traces: load by load, flow by flow and service by service."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qplan.core.arrays import Integers
from qplan.core.findings import Finding, traces as said
from qplan.core.result import Result, Status
from qplan.inference.trace_fitting.comparison import (
    Traced,
    beside,
    demand_of,
    mean_of,
    response_times,
    simulated,
    visits_at,
)
from qplan.inference.trace_fitting.evidence import Evidence
from qplan.inference.trace_fitting.flows import TracedFlow
from qplan.inference.trace_fitting.loads import Load
from qplan.inference.trace_fitting.outcome import Beside, FlowFit, LoadFit, ServiceFit
from qplan.scenario.scenario import Scenario

_NOTABLE_WAIT = 0.02  # of the mean response time


def as_logged(evidence: Evidence, load: Load) -> dict[str, Any]:
    """The settings that put the scenario at this load, and on the cores that wrote the traces."""
    settings: dict[str, Any] = {"scale": evidence.scale_of(load)}
    for each in evidence.capacities.values():
        if each.cores and not each.options.are_cores_a_limit:
            path = f"stations.{each.service.name}"
            settings |= {f"{path}.servers": round(each.cores), f"{path}.discipline": "sharing"}
    return settings


class Report:
    """The flows and the services are compared at the heaviest load that gave the laws."""

    def __init__(
        self, evidence: Evidence, system: Scenario, flows: Sequence[TracedFlow], tolerance: float
    ) -> None:
        self._evidence, self._system, self._tolerance = evidence, system, tolerance
        self._traces, self._load = evidence.traces, evidence.typical[-1]
        self._unseen: list[Finding] = []
        results = {load: self._simulated(load) for load in evidence.loads}
        self.result = results[self._load]
        self.loads = [self._of_load(load, result) for load, result in results.items()]
        self.main = self.loads[len(evidence.typical) - 1]
        self.flows = list(map(self._of_flow, flows))
        visits = visits_at(self._traces, self._load)
        self.services = [self._of_service(station, visits[station]) for station in evidence.capacities]

    def _simulated(self, load: Load) -> Result:
        """Without the waits that no trace can show."""
        settings = as_logged(self._evidence, load)
        result = simulated(self._system, settings)
        names = [each.service.name for each in self._evidence.capacities.values() if each.hides_its_wait]
        waits = {name: result.metrics.get(f"{name}.wait_mean") or 0.0 for name in names}
        least = _NOTABLE_WAIT * self._evidence.mean_response(load)
        if result.status is Status.UNSTABLE or not (
            hidden := [name for name in names if waits[name] > least]
        ):
            return result
        if load is self._load:
            self._unseen += [said.WaitUnseen(name, waits[name]) for name in hidden]
        return simulated(self._system, settings | {f"stations.{name}.tokens": None for name in hidden})

    def _of_load(self, load: Load, result: Result) -> LoadFit:
        figures = beside(response_times(self._traces, load.requests), result, "", self._tolerance)
        return LoadFit(
            self._evidence.scale_of(load), len(load.requests), load in self._evidence.typical, figures
        )

    def _of_flow(self, flow: TracedFlow) -> FlowFit:
        requests = np.intersect1d(flow.requests, self._load.requests, assume_unique=True)
        traced = {"throughput": self._rate_of(requests), **response_times(self._traces, requests)}
        return FlowFit(
            flow.name,
            flow.operation,
            len(flow.requests),
            beside(traced, self.result, flow.name, self._tolerance),
        )

    def _rate_of(self, requests: Integers) -> Traced:
        """A request may be listed more than once."""
        rates = np.bincount(requests, self._traces.weights[requests]) / self._load.duration
        return Traced(float(rates.sum()), 2 * math.sqrt(rates @ rates))

    def _of_service(self, station: int, rows: Integers) -> ServiceFit:
        traces, calls, unloaded = self._traces, self._traces.calls, self._evidence.unloaded
        capacity, requests = self._evidence.capacities[station], traces.request_of_call[rows]
        traced, wait = {"throughput": self._rate_of(requests)}, 0.0
        if len(rows):
            # As in the scenario, a visit includes its wait. Any that is inside its span is there already.
            outside = calls.transit[rows] - unloaded.transit[rows] + unloaded.wait_outside[rows]
            traced["sojourn_mean"] = mean_of(calls.length[rows] + outside, traces.weights[requests])
            wait = mean_of(unloaded.wait[rows], traces.weights[requests]).value
        is_given = capacity.options.workers or capacity.options.has_no_limit
        return ServiceFit(
            capacity.service.name,
            capacity.service.title,
            traces.called_by(station),
            capacity.replicas,
            capacity.workers,
            "options" if is_given else "traces" if capacity.workers else None,
            capacity.cores,
            capacity.cpu,
            capacity.options.cpu_limit,
            capacity.unknown,
            wait,
            beside(traced, self.result, capacity.service.name, self._tolerance),
        )

    @property
    def _judged(self) -> dict[said.Place, Beside]:
        """The response times that say how far the scenario can be trusted.

        At a load that it does not vouch for, its targets are undecided anyway.
        """
        is_all_known = not any(each.unknown for each in self.services)
        of_loads = {
            said.Place(metric, scale=load.scale if len(self.loads) > 1 else None): figure
            for load in self.loads
            for metric, figure in load.figures.items()
            if load.gave_the_laws or is_all_known
        }
        of_flows = _by_place(self.flows if len(self.flows) > 1 else [])
        return of_loads | {
            place: each for place, each in of_flows.items() if each.is_off and place.metric != "throughput"
        }

    @property
    def errors(self) -> list[float]:
        return [each.error for each in self._judged.values() if each.error is not None]

    @property
    def misses(self) -> dict[said.Place, Beside]:
        return {
            place: each for place, each in (self._judged | _by_place(self.services)).items() if each.is_off
        }

    def findings(self) -> Iterator[Finding]:
        evidence, misses = self._evidence, self.misses
        yield said.Written(len(self._traces.weights), evidence.rate, len(self.services), len(self.flows))
        yield said.GivesBack({metric: each.error for metric, each in self.main.figures.items()})
        if misses and self.result.status is not Status.UNSTABLE:
            worst = max(misses, key=lambda place: abs(misses[place].error or math.inf))
            yield said.Misses(len(misses), self._tolerance, worst, misses[worst].error)
        yield from self._unseen
        if evidence.has_holes:
            yield said.HolesLeftOut(self._traces.requests.span - evidence.duration)
        if len(self.loads) > 1:
            yield said.SeveralLoads([each.scale for each in self.loads], self.main.scale)
        if evidence.peak > 1:
            yield said.Busiest(evidence.peak)
        if evidence.unsure_work:
            yield said.UnsureWork(evidence.unsure_work)
        demand = demand_of(self._system)
        work = {node.name: demand.work(node) * node.copies for node in demand.system.nodes}
        if unknown := sorted(
            (each for each in self.services if each.unknown), key=lambda each: -work[each.name]
        ):
            yield said.CapacityUnknown([each.name for each in unknown], unknown[0].unknown)


def _by_place(parts: Sequence[FlowFit | ServiceFit]) -> dict[said.Place, Beside]:
    return {
        said.Place(metric, part.name): figure for part in parts for metric, figure in part.figures.items()
    }
