"""The long run of a network: how long it must warm up, as far as the scenario alone can tell."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from qplan.core.errors import AccuracyError
from qplan.models.network.demand import OfferedWork, plain_time
from qplan.models.network.simulation.chart import Chart
from qplan.models.network.system import Node
from qplan.processes.counts import Count
from qplan.processes.durations import Gamma
from qplan.simulation.long_run import LongRun, MonitoredLongRun
from qplan.simulation.memory import MEMORIES, batch_clump, biased_mean, congestion_clump, queue_memory
from qplan.simulation.program import Program

_MODERATE_LOAD = 0.8  # planned for where the true load is not known. A pilot run then shows the rest.
_CONTROLLED_STATIONS = 3  # the busiest ones, whose surplus of work serves as a control variate


def network_long_run(chart: Chart, program: Program) -> LongRun:
    demand = chart.demand
    times = [plain_time(flow.request) for flow in demand.system.flows]
    busiest = [chart.servers[load.node] for load in demand.loads() if load.resource == "servers"]
    lines = sum(_line_memory(demand, node) for node in demand.system.nodes)
    kind = LongRun if demand.is_plain and not demand.overloads else MonitoredLongRun
    long_run = kind(
        program,
        MEMORIES * (program.memory + program.autoscaler_memory + lines),
        program.event_rate + program.tick_cost,
        shortest_time=min(filter(None, times), default=math.inf),
        clump=_clump(demand),
        controlled=busiest[:_CONTROLLED_STATIONS],
        arrival_weights=times,
    )
    if not isinstance(long_run, MonitoredLongRun):
        return long_run
    if demand.overloads:
        stations = len(chart.layout.stations)
        return replace(long_run, warm_up=0.0, breakdown=(np.ones(stations + 1), np.zeros(stations)))
    return long_run.piloted(partial(_unsettled, chart))


def _unsettled(chart: Chart, column: int, events: float) -> AccuracyError:
    backlog, doubt = "the number who are retrying", "whether it is stable"
    if column < len(chart.layout.stations):
        backlog = f"the backlog at {chart.node_at(column).name}"
        if not chart.demand.can_grow(chart.node_at(column)):
            doubt = "its long run"
    return AccuracyError(
        f"{backlog} had not settled after {events:.2g} events:"
        f" the load is too near its limit to tell {doubt}",
        "add capacity, or bound the line with a short `waiting_room`",
    )


def _clumps(demand: OfferedWork, node: Node) -> list[Count]:
    """The laws of the batches and repeats in which work comes to a station."""
    flows = {call.flow for call in demand.services(node)}
    sizes = [size for flow in flows if flow.arrivals for size in flow.arrivals.batch_sizes]
    return sizes + [
        step.repeat for flow in flows for step in flow.request.all_steps(background=True) if step.repeat
    ]


def _pooled(node: Node) -> int:
    """How many replicas work off a backlog together."""
    return node.replicas if node.pools_its_replicas else 1


def _line_memory(demand: OfferedWork, node: Node) -> float:
    work = [
        (demand.rates[call.flow] * call.times, law)
        for call in demand.services(node)
        if (law := call.step.service)
    ]
    if not (node.has_servers or node.has_cpu_limit) or not (rate := sum(each for each, _ in work)):
        return 0.0
    mean = sum(each * law.mean for each, law in work) / rate
    variance = sum(each * law.mean * biased_mean(law) for each, law in work) / rate - mean**2
    variance = max(variance, 1e-6 * mean**2)
    # For its memory, a CPU limit acts as a whole number of slower servers.
    capacity = min(node.serving.servers, node.cpu_limit)
    servers, load = math.ceil(capacity), demand.work(node) / capacity
    if not demand.is_plain or (node.balancer == "two-choices" and node.replicas > 2 and load < 0.95):
        load = min(load, _MODERATE_LOAD)
    station = replace(
        node.serving,
        service=Gamma(mean**2 / variance, mean / variance * capacity / servers),
        servers=servers * _pooled(node),
    )
    return queue_memory(station, load, _clumps(demand, node), math.inf) - biased_mean(station.service)


def _clump(demand: OfferedWork) -> float:
    """About how many requests share one rare spell of congestion, at the worst station."""
    together = max((batch_clump(flow.arrivals) for flow in demand.system.flows if flow.arrivals), default=1.0)
    sizes = [together]
    for load in demand.loads():
        node = load.node
        slots = max(demand.count(load), 1) * _pooled(node)
        if math.isfinite(slots):
            sizes.append(congestion_clump(min(load.value, 1.0) * slots, slots, together))
    return max(sizes)
