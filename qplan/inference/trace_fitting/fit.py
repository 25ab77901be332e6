"""Traces in; a `network` out, with how nearly it gives them back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qplan.core.arrays import Integers
from qplan.core.errors import InputError, blaming, quote
from qplan.core.fields.display import show
from qplan.core.findings import Finding, traces as said
from qplan.core.result import Result, Status, Unit
from qplan.inference.trace_fitting import comparison
from qplan.inference.trace_fitting.comparison import Traced, beside, demand_of, response_times, simulated
from qplan.inference.trace_fitting.flows import TracedFlow
from qplan.inference.trace_fitting.laws import as_time
from qplan.inference.trace_fitting.loads import Load, burst_factor, loads_of
from qplan.inference.trace_fitting.options import options_by_service
from qplan.inference.trace_fitting.outcome import Beside, FlowFit, LoadFit, ServiceFit, TraceFit
from qplan.inference.trace_fitting.scenario import Drafter, as_rate, require_few_stations, station_fields
from qplan.inference.trace_fitting.stations import Capacity, read_stations
from qplan.io.logs.options import LogOptions
from qplan.io.traces.reader import Traces
from qplan.models.network.system import Node
from qplan.scenario.files import scenario_of
from qplan.scenario.scenario import Scenario
from qplan.scenario.targets import parse_target

FEWEST_TRACES = 20
USUAL_TOLERANCE = 0.1

_NO_SLOWER = 0.05  # by which a heavier load's unloaded times may be longer, and still give the laws
_NOTABLE_WAIT = 0.02  # of the mean response time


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
    return _Fitter(traces, request).fit()


class _Fitter:
    def __init__(self, traces: Traces, request: TraceRequest) -> None:
        self._traces, self._request = traces, request
        self._tolerance = request.max_error or USUAL_TOLERANCE
        options = options_by_service(request.options, traces.calls.services, request.manifest)
        self._loads = loads_of(traces)
        self._duration = sum(load.duration for load in self._loads)
        self._rate = float(traces.weights.sum()) / self._duration
        self._capacities, self._unloaded = read_stations(traces, options, self._loads)
        self._typical = self._typical_loads()

    def _typical_loads(self) -> list[Load]:
        """The lightest, and the next ones for as long as their calls take no longer once waiting is out."""
        traces, unloaded = self._traces, self._unloaded
        times = traces.own_time.by_call - unloaded.taken_off + unloaded.transit
        by_request = np.bincount(traces.calls.request, times, len(times)).astype(float)[traces.requests.rows]
        means = [
            comparison.mean_of(by_request[each.requests], traces.weights[each.requests])
            for each in self._loads
        ]
        lightest = means[0]
        is_slower = [
            each.value > (1 + _NO_SLOWER) * lightest.value + math.hypot(each.margin, lightest.margin)
            for each in means
        ]
        return self._loads[: [*is_slower, True].index(True)]

    def _scale_of(self, load: Load) -> float:
        return float(f"{load.rate / self._rate:.3g}")

    def _peak_of(self, load: Load) -> float:
        """As a `scale`, with its bursts."""
        bursts = burst_factor(load, float(self._traces.responses[load.requests].mean()))
        return float(f"{self._scale_of(load) * bursts:.3g}")

    def fit(self) -> TraceFit:
        traces = self._traces
        is_typical = np.zeros(len(traces.weights), dtype=bool)
        is_typical[np.concatenate([load.requests for load in self._typical])] = True
        draft = Drafter(traces, self._unloaded, is_typical, self._duration).draft()
        stations = list(map(station_fields, self._capacities.values()))
        system = scenario_of(
            {
                "name": f"Fitted to {traces.reading.file}",
                "model": "network",
                "stations": stations,
                "flows": draft.fields,
            }
        )
        self._check(system)

        findings: list[Finding] = [said.TooDeep(draft.too_deep)] if draft.too_deep else []
        results = [self._as_traced(system, load, findings) for load in self._loads]
        loads = [
            LoadFit(
                self._scale_of(load),
                len(load.requests),
                load in self._typical,
                beside(response_times(traces, load.requests), result, "", self._tolerance),
            )
            for load, result in zip(self._loads, results, strict=True)
        ]
        main = len(self._typical) - 1
        load, result = self._loads[main], results[main]
        flows = [self._flow(flow, load, result) for flow in draft.flows]
        services = self._services(system, load, result)
        judged = self._judged(loads, flows)
        errors = [math.inf if figure.error is None else figure.error for figure in judged.values()]
        off = {place: figure for place, figure in (judged | _by_place(services)).items() if figure.is_off}
        scenario = self._written(system, [each for each in errors if math.isfinite(each)])
        findings[:0] = self._account(system, loads, flows, services, off)
        return TraceFit(
            name=traces.reading.file,
            status=Status.MISSED if self._request.max_error and off else Status.OK,
            figures=loads[main].figures,
            flows=flows,
            services=services,
            loads=loads,
            worst_error=max(map(abs, errors), default=None),
            log=traces.reading,
            warnings=[
                each
                for each in traces.reading.notices
                if each.code != "hole" or self._duration > 0.99 * traces.requests.span
            ],
            scenario=scenario,
            findings=findings,
            result=result,
        )

    def _check(self, system: Scenario) -> None:
        for text in self._request.targets:
            with blaming(f"--target {quote(text)}"):
                parse_target(text, system.checked.catalog, "s")
        unsplit = {
            each.service.name for each in self._capacities.values() if each.options.cpu_limit and not each.cpu
        }
        for load in demand_of(system).overloads:
            if load.resource == "cores" and (name := load.node.name) in unsplit:
                raise InputError(
                    f"the own time of {name} cannot all be CPU time: it is"
                    f" {show(load.value, Unit.SHARE, digits=3)} of its CPU limit",
                    f"add --logged-cpu {name}=SHARE, with the share of that limit that it used",
                )

    def _as_traced(self, system: Scenario, load: Load, findings: list[Finding]) -> Result:
        """The scenario at this load and on the logged cores, without the waits that no trace can show."""
        settings: dict[str, Any] = {"scale": self._scale_of(load)}
        for each in self._capacities.values():
            if each.cores and not each.options.are_cores_a_limit:
                path = f"stations.{each.service.name}"
                settings |= {f"{path}.servers": round(each.cores), f"{path}.discipline": "sharing"}
        result = simulated(system, settings)
        response = float(self._traces.responses[load.requests].mean())
        waits = {
            each.service.name: result.metrics.get(f"{each.service.name}.wait_mean", math.inf) or 0.0
            for each in self._capacities.values()
            if each.hides_its_wait
        }
        if not (hidden := {name: wait for name, wait in waits.items() if wait > _NOTABLE_WAIT * response}):
            return result
        if load is self._typical[-1]:
            findings += [said.WaitUnseen(name, wait) for name, wait in hidden.items() if math.isfinite(wait)]
        without = simulated(system, settings | {f"stations.{name}.tokens": None for name in hidden})
        if result.status is Status.UNSTABLE and without.status is not Status.UNSTABLE:
            return result
        return without

    def _flow(self, flow: TracedFlow, load: Load, result: Result) -> FlowFit:
        requests = np.intersect1d(flow.requests, load.requests)
        traced = {"throughput": self._rate_of(requests, load), **response_times(self._traces, requests)}
        return FlowFit(
            flow.name, flow.operation, len(flow.requests), beside(traced, result, flow.name, self._tolerance)
        )

    def _rate_of(self, requests: Integers, load: Load) -> Traced:
        """A request may be listed more than once."""
        weights = np.bincount(requests, self._traces.weights[requests])
        return Traced(float(weights.sum()) / load.duration, 2 * math.sqrt(weights @ weights) / load.duration)

    def _services(self, system: Scenario, load: Load, result: Result) -> list[ServiceFit]:
        traces, calls = self._traces, self._traces.calls
        request = traces.for_calls(np.arange(len(traces.weights)))
        # The waits that are inside a visit are already in its length.
        lengths = (
            calls.end - calls.start + calls.transit - self._unloaded.transit + self._unloaded.wait_outside
        )
        found = []
        for station, rows in comparison.visits_at(traces, load).items():
            capacity, weights = self._capacities[station], traces.weights[request[rows]]
            traced = {"throughput": self._rate_of(request[rows], load)}
            if len(rows):
                traced["sojourn_mean"] = comparison.mean_of(lengths[rows], weights)
            wait = float(np.average(self._unloaded.wait[rows], weights=weights)) if len(rows) else 0.0
            found.append(
                _service_fit(
                    capacity,
                    traces.called_by(station),
                    wait,
                    beside(traced, result, capacity.service.name, self._tolerance),
                )
            )
        return found

    def _judged(self, loads: list[LoadFit], flows: list[FlowFit]) -> dict[said.Place, Beside]:
        """The response times that say how far the scenario can be trusted."""
        is_all_known = not any(each.unknown for each in self._capacities.values())
        of_loads = {
            said.Place(metric, scale=load.scale if len(loads) > 1 else None): figure
            for load in loads
            for metric, figure in load.figures.items()
            if load.gave_the_laws or is_all_known
        }
        of_flows = _by_place(flows) if len(flows) > 1 else {}
        return of_loads | {
            place: each for place, each in of_flows.items() if each.is_off and place.metric != "throughput"
        }

    def _written(self, system: Scenario, errors: list[float]) -> Scenario:
        demand, vouched, settings = demand_of(system), self._peak_of(self._typical[-1]), dict[str, Any]()
        for capacity in (each for each in self._capacities.values() if each.unknown):
            node = demand.system.by_name[capacity.service.name]
            assert isinstance(node, Node)
            if rate := vouched * sum(demand.rates[call.flow] * call.times for call in demand.visits(node)):
                replicas = {"replicas": capacity.replicas} if capacity.replicas > 1 else {}
                settings[f"stations.{node.name}.traced"] = {
                    "rate": as_rate(rate),
                    **replicas,
                    "unknown": capacity.unknown,
                }
        peak = max(map(self._peak_of, self._loads))
        settings |= {
            "scale": self._request.scale,
            "targets": list(self._request.targets) or None,
            "conditions": [{"name": "busiest", "multiply": {"scale": peak}}] if peak > 1 else None,
            "fitted": {"error": f"{min(errors):+z.0%}..{max(errors):+z.0%}"} if errors else None,
            "measured": [self._measurement(system, load) for load in self._loads]
            if len(self._loads) > 1
            else None,
        }
        return scenario_of(system.with_settings(settings).to_dict())

    def _measurement(self, system: Scenario, load: Load) -> dict[str, Any]:
        figures = comparison.as_measurement(self._traces, load, demand_of(system))
        return {
            "set": {"scale": self._scale_of(load)},
            "metrics": {name: as_time(each.value) for name, each in figures.items()},
        }

    def _account(
        self,
        system: Scenario,
        loads: list[LoadFit],
        flows: list[FlowFit],
        services: list[ServiceFit],
        off: dict[said.Place, Beside],
    ) -> list[Finding]:
        traces, main = self._traces, loads[len(self._typical) - 1]
        findings: list[Finding] = [
            said.Written(len(traces.weights), self._rate, len(services), len(flows)),
            said.GivesBack({metric: each.error for metric, each in main.figures.items()}),
        ]
        if off and all(each.error is not None for each in main.figures.values()):
            worst = max(off, key=lambda place: abs(off[place].error or math.inf))
            findings.append(said.Misses(len(off), self._tolerance, worst, off[worst].error))
        if (left_out := traces.requests.span - self._duration) > 0.01 * self._duration:
            findings.append(said.HolesLeftOut(left_out))
        if len(loads) > 1:
            findings.append(said.SeveralLoads([each.scale for each in loads], main.scale))
        if (peak := max(map(self._peak_of, self._loads))) > 1:
            findings.append(said.Busiest(peak))
        demand = demand_of(system)
        work = {node.name: demand.work(node) * node.copies for node in demand.system.nodes}
        unknown = sorted((each for each in services if each.unknown), key=lambda each: -work[each.name])
        if unknown:
            findings.append(said.CapacityUnknown([each.name for each in unknown], unknown[0].unknown))
        return findings


def _service_fit(capacity: Capacity, calls: list[str], wait: float, figures: dict[str, Beside]) -> ServiceFit:
    is_given = capacity.options.workers or capacity.options.has_no_limit
    return ServiceFit(
        capacity.service.name,
        capacity.service.title,
        calls,
        capacity.replicas,
        capacity.workers,
        "options" if is_given else "traces" if capacity.workers else None,
        capacity.cores,
        capacity.cpu,
        capacity.options.cpu_limit,
        capacity.unknown,
        wait,
        figures,
    )


def _by_place(parts: list[FlowFit] | list[ServiceFit]) -> dict[said.Place, Beside]:
    return {
        said.Place(metric, part.name): figure for part in parts for metric, figure in part.figures.items()
    }
