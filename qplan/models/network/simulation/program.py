"""A network as a program: its layout, its sources, its settings and its hazards."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from qplan.models.network.demand import OfferedWork, plain_time
from qplan.models.network.simulation.autoscalers import usage_of
from qplan.models.network.simulation.backlogs import backlog_of
from qplan.models.network.simulation.chart import Chart
from qplan.models.network.simulation.deadlock import Deadlocks
from qplan.models.network.simulation.solution import SimulatedNetwork
from qplan.models.network.system import Flow, Step
from qplan.simulation.arrivals import memory_of
from qplan.simulation.autoscaling.controller import ScaledStation
from qplan.simulation.memory import biased_mean
from qplan.simulation.program import Hazards, Program, Settings
from qplan.simulation.sources import Source


def network_program(
    chart: Chart, positions: Mapping[str, int], autoscaled: tuple[ScaledStation, ...]
) -> Program:
    """`positions` has the position of each station in the file, by its name."""
    demand, flows = chart.demand, chart.demand.system.flows
    sources = {}
    for number, flow in enumerate(flows):
        if flow.arrivals:
            is_paced = flow.log is not None and flow.log.recording.thinks is not None
            path, events = ("flows", number, "arrivals"), _events_of(demand, flow)
            sources[number] = Source(flow.arrivals, path, events, by_session=is_paced, may_lag=is_paced)
    senders = [memory_of(flow.arrivals) for flow in flows if flow.arrivals]
    senders += [biased_mean(flow.think) for flow in flows if flow.think]
    return Program(
        chart.layout,
        sources,
        partial(SimulatedNetwork, chart),
        memory=max(senders) + max(_own_memory(flow.request) for flow in flows),
        opening=tuple(flow.users for flow in flows),
        opening_event_rate=sum(demand.rates[flow] * _events_of(demand, flow) for flow in flows if flow.users),
        work_profiles={number: source.arrivals.service_profile for number, source in sources.items()},
        settings=_settings(chart, positions),
        hazards=_hazards(chart),
        backlog=backlog_of(chart),
        autoscaled=autoscaled,
        usage=usage_of(chart) if autoscaled else None,
    )


def _settings(chart: Chart, positions: Mapping[str, int]) -> dict[int, Settings]:
    settings = {}
    for node in chart.demand.system.nodes:
        tokens, replicas, servers, speed = (
            ("stations", positions[node.name], name) for name in ("tokens", "replicas", "servers", "speed")
        )
        if node in chart.gates:
            settings[chart.gates[node]] = Settings(tokens, replicas)
        settings[chart.servers[node]] = Settings(servers, None if node in chart.gates else replicas, speed)
    return settings


def _hazards(chart: Chart) -> Hazards:
    demand, system = chart.demand, chart.demand.system
    leave_work = {call.flow for call in demand.calls if call.flow.users and not call.is_capped}
    laws = [law for node in system.nodes for law in (node.token_patience, node.serving.patience)]
    laws += [step.timeout for step in system.steps]
    backoffs = sum(step.retry.usual_backoff for step in system.steps if step.retry)
    return Hazards(
        unbounded=[
            each for node in system.nodes if demand.can_grow(node) for each in chart.stations_of(node)
        ],
        endless_retries=[step for call in demand.endless_retries for step in chart.retry_loops[call.step]],
        deadlock=Deadlocks(chart).risk(),
        patience=backoffs + sum(law.mean for law in laws if law),
        request_steps={
            number: chart.requests[flow] for number, flow in enumerate(system.flows) if flow in leave_work
        },
    )


def _events_of(demand: OfferedWork, flow: Flow) -> float:
    """The mean number of services and delays in one request."""
    return max(sum(call.times for call in demand.calls if call.flow is flow and not call.step.steps), 1.0)


def _own_memory(step: Step) -> float:
    """About how long a step that is found in progress takes, if it never waits."""
    if not step.times:
        return 0.0
    if step.starts:
        return _own_memory(step.starts)
    law, inner = step.service or step.delay, [_own_memory(each) for each in step.steps]
    once = biased_mean(law) if law else max(inner) if step.parallel else sum(inner)
    further = (biased_mean(step.repeat) - 1) * plain_time(step) if step.repeat and not step.fans_out else 0.0
    return once + further + (step.retry.usual_backoff if step.retry else 0.0)
