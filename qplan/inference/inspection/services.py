"""The services and the flows that traces show, and where a request's time goes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qplan.core.fields.names import Names
from qplan.inference.inspection.survey import FlowSummary, Inspection, ServiceSummary
from qplan.inference.trace_fitting.comparison import response_times
from qplan.inference.trace_fitting.flows import flows_of
from qplan.inference.trace_fitting.loads import loads_of
from qplan.inference.trace_fitting.options import options_by_service
from qplan.inference.trace_fitting.stations import read_stations
from qplan.io.logs.options import LogOptions
from qplan.io.traces.reader import Traces


def add_services(found: Inspection, traces: Traces, options: LogOptions) -> None:
    found.flows, found.services = _flows(traces), _services(traces, options)
    if sum(not traces.calls.services[each].is_outside for each in traces.visits) > 1:
        # The response times of several services are no load on any one of them.
        found.utilization, found.windows = None, replace(found.windows, utilization=None)


def _flows(traces: Traces) -> list[FlowSummary]:
    found = []
    for flow in flows_of(traces, Names(each.name for each in traces.calls.services)):
        times, rate = (
            response_times(traces, flow.requests),
            traces.weights[flow.requests].sum() / traces.requests.span,
        )
        figures = (
            times[name].value if name in times else None
            for name in ("sojourn_mean", "sojourn_p50", "sojourn_p99")
        )
        found.append(FlowSummary(flow.name, flow.operation, float(rate), *figures))
    return found


def _services(traces: Traces, options: LogOptions) -> list[ServiceSummary]:
    calls, weights, own = traces.calls, traces.call_weights, traces.own_time.by_call
    capacities, _ = read_stations(traces, options_by_service(options, calls.services, None), loads_of(traces))
    on_the_path = (
        weights * traces.own_time.on_the_path / max(float(traces.weights @ traces.responses), 1e-300)
    )
    return [
        ServiceSummary(
            calls.services[station].name,
            calls.services[station].title,
            traces.called_by(station),
            rate=float(weights[rows].sum()) / traces.requests.span,
            visit=float(np.average(calls.length[rows], weights=weights[rows])),
            own=float(np.average(own[rows], weights=weights[rows])),
            transit=float(np.average(calls.transit[rows], weights=weights[rows])),
            own_share=float(on_the_path[rows] @ own[rows]),
            transit_share=float(on_the_path[rows] @ calls.transit[rows]),
            replicas=capacities[station].replicas,
            most_at_once=capacities[station].most_at_once,
            workers=capacities[station].workers,
        )
        for station, rows in traces.visits.items()
    ]
